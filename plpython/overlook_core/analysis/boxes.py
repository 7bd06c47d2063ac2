"""Sums of boxes, and their errors. A box is one class from each column, and a group is a set of them."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from overlook_core import limits
from overlook_core.analysis.classes import Classes
from overlook_core.analysis.estimates import Estimates
from overlook_core.analysis.weights import separate_power_sums
from overlook_core.arrays import Bools, Floats, Ints, Words, spread
from overlook_core.errors import LimitExceeded

_AT_ONCE = 2**19  # entries of one array
_MOST_BOXES = 2**22


def check_boxes(boxes: int, limit: int = _MOST_BOXES) -> None:
    if boxes > limit:
        raise LimitExceeded(
            f"the query tells apart {boxes:,} combinations of cells, more than the limit of {limit:,}",
            "Group into wider buckets, narrow the conditions, or use fewer columns in one expression.",
        )


class Terms(NamedTuple):
    """Each puts one box into one group. A join can put it there several times."""

    axes: list[Classes]
    groups: Ints  # rising
    places: list[Ints]  # for each axis, the class of each term

    def part(self, which: slice | Ints) -> "Terms":
        """With only the classes that still occur."""
        pairs = [axis.only(along[which]) for axis, along in zip(self.axes, self.places, strict=True)]
        return Terms([axis for axis, _ in pairs], self.groups[which], [along for _, along in pairs])

    def along(self, kept: Iterable[int]) -> "Terms":
        """With only those axes, and each box once in its group."""
        kept = list(kept)
        boxes = np.unique(np.array([self.groups, *(self.places[each] for each in kept)]), axis=1)
        return Terms([self.axes[each] for each in kept], boxes[0], list(boxes[1:]))

    def cells(self, groups: int) -> Floats:
        """How many combinations of cells each of so many groups has."""
        sizes = [1.0 * axis.cell_counts()[along] for axis, along in zip(self.axes, self.places, strict=True)]
        weights = math.prod(sizes, start=np.ones(len(self.groups)))
        return np.bincount(self.groups, weights, groups).astype(np.float64)

    @property
    def shape(self) -> list[int]:
        return [axis.size for axis in self.axes]

    def merged(self) -> "Terms":
        """Merges the classes that are always together, so that most groups become one box."""
        terms = self
        for place, axis in enumerate(self.axes):
            if (terms.groups[1:] != terms.groups[:-1]).all():
                break
            along, others = terms.places[place], terms.places[:place] + terms.places[place + 1 :]
            company = np.zeros(axis.size, np.uint64)
            np.add.at(company, along, _digests([terms.groups, *others]))
            _, leaders, names = np.unique(company, return_index=True, return_inverse=True)
            kept = np.flatnonzero(leaders[names[along]] == along)
            axes, places = list(terms.axes), [each[kept] for each in terms.places]
            axes[place], places[place] = axis.renamed(names), names[along[kept]]
            terms = Terms(axes, terms.groups[kept], places)
        return terms


def _digests(parts: list[Ints]) -> Words:
    """64 well-mixed bits for each term, so that equal sums of them mean equal sets of terms."""
    digests = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        digests += part.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for _ in range(2):
            digests ^= digests >> np.uint64(31)
            digests *= np.uint64(0xBF58476D1CE4E5B9)
    return digests ^ (digests >> np.uint64(31))


class Sums:
    """The weighted sums of `size` groups of terms."""

    def __init__(
        self, estimates: Estimates, terms: Terms, size: int, check_for_cancel: Callable[[], None]
    ) -> None:
        self._estimates, self._check_for_cancel = estimates, check_for_cancel
        self.terms, self.size = terms.part(slice(None)), size
        self.firsts: Ints = terms.groups.searchsorted(np.arange(size + 1))
        self._filled = np.flatnonzero(self.firsts[1:] > self.firsts[:-1])
        check_boxes(math.prod(self.terms.shape))

    def counts(self) -> Ints:
        """Of each term's box."""
        terms = self.terms
        if not len(terms.groups):
            return terms.groups
        check_boxes(math.prod(axis.runs.size for axis in terms.axes), limits.QUERY_NODES)
        return self._grid(terms.axes)[tuple(terms.places)] + np.zeros_like(terms.groups)

    def _grid(self, axes: list[Classes]) -> Ints:
        sizes = [axis.runs.size for axis in axes]
        if math.prod(sizes) <= _AT_ONCE:
            counts = self._estimates.counts({axis.column: axis.runs for axis in axes}, {})
            for place, axis in enumerate(axes):
                counts = axis.add_up(counts, place)
            return np.asarray(counts)
        place = int(np.argmax(sizes))
        longest, grid = axes[place], np.zeros([axis.size for axis in axes], np.int64)
        for half in (slice(sizes[place] // 2), slice(sizes[place] // 2, None)):
            classes, labels = np.unique(longest.labels[half], return_inverse=True)
            part = Classes(longest.column, longest.runs.part(half), labels, len(classes))
            grid[(slice(None),) * place + (classes,)] += self._grid([*axes[:place], part, *axes[place + 1 :]])
        return grid

    def each(self, function: np.ufunc, values: Any, empty: float = 0) -> Any:
        """Reduces the terms' values within each group."""
        if len(self._filled) == self.size:
            return function.reduceat(values, self.firsts[:-1])
        found = np.full(self.size, empty, values.dtype)
        if len(self._filled):
            found[self._filled] = function.reduceat(values, self.firsts[self._filled])
        return found

    def cumulants(self, weights: Floats) -> Floats:
        """Of the error of each group's sum of counts times weights. The shape is (2, groups).

        Most groups are one box, or boxes in a line along one axis. Those are worked out together.
        """
        found, (along, in_line) = np.zeros((2, self.size)), self._lines
        if along is None:
            totals = self.each(np.add, weights)[self._filled]
            found[:, self._filled] = self._across * [totals**2, totals**4] if len(totals) else 0
            return found
        axis, terms = self.terms.axes[along], self.terms
        lines = np.flatnonzero(in_line[self._filled])
        stride = max(_AT_ONCE // axis.runs.size, 1)
        if len(lines) > stride:  # neighbours together, so that each stretch needs few classes
            lines = lines[np.argsort(terms.places[along][self.firsts[self._filled[lines]]], kind="stable")]
        for start in range(0, len(lines), stride):
            self._check_for_cancel()
            some = lines[start : start + stride]
            sums = self._line_power_sums(along, self._filled[some], weights)
            found[:, self._filled[some]] = np.einsum("pgl,plg->pg", self._across[:, some], sums)
        for group in np.flatnonzero(~in_line).tolist():
            self._check_for_cancel()
            own = slice(self.firsts[group], self.firsts[group + 1])
            found[:, group] = self._sum_cumulants(terms.part(own), weights[own])
        return found

    @cached_property
    def _lines(self) -> tuple[int | None, Bools]:
        """The axis along which the most groups vary, and the groups that vary along no other."""
        varies = np.zeros((len(self.terms.axes), self.size), bool)
        if len(self.terms.groups) > len(self._filled):
            for place, classes in enumerate(self.terms.places):
                varies[place] = self.each(np.minimum, classes) < self.each(np.maximum, classes)
        along = int(varies.sum(axis=1).argmax()) if varies.any() else None
        return along, varies.sum(axis=0) == (0 if along is None else varies[along])

    @cached_property
    def _across(self) -> Floats:
        """For each filled group, the cumulants of its first box; for a line, by the levels of its axis."""
        along, firsts = self._lines[0], self.firsts[self._filled]
        others = [place for place in range(len(self.terms.axes)) if place != along]
        sums = {self.terms.axes[place].column: self._power_sums(self.terms.axes[place]) for place in others}
        if along is not None:
            name = self.terms.axes[along].column
            levels = len(self._estimates.power_sums(name, self.terms.axes[along].runs.part(slice(1)))[0])
            sums[name] = np.array([np.eye(levels)] * 2)
        grid = self._estimates.cumulants(sums, {})[:, None]
        places: Any = (np.zeros_like(firsts), *(self.terms.places[place][firsts] for place in others))
        found: Floats = grid[(np.s_[:], *places)]
        return found

    def _power_sums(self, axis: Classes) -> Floats:
        if axis.size == axis.runs.size:
            return self._estimates.power_sums(axis.column, axis.runs)[..., np.argsort(axis.labels)]
        parts, stride = [], max(_AT_ONCE // axis.runs.size, 1)
        for start in range(0, axis.size, stride):
            self._check_for_cancel()
            some, names = axis.only(np.arange(start, min(start + stride, axis.size)))
            chosen = 1.0 * (some.labels[:, None] == names)
            parts.append(separate_power_sums(self._estimates.axis(axis.column, some.runs), chosen))
        return np.concatenate(parts, axis=-1)

    def _line_power_sums(self, along: int, groups: Ints, weights: Floats) -> Floats:
        sizes = self.firsts[groups + 1] - self.firsts[groups]
        own = spread(self.firsts[groups], sizes)
        axis, classes = self.terms.axes[along].only(self.terms.places[along][own])
        places = classes * len(groups) + np.repeat(np.arange(len(groups)), sizes)
        grid: Any = np.bincount(places, weights[own], axis.size * len(groups)).reshape(axis.size, -1)
        return separate_power_sums(self._estimates.axis(axis.column, axis.runs), grid[axis.labels])

    def _sum_cumulants(self, terms: Terms, weights: Floats) -> Floats:
        """An axis along which the weights do not change is only a filter, which takes far less work."""
        flat = np.ravel_multi_index(terms.places, terms.shape)
        grid: Any = np.bincount(flat, weights, math.prod(terms.shape)).reshape(terms.shape)
        kept: list[Classes] = []
        within = {}
        for axis in terms.axes:
            first = grid.take(0, len(kept))
            if (np.moveaxis(grid, len(kept), 0) == first).all():
                grid, within[axis.column] = first, axis.union()
            else:
                kept.append(axis)
        if not kept:
            return np.asarray(self._estimates.cumulants({}, within) * [grid**2, grid**4])
        check_boxes(math.prod(axis.runs.size for axis in kept))
        factors = grid[np.ix_(*(axis.labels for axis in kept))]
        return self._estimates.weighted_cumulants({axis.column: axis.runs for axis in kept}, factors, within)
