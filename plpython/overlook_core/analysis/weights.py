"""How much of each node's noise the estimator lets into an answer.

An answer's variance needs the nodes' weights squared, and its tails their fourth powers, summed over each
level. Arrays of such *power sums* have the shape (2, levels, ...). After a tree's own levels come two more:
the missing cell, and the estimator's rounding, which acts as one more node at each edge that it rounds.

A rooted axis has three more: the top level and the missing cell, each less the root's weight, and the root.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from overlook_core import limits
from overlook_core.analysis.estimator import ALONE, Axis, Paths, Rule, paths, root_shares, too_large
from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Bools, Floats, Ints, running_sums
from overlook_core.policy.tree import Tree

_NODES_AT_ONCE = 2**16


def _powers(weights: Floats) -> Floats:
    squares = weights * weights
    return np.array([squares, squares * squares])


def level_count(tree: Tree, rule: Rule) -> int:
    return tree.height + (5 if rule.rooted else 2)


def _rounded(path: Paths, edges: Ints, rule: Rule) -> Bools:
    """In a joint estimate, later axes round again at every edge of this one."""
    return np.asarray(path.inside.any(axis=0) if rule == ALONE else edges > 0)


def range_power_sums(tree: Tree, ranges: Ranges, rule: Rule = ALONE) -> Floats:
    """For each range by itself, in closed form. The shape is (2, levels, ranges)."""
    size, edges = ranges.size, np.concatenate(ranges)
    path, missing = paths(tree, np.minimum(edges, tree.cells)), ranges.ends > tree.cells
    # share[level]: how much of that level's node at the edge counts as lying before the edge
    share = np.zeros((tree.height + 1, 2 * size))
    for level in range(0 if rule.forward else tree.height - 1):
        share[level + 1] = (path.before[level] + share[level]) / path.children[level]
    # The top level is one sibling group, with no parent to take a share.
    before = np.vstack([path.before, path.top])
    children = np.vstack([path.children, np.full(2 * size, tree.sizes[-1])])
    own, parent = share[:-1], share[1:]

    # An edge alone in its group: children before it, the one it cuts, and those after.
    alone = before * _powers(1 - parent) + _powers(own - parent) + (children - before - 1) * _powers(parent)
    a, z = np.s_[..., :size], np.s_[..., size:]
    taken, apart = parent[z] - parent[a], before[z] - before[a]
    together = _in_one_group(own[a], own[z], apart, children[a], taken)
    same_group = np.ones((tree.height, size), bool)
    same_group[:-1] = (path.first[a] == path.first[z]) & (path.inside[a] * path.inside[z] > 0)
    sums = np.ones((2, level_count(tree, rule), size))
    sums[:, : tree.height] = np.where(same_group, together, alone[a] + alone[z])
    sums[:, tree.height] = missing
    sums[:, tree.height + 1] = _rounded(path, edges, rule).reshape(2, size).sum(axis=0)
    if rule.rooted:
        reached = root_shares(tree, rule, path.top + own[-1] + (edges > tree.cells))
        root = reached[z] - reached[a]
        sums[:, -3] = _in_one_group(own[-1][a], own[-1][z], apart[-1], tree.sizes[-1], root)
        sums[:, -2], sums[:, -1] = _powers(missing - root), _powers(root)
    return sums


def _in_one_group(first: Floats, last: Floats, apart: Ints, children: Ints | int, taken: Floats) -> Floats:
    """Both ends in one group: children outside the range, inside it, and the one or two that are cut.
    `first` and `last` are the parts of those that lie before each end, and `taken` is the parent's weight."""
    cut = np.where(
        apart > 0,
        _powers(1 - first - taken) + _powers(last - taken) + (apart - 1) * _powers(1 - taken),
        _powers(last - first - taken),
    )
    sums: Floats = cut + (children - apart - 1) * _powers(taken)
    return sums


def weighted_power_sums(
    axes: Sequence[Axis], weights: Floats, unused: Sequence[Collection[int]] = ()
) -> Floats:
    """For one weighted sum of counts, with a weight for each combination of ranges.

    The shape is (2, levels of the first axis, levels of the second, ...). Each axis's `unused` levels stay 0.
    """
    if math.prod(axis.node_count for axis in axes) > limits.WEIGHTED_NODES:
        raise too_large(limits.WEIGHTED_NODES)
    levels = []
    for place, axis in enumerate(axes):
        along = weights.swapaxes(0, place)
        rows = _weights_by_level(axis, along.reshape(len(along), -1))
        rows = [each[:0] if unused and level in unused[place] else each for level, each in enumerate(rows)]
        if sum(each.size for each in rows) > limits.WEIGHTED_NODES:
            raise too_large(limits.WEIGHTED_NODES)
        levels.append(np.cumsum([len(each) for each in rows[:-1]]))
        weights = np.vstack(rows).reshape(-1, *along.shape[1:]).swapaxes(0, place)
        del rows
    # Squared in place, twice: the weights may be the largest array that a query makes.
    return np.array([_by_level(np.square(weights, out=weights), levels) for _ in range(2)])


def _weights_by_level(axis: Axis, weights: Floats) -> list[Floats]:
    tree, nodes = axis.tree, axis.nodes()
    # Where one range ends and the next begins, whatever belongs to their edge cancels.
    jumps = np.zeros((len(axis.edges), weights.shape[1]))
    jumps[axis.edges.searchsorted(axis.ranges.starts)] -= weights
    ends, empty = (
        axis.edges.searchsorted(axis.ranges.ends),
        int(axis.ranges.starts[-1] == axis.ranges.ends[-1]),
    )
    jumps[ends[: len(ends) - empty]] += weights[: len(ends) - empty]
    if empty:  # the periods' missing cell
        jumps[-1] += weights[-1]
    found = _forward_weights(axis, nodes, jumps) if axis.rule.forward else _node_weights(axis, nodes, weights)
    rows = np.split(found, nodes.searchsorted(tree.offsets[1:]))
    rows.append(jumps[_rounded(axis.paths, axis.edges, axis.rule) & jumps.any(axis=1)])
    if axis.rule.rooted:
        top, missing = rows[tree.height - 1 : tree.height + 1]
        share = axis.rule.missing_share or 0
        root = (top.sum(axis=0) + share * missing) / (len(top) + share)
        rows += [top - root, missing - root, root]
    return rows


def _by_level(values: Floats, levels: Sequence[Ints]) -> Floats:
    for place, cuts in enumerate(levels):
        values = np.stack([part.sum(place) for part in np.split(values, cuts, place)], place)
    return values


def _forward_weights(axis: Axis, nodes: Ints, jumps: Floats) -> Floats:
    """Each edge adds its jump to the nodes that tile the cells before it."""
    path, steps = axis.paths, np.zeros((len(nodes) + 1, jumps.shape[1]))
    firsts = nodes.searchsorted(np.vstack([path.first, np.full(len(jumps), axis.tree.offsets[-2])]))
    for first, before in zip(firsts, [*path.before, path.top], strict=True):
        np.add.at(steps, first, jumps)
        np.subtract.at(steps, first + before, jumps)
    return np.cumsum(steps[:-1], axis=0)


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
            pull[nodes.searchsorted(tree.nodes_over(starts[firsts], level + 1))] = means
            pull[begin:end] -= np.repeat(means, sizes, axis=0)
    return pull
