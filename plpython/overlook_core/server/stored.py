"""Opening a stored release. Runs as overlook_owner."""

from collections.abc import Iterator, Sequence
from functools import cache as once
from functools import partial
from typing import NamedTuple

import numpy as np

from overlook_core.analysis.estimator import NodeCounts
from overlook_core.analysis.release import Release
from overlook_core.arrays import Ints
from overlook_core.errors import BrokenInstallation, UnknownRelease, shown, suggestion
from overlook_core.policy.layout import Layout, load_layout
from overlook_core.server import cache, spi
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.synopsis import MECHANISM, NoisySynopsis, Parts

_CACHED_CELLS = 2**21  # a synopsis with more cells in use is read afresh, chunk by chunk, for each query


class StoredRelease(NamedTuple):
    id: str
    name: str
    layout: Layout
    key: bytes
    snapshots: dict[int, NodeCounts]  # by synopsis, as setting up AES takes a tenth of a query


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
        """SELECT mechanism, layout, key FROM overlook_private.releases
           JOIN overlook_private.keys ON release_id = id WHERE id = $1""",
        ("uuid", release_id),
    )
    if row["mechanism"] != MECHANISM:
        message = f"release {shown(name)} uses mechanism {row['mechanism']}, which this version does not have"
        raise BrokenInstallation(message, "Upgrade overlook-pg and run `overlook install`.")
    release = StoredRelease(release_id, name, load_layout(row["layout"]), row["key"], {})
    cache.put(release_id, release, 16 * len(row["layout"]) + 4096 * len(release.layout.synopses))
    return release


def noisy_nodes(layout: Layout, key: bytes, number: int, parts: Parts) -> NodeCounts:
    synopsis = layout.synopses[number]
    noisy = NoisySynopsis(key, number, layout.trees(synopsis), layout.base_scale(synopsis), parts)

    def node_counts(nodes: Sequence[Ints]) -> Ints:
        spi.check_for_cancel()
        return noisy.nodes(nodes)

    return node_counts


def open_release(name: str | None) -> Release:
    stored = find(name)

    def node_counts(number: int) -> NodeCounts:
        if stored.layout.storage == "virtual":
            from overlook_core.server import virtual

            return noisy_nodes(
                stored.layout, stored.key, number, once(lambda: [virtual.rescan(stored, number)])
            )
        if number not in stored.snapshots:
            # Nothing here may refer back to `stored`: only the garbage collector could then free it.
            parts = partial(_snapshot, stored._replace(snapshots={}), number)
            stored.snapshots[number] = noisy_nodes(stored.layout, stored.key, number, parts)
        return stored.snapshots[number]

    return Release(stored.layout, node_counts, spi.warn, spi.check_for_cancel)


def _snapshot(release: StoredRelease, number: int) -> Iterator[CellCounts]:
    """Every chunk is read, whatever the query: anyone can see in pg_stat_* how much was."""
    if cached := cache.get((release.id, number)):
        yield cached
        return
    where = ("uuid", release.id), ("int4", number)
    (row,) = spi.query(
        """SELECT count(*) AS chunks, coalesce(sum(octet_length(sealed)), 0) AS bytes
           FROM overlook_private.counts WHERE release_id = $1 AND synopsis = $2""",
        *where,
    )
    # Charged by its padded size, so that what it pushes out of the cache says nothing of the rows.
    size = 16 * min(row["bytes"] // 8, _CACHED_CELLS)
    cache.make_room(size)
    held: list[tuple[Ints, Ints]] = []
    whole = True
    for chunk in range(max(row["chunks"], 1)):
        found = spi.query(
            """SELECT sealed FROM overlook_private.counts
               WHERE release_id = $1 AND synopsis = $2 AND chunk = $3""",
            *where,
            ("int4", chunk),
        )
        try:
            held.append(sealing.unseal(release.key, number, chunk, row["chunks"], found[0]["sealed"]))
        except Exception:
            message = f"the stored counts of release {shown(release.name)} are damaged"
            raise BrokenInstallation(message, "Restore the database from a backup.") from None
        whole = whole and sum(len(cells) for cells, _ in held) <= _CACHED_CELLS
        while held and not whole:
            yield CellCounts(*held.pop())
    if whole:
        cells, counts = (np.concatenate(side) for side in zip(*held, strict=True))
        held.clear()
        cache.put((release.id, number), joined := CellCounts(cells, counts), size)
        yield joined
