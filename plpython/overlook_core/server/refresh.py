"""Refreshing a growing release, and telling the curator what it leaves out. Runs as the curator."""

from typing import Any

from overlook_core.errors import InvalidArgument, NotAllowed, SourceChanged, shown
from overlook_core.policy.layout import Layout
from overlook_core.policy.periods import edge_text, period_column
from overlook_core.policy.quantizers import Categories
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source, hold
from overlook_core.server import closing, ledger, managing, releases
from overlook_core.trusted.late import late_rows
from overlook_core.trusted.preview import preview_rows
from overlook_core.trusted.publishing import Counted


def refresh(name: str | None, through: object, zone: str, check_all: bool) -> dict[str, Any]:
    release = managing.find(name)
    layout = spi.as_role(spi.OWNER, lambda: releases.layout_of(release.id, release.name))
    if not layout.growth:
        raise InvalidArgument(
            f"release {shown(release.name)} does not grow",
            'Publish with "growth" for a table that gains rows, or again with replace => true.',
        )
    hint = "To go on, put a changed column back, or publish again with replace => true."
    source = managing.source_of(release, layout, list(layout.types), hint)
    if release.published_by != spi.current_user():
        _require_same_rows(release, layout, source)
    if not hold(source, [source.root]):
        raise SourceChanged(f"{source.root.shown} was altered or replaced just now", "Refresh again.")
    periods = _close(release, layout, source, closing.due(layout, through, zone))
    closing.warn_if_running_out(release.name, layout, periods.stop)
    return {
        "release": release.name,
        "closed": len(periods),
        "closed_through": edge_text(layout, periods.stop) if periods.stop else None,
        "periods_left": period_column(layout).tree.cells - periods.stop,
        "late_rows": _late_rows(release, layout, source, check_all) if periods.start else 0,
        "outside": _outside(layout, source, periods) if periods else {},
    }


def _require_same_rows(release: managing.Found, layout: Layout, source: Source) -> None:
    """Else another role could count rows that the publisher may not read, at an epsilon that the publisher
    chose. It would also run a view's functions with its own rights."""
    publisher = shown(release.published_by)
    if source.root.kind == "v" or source.root.row_security or any(each.wrapper for each in source.members):
        hint = (
            f"Connect as {publisher}, who published it: the rows of {source.root.shown} depend on who reads."
        )
    elif spi.query(
        """SELECT FROM pg_roles, unnest($3) AS name
           WHERE rolname = $1 AND NOT has_column_privilege(oid, $2, name, 'SELECT')""",
        ("name", release.published_by),
        ("oid", source.root.oid),
        ("text[]", list(layout.types)),
    ):
        hint = f"{publisher}, who published it, may no longer read the source. Use replace => true."
    else:
        return
    raise NotAllowed(f"permission denied to refresh {shown(release.name)}", hint)


def _close(release: managing.Found, layout: Layout, source: Source, due: int) -> range:
    """The scan holds no lock of ours. If another refresh wins meanwhile, its counts are thrown away."""
    curator = spi.current_user()

    def closed() -> int:
        return releases.last_closing(release.id)[1]

    def store() -> bool:
        ledger.lock()
        if releases.id_of(release.name, curator) != release.id:
            raise SourceChanged(f"release {shown(release.name)} was replaced just now", "Refresh again.")
        if first := closed() == periods.start:
            closing.store(release.id, release.name, layout, counted, periods, curator)
        return first

    while periods := range(spi.as_role(spi.OWNER, closed), due):
        counted = Counted(layout, source, periods)
        if spi.as_role(spi.OWNER, store):
            return periods
    return range(periods.start, periods.start)


# These are true counts, so they go out as INFO, which the server does not log by default.


def _late_rows(release: managing.Found, layout: Layout, source: Source, everywhere: bool) -> int:
    rows, periods = late_rows(release.id, release.name, layout, source, everywhere)
    if rows:
        spi.note(
            f"{rows:,} late {'row is' if rows == 1 else 'rows are'} not counted, in the closed periods from "
            f"{edge_text(layout, periods.start)} on",
            'A closed period never changes. If this is common, publish again with a longer "wait".',
        )
    return rows


def _outside(layout: Layout, source: Source, periods: range) -> dict[str, int]:
    found = preview_rows(source, layout._replace(privacy_unit=None, measures={}), True, periods)["columns"]
    outside = {name: each["outside"] for name, each in found.items() if each["outside"]}
    for name, rows in outside.items():
        cells = layout.columns[name].quantizer
        if isinstance(cells, Categories):
            what, where = "a new or unlisted value", shown(cells.type.text(cells.lower(cells.cells - 1)))
        else:
            what, where = "a value outside its range", "its nearer end"
        spi.note(
            f"column {shown(name)} has {what} in {rows:,} new {'row' if rows == 1 else 'rows'}, "
            f"counted as {where if cells.clamp else 'missing'}",
            "A release's cells never change. To add some, publish again with replace => true.",
        )
    return outside
