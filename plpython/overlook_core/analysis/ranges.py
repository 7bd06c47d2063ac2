"""Sets of cells on one axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from overlook_core.arrays import Ints

Span = tuple[int, int]


class Ranges(NamedTuple):
    """Rising, non-empty, non-overlapping ranges [start, end) of cells. Cell m is missing."""

    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, spans: Sequence[Span]) -> "Ranges":
        pairs = np.array(spans, np.int64).reshape(-1, 2)
        return cls(pairs[:, 0], pairs[:, 1])

    @classmethod
    def between(cls, edges: Ints | Sequence[int]) -> "Ranges":
        array = np.asarray(edges, np.int64)
        return cls(array[:-1], array[1:])

    @property
    def size(self) -> int:
        return len(self.starts)

    @property
    def cells(self) -> int:
        return int((self.ends - self.starts).sum())

    def part(self, which: slice | Ints) -> "Ranges":
        return Ranges(self.starts[which], self.ends[which])

    def holds(self, cells: Ints) -> Ints:
        """For each cell, the number of the range that holds it, or -1."""
        place = self.starts.searchsorted(cells, side="right") - 1
        return np.where(cells < self.ends[place], place, -1)

    def clipped(self, start: int, end: int) -> "Ranges":
        starts, ends = np.maximum(self.starts, start), np.minimum(self.ends, end)
        return Ranges(starts, ends).part((starts < ends).nonzero()[0])

    def cut_at(self, edges: Ints) -> "Ranges":
        """The same cells, with a range ending at each of the edges."""
        pieces = Ranges.between(np.unique(np.concatenate([self.starts, self.ends, edges])))
        return pieces.part(np.flatnonzero(self.holds(pieces.starts) >= 0))


def merged(spans: Sequence[Span]) -> list[Span]:
    """The union, as few rising spans as possible."""
    result: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(result[-1][1], end))
        else:
            result.append((start, end))
    return result


def complement(spans: Sequence[Span], end: int) -> list[Span]:
    cuts = [0, *(cut for span in merged(spans) for cut in span), end]
    return merged(list(zip(cuts[::2], cuts[1::2], strict=True)))


def common(first: Sequence[Span], second: Sequence[Span], end: int) -> list[Span]:
    if len(first) == len(second) == 1:
        start, stop = max(first[0][0], second[0][0]), min(first[0][1], second[0][1], end)
        return [(start, stop)] if start < stop else []
    return complement(complement(first, end) + complement(second, end), end)


def badic_decomposition(low: int, high: int, branching: int) -> list[Span]:
    """The fewest aligned nodes that tile [low, high), as (start, size).

    A node starts at a multiple of its size. Else a row could lie in more nodes than the noise allows for.
    """
    nodes = []
    while low < high:
        size = 1
        while low % (size * branching) == 0 and low + size * branching <= high:
            size *= branching
        nodes.append((low, size))
        low += size
    return nodes
