"""One column's tree: nested nodes on h levels, and the missing cell beside them."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from operator import mul

import numpy as np

from overlook_core.arrays import Ints, running_sums


class Tree:
    """Nodes are numbered level by level from the leaves up. The missing cell is last, as level h.

    The top nodes start at `tops`, or else at multiples of their width. Within each, the nodes of a lower
    level follow one another from its start, and the last may be short. So the nodes of one level do not
    overlap: a row lies in one node of each of the h levels, or else in the missing node alone. Either way,
    the portions of its nodes add up to exactly 1.
    """

    def __init__(
        self, cells: int, fan_outs: Sequence[int], shares: Sequence[int], tops: Sequence[int] | None = None
    ) -> None:
        if cells < 1 or len(shares) != len(fan_outs) + 1 or min(shares) < 1 or min(fan_outs, default=2) < 2:
            raise ValueError("not a tree")
        self.cells, self.fan_outs, self.shares, self.tops = cells, tuple(fan_outs), tuple(shares), tops
        self.height = len(shares)
        self.portions = [*(Fraction(share, sum(shares)) for share in shares), Fraction(1)]
        self.widths = list(accumulate(fan_outs, mul, initial=1))
        self.top_edges = np.append(np.arange(0, cells, self.widths[-1]) if tops is None else tops, cells)
        lengths = np.diff(self.top_edges)
        if self.top_edges[0] or lengths.min() < 1 or lengths.max() > self.widths[-1]:
            raise ValueError("not a tree")
        # For each level and top node, how many nodes of that level it has, and the number of the first.
        self.under = -(-lengths // np.array(self.widths)[:, None])
        self.firsts = running_sums(self.under.ravel())[:-1].reshape(self.under.shape)
        self.sizes: list[int] = self.under.sum(axis=1).tolist()
        self.offsets = list(accumulate(self.sizes, initial=0))
        self.missing_node = self.offsets[-1]

    def levels(self, nodes: Ints) -> Ints:
        if nodes.min() < 0 or nodes.max() > self.missing_node:
            raise ValueError("no such node")
        return np.searchsorted(self.offsets, nodes, side="right") - 1

    def spans(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The cells [start, end) under each node."""
        missing = self.levels(nodes) == self.height
        levels, tops = np.divmod(self.firsts.ravel().searchsorted(nodes, side="right") - 1, self.sizes[-1])
        widths = np.array(self.widths)[levels]
        starts = self.top_edges[tops] + (nodes - self.firsts[levels, tops]) * widths
        ends = np.minimum(starts + widths, self.top_edges[tops + 1])
        starts[missing], ends[missing] = self.cells, self.cells + 1
        return starts, ends

    def nodes_over(self, cells: Ints, level: int) -> Ints:
        """The node of a level that holds each cell. None may be the missing cell."""
        tops = self.top_edges.searchsorted(cells, side="right") - 1
        nodes: Ints = self.firsts[level, tops] + (cells - self.top_edges[tops]) // self.widths[level]
        return nodes

    def top_nodes(self) -> Ints:
        """With the missing node, these hold each row once."""
        return np.arange(self.offsets[-2], self.missing_node + 1)


def flat_tree(cells: int) -> Tree:
    return Tree(cells, (), [1])
