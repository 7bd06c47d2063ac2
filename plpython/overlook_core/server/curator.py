"""The entry point for curators' requests. Runs with the curator's own rights."""

from collections.abc import Callable
from decimal import Decimal

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments
from overlook_core.analysis.report import report
from overlook_core.errors import InvalidArgument, NotAllowed, SourceChanged, shown
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, inspect
from overlook_core.server import freezing, ledger, preview, publish, releases, views
from overlook_core.server.replies import reply
from overlook_core.trusted.preview import preview_rows, quantized_query


def curate(request: str, arguments: str) -> str:
    def work(parsed: Arguments) -> object:
        with spi.atomically():
            return _REQUESTS[request](parsed)

    return reply(work, arguments, caller_reads_rows=True)


def _bound(arguments: Arguments) -> tuple[Source, Layout]:
    source = inspect(arguments["source"])
    return source, publish.bind(source, arguments["policy"])


def _set_budget(arguments: Arguments) -> str:
    source, budget, curator = inspect(arguments["source"]), arguments["epsilon"], spi.current_user()
    publish.require_lasting(source)
    if not source.root.readable:
        raise NotAllowed(
            f"permission denied for {source.root.shown}", "Setting a budget needs SELECT on the whole source."
        )
    if not isinstance(budget, Decimal) or not 0 <= budget <= limits.MAX_BUDGET:
        raise InvalidArgument(
            f"epsilon cannot be {written(budget)}", f"Give a number from 0 to {limits.MAX_BUDGET:,}."
        )
    spi.as_role(spi.OWNER, lambda: ledger.set_budget(source.root, curator, budget))
    return f"{budget:f}"


def _find(name: str | None) -> tuple[str, spi.Row]:
    """A release's id and its row of overlook.releases.
    It loads nothing, so a damaged one can be retracted."""
    release_id = spi.as_role(spi.OWNER, lambda: releases.id_of(name))
    (row,) = spi.query(
        """SELECT source, storage, pg_class.oid::int8 AS relation,
                  published_by = current_user OR has_table_privilege(pg_class.oid, 'SELECT')
                  OR (SELECT rolsuper FROM pg_roles WHERE rolname = current_user) AS may_retract
           FROM overlook.releases LEFT JOIN pg_class ON pg_class.oid = relation WHERE release = $1""",
        ("text", name),
    )
    return release_id, row


def _retract(arguments: Arguments) -> str:
    name, curator = arguments["release"], spi.current_user()
    release_id, row = _find(name)
    if not row["may_retract"]:
        hint = (
            "A release is retracted by whoever published it, by a curator who can read its source, "
            "or by a superuser."
        )
        raise NotAllowed(f"permission denied to retract {shown(name)}", hint)

    def destroy() -> None:
        ledger.lock()
        for gone in spi.query(
            """DELETE FROM overlook_private.releases WHERE id = $1 RETURNING source_id,
               ARRAY(SELECT view FROM jsonb_to_recordset(summary -> 'synopses') AS entry(view text)
                     WHERE view <> '') AS views""",
            ("uuid", release_id),
        ):
            views.drop_views(name, gone["views"])
            ledger.record("retract", curator, gone["source_id"], (release_id, name))

    spi.as_role(spi.OWNER, destroy)
    if row["storage"] == "virtual" and row["relation"]:
        freezing.thaw(inspect(row["relation"]), release_id)
    return str(name)


def _quantized_query(arguments: Arguments) -> str:
    _, row = _find(arguments["release"])
    layout = spi.as_role(spi.OWNER, lambda: releases.find(arguments["release"]).layout)
    hint = "The release still answers, but its quantized view reads the source as it is now."
    if not row["relation"]:
        raise SourceChanged(f"the source {row['source']} has been dropped", hint)
    source = inspect(row["relation"])
    for name in layout.columns:
        if name not in source.columns or source.columns[name].type != layout.types[name]:
            raise SourceChanged(
                f"column {shown(name)} of {row['source']} has been renamed, dropped or retyped", hint
            )
    source.column_types(layout.columns)
    return quantized_query(layout, source)


_REQUESTS: dict[str, Callable[[Arguments], object]] = {
    "publish": lambda arguments: publish.publish(
        arguments["release"], arguments["source"], arguments["policy"]
    ),
    "check_policy": lambda arguments: report(_bound(arguments)[1]),
    "preview": lambda arguments: preview.preview(*_bound(arguments), arguments),
    "preview_rows": lambda arguments: preview_rows(*_bound(arguments), arguments["rescan"] is not False),
    "set_budget": _set_budget,
    "retract": _retract,
    "quantized_query": _quantized_query,
}
