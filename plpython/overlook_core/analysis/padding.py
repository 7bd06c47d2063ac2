"""A bound on a release's rows that any analyst could work out. Stored counts are padded to it."""

import math
from collections.abc import Callable

import numpy as np

from overlook_core.analysis.intervals import margins, node_cumulants
from overlook_core.analysis.routing import Router
from overlook_core.arrays import Ints, NodeCounts
from overlook_core.policy.layout import Layout


def _holding_each_row_once(layout: Layout, periods: range | None) -> tuple[int, list[Ints]]:
    """The synopsis with the best row count, and its nodes. A closing's are its own periods, one by one."""
    (number,) = Router(layout).route([]).sources.values()
    nodes = [tree.top_nodes() for tree in layout.trees(layout.synopses[number])]
    return number, [np.array(periods), *nodes[1:]] if layout.growth else nodes


def row_count_slack(layout: Layout, periods: range | None) -> int:
    """The noisy row count is short by more than this for under one key in 10^12."""
    number, nodes = _holding_each_row_once(layout, periods)
    trees = layout.trees(layout.synopses[number])
    cumulants = node_cumulants(trees, layout.noise(layout.synopses[number]))
    for tree, each in zip(trees, nodes, strict=True):
        cumulants = np.tensordot(cumulants, np.bincount(tree.levels(each), minlength=tree.height + 1), (1, 0))
    return 3 * (int(margins(cumulants, 0.9999)) + 8)


def row_bound(layout: Layout, periods: range | None, nodes_of: Callable[[int], NodeCounts]) -> int:
    if all(synopsis.distinct for synopsis in layout.synopses):
        return 0
    number, nodes = _holding_each_row_once(layout, periods)
    parts = [[each, *nodes[1:]] for each in _in_parts(nodes)] if nodes else [[]]
    return sum(int(nodes_of(number)(each).sum()) for each in parts) + row_count_slack(layout, periods)


def _in_parts(nodes: list[Ints]) -> list[Ints]:
    """Of the first axis, to bound the memory."""
    return np.array_split(nodes[0], min(math.prod(map(len, nodes)) // 2**19 + 1, len(nodes[0])))
