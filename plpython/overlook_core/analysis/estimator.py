"""The top-down estimator, in integers.

Along a tree, the count before an edge is built level by level. Within a node of b children, k of them
before the edge, it is those k noisy children plus k/b of what the node's own estimate leaves unexplained.
A range is the difference of two such prefixes, which depend on the edge alone: so counts add up exactly.

In a joint estimate each tree has a root as well: the count without that column, from a smaller synopsis.
The same rule then makes every set of columns add up to the sets within it.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from overlook_core import limits
from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Floats, Ints, NodeCounts, running_sums, spread
from overlook_core.errors import LimitExceeded
from overlook_core.policy.tree import Tree

NODES_AT_ONCE = 2**19  # bounds the memory of a query, and the time between checks for a cancel
_EDGES_AT_ONCE = 2**15


class Rule(NamedTuple):
    """How an axis is estimated. By default, from its own nodes alone."""

    # With a root: the missing cell's share of what the root leaves unexplained, where a top node's is 1.
    missing_share: float | None = None
    # Only from the nodes that end by the edge, so that later periods change nothing.
    forward: bool = False

    @property
    def rooted(self) -> bool:
        return self.missing_share is not None


ALONE, FORWARD = Rule(), Rule(forward=True)


class Paths(NamedTuple):
    """Where edges fall. Rows are the levels under the top one, leaves first; columns are edges."""

    inside: Ints  # 1 where the edge lies strictly inside a node of the level above
    first: Ints  # the node number of that node's first child
    children: Ints  # how many children it has; 1 where not inside
    before: Ints  # how many of them end by the edge
    top: Ints  # how many top-level nodes end by the edge, the missing one included


def paths(tree: Tree, edges: Ints) -> Paths:
    if tree.height == 1:
        none = np.empty((0, len(edges)), np.int64)
        return Paths(none, none, none, none, edges)
    top = tree.top_edges.searchsorted(edges, side="right") - 1
    local, holder = (edges - tree.top_edges[top]) * (edges < tree.cells), np.minimum(top, tree.sizes[-1] - 1)
    widths = np.array(tree.widths)[:, None]
    fan_outs = widths[1:] // widths[:-1]
    inside = (local % widths[1:] != 0).astype(np.int64)
    group, before = np.divmod(local // widths[:-1], fan_outs)
    first = group * fan_outs
    children = np.where(inside, np.minimum(fan_outs, tree.under[:-1, holder] - first), 1)
    return Paths(inside, first + tree.firsts[:-1, holder], children, before, top + (edges > tree.cells))


def root_shares(tree: Tree, rule: Rule, tops: Ints | Floats) -> Floats:
    """How much of the root's correction goes to the first so many top nodes. With the missing one, all."""
    return np.where(tops > tree.sizes[-1], 1.0, tops / (tree.sizes[-1] + (rule.missing_share or 0)))


class Axis:
    """The nodes that some ranges of one axis need, and the sums that turn their counts into prefixes."""

    def __init__(self, tree: Tree, ranges: Ranges, rule: Rule = ALONE) -> None:
        self.tree, self.ranges, self.rule = tree, ranges, rule
        self.edges = np.union1d(ranges.starts, ranges.ends)
        self.only_adds = tree.height == 1 and rule == ALONE
        if self.only_adds:
            self._firsts, self.group_sizes = ranges.starts, ranges.ends - ranges.starts
        else:
            self._firsts, self.group_sizes = self._sibling_groups()
        self.node_count = int(self.group_sizes.sum()) + rule.rooted

    @cached_property
    def paths(self) -> Paths:
        return paths(self.tree, self.edges)

    def _sibling_groups(self) -> tuple[Ints, Ints]:
        """The first node and the size of each group on an edge's path. The top level is the last."""
        firsts, sizes = [], []
        for start in range(0, len(self.edges), _EDGES_AT_ONCE):
            stretch = self.edges[start : start + _EDGES_AT_ONCE]
            path = self.paths if len(stretch) == len(self.edges) else paths(self.tree, stretch)
            last = path.inside.astype(bool)
            last[:, :-1] &= (path.first[:, 1:] != path.first[:, :-1]) | ~last[:, 1:]
            firsts.append(path.first[last])
            sizes.append((path.before if self.rule.forward else path.children)[last])
        firsts.append(np.array(self.tree.offsets[-2:-1]))
        if self.rule.rooted:
            sizes.append(np.array([self.tree.sizes[-1] + 1]))
        else:
            sizes.append(path.top[-1:] + (0 if self.rule.forward else path.inside[-1, -1]))
        # A group's last edge needs the most of it.
        unique, places = np.unique(np.concatenate(firsts)[::-1], return_index=True)
        return unique, np.concatenate(sizes)[::-1][places]

    def nodes(self) -> Ints:
        """Rising: for a tree, its sibling groups from the leaves up, then the top level. Not the root."""
        return spread(self._firsts, self.group_sizes)

    def prefixes(self, nodes: Ints, counts: Ints) -> Ints:
        """From counts with a row for each node, and then the root's, to the count before each edge."""
        running, path = running_sums(counts), self.paths
        if self.only_adds:
            return running[nodes.searchsorted(self.edges)]
        top = len(nodes) - self.group_sizes[-1]
        prefixes: Ints = running[top + path.top] - running[top]
        firsts = nodes.searchsorted(path.first) * path.inside
        if self.rule.forward:
            prefixes += (running[firsts + path.before] - running[firsts]).sum(axis=0)
            return prefixes
        if self.rule.rooted:
            left_by_root = counts[-1] - (running[-2] - running[top])
            prefixes += (corrections := self._corrections(left_by_root, path.top))
        if self.tree.height == 1:
            return prefixes
        # An edge that is inside no node has before = 0 from there down, so its estimate is never used.
        estimate = counts[np.minimum(top + path.top, len(nodes) - 1)]
        if self.rule.rooted:
            estimate += self._corrections(left_by_root, path.top + 1) - corrections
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

    def _corrections(self, unexplained: Ints, tops: Ints) -> Ints:
        """One division and one product, which round alike on every machine. Noise is far below 2^53."""
        return np.rint(root_shares(self.tree, self.rule, tops)[:, None] * unexplained).astype(np.int64)

    def halves(self) -> tuple["Axis", "Axis"] | None:
        """Only a plain sum may have a single range cut."""
        ranges = self.ranges
        start, end = int(ranges.starts[0]), int(ranges.ends[0])
        if ranges.size > 1:
            parts = ranges.part(slice(ranges.size // 2)), ranges.part(slice(ranges.size // 2, None))
        elif self.only_adds and end - start > 1:
            parts = Ranges.of([(start, (start + end) // 2)]), Ranges.of([((start + end) // 2, end)])
        else:
            return None
        first, second = (Axis(self.tree, part, self.rule) for part in parts)
        return first, second


def _divide(dividends: Ints, divisors: Ints) -> Ints:
    """Rounds to the nearest integer, and ties to the even one, which keeps the estimate unbiased."""
    quotients, remainders = np.divmod(dividends, divisors)
    rounded: Ints = quotients + (2 * remainders + (quotients & 1) > divisors)
    return rounded


def estimate(axes: Sequence[Axis], node_counts: NodeCounts) -> Ints:
    """The count of each combination of one range from every axis. `node_counts` adds the roots' rows."""
    size = math.prod(axis.node_count for axis in axes)
    if size > limits.QUERY_NODES:
        raise too_large(limits.QUERY_NODES)
    if size <= NODES_AT_ONCE and all(len(axis.edges) <= _EDGES_AT_ONCE for axis in axes):
        return _at_once(axes, node_counts)
    for place in sorted(range(len(axes)), key=lambda place: -axes[place].node_count):
        axis = axes[place]
        if not (halves := axis.halves()):
            continue
        # Both halves of a rooted axis need all its top nodes, so they may save nothing.
        saving = sum(half.node_count for half in halves) <= 1.1 * axis.node_count
        shrinking = max(half.node_count for half in halves) < axis.node_count
        if saving or len(axis.edges) > _EDGES_AT_ONCE or (shrinking and size > limits.RANGE_NODES):
            first, second = (
                estimate([*axes[:place], half, *axes[place + 1 :]], node_counts) for half in halves
            )
            return np.concatenate([first, second], place) if axis.ranges.size > 1 else first + second
    if size > limits.RANGE_NODES:
        raise too_large(limits.RANGE_NODES)
    return _at_once(axes, node_counts)


def too_large(limit: int) -> LimitExceeded:
    return LimitExceeded(
        f"the query needs more than the limit of {limit:,} nodes",
        "Ask for fewer buckets, or name fewer columns or values in the filter.",
    )


def _at_once(axes: Sequence[Axis], node_counts: NodeCounts) -> Ints:
    nodes = [axis.nodes() for axis in axes]
    counts = node_counts(nodes)
    # The axes that round go first, in the order given. A cell of one that only adds then has the same
    # estimate in every query. For the same reason, differences come after all prefixes.
    for place in sorted(range(len(axes)), key=lambda place: axes[place].only_adds):
        along = counts.swapaxes(0, place)
        prefixes = axes[place].prefixes(nodes[place], along.reshape(len(along), -1))
        counts = prefixes.reshape(-1, *along.shape[1:]).swapaxes(0, place)
    for place, axis in enumerate(axes):
        starts, ends = (axis.edges.searchsorted(side) for side in axis.ranges)
        counts = counts.take(ends, place) - counts.take(starts, place)
    return counts
