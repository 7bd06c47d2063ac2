"""The top-down estimator, in integers.

Along a tree, the count before an edge is built level by level. Within a node of b children, k of them
before the edge, it is those k noisy children plus k/b of what the node's own estimate leaves unexplained.
A range is the difference of two such prefixes, which depend on the edge alone: so counts add up exactly.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from overlook_core import limits
from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Ints, NodeCounts, running_sums, spread
from overlook_core.errors import LimitExceeded
from overlook_core.policy.tree import Tree

_NODES_AT_ONCE = 2**19  # bounds the memory of a query, and the time between checks for a cancel
_EDGES_AT_ONCE = 2**15


class Paths(NamedTuple):
    """Where edges fall. Rows are the levels under the top one, leaves first; columns are edges."""

    inside: Ints  # 1 where the edge lies strictly inside a node of the level above
    first: Ints  # the node number of that node's first child
    children: Ints  # how many children it has; 1 where not inside
    before: Ints  # how many of them end by the edge
    top: Ints  # how many top-level nodes end by the edge, the missing one included


def paths(tree: Tree, edges: Ints) -> Paths:
    widths, sizes, offsets = np.array([tree.widths, tree.sizes, tree.offsets[:-1]])[:, :, None]
    fan_outs = widths[1:] // widths[:-1]
    inside = ((edges % widths[1:] != 0) & (edges < tree.cells)).astype(np.int64)
    group, before = np.divmod(edges // widths[:-1], fan_outs)
    first = group * fan_outs
    children = np.where(inside, np.minimum(fan_outs, sizes[:-1] - first), 1)
    top = np.where(edges < tree.cells, edges // tree.widths[-1], edges - tree.cells + tree.sizes[-1])
    return Paths(inside, first + offsets[:-1], children, before * inside, top)


class Axis:
    """The nodes that some ranges of one axis need, and the sums that turn their counts into prefixes."""

    def __init__(self, tree: Tree, ranges: Ranges) -> None:
        self.tree, self.ranges = tree, ranges
        self.edges = np.union1d(ranges.starts, ranges.ends)
        if tree.height == 1:
            self._firsts, self.group_sizes = ranges.starts, ranges.ends - ranges.starts
        else:
            self._firsts, self.group_sizes = self._sibling_groups()
        self.node_count = int(self.group_sizes.sum())

    @cached_property
    def paths(self) -> Paths:
        return paths(self.tree, self.edges)

    @property
    def rounded_edges(self) -> Ints:
        """The places of the edges that cut a node."""
        return np.flatnonzero((self.edges % self.tree.widths[-1] != 0) & (self.edges < self.tree.cells))

    def _sibling_groups(self) -> tuple[Ints, Ints]:
        """The first node and the size of each group on an edge's path. The top level is the last."""
        firsts, sizes = [], []
        for start in range(0, len(self.edges), _EDGES_AT_ONCE):
            stretch = self.edges[start : start + _EDGES_AT_ONCE]
            path = self.paths if len(stretch) == len(self.edges) else paths(self.tree, stretch)
            new = path.inside.astype(bool)
            new[:, 1:] &= (path.first[:, 1:] != path.first[:, :-1]) | ~new[:, :-1]
            firsts.append(path.first[new])
            sizes.append(path.children[new])
        firsts.append(np.array(self.tree.offsets[-2:-1]))
        sizes.append(path.top[-1:] + path.inside[-1, -1])
        unique, places = np.unique(np.concatenate(firsts), return_index=True)
        return unique, np.concatenate(sizes)[places]

    def nodes(self) -> Ints:
        """Rising: for a tree, its sibling groups from the leaves up, then the top level."""
        return spread(self._firsts, self.group_sizes)

    def prefixes(self, nodes: Ints, counts: Ints) -> Ints:
        """From counts with a row for each node, to the count before each edge."""
        running, path = running_sums(counts), self.paths
        if self.tree.height == 1:
            return running[nodes.searchsorted(self.edges)]
        top = len(nodes) - self.group_sizes[-1]
        prefixes: Ints = running[top + path.top] - running[top]
        # An edge that is inside no node has before = 0 from there down, so its estimate is never used.
        estimate = counts[np.minimum(top + path.top, len(nodes) - 1)]
        firsts = nodes.searchsorted(path.first) * path.inside
        for level in reversed(range(self.tree.height - 1)):
            first, before, children = firsts[level], path.before[level], path.children[level]
            base = running[first]
            unexplained = estimate - (running[first + children] - base)
            k, b = before[:, None], children[:, None]
            within = running[first + before] - base + _divide(k * unexplained, b)
            prefixes += within
            if level:
                estimate = running[first + before + 1] - base + _divide((k + 1) * unexplained, b) - within
        return prefixes

    def halves(self) -> tuple[Ranges, Ranges] | None:
        """Two parts that each need fewer nodes. Only on a flat axis may a single range be cut."""
        ranges = self.ranges
        if ranges.size > 1:
            return ranges.part(slice(ranges.size // 2)), ranges.part(slice(ranges.size // 2, None))
        start, end = int(ranges.starts[0]), int(ranges.ends[0])
        if self.tree.height > 1 or end - start == 1:
            return None
        return Ranges.of([(start, (start + end) // 2)]), Ranges.of([((start + end) // 2, end)])


def _divide(dividends: Ints, divisors: Ints) -> Ints:
    """Rounds to the nearest integer, and ties to the even one, which keeps the estimate unbiased."""
    quotients, remainders = np.divmod(dividends, divisors)
    rounded: Ints = quotients + (2 * remainders + (quotients & 1) > divisors)
    return rounded


def estimate(trees: Sequence[Tree], node_counts: NodeCounts, ranges: Sequence[Ranges]) -> Ints:
    """The count of each combination of one range from every axis."""
    axes = [Axis(tree, each) for tree, each in zip(trees, ranges, strict=True)]
    if math.prod(axis.node_count for axis in axes) > limits.QUERY_NODES:
        raise too_large(limits.QUERY_NODES)
    return _in_parts(axes, node_counts)


def too_large(limit: int) -> LimitExceeded:
    return LimitExceeded(
        f"the query needs more than the limit of {limit:,} nodes",
        "Ask for fewer buckets, or name fewer columns or values in the filter.",
    )


def _in_parts(axes: list[Axis], node_counts: NodeCounts) -> Ints:
    size = math.prod(axis.node_count for axis in axes)
    if size <= _NODES_AT_ONCE and all(len(axis.edges) <= _EDGES_AT_ONCE for axis in axes):
        return _at_once(axes, node_counts)
    for place in sorted(range(len(axes)), key=lambda place: -axes[place].node_count):
        if halves := axes[place].halves():
            first, second = (
                _in_parts([*axes[:place], Axis(axes[place].tree, half), *axes[place + 1 :]], node_counts)
                for half in halves
            )
            return np.concatenate([first, second], place) if axes[place].ranges.size > 1 else first + second
    if size > limits.RANGE_NODES:
        raise too_large(limits.RANGE_NODES)
    return _at_once(axes, node_counts)


def _at_once(axes: list[Axis], node_counts: NodeCounts) -> Ints:
    nodes = [axis.nodes() for axis in axes]
    counts = node_counts(nodes)
    # Trees go first, in the synopsis's order, because they round. Flat axes only add, so a cell of theirs
    # has the same estimate in every query. For the same reason, differences come after all prefixes.
    for place in sorted(range(len(axes)), key=lambda place: axes[place].tree.height == 1):
        along = counts.swapaxes(0, place)
        prefixes = axes[place].prefixes(nodes[place], along.reshape(len(along), -1))
        counts = prefixes.reshape(-1, *along.shape[1:]).swapaxes(0, place)
    for place, axis in enumerate(axes):
        starts, ends = (axis.edges.searchsorted(side) for side in axis.ranges)
        counts = counts.take(ends, place) - counts.take(starts, place)
    return counts
