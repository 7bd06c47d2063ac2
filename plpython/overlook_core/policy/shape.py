"""Choosing a tree's fan-outs and each level's share of the budget, from the policy alone.

Any choice is equally private. A release stores its own, so this can improve without moving old noise.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, pairwise

from overlook_core.policy.tree import Tree, flat_tree

FLAT_CELLS = 64
_NARROW_BUCKET = 3  # a level of such nodes would gain a seventh, and triple the error of one cell
_SHARE_RESOLUTION = 32
_ONE_PERIOD_WEIGHT = 2  # of its variance, where that of an all-time count is 1
_BUCKET_WEIGHTS = {False: 2, True: 30}  # of a default bucket's variance, where a random range's is 1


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


def even_tree(cells: int, branching: int) -> Tree:
    fan_outs: tuple[int, ...] = ()
    while branching ** (len(fan_outs) + 1) < cells:
        fan_outs += (branching,)
    return Tree(cells, fan_outs, [1] * (len(fan_outs) + 1))


def period_tree(periods: int, gaussian: bool) -> Tree:
    """An all-time count adds up half a sibling group of each level, on average. One period takes two."""

    def error(tree: Tree) -> float:
        nodes = sum(size - 1 for size in (*tree.fan_outs, tree.sizes[-1])) / 2
        return (nodes + _ONE_PERIOD_WEIGHT * min(tree.height, 2)) * tree.height ** (1 if gaussian else 2)

    return min((even_tree(periods, branching) for branching in range(5, FLAT_CELLS + 1)), key=error)


def choose_tree(edges: Sequence[int], gaussian: bool = False, combined: bool = False) -> Tree:
    """The default buckets, which have these edges, become the top nodes, unless flat cells do better.

    A column that is `combined` with others has a root, and its buckets' error multiplies with theirs.
    """
    cells, buckets = edges[-1], len(edges) - 1
    widest = max(end - start for start, end in pairwise(edges))
    if cells <= FLAT_CELLS or (widest <= _NARROW_BUCKET and not combined):
        return flat_tree(cells)
    power, bucket_weight = 1 if gaussian else 2, _BUCKET_WEIGHTS[combined]

    def best_shares(fan_outs: tuple[int, ...]) -> list[float]:
        """The variance is the sum of cost / share^power, which is least for these shares."""
        *costs, top = level_costs(math.prod(fan_outs) * buckets if fan_outs else cells, fan_outs)
        top = (top / 2 if combined else top) + bucket_weight * (1 if fan_outs else cells / buckets)
        return [max(cost, 0.01) ** (1 / (power + 1)) for cost in (*costs, top)]

    def error(fan_outs: tuple[int, ...]) -> float:
        # People zoom to round widths, which such nodes serve better than random ranges show.
        is_round = math.prod(fan_outs) == widest and (fan_outs[0] % 5 == 0 if fan_outs else False)
        return sum(best_shares(fan_outs)) * (0.99 if is_round else 1)

    fan_outs = min([(), *_candidates(widest)], key=error)
    if not fan_outs:
        return flat_tree(cells)
    shares = best_shares(fan_outs)
    whole = [max(round(_SHARE_RESOLUTION * share / max(shares)), 1) for share in shares]
    return Tree(cells, fan_outs, whole, list(edges[:-1]))


def _candidates(width: int) -> Iterator[tuple[int, ...]]:
    """Fan-outs, nearly even, for the levels within a node of this many cells."""
    for levels in range(1, 20):
        even = round(width ** (1 / levels))
        if (levels == 1 and width <= 200) or 4 <= even <= 40:
            for lower in combinations_with_replacement(range(even + 1, max(even - 3, 1), -1), levels - 1):
                if (last := -(-width // math.prod(lower))) > 1:
                    yield (*lower, last)
