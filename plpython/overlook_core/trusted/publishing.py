"""Counting a source with the curator's rights, and storing the counts under a fresh key."""

from collections.abc import Callable, Sequence

from overlook_core.arrays import NodeCounts
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.keys import draw_key
from overlook_core.trusted.scan import count_all
from overlook_core.trusted.synopsis import noisy_nodes

# From each synopsis's noisy nodes, a number that the true row count is surely below.
RowBound = Callable[[Callable[[int], NodeCounts]], int]


class Counted:
    def __init__(self, layout: Layout, source: Source) -> None:
        self._layout = layout
        self._counts = count_all(layout, source.rows(), lambda statement: spi.run(statement)[0])

    def store(self, release_id: str, row_bound: RowBound) -> None:
        """Runs as overlook_owner."""
        layout, counts, key = self._layout, self._counts, draw_key(release_id)
        if layout.storage == "virtual":
            _store_fingerprints(release_id, layout, key, counts)
        else:
            rows = row_bound(lambda number: noisy_nodes(layout, key, number, lambda: [counts[number]]))
            _store_snapshot(release_id, layout, key, counts, rows)


def _store_fingerprints(release_id: str, layout: Layout, key: bytes, counts: Sequence[CellCounts]) -> None:
    for number in range(len(layout.synopses)):
        spi.query(
            "INSERT INTO overlook_private.fingerprints VALUES ($1, $2, $3)",
            ("uuid", release_id),
            ("int4", number),
            ("bytea", sealing.fingerprint(key, number, counts[number])),
        )


def _store_snapshot(
    release_id: str, layout: Layout, key: bytes, counts: Sequence[CellCounts], row_bound: int
) -> None:
    for number, synopsis in enumerate(layout.synopses):
        all_cells = layout.cells_with_missing(synopsis)
        for chunk, sealed in enumerate(sealing.seal(key, number, counts[number], all_cells, row_bound)):
            spi.query(
                "INSERT INTO overlook_private.counts VALUES ($1, $2, $3, $4)",
                ("uuid", release_id),
                ("int4", number),
                ("int4", chunk),
                ("bytea", sealed),
            )
