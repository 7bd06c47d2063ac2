"""Counts of a set of columns, and their errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain

import numpy as np

from overlook_core import limits
from overlook_core.analysis import weights
from overlook_core.analysis.corners import Corners
from overlook_core.analysis.estimator import NODES_AT_ONCE, Axis, estimate, too_large
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.routing import Names, Route
from overlook_core.arrays import Floats, Ints, NodeCounts, Numbers, box_sums
from overlook_core.policy.layout import MEASURE, Layout

Selection = Mapping[str, Ranges]

_einsum: Callable[..., Floats] = np.einsum  # numpy's own types lack the form with lists of indexes


class Estimates:
    """`kept` columns become the axes of the result, in the order given, with one entry for each range. Every
    other axis is summed: over the cells that `within` selects, or else over all of them, missing included.
    """

    def __init__(
        self, layout: Layout, route: Route, node_counts: Callable[[int], NodeCounts], corners: Corners
    ) -> None:
        """In `layout`, the periods' column ends with the last closed one."""
        self._layout, self._route, self._node_counts = layout, route, node_counts
        self._trees, self._corners, self._key = route.trees, corners, tuple(route.sources.items())
        self._opened: dict[int, NodeCounts] = {}
        self._summed_sums: dict[tuple[str, bytes], Floats] = {}

    def _summed(self, name: str, within: Selection) -> Ranges:
        return within[name] if name in within else Ranges.of([(0, self._cells(name) + 1)])

    def _cells(self, name: str) -> int:
        return (self._trees[name] if name == MEASURE else self._layout.columns[name].tree).cells

    def _counted(self, name: str, ranges: Ranges) -> Ranges:
        """A row with no period is never counted, so the periods' missing cell is empty for certain."""
        if not self._layout.growth or name != self._layout.growth.column:
            return ranges
        return Ranges(ranges.starts, np.minimum(ranges.ends, self._cells(name)))

    def axis(self, name: str, ranges: Ranges) -> Axis:
        return Axis(self._trees[name], self._counted(name, ranges), self._route.rules[name])

    def counts(self, kept: Selection, within: Selection) -> Ints:
        names = list(self._trees)
        ranges = [self._counted(name, kept.get(name) or self._summed(name, within)) for name in names]
        if not all(each.size for each in ranges):
            return np.zeros([each.size for each in kept.values()], np.int64)
        corners = self._corners.find(self._key)
        if corners is not None and self._layout.storage == "virtual":  # a changed source must still refuse
            self._nodes_with_roots([np.zeros(1, np.int64)] * len(names))
        counts = self._estimate(ranges) if corners is None else box_sums(corners, ranges)
        summed: Ints = np.einsum(counts, list(range(len(names))), [names.index(name) for name in kept])
        return summed

    def _estimate(self, ranges: Sequence[Ranges]) -> Ints:
        if not all(each.cells for each in ranges):
            return np.zeros([each.size for each in ranges], np.int64)
        axes = self._axes(ranges)
        nodes = self._nodes_read(
            {name: axis.node_count for name, axis in zip(self._trees, axes, strict=True)}
        )
        if nodes > limits.QUERY_NODES:
            raise too_large(limits.QUERY_NODES)
        corners = self._kept_if_due(nodes)
        return estimate(axes, self._nodes_with_roots) if corners is None else box_sums(corners, ranges)

    def _axes(self, ranges: Sequence[Ranges]) -> list[Axis]:
        return [self.axis(*each) for each in zip(self._trees, ranges, strict=True)]

    def _kept_if_due(self, nodes: int) -> Numbers | None:
        period = self._layout.growth and self._layout.growth.column
        shape = [self._cells(name) + (name != period) for name in self._trees]
        trees = self._trees | ({period: self._layout.columns[period].tree} if period else {})
        all_nodes = self._nodes_read({name: tree.missing_node + 2 for name, tree in trees.items()})
        if all_nodes > limits.QUERY_NODES or not self._corners.is_due(self._key, shape, nodes, all_nodes):
            return None
        return self._corners.keep(
            self._key, shape, lambda each: estimate(self._axes(each), self._nodes_with_roots)
        )

    def nodes_across(self, name: str, within: Selection) -> int:
        """How many nodes are read for each one of this column's."""
        summed = {other: self._summed(other, within) for other in self._trees if other != name}
        sizes = {
            other: self.axis(other, each).node_count if each.size else 0 for other, each in summed.items()
        }
        return self._nodes_read(sizes | {name: 1}, having=name)

    def _nodes_read(self, sizes: Mapping[str, int], having: str | None = None) -> int:
        """From the costliest source, whose further axes are summed over their top nodes."""
        return max(
            math.prod(
                sizes[name] if name in present else self._layout.columns[name].tree.sizes[-1] + 1
                for name in self._layout.synopses[number].axes
            )
            for present, number in self._route.sources.items()
            if having is None or having in present
        )

    def _nodes_with_roots(self, nodes: Sequence[Ints]) -> Ints:
        route, asked = self._route, dict(zip(self._trees, nodes, strict=True))
        if len(route.sources) == 1:
            return self._from_source(next(iter(route.sources.values())), asked)
        counts = np.empty([len(each) + route.rules[name].rooted for name, each in asked.items()], np.int64)

        def block(present: Names) -> tuple[slice | int, ...]:
            return tuple(slice(len(each)) if name in present else -1 for name, each in asked.items())

        for present, number in route.sources.items():
            wider = next(
                (name for name in asked.keys() - present if route.sources[present | {name}] == number), None
            )
            if wider is not None:  # its nodes have been read already
                place = [name for name in asked if name in present or name == wider].index(wider)
                tops = np.moveaxis(counts[block(present | {wider})], place, 0)[
                    -self._trees[wider].sizes[-1] - 1 :
                ]
                counts[block(present)] = tops.sum(axis=0)
                continue
            found = self._from_source(number, {name: each for name, each in asked.items() if name in present})
            if route.measure and MEASURE not in present:
                found = found * self._layout.measures[route.measure].units
            counts[block(present)] = found
        return counts

    def _from_source(self, number: int, asked: Mapping[str, Ints]) -> Ints:
        """With the axes in the order asked, and the synopsis's others summed out."""
        if number not in self._opened:
            self._opened[number] = self._node_counts(number)
        names, read = self._layout.synopses[number].axes, self._opened[number]

        def in_parts(nodes: dict[str, Ints]) -> Ints:
            summed = [name for name in names if name not in asked and len(nodes[name]) > 1]
            if summed and math.prod(map(len, nodes.values())) > NODES_AT_ONCE:
                first, second = (
                    in_parts(nodes | {summed[0]: half}) for half in np.array_split(nodes[summed[0]], 2)
                )
                return first + second
            counts: Ints = np.einsum(
                read(list(nodes.values())), list(range(len(names))), list(map(names.index, asked))
            )
            return counts

        columns = self._layout.columns
        return in_parts(
            {name: asked[name] if name in asked else columns[name].tree.top_nodes() for name in names}
        )

    def power_sums(self, name: str, ranges: Ranges) -> Floats:
        """For each range by itself."""
        counted = self._counted(name, ranges)
        sums = weights.range_power_sums(self._trees[name], counted, self._route.rules[name])
        return sums if counted is ranges else sums * (counted.ends > counted.starts)

    def union_power_sums(self, name: str, ranges: Ranges) -> Floats:
        """For the sum of all the ranges."""
        key = (name, ranges.starts.tobytes() + ranges.ends.tobytes())
        if key not in self._summed_sums:
            if ranges.size > 1:
                sums = weights.weighted_power_sums([self.axis(name, ranges)], np.ones(ranges.size))
            else:
                sums = self.power_sums(name, ranges).sum(axis=-1)
            self._summed_sums[key] = sums
        return self._summed_sums[key]

    def cumulants(self, kept: Mapping[str, Floats], within: Selection) -> Floats:
        """Of each count's error, from the kept columns' power sums. The shape is (2, *the counts' shape)."""
        first = len(self._trees) + 1
        return self._combined(
            [(sums, [name], [first + place]) for place, (name, sums) in enumerate(kept.items())], within
        )

    def weighted_cumulants(self, kept: Selection, factors: Floats, within: Selection) -> Floats:
        """Of the error of one sum: the counts times `factors`, which has their shape."""
        variances, names = self._route.cumulants[0], list(self._trees)
        in_use = (np.moveaxis(variances, names.index(name), 0) for name in kept)
        unused = [[level for level, each in enumerate(levels) if not each.any()] for levels in in_use]
        sums = weights.weighted_power_sums([self.axis(*each) for each in kept.items()], factors, unused)
        return self._combined([(sums, list(kept), [])], within)

    def _combined(self, factors: Sequence[tuple[Floats, list[str], list[int]]], within: Selection) -> Floats:
        """Power sums multiply across axes. Index 0 is the power, then come the axes' levels, then ranges."""
        level = {name: place for place, name in enumerate(self._trees, start=1)}
        cumulants, indexes = self._route.cumulants, [0, *level.values()]
        kept = [(sums, [0, *(level.pop(name) for name in names), *extra]) for sums, names, extra in factors]
        summed = [
            (self.union_power_sums(name, self._summed(name, within)), [0, place])
            for name, place in level.items()
        ]
        if not self._route.joint:  # one pass, whose last digits are those that were released
            result = [0, *(index for _, _, extra in factors for index in extra)]
            return np.asarray(_einsum(cumulants, indexes, *chain(*kept, *summed), result))
        for sums, own in (*summed, *kept):
            left = [0, *(index for index in indexes + own if (index in indexes) != (index in own))]
            cumulants, indexes = _einsum(cumulants, indexes, sums, own, left), left
        return cumulants
