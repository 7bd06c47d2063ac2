"""Finding a release by its name. Runs as overlook_owner."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from overlook_core.analysis.release import Release
from overlook_core.arrays import Ints, NodeCounts
from overlook_core.errors import BrokenInstallation, UnknownRelease, shown, suggestion
from overlook_core.policy.layout import MECHANISM, Layout, load_layout
from overlook_core.postgres import cache, spi
from overlook_core.trusted.opening import OpenRelease


class StoredRelease(NamedTuple):
    layout: Layout
    opened: OpenRelease


def id_of(name: str | None) -> str:
    """Asks the database each time, so that a retracted release is gone at once in every backend."""
    (row,) = spi.query(
        "SELECT current_user AS role, (SELECT id FROM overlook_private.releases WHERE name = $1) AS id",
        ("text", name),
    )
    spi.require_role(spi.OWNER, row["role"])
    if name is None or row["id"] is None:
        known = [
            each["name"] for each in spi.query("SELECT name FROM overlook_private.releases ORDER BY name")
        ]
        hint = suggestion(name or "", known, "releases") + (
            "" if known else " A curator makes one with overlook.publish."
        )
        raise UnknownRelease(f"release {shown(name) if name is not None else 'NULL'} does not exist", hint)
    return str(row["id"])


def find(name: str | None) -> StoredRelease:
    release_id = id_of(name)
    release: StoredRelease = cache.get(release_id) or _load(release_id, str(name))
    return release


def _load(release_id: str, name: str) -> StoredRelease:
    (row,) = spi.query(
        "SELECT mechanism, layout FROM overlook_private.releases WHERE id = $1", ("uuid", release_id)
    )
    if row["mechanism"] != MECHANISM:
        message = f"release {shown(name)} uses mechanism {row['mechanism']}, which this version does not have"
        raise BrokenInstallation(message, "Upgrade overlook-pg and run `overlook install`.")
    layout = load_layout(row["layout"])
    release = StoredRelease(layout, OpenRelease(release_id, name, layout))
    cache.put(release_id, release, 16 * len(row["layout"]) + 4096 * len(layout.synopses))
    return release


def open_release(name: str | None) -> Release:
    stored = find(name)
    return for_analysis(stored.layout, stored.opened.nodes)


def for_analysis(layout: Layout, nodes_of: Callable[[int], NodeCounts]) -> Release:
    def cancellable(number: int) -> NodeCounts:
        node_counts = nodes_of(number)

        def checked(nodes: Sequence[Ints]) -> Ints:
            spi.check_for_cancel()
            return node_counts(nodes)

        return checked

    return Release(layout, cancellable, spi.warn, spi.check_for_cancel)
