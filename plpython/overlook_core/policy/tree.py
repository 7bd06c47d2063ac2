"""One column's tree: aligned nodes on h levels, and the missing cell beside them."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from operator import mul

import numpy as np

from overlook_core.arrays import Ints


class Tree:
    """Nodes are numbered level by level from the leaves up. The missing cell is last, as level h.

    The nodes of one level do not overlap, so a row lies in one node of each of the h levels, or else
    in the missing node alone. Either way, the portions of epsilon of its nodes add up to exactly 1.
    """

    def __init__(self, cells: int, fan_outs: Sequence[int], shares: Sequence[int]) -> None:
        if cells < 1 or len(shares) != len(fan_outs) + 1 or min(shares) < 1 or min(fan_outs, default=2) < 2:
            raise ValueError("not a tree")
        self.cells, self.fan_outs, self.shares = cells, tuple(fan_outs), tuple(shares)
        self.height = len(shares)
        self.portions = [*(Fraction(share, sum(shares)) for share in shares), Fraction(1)]
        self.widths = list(accumulate(fan_outs, mul, initial=1))
        self.sizes = [-(-cells // width) for width in self.widths]
        self.offsets = list(accumulate(self.sizes, initial=0))
        self.missing_node = self.offsets[-1]

    def levels(self, nodes: Ints) -> Ints:
        if nodes.min() < 0 or nodes.max() > self.missing_node:
            raise ValueError("no such node")
        return np.searchsorted(self.offsets, nodes, side="right") - 1

    def spans(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The cells [start, end) under each node."""
        levels = self.levels(nodes)
        widths = np.array([*self.widths, 1])[levels]
        starts = (nodes - np.array(self.offsets)[levels]) * widths
        ends = np.minimum(starts + widths, self.cells)
        missing = levels == self.height
        return starts + missing * self.cells, ends + missing * self.cells
