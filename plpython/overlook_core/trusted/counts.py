"""True counts of a synopsis's non-empty cells, and their sums over nodes."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from overlook_core.arrays import Ints, Numbers, box_sums, corner_sums, running_sums


class Part(Protocol):
    """Some of a synopsis's true counts."""

    def in_boxes(self, shape: Sequence[int], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
        """The count in each combination of one [start, end) from every axis."""


class CellCounts:
    """`cells` rise. A cell's number is its place in the row-major grid that includes missing cells."""

    def __init__(self, cells: Ints, counts: Ints) -> None:
        self.cells = cells
        self._running = running_sums(counts)

    @property
    def counts(self) -> Ints:
        return np.diff(self._running)

    def in_boxes(self, shape: Sequence[int], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
        if not spans:
            return np.array(self._running[-1])
        if len(spans) == 1:
            starts, ends = spans[0]
            return (
                self._running[self.cells.searchsorted(ends)] - self._running[self.cells.searchsorted(starts)]
            )
        cuts = [np.union1d(starts, ends) for starts, ends in spans]
        stride = math.prod(shape[1:])
        first, last = self.cells.searchsorted([cuts[0][0] * stride, cuts[0][-1] * stride])
        numbers = np.unravel_index(self.cells[first:last], shape)
        (grid,) = in_grid(numbers, cuts, [np.diff(self._running[first : last + 1])])
        return boxes(grid, cuts, spans)


class CornerCounts:
    """Of all cells, empty or not. It takes more room, but no pass over the rows to read."""

    def __init__(self, counts: Ints) -> None:
        self._corners = corner_sums(counts)
        self.size = self._corners.nbytes

    def in_boxes(self, shape: Sequence[int], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
        return box_sums(self._corners, spans)


def in_grid(numbers: Sequence[Numbers], cuts: Sequence[Ints], weights: Sequence[Numbers]) -> list[Ints]:
    """Adds up each kind of weights in the grid that the cuts make. `numbers` has the cells on each axis."""
    shape = [len(cut) - 1 for cut in cuts]
    size = math.prod(shape)
    places = np.zeros(len(weights[0]), np.int64)
    for axis, (along, cut) in enumerate(zip(numbers, cuts, strict=True)):
        # What lies outside the cuts is sent past the grid's end.
        steps = np.concatenate([[size], np.arange(shape[axis]) * math.prod(shape[axis + 1 :]), [size]])
        if cut[-1] < len(along):
            places += steps[cut.searchsorted(np.arange(cut[-1] + 1), side="right")].take(along, mode="clip")
        else:
            places += steps[cut.searchsorted(along, side="right")]
    np.minimum(places, size, out=places)
    return [add_up(places, each, size + 1)[:size].reshape(shape) for each in weights]


def boxes(grid: Ints, cuts: Sequence[Ints], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
    """From the counts between the cuts to those in the spans."""
    for cut, (starts, ends) in zip(cuts, spans, strict=True):
        if not (np.array_equal(starts, cut[:-1]) and np.array_equal(ends, cut[1:])):
            running = running_sums(grid)
            grid = running[cut.searchsorted(ends)]
            grid -= running[cut.searchsorted(starts)]
        grid = np.moveaxis(grid, 0, -1)
    return grid


def add_up(places: Ints, weights: Numbers, size: int) -> Ints:
    """Exactly: bincount adds in floats, which hold whole numbers only up to 2^53."""
    sums = np.bincount(places, weights, size)
    if sums.max(initial=0) < 2**53:
        return sums.astype(np.int64)
    return (add_up(places, weights >> 16, size) << 16) + add_up(places, weights & 0xFFFF, size)
