"""A column's cells, merged into the classes that a query cannot tell apart."""

from typing import NamedTuple

import numpy as np

from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Bools, Ints, spread


class Classes(NamedTuple):
    """Each run of cells belongs to one class. A cell that the query leaves out is in no run."""

    column: str
    runs: Ranges
    labels: Ints  # the class of each run
    size: int

    @classmethod
    def of(cls, column: str, runs: Ranges, labels: Ints, size: int) -> "Classes":
        """From rising runs. Neighbours of one class become one run, and a label of -1 drops its run."""
        kept = np.flatnonzero(labels >= 0)
        (starts, ends), labels = runs.part(kept), labels[kept]
        begins = np.ones(len(labels) + 1, bool)
        begins[1:-1] = (starts[1:] != ends[:-1]) | (labels[1:] != labels[:-1])
        return cls(column, Ranges(starts[begins[:-1]], ends[begins[1:]]), labels[begins[:-1]], size)

    @classmethod
    def whole(cls, column: str, cells: int) -> "Classes":
        return cls(column, Ranges.of([(0, cells + 1)]), np.zeros(1, np.int64), 1)

    def renamed(self, names: Ints) -> "Classes":
        """`names` has each class's new number, or -1."""
        return Classes.of(self.column, self.runs, names[self.labels], int(names.max(initial=-1)) + 1)

    def only(self, classes: Ints) -> tuple["Classes", Ints]:
        """Those that occur among `classes`, and each of these under its new number."""
        occurs: Bools = np.bincount(classes, minlength=self.size) > 0
        if occurs.all():
            return self, classes
        names = np.where(occurs, np.cumsum(occurs) - 1, -1)
        return self.renamed(names), names[classes]

    def union(self) -> Ranges:
        return self.renamed(np.zeros(self.size, np.int64)).runs

    def crossed(self, other: "Classes") -> tuple["Classes", Ints, Ints]:
        """The classes that either tells apart, and the class of each here and there. The first rises."""
        if not (self.runs.size and other.runs.size):
            return self.renamed(np.full(self.size, -1)), self.labels[:0], self.labels[:0]
        runs = self.runs.cut_at(np.concatenate(other.runs))
        runs = runs.part(np.flatnonzero(other.runs.holds(runs.starts) >= 0))
        mine, theirs = (each.labels[each.runs.holds(runs.starts)] for each in (self, other))
        pairs, labels = np.unique(mine * other.size + theirs, return_inverse=True)
        return Classes.of(self.column, runs, labels, len(pairs)), pairs // other.size, pairs % other.size

    def add_up(self, counts: Ints, axis: int) -> Ints:
        """From a count for each run along the axis, to one for each class."""
        order = np.argsort(self.labels, kind="stable")
        counts = counts.take(order, axis)
        if self.size == self.runs.size:
            return counts
        return np.add.reduceat(counts, self.labels[order].searchsorted(np.arange(self.size)), axis)

    def cell_counts(self) -> Ints:
        return self.add_up(self.runs.ends - self.runs.starts, 0)

    def single_cells(self, cells: int) -> "Classes":
        """A class for each of its cells, apart from the missing one."""
        starts, ends = self.union().clipped(0, cells)
        each = spread(starts, ends - starts)
        return Classes(self.column, Ranges(each, each + 1), np.arange(len(each)), len(each))
