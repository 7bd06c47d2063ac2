"""A release as the analysis sees it, and the routing of a set of columns to one synopsis."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from overlook_core.analysis import intervals, weights
from overlook_core.analysis.estimator import estimate
from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Floats, Ints, NodeCounts
from overlook_core.errors import NotPublished, shown
from overlook_core.policy.layout import Layout
from overlook_core.policy.shape import level_costs
from overlook_core.policy.tree import Tree


class Release(NamedTuple):
    layout: Layout
    node_counts: Callable[[int], NodeCounts]
    warn: Callable[[str, str], None]
    check_for_cancel: Callable[[], None] = lambda: None

    def route(self, columns: Collection[str]) -> "Estimates":
        number = route(self.layout, columns)
        return Estimates(self.layout, number, self.node_counts(number))


def route(layout: Layout, columns: Collection[str]) -> int:
    """The least noisy synopsis that has all the columns; of equals, the first."""
    wanted = {layout.column(name).name for name in columns}
    counted = {number: each for number, each in enumerate(layout.synopses) if not each.distinct}
    candidates = [number for number, each in counted.items() if wanted.issubset(each.columns)]
    if not candidates:
        sets = sorted(
            (each.columns for each in counted.values()), key=lambda names: -len(wanted.intersection(names))
        )
        listed = ", ".join(f"({', '.join(names)})" for names in sets[:40]) + (
            ", ..." if len(sets) > 40 else ""
        )
        named = " and ".join(shown(name) for name in sorted(wanted)) or "row counts"
        raise NotPublished(
            f"no synopsis has {named}{' together' if len(wanted) > 1 else ''}",
            f"The columns that a query names, filter included, must lie within one of: {listed}."
            if sets
            else "This release has only distinct counts.",
        )

    def variance(number: int) -> float:
        # Only +, * and /, which round alike on every machine: a replica must choose the same synopsis.
        epsilon = float(counted[number].epsilon)
        total = 1 / (epsilon * epsilon)
        for name in counted[number].columns:
            total *= _axis_variance(layout.columns[name].tree, summed_out=name not in wanted)
        return total

    return min(candidates, key=variance) if len(candidates) > 1 else candidates[0]


@lru_cache(maxsize=256)
def _axis_variance(tree: Tree, summed_out: bool) -> float:
    costs = (
        [0.0] * (tree.height - 1) + [tree.sizes[-1]] if summed_out else level_costs(tree.cells, tree.fan_outs)
    )
    total, whole = float(summed_out), sum(tree.shares)
    for cost, share in zip(costs, tree.shares, strict=True):
        total += cost * whole * whole / (share * share)
    return total


Selection = Mapping[str, Ranges]


class Estimates:
    """Counts and their errors from one synopsis.

    `kept` columns become the axes of the result, in the order given, with one entry for each range. Every
    other axis is summed: over the cells that `within` selects, or else over all of them, missing included.
    """

    def __init__(self, layout: Layout, number: int, node_counts: NodeCounts) -> None:
        self._synopsis, self._node_counts = layout.synopses[number], node_counts
        self._trees = {name: layout.columns[name].tree for name in self._synopsis.columns}
        self._node_cumulants = intervals.node_cumulants(
            tuple(self._trees.values()), layout.base_scale(self._synopsis)
        )
        self._summed_sums: dict[tuple[str, bytes], Floats] = {}

    def _summed(self, name: str, within: Selection) -> Ranges:
        return within[name] if name in within else Ranges.of([(0, self._trees[name].cells + 1)])

    def _summed_power_sums(self, name: str, ranges: Ranges) -> Floats:
        key = (name, ranges.starts.tobytes() + ranges.ends.tobytes())
        if key not in self._summed_sums:
            self._summed_sums[key] = union_power_sums(self._trees[name], ranges)
        return self._summed_sums[key]

    def counts(self, kept: Selection, within: Selection) -> Ints:
        ranges = [kept[name] if name in kept else self._summed(name, within) for name in self._trees]
        if not all(each.size for each in ranges):
            return np.zeros([each.size for each in kept.values()], np.int64)
        counts = estimate(list(self._trees.values()), self._node_counts, ranges)
        names = list(self._trees)
        summed: Ints = np.einsum(counts, list(range(len(names))), [names.index(name) for name in kept])
        return summed

    def cumulants(self, kept: Mapping[str, Floats], within: Selection) -> Floats:
        """Of each count's error, from the kept columns' power sums. The shape is (2, *the counts' shape)."""
        factors = [(sums, [name], [4 + place]) for place, (name, sums) in enumerate(kept.items())]
        return self._combined(factors, within)

    def weighted_cumulants(self, kept: Selection, factors: Floats, within: Selection) -> Floats:
        """Of the error of one sum: the counts times `factors`, which has their shape."""
        sums = weights.weighted_power_sums([self._trees[name] for name in kept], list(kept.values()), factors)
        return self._combined([(sums, list(kept), [])], within)

    def _combined(self, factors: Sequence[tuple[Floats, list[str], list[int]]], within: Selection) -> Floats:
        """Power sums multiply across axes. Index 0 is the power, 1 to 3 are levels, 4 and up ranges."""
        level = {name: place for place, name in enumerate(self._trees, start=1)}
        operands: list[object] = [self._node_cumulants, [0, *level.values()]]
        for sums, names, extra in factors:
            operands += [sums, [0, *(level.pop(name) for name in names), *extra]]
        for name, place in level.items():
            operands += [self._summed_power_sums(name, self._summed(name, within)), [0, place]]
        result = [0, *(index for _, _, extra in factors for index in extra)]
        cumulants: Floats = np.einsum(*operands, result)  # type: ignore[call-overload]
        return cumulants


def union_power_sums(tree: Tree, ranges: Ranges) -> Floats:
    if ranges.size > 1:
        return weights.weighted_power_sums([tree], [ranges], np.ones(ranges.size))
    return weights.range_power_sums(tree, ranges)[:, :, 0] if ranges.size else np.zeros((2, tree.height + 2))
