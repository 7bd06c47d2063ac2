"""Counting a source with the curator's rights, and storing the counts under a fresh key."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from overlook_core.arrays import Ints, NodeCounts
from overlook_core.errors import LimitExceeded
from overlook_core.policy.accounting import rho_for
from overlook_core.policy.layout import Layout
from overlook_core.policy.periods import period_column
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source
from overlook_core.trusted import sealing, snapshots
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.keys import Batch, draw_key, read_keys
from overlook_core.trusted.records import RecordCounts, Records
from overlook_core.trusted.scan import Scan, count_all, in_periods
from overlook_core.trusted.synopsis import noisy_nodes

# From each synopsis's noisy nodes, a number that the true row count is surely below.
RowBound = Callable[[Callable[[int], NodeCounts]], int]

_TOO_LARGE = "54000"
_ANY_ROWS = 2**62  # no noisy count bounds the rows before the cap
_RECORDS_PER_CELL = 64  # beside the records, a synopsis is stored too if it is this much quicker to read


def _check_accounts(layout: Layout) -> None:
    """So that the guarantee need not rest on the planner."""
    shares = [each.epsilon for each in layout.synopses]
    if min(shares) <= 0 or layout.discovery < 0 or layout.discovery + sum(shares) > Fraction(layout.epsilon):
        raise ValueError("the synopses spend more than epsilon")
    if layout.rho is not None and (
        layout.delta is None or layout.rho > rho_for(layout.epsilon, layout.delta, bool(layout.discovery))
    ):
        raise ValueError("rho is more than epsilon and delta allow")


def _only_of(periods: range, key: str, records: Records) -> Records:
    """A foreign server or a view may give the scan's filter one time and the cell another.
    Such a row would change a closed count under its old noise, or escape its person's cap."""
    inside = (records.numbers[key] >= periods.start) & (records.numbers[key] < periods.stop)
    if inside.all():
        return records
    return Records({name: each[inside] for name, each in records.numbers.items()}, records.counts[inside])


def _run(statement: str) -> spi.Row:
    try:
        return spi.run(statement)[0]
    except Exception as error:
        if spi.sqlstate_of(error) != _TOO_LARGE:
            raise
        raise LimitExceeded(
            "the counts are too large for PostgreSQL to hand over: the limit is 1 GB",
            'Use wider steps or fewer columns, or list "synopses" in place of "together".',
        ) from None


class Counted:
    """All of a source's rows, or those of some periods."""

    def __init__(self, layout: Layout, source: Source, periods: range | None = None) -> None:
        _check_accounts(layout)
        if (periods is None) != (layout.growth is None):
            raise ValueError("only a growing release has periods")
        self._layout, self._periods, rows = layout, periods, source.rows()
        self._scans = {number: Scan.of(layout, each) for number, each in enumerate(layout.synopses)}
        if layout.records:
            self._scans[snapshots.RECORDS] = Scan(layout.all_fields())
        if periods is not None:
            rows = in_periods(layout, rows, periods)
            self._scans[snapshots.ALL_ROWS] = Scan([period_column(layout)], capped=False)
        found = count_all(layout, rows, list(self._scans.values()), _run)
        if periods is not None:
            found = [_only_of(periods, period_column(layout).key, each) for each in found]
        self._records = dict(zip(self._scans, found, strict=True))

    def store(self, release_id: str, name: str, row_bound: RowBound) -> None:
        """Runs as overlook_owner, once. A growing release has its row in `closings` already."""
        layout, records, periods = self._layout, self._records, self._periods
        if periods is None or not periods.start:
            draw_key(release_id)
        if periods is not None:
            draw_key(release_id, periods.start)
        release = read_keys(release_id, name, layout)
        batch = release.batches[-1]
        if periods is not None and range(batch.first, batch.end) != periods:
            raise ValueError("these are not the periods that are being closed")

        def nodes(number: int) -> NodeCounts:
            """These counts lack earlier periods, so no node that spans one may get its noise here."""
            part = RecordCounts(records[number], self._scans[number].fields)
            noisy = noisy_nodes(layout, release.noise_keys, number, lambda: [part])

            def checked(asked: Sequence[Ints]) -> Ints:
                if (
                    periods is not None
                    and not periods.start <= asked[0].min() <= asked[0].max() < periods.stop
                ):
                    raise ValueError("not a single period of this closing")
                return noisy(asked)

            return checked

        if layout.storage == "virtual":
            self._store_fingerprints(release_id, batch.key)
        elif periods is None:
            self._store_snapshot(release_id, batch, row_bound(nodes))
        else:
            self._store_closing(release_id, batch, row_bound(nodes))

    def _cell_counts(self, number: int) -> CellCounts:
        spi.check_for_cancel()
        return self._records[number].cell_counts(self._scans[number].fields)

    def _store_fingerprints(self, release_id: str, key: bytes) -> None:
        for number in range(len(self._layout.synopses)):
            spi.query(
                "INSERT INTO overlook_private.fingerprints VALUES ($1, $2, $3)",
                ("uuid", release_id),
                ("int4", number),
                ("bytea", sealing.fingerprint(key, number, self._cell_counts(number))),
            )

    def _store_records(self, release_id: str, batch: Batch, number: int, row_bound: int) -> int:
        fields, period = self._scans[number].fields, self._layout.synopses[0].period
        all_cells = math.prod(batch.end - batch.first if each.key == period else each.size for each in fields)
        chunks = sealing.seal_records(batch.key, number, fields, self._records[number], row_bound, all_cells)
        return snapshots.write(release_id, batch, number, chunks)

    def _store_closing(self, release_id: str, batch: Batch, row_bound: int) -> None:
        distinct = [number for number, each in enumerate(self._layout.synopses) if each.distinct]
        for number in (snapshots.RECORDS, *distinct):
            self._store_records(release_id, batch, number, row_bound)
        self._store_records(release_id, batch, snapshots.ALL_ROWS, _ANY_ROWS)

    def _store_snapshot(self, release_id: str, batch: Batch, row_bound: int) -> None:
        layout = self._layout
        room = self._store_records(release_id, batch, snapshots.RECORDS, row_bound) if layout.records else 0
        sizes = [layout.cells_with_missing(each) for each in layout.synopses]
        for number in sorted(range(len(sizes)), key=sizes.__getitem__):
            synopsis, cells = layout.synopses[number], sizes[number]
            worth_it = room > 0 and len(synopsis.axes) <= 2 and cells * _RECORDS_PER_CELL <= row_bound
            if worth_it or synopsis.distinct or not layout.records:
                counts, weight = self._cell_counts(number), layout.weight(synopsis)
                chunks = sealing.seal(batch.key, number, counts, cells, row_bound, weight)
                room -= snapshots.write(release_id, batch, number, chunks)
