"""The entry point for curators' requests. Runs with the curator's own rights."""

from collections.abc import Callable
from decimal import Decimal

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments
from overlook_core.errors import InvalidArgument, NotAllowed
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, inspect
from overlook_core.server import binding, ledger, managing, preview, publish, refresh, releases, repair
from overlook_core.server.replies import reply
from overlook_core.trusted.preview import preview_rows, quantized_query


def curate(request: str, arguments: str) -> str:
    def work(parsed: Arguments) -> object:
        with spi.atomically():
            return _REQUESTS[request](parsed)

    return reply(work, arguments, caller_reads_rows=True)


def _previewed(arguments: Arguments) -> tuple[Source, Layout]:
    source = inspect(arguments["source"])
    return source, preview.tried(source, arguments).layout


def _check_policy(arguments: Arguments) -> object:
    bound = binding.bind(inspect(arguments["source"]), arguments["policy"])
    return bound.request.describe(bound.report()) if bound.request else bound.report()


def _preview_policy(arguments: Arguments) -> object:
    bound = preview.tried(inspect(arguments["source"]), arguments)
    return bound.report() | {"policy": bound.text}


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
    pool = (
        None
        if arguments.get("pool") is None
        else publish.checked_name(arguments["pool"], "pool", "customers")
    )
    spi.as_role(spi.OWNER, lambda: ledger.set_budget(source.root, curator, budget, pool))
    return f"{budget:f}"


def _quantized_query(arguments: Arguments) -> str:
    release = managing.find(arguments["release"])
    layout = spi.as_role(spi.OWNER, lambda: releases.layout_of(release.id, release.name))
    hint = "The release still answers, but its quantized view reads the source as it is now."
    return quantized_query(layout, managing.source_of(release, layout, list(layout.columns), hint))


_REQUESTS: dict[str, Callable[[Arguments], object]] = {
    "publish": publish.publish,
    "refresh": lambda arguments: refresh.refresh(
        arguments["release"], arguments["through"], arguments["zone"], arguments["check_all"] is True
    ),
    "check_policy": _check_policy,
    "preview_policy": _preview_policy,
    "preview": lambda arguments: preview.preview(*_previewed(arguments), arguments),
    "preview_measure": lambda arguments: preview.preview_measure(*_previewed(arguments), arguments),
    "preview_rows": lambda arguments: preview_rows(*_previewed(arguments), arguments["rescan"] is not False),
    "set_budget": _set_budget,
    "set_readers": lambda arguments: managing.set_readers(arguments["release"], arguments["readers"]),
    "dependents": lambda arguments: managing.dependents(arguments["release"]),
    "retract": lambda arguments: managing.retract(arguments["release"]),
    "repair": lambda _: repair.repair(),
    "quantized_query": _quantized_query,
}
