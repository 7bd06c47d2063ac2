"""The noisy nodes of a stored release. Runs as overlook_owner."""

from collections.abc import Iterator
from functools import cache as once
from functools import partial

import numpy as np

from overlook_core.arrays import Ints, NodeCounts
from overlook_core.errors import BrokenInstallation, shown
from overlook_core.policy.layout import Layout
from overlook_core.postgres import cache, spi
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.keys import KeyedRelease, read_key
from overlook_core.trusted.synopsis import noisy_nodes

_CACHED_CELLS = 2**21  # a synopsis with more cells in use is read afresh, chunk by chunk, for each query


class OpenRelease:
    def __init__(self, release_id: str, name: str, layout: Layout) -> None:
        self._release = KeyedRelease(release_id, name, layout, read_key(release_id))
        self._snapshots: dict[int, NodeCounts] = {}  # by synopsis, as setting up AES takes a tenth of a query

    def nodes(self, number: int) -> NodeCounts:
        """Of one synopsis, for one query."""
        release = self._release
        if release.layout.storage == "virtual":
            from overlook_core.trusted.virtual import rescan

            return noisy_nodes(release.layout, release.key, number, once(lambda: [rescan(release, number)]))
        if number not in self._snapshots:
            parts = partial(_snapshot, release, number)
            self._snapshots[number] = noisy_nodes(release.layout, release.key, number, parts)
        return self._snapshots[number]


def _snapshot(release: KeyedRelease, number: int) -> Iterator[CellCounts]:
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
