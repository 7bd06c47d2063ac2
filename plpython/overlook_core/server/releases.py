"""Finding a release by its name. Runs as overlook_owner."""

from collections.abc import Callable, Sequence

from overlook_core.analysis.corners import Store
from overlook_core.analysis.release import Release
from overlook_core.arrays import Ints, NodeCounts
from overlook_core.errors import BrokenInstallation, UnknownRelease, shown, suggestion
from overlook_core.policy.layout import MECHANISM, Layout
from overlook_core.policy.layout_format import load_layout
from overlook_core.postgres import cache, spi
from overlook_core.trusted.opening import OpenRelease


def id_of(name: str | None, caller: str) -> str:
    """Asks the database each time, so that a retraction or a change of readers holds at once.
    A release that the caller may not read does not exist."""
    for row in spi.query(
        """SELECT id, restricted FROM overlook_private.releases
           JOIN overlook_private.audiences ON release_id = id WHERE name = $1""",
        ("text", name),
    ):
        if not row["restricted"] or spi.query(
            "SELECT FROM overlook_private.rights WHERE release_id = $1 AND role = $2 AND reads",
            ("uuid", row["id"]),
            ("name", caller),
        ):
            return str(row["id"])
    found = spi.query(
        """SELECT name FROM overlook_private.releases JOIN overlook_private.rights ON release_id = id
           WHERE role = $1 AND reads ORDER BY name""",
        ("name", caller),
    )
    known = [each["name"] for each in found]
    hint = suggestion(name or "", known, "releases") + (
        "" if known else " A curator makes one with overlook.publish, and chooses its readers."
    )
    raise UnknownRelease(f"release {shown(name) if name is not None else 'NULL'} does not exist", hint)


def layout_of(release_id: str, name: str) -> Layout:
    layout: Layout | None = cache.get(("layout", release_id))
    if layout is None:
        (row,) = spi.query(
            "SELECT mechanism, layout FROM overlook_private.releases WHERE id = $1", ("uuid", release_id)
        )
        if not 1 <= row["mechanism"] <= MECHANISM:
            message = (
                f"release {shown(name)} uses mechanism {row['mechanism']}, which this version does not have"
            )
            raise BrokenInstallation(message, "Upgrade overlook-pg and run `overlook install`.")
        layout = load_layout(row["layout"])
        cache.put(("layout", release_id), layout, 16 * len(row["layout"]) + _size_of_trees(layout))
    return layout


def _size_of_trees(layout: Layout) -> int:
    return sum(24 * column.tree.under.size for column in layout.columns.values())


def last_closing(release_id: str) -> tuple[str | None, int]:
    """Its id, and how many periods are closed."""
    found = spi.query(
        """SELECT id::text, end_period FROM overlook_private.closings WHERE release_id = $1
           ORDER BY first_period DESC LIMIT 1""",
        ("uuid", release_id),
    )
    return (found[0]["id"], found[0]["end_period"]) if found else (None, 0)


def open_release(name: str | None, caller: str) -> Release:
    release_id = id_of(name, caller)
    layout = layout_of(release_id, str(name))
    version = last_closing(release_id)[0] if layout.growth else release_id
    if version is None:
        return Release(layout)  # which refuses
    release: Release | None = cache.get(version)
    if release is None:
        opened = OpenRelease(release_id, str(name), layout)
        release = for_analysis(layout, opened.nodes, opened.closed, _store_for(opened.version))
        cache.put(opened.version, release, 8192 * len(layout.synopses) + 1024 * opened.closed)
    return release


def _store_for(version: str) -> Store:
    return Store(
        lambda key: cache.get(("estimate", version, key)),
        lambda key, value, size: cache.put(("estimate", version, key), value, size),
        cache.make_room,
    )


def for_analysis(
    layout: Layout, nodes_of: Callable[[int], NodeCounts], closed: int = 0, store: Store | None = None
) -> Release:
    def cancellable(number: int) -> NodeCounts:
        node_counts = nodes_of(number)

        def checked(nodes: Sequence[Ints]) -> Ints:
            spi.check_for_cancel()
            return node_counts(nodes)

        return checked

    return Release(layout, cancellable, spi.warn, spi.note, spi.check_for_cancel, closed, store)
