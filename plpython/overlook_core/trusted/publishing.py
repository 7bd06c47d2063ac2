"""Counting a source with the curator's rights, and storing the counts under a fresh key."""

from collections.abc import Callable
from fractions import Fraction

from overlook_core.arrays import NodeCounts
from overlook_core.policy.accounting import rho_for
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source
from overlook_core.trusted import sealing, snapshots
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.keys import draw_key
from overlook_core.trusted.records import RecordCounts
from overlook_core.trusted.scan import count_all
from overlook_core.trusted.synopsis import noisy_nodes

# From each synopsis's noisy nodes, a number that the true row count is surely below.
RowBound = Callable[[Callable[[int], NodeCounts]], int]

_RECORDS_PER_CELL = 64  # beside the records, a synopsis is stored too if it is this much quicker to read


def _check_accounts(layout: Layout) -> None:
    """So that the guarantee need not rest on the planner."""
    shares = [each.epsilon for each in layout.synopses]
    if min(shares) <= 0 or sum(shares) > Fraction(layout.epsilon):
        raise ValueError("the synopses spend more than epsilon")
    if layout.rho is not None and (
        layout.delta is None or layout.rho > rho_for(layout.epsilon, layout.delta)
    ):
        raise ValueError("rho is more than epsilon and delta allow")


class Counted:
    def __init__(self, layout: Layout, source: Source) -> None:
        _check_accounts(layout)
        self._layout = layout
        self._records = count_all(layout, source.rows(), lambda statement: spi.run(statement)[0])

    def store(self, release_id: str, row_bound: RowBound) -> None:
        """Runs as overlook_owner."""
        layout, key = self._layout, draw_key(release_id)

        def nodes(number: int) -> NodeCounts:
            part = RecordCounts(self._records[number], layout.fields(layout.synopses[number]))
            return noisy_nodes(layout, key, number, lambda: [part])

        if layout.storage == "virtual":
            self._store_fingerprints(release_id, key)
        else:
            self._store_snapshot(release_id, key, row_bound(nodes))

    def _cell_counts(self, number: int) -> CellCounts:
        spi.check_for_cancel()
        return self._records[number].cell_counts(self._layout.fields(self._layout.synopses[number]))

    def _store_fingerprints(self, release_id: str, key: bytes) -> None:
        for number in range(len(self._layout.synopses)):
            spi.query(
                "INSERT INTO overlook_private.fingerprints VALUES ($1, $2, $3)",
                ("uuid", release_id),
                ("int4", number),
                ("bytea", sealing.fingerprint(key, number, self._cell_counts(number))),
            )

    def _store_snapshot(self, release_id: str, key: bytes, row_bound: int) -> None:
        layout, room = self._layout, 0
        if layout.records:
            records = next(
                self._records[place] for place, each in enumerate(layout.synopses) if not each.distinct
            )
            chunks = sealing.seal_records(key, snapshots.RECORDS, layout.all_fields(), records, row_bound)
            room = snapshots.write(release_id, snapshots.RECORDS, chunks)
        sizes = [layout.cells_with_missing(each) for each in layout.synopses]
        for number in sorted(range(len(sizes)), key=sizes.__getitem__):
            synopsis, cells = layout.synopses[number], sizes[number]
            worth_it = room > 0 and len(synopsis.axes) <= 2 and cells * _RECORDS_PER_CELL <= row_bound
            if worth_it or synopsis.distinct or not layout.records:
                counts, weight = self._cell_counts(number), layout.weight(synopsis)
                room -= snapshots.write(
                    release_id, number, sealing.seal(key, number, counts, cells, row_bound, weight)
                )
