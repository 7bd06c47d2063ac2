"""How much of each node's noise the estimator lets into an answer.

An answer's variance needs the nodes' weights squared, and its tails their fourth powers, summed over each
level. Arrays of such *power sums* have the shape (2, levels, ...). After a tree's own levels come two more:
the missing cell, and the estimator's rounding, which acts as one more node at each edge that cuts a node.
"""

import math
from collections.abc import Sequence

import numpy as np

from overlook_core import limits
from overlook_core.analysis.estimator import Axis, paths, too_large
from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Floats, Ints, running_sums
from overlook_core.policy.tree import Tree

_NODES_AT_ONCE = 2**16


def _powers(weights: Floats) -> Floats:
    squares = weights * weights
    return np.array([squares, squares * squares])


def range_power_sums(tree: Tree, ranges: Ranges) -> Floats:
    """For each range by itself, in closed form. The shape is (2, levels, ranges)."""
    size = ranges.size
    path = paths(tree, np.minimum(np.concatenate(ranges), tree.cells))
    # share[level]: how much of that level's node at the edge counts as lying before the edge
    share = np.zeros((tree.height + 1, 2 * size))
    for level in range(tree.height - 1):
        share[level + 1] = (path.before[level] + share[level]) / path.children[level]
    # The top level is one sibling group, with no parent to take a share.
    before = np.vstack([path.before, path.top])
    children = np.vstack([path.children, np.full(2 * size, tree.sizes[-1])])
    own, parent = share[:-1], share[1:]

    # An edge alone in its group: children before it, the one it cuts, and those after.
    alone = before * _powers(1 - parent) + _powers(own - parent) + (children - before - 1) * _powers(parent)
    # Both ends in one group: children outside the range, inside it, and the one or two that are cut.
    a, z = np.s_[..., :size], np.s_[..., size:]
    taken, apart = parent[z] - parent[a], before[z] - before[a]
    cut = np.where(
        apart > 0,
        _powers(1 - own[a] - taken) + _powers(own[z] - taken) + (apart - 1) * _powers(1 - taken),
        _powers(own[z] - own[a] - taken),
    )
    together = cut + (children[a] - apart - 1) * _powers(taken)
    same_group = np.ones((tree.height, size), bool)
    same_group[:-1] = (path.first[a] == path.first[z]) & (path.inside[a] * path.inside[z] > 0)
    sums = np.ones((2, tree.height + 2, size))
    sums[:, :-2] = np.where(same_group, together, alone[a] + alone[z])
    sums[:, -2] = ranges.ends > tree.cells
    sums[:, -1] = path.inside.any(axis=0).reshape(2, size).sum(axis=0)
    return sums


def weighted_power_sums(trees: Sequence[Tree], ranges: Sequence[Ranges], weights: Floats) -> Floats:
    """For one weighted sum of counts, with a weight for each combination of ranges.

    The shape is (2, levels of the first tree, levels of the second, ...).
    """
    axes, levels = [Axis(tree, each) for tree, each in zip(trees, ranges, strict=True)], []
    if math.prod(axis.node_count + len(axis.rounded_edges) for axis in axes) > limits.WEIGHTED_NODES:
        raise too_large(limits.WEIGHTED_NODES)
    for place, axis in enumerate(axes):
        tree, nodes, along = axis.tree, axis.nodes(), weights.swapaxes(0, place)
        flat = along.reshape(len(along), -1)
        flat = np.vstack([_node_weights(axis, nodes, flat), _rounding_weights(axis, flat)])
        weights = flat.reshape(-1, *along.shape[1:]).swapaxes(0, place)
        levels.append(nodes.searchsorted([*tree.offsets[1:], tree.missing_node + 1]))
    # Squared in place, twice: the weights may be the largest array that a query makes.
    return np.array([_by_level(np.square(weights, out=weights), levels) for _ in range(2)])


def _by_level(values: Floats, levels: Sequence[Ints]) -> Floats:
    for place, cuts in enumerate(levels):
        values = np.stack([part.sum(place) for part in np.split(values, cuts, place)], place)
    return values


def _rounding_weights(axis: Axis, weights: Floats) -> Floats:
    """Where one range ends and the next begins, the rounding of their edge cancels."""
    jumps = np.zeros((len(axis.edges), weights.shape[1]))
    jumps[axis.edges.searchsorted(axis.ranges.ends)] += weights
    jumps[axis.edges.searchsorted(axis.ranges.starts)] -= weights
    jumps = jumps[axis.rounded_edges]
    rounded: Floats = jumps[jumps.any(axis=1)]
    return rounded


def _node_weights(axis: Axis, nodes: Ints, weights: Floats) -> Floats:
    """The estimator run backwards. A node's *pull* is the weight of its cells if they all have the same one,
    and else the mean pull of its children. Its weight is its pull less its parent's."""
    tree = axis.tree
    starts, pull = np.empty_like(nodes), np.empty((len(nodes), weights.shape[1]))
    for first in range(0, len(nodes), _NODES_AT_ONCE):
        some = slice(first, first + _NODES_AT_ONCE)
        starts[some], _ = tree.spans(nodes[some])
        holders = axis.ranges.holds(starts[some])
        pull[some] = weights[holders] * (holders >= 0)[:, None]
    if tree.height == 1:
        return pull
    group_starts = running_sums(axis.group_sizes)
    level_starts = nodes.searchsorted(tree.offsets)
    for level in range(tree.height - 1):
        begin, end = level_starts[level : level + 2]
        if begin < end:
            groups = slice(*group_starts.searchsorted([begin, end]))
            firsts, sizes = group_starts[groups], axis.group_sizes[groups]
            means = np.add.reduceat(pull[:end], firsts) / sizes[:, None]
            pull[nodes.searchsorted(tree.offsets[level + 1] + starts[firsts] // tree.widths[level + 1])] = (
                means
            )
            pull[begin:end] -= np.repeat(means, sizes, axis=0)
    return pull
