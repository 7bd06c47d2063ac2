"""Handing a release's views to the one that takes over its name. Runs as overlook_owner.

A view asks for its release by name. So it stays as it is, with its grants and all that is built on it, as
long as the new release can answer it.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from overlook_core.analysis.routing import Router
from overlook_core.choosing.request import Needs
from overlook_core.errors import Refusal, shown
from overlook_core.policy.fields import load_json
from overlook_core.policy.layout import Layout
from overlook_core.postgres import locks, spi
from overlook_core.postgres.hazards import has_old_snapshot
from overlook_core.postgres.quoting import identifier
from overlook_core.server import enums, leftovers, readers, releases, views

# Users' views that call our functions. PostgreSQL does not know which release those depend on.
_CALLERS = """
    SELECT DISTINCT type AS kind, identity AS name, pg_get_viewdef(ev_class) AS definition
    FROM pg_proc JOIN pg_depend ON (refclassid, refobjid) = ('pg_proc'::regclass, pg_proc.oid)
    JOIN pg_rewrite ON (classid, objid) = ('pg_rewrite'::regclass, pg_rewrite.oid) AND rulename = '_RETURN'
    JOIN pg_class ON pg_class.oid = ev_class AND relpersistence <> 't'
                 AND relowner <> 'overlook_owner'::regrole,
    pg_identify_object('pg_class'::regclass, ev_class, 0)
    WHERE (pronamespace = 'overlook'::regnamespace OR proname ^@ 'private_')
    ORDER BY 2"""


_Change = tuple[int, str, str, str | None]  # a view, its schema and name, and its new query if it has one


class WouldBreak(Refusal):
    sqlstate = "2BP01"  # PostgreSQL's own, for dependent objects


def hand_over(
    release_id: str, name: str, layout: Layout, described: Mapping[str, enums.Enum], may_refuse: bool = True
) -> views.Views:
    """Returns the noisy views that stay. The others are dropped, unless something is built on them.

    After discovery it may not refuse, as that would show what was found. A view in the way is then left over.
    """
    (row,) = spi.query(
        "SELECT summary::text FROM overlook_private.releases WHERE id = $1", ("uuid", release_id)
    )
    summary, types, router = json.loads(row["summary"]), views.column_types(layout, described), Router(layout)
    kept: views.Views = {}
    changes: list[_Change] = []
    for view, columns in views.stored_views(summary).items():
        if oid := views.oid_of("overlook_views", view):
            answers = (
                all(each in types for each in columns) and router.has(columns) and views.fits(layout, columns)
            )
            query = views.noisy_query(name, columns, types) if answers else None
            kept |= {view: columns} if query else {}
            if not (query and views.is_defined_by(oid, query)):
                changes.append((oid, "overlook_views", view, query))
    if oid := views.oid_of("overlook_quantized", name):
        _widen_or_change(oid, name, layout, changes)
    broken = leftovers.dependents([oid for oid, *_ in changes]) + _callers_that_break(
        release_id, name, layout
    )
    if broken and may_refuse:
        raise WouldBreak(
            f"replacing {shown(name)} with this policy would break {leftovers.listed(broken)}",
            "Keep the columns and synopses that they use, or drop them first. Nothing has been spent.",
        )
    if broken:
        spi.warn(
            f"replacing {shown(name)} breaks {leftovers.listed(broken)}",
            "They were made while it was being published, and need what the new release lacks.",
        )
    for _, schema, view, query in changes:
        if may_refuse:
            _or_busy(name, partial(_make_anew, schema, view, query))
        elif not _unless_in_use(partial(_make_anew, schema, view, query)):
            kept.pop(view, None)
    return kept


def hold_quantized_view(name: str) -> None:
    """Before discovery. This view has the release's name, and so cannot be left over beside a new one."""
    if oid := views.oid_of("overlook_quantized", name):
        lock = partial(spi.run, f"LOCK {identifier('overlook_quantized', name)}")
        is_never_swept = oid in leftovers.find() and has_old_snapshot()
        if is_never_swept or not locks.attempt(lock, locks.A_MOMENT):
            raise locks.Busy(
                f"a transaction may still use the quantized view of {shown(name)}",
                "Publish when it has ended, or choose another name. Nothing has been spent.",
            )


def _widen_or_change(oid: int, name: str, layout: Layout, changes: list[_Change]) -> None:
    """The quantized view can gain columns at its end, whatever is built on it."""
    found = spi.query(
        """SELECT attname::text, atttypid::int8 FROM pg_attribute WHERE attrelid = $1 AND attnum > 0
           ORDER BY attnum""",
        ("oid", oid),
    )
    before = [row["attname"] for row in found]
    if all(
        row["attname"] in layout.columns
        and spi.query(
            "SELECT WHERE $1::regtype = $2",
            ("text", layout.columns[row["attname"]].quantizer.type.sql),
            ("oid", row["atttypid"]),
        )
        for row in found
    ):
        query = views.quantized_query(name, layout, before)
        if not views.is_defined_by(oid, query):
            _or_busy(
                name,
                partial(
                    spi.run, f"CREATE OR REPLACE VIEW {identifier('overlook_quantized', name)} AS {query}"
                ),
            )
    else:
        changes.append(
            (oid, "overlook_quantized", name, views.quantized_query(name, layout) if layout.columns else None)
        )


def needs(release_id: str, name: str) -> Needs:
    """All that `hand_over` could refuse to lose."""
    (row,) = spi.query(
        "SELECT summary::text, policy::text FROM overlook_private.releases WHERE id = $1",
        ("uuid", release_id),
    )
    old, policy = releases.layout_of(release_id, name), load_json(row["policy"])

    def is_built_on(schema: str, view: str) -> bool:
        return bool((oid := views.oid_of(schema, view)) and leftovers.dependents([oid]))

    stored = views.stored_views(json.loads(row["summary"]))
    sets: list[Sequence[str]] = [stored[view] for view in stored if is_built_on("overlook_views", view)]
    named = set(old.columns if is_built_on("overlook_quantized", name) else ()).union(*sets)
    for _, names in _callers(name, old):
        named.update(names)
        if Router(old).has(columns := [each for each in names if each in old.columns]):
            sets.append(columns)
    columns_and_measures = (policy.get(key, {}).items() for key in ("columns", "measures"))
    kept = [{each: spec for each, spec in specs if each in named} for specs in columns_and_measures]
    return Needs(kept[0], kept[1], sets)


def _callers(name: str, old: Layout) -> Iterator[tuple[spi.Row, list[str]]]:
    """Those that name the release, each with the columns and measures that it names."""
    for view in spi.query(_CALLERS):
        if _literal(name) in (text := view["definition"]):
            names = dict.fromkeys([*old.columns, *old.measures])
            yield (
                view,
                [
                    each
                    for each in names
                    if _literal(each) in text or json.dumps(each, ensure_ascii=False) in text
                ],
            )


def _callers_that_break(release_id: str, name: str, layout: Layout) -> list[spi.Row]:
    """Those that name something that is gone, or columns that could be asked together and no longer can."""
    old = releases.layout_of(release_id, name)
    before, after, broken = Router(old), Router(layout), []
    for view, names in _callers(name, old):
        columns = [each for each in names if each in old.columns]
        lost = set(names) - layout.columns.keys() - layout.measures.keys()
        if lost or (before.has(columns) and not after.has(columns)):
            broken.append(view)
    return broken


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _or_busy(name: str, work: Callable[[], object]) -> None:
    if not locks.attempt(work, locks.A_MOMENT):
        message = f"a transaction uses a view of {shown(name)} that this policy changes"
        raise locks.Busy(message, "Replace it when that has ended. Nothing has been spent.")


def _unless_in_use(work: Callable[[], object]) -> bool:
    try:
        return locks.attempt(work, locks.A_MOMENT)
    except Exception as error:
        if spi.sqlstate_of(error) != WouldBreak.sqlstate:
            raise
        return False


def _make_anew(schema: str, name: str, query: str | None) -> None:
    view = identifier(schema, name)
    grantees = readers.grantees(view)
    spi.run(f"DROP VIEW {view}")
    if query:
        views.create(schema, name, query)
        for grantee in grantees:
            spi.run(f"GRANT SELECT ON {view} TO {grantee}")
