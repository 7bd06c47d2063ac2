"""Choosing a tree's fan-outs and each level's share of epsilon, from the number of cells alone.

Any choice is equally private. A release stores its own, so this can improve without moving old noise.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

from overlook_core.policy.tree import Tree

FLAT_CELLS = 64
_SHARE_RESOLUTION = 16


def level_costs(cells: int, fan_outs: Sequence[int]) -> list[float]:
    """For each level, leaves first, the mean sum of squared node weights of a random range.

    Routing uses this too, so a change would move the answers of old releases to other synopses.
    """
    if not fan_outs:
        return [(cells + 2) / 3]
    costs, nodes = [], float(cells)
    for level, fan_out in enumerate(fan_outs):
        nodes /= fan_out
        # Each end lies at a random place in a sibling group; ends in the same group partly cancel.
        one_end = (fan_out - (1 if level else 1 / fan_out)) / 6
        costs.append(2 * one_end - fan_out / (6 * nodes))
    return [*costs, (nodes - 1) / 3 + 1 / (6 * nodes)]


def _best_shares(costs: Sequence[float]) -> list[float]:
    """The variance is the sum of cost / share^2, which is least for shares as the cube roots of the costs."""
    return [max(cost, 0.01) ** (1 / 3) for cost in costs]


def _candidates(cells: int) -> list[tuple[int, ...]]:
    candidates: list[tuple[int, ...]] = []
    for height in range(2, 20):
        even = round(cells ** (1 / height))
        if 5 <= even <= 40:
            candidates += combinations_with_replacement(range(even + 1, even - 3, -1), height - 1)
    return [fan_outs for fan_outs in candidates if cells >= 3 * math.prod(fan_outs)]


def choose_tree(cells: int, branching: int | None = None) -> Tree:
    if branching:
        fan_outs: tuple[int, ...] = ()
        while branching ** (len(fan_outs) + 1) < cells:
            fan_outs += (branching,)
        return Tree(cells, fan_outs, [1] * (len(fan_outs) + 1))
    if cells <= FLAT_CELLS:
        return Tree(cells, (), [1])
    fan_outs = min(_candidates(cells), key=lambda each: sum(_best_shares(level_costs(cells, each))))
    shares = _best_shares(level_costs(cells, fan_outs))
    return Tree(cells, fan_outs, [round(_SHARE_RESOLUTION * share / max(shares)) for share in shares])
