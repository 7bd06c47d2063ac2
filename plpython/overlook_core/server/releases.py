"""Finding a release by its name. Runs as overlook_owner."""

from collections.abc import Callable, Sequence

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


def load(release_id: str, name: str) -> Release:
    release: Release = cache.get(release_id) or _read(release_id, name)
    return release


def _read(release_id: str, name: str) -> Release:
    (row,) = spi.query(
        "SELECT mechanism, layout FROM overlook_private.releases WHERE id = $1", ("uuid", release_id)
    )
    if not 1 <= row["mechanism"] <= MECHANISM:
        message = f"release {shown(name)} uses mechanism {row['mechanism']}, which this version does not have"
        raise BrokenInstallation(message, "Upgrade overlook-pg and run `overlook install`.")
    layout = load_layout(row["layout"])
    release = for_analysis(layout, OpenRelease(release_id, name, layout).nodes)
    trees = sum(24 * column.tree.under.size for column in layout.columns.values())
    cache.put(release_id, release, 16 * len(row["layout"]) + 8192 * len(layout.synopses) + trees)
    return release


def open_release(name: str | None, caller: str) -> Release:
    return load(id_of(name, caller), str(name))


def for_analysis(layout: Layout, nodes_of: Callable[[int], NodeCounts]) -> Release:
    def cancellable(number: int) -> NodeCounts:
        node_counts = nodes_of(number)

        def checked(nodes: Sequence[Ints]) -> Ints:
            spi.check_for_cancel()
            return node_counts(nodes)

        return checked

    return Release(layout, cancellable, spi.warn, spi.note, spi.check_for_cancel)
