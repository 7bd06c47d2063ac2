"""True counts of a synopsis's non-empty cells, and their sums over nodes."""

import math
from collections.abc import Sequence

import numpy as np

from overlook_core.arrays import Ints, running_sums


class CellCounts:
    """`cells` rise. A cell's number is its place in the row-major grid that includes missing cells."""

    def __init__(self, cells: Ints, counts: Ints) -> None:
        self.cells = cells
        self._running = running_sums(counts)

    @classmethod
    def from_pairs(cls, packed: bytes | None) -> "CellCounts":
        """Reads a scan's result: big-endian (cell, count) pairs in any order, each cell once."""
        pairs = np.frombuffer(packed or b"", ">i8").reshape(-1, 2)
        pairs = pairs[pairs[:, 1] > 0]  # a count of no rows is not a cell in use
        cells = pairs[:, 0].astype(np.int64)
        order = np.argsort(cells)
        return cls(cells[order], pairs[:, 1].astype(np.int64)[order])

    @property
    def counts(self) -> Ints:
        return np.diff(self._running)

    def keeping(self, shape: Sequence[int], axes: Sequence[int]) -> "CellCounts":
        """The counts over just these axes, in this order."""
        cells = np.zeros(len(self.cells), np.int64)
        for axis in axes:
            cells = cells * shape[axis] + self._along(self.cells, shape, axis)
        kept, places = np.unique(cells, return_inverse=True)
        return CellCounts(kept, np.bincount(places, self.counts, len(kept)).astype(np.int64))

    @staticmethod
    def _along(cells: Ints, shape: Sequence[int], axis: int) -> Ints:
        return cells // math.prod(shape[axis + 1 :]) % shape[axis]

    def in_boxes(self, shape: Sequence[int], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
        """The count in each combination of one [start, end) from every axis."""
        if not spans:
            return np.array(self._running[-1])
        if len(spans) == 1:
            starts, ends = spans[0]
            return (
                self._running[self.cells.searchsorted(ends)] - self._running[self.cells.searchsorted(starts)]
            )
        cuts = [np.union1d(starts, ends) for starts, ends in spans]
        sums = self._between(shape, cuts)
        for cut, (starts, ends) in zip(cuts, spans, strict=True):
            running = running_sums(sums)
            sums = np.moveaxis(running[cut.searchsorted(ends)] - running[cut.searchsorted(starts)], 0, -1)
        return sums

    def _between(self, shape: Sequence[int], cuts: Sequence[Ints]) -> Ints:
        """The counts in the grid that the cuts make."""
        stride = math.prod(shape[1:])
        first, last = self.cells.searchsorted([cuts[0][0] * stride, cuts[0][-1] * stride])
        cells, counts = self.cells[first:last], np.diff(self._running[first : last + 1])
        places = np.zeros(len(cells), np.int64)
        for axis, cut in enumerate(cuts):
            along = cut.searchsorted(self._along(cells, shape, axis), side="right")
            counts[(along == 0) | (along == len(cut))] = 0
            places = places * (len(cut) - 1) + np.clip(along - 1, 0, len(cut) - 2)
        grid = [len(cut) - 1 for cut in cuts]
        # bincount adds in floats, which is exact below 2^53 rows.
        return np.bincount(places, counts, math.prod(grid)).astype(np.int64).reshape(grid)
