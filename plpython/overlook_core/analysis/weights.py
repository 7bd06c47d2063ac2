"""How much of each node's noise the estimator lets into an answer.

An answer's variance needs the nodes' weights squared, and its tails their fourth powers, summed over each
level. Arrays of such *power sums* have the shape (2, levels, ...). After a tree's own levels come two more:
the missing cell, and the estimator's rounding, which acts as one more node at each edge that it rounds.

A rooted axis has three more: the top level and the missing cell, each less the root's weight, and the root.
"""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from overlook_core import limits
from overlook_core.analysis.estimator import ALONE, Axis, Rule, paths, root_shares, too_large
from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Bools, Floats, Ints, running_sums
from overlook_core.policy.tree import Tree

_NODES_AT_ONCE = 2**16
_KEPT_TERMS = 2**13  # a tree with so few cells and levels has them worked out once, for all its edges


def _powers(weights: Floats) -> Floats:
    squares = weights * weights
    return np.array([squares, squares * squares])


def level_count(tree: Tree, rule: Rule) -> int:
    return tree.height + (5 if rule.rooted else 2)


def _rounded(tree: Tree, edges: Ints, rule: Rule) -> Bools:
    """The edges that cut a node. In a joint estimate, later axes round again at every edge of this one."""
    if rule != ALONE:
        return edges > 0
    return (edges < tree.cells) & ~np.isin(edges, tree.top_edges)


def _edge_terms(tree: Tree, edges: Ints, rule: Rule) -> Floats:
    """All that a range's power sums need of each end. A root counts as one more level, above the top one."""
    path, height = paths(tree, np.minimum(edges, tree.cells)), tree.height
    terms = np.zeros((9, height + rule.rooted, len(edges)))
    # own and parent: how much of that level's node at the edge, and of the next level's, lies before the edge
    own, parent, before, children, group, _, _, rounded, missing = terms
    for level in range(0 if rule.forward else height - 1):
        own[level + 1] = parent[level] = (path.before[level] + own[level]) / path.children[level]
    # The top level is one sibling group, with no parent to take a share.
    before[: height - 1], before[height - 1 :] = path.before, path.top
    children[: height - 1], children[height - 1 :] = path.children, tree.sizes[-1]
    group[: height - 1] = np.where(path.inside, path.first, np.nan)
    rounded[:], missing[:] = _rounded(tree, edges, rule), edges > tree.cells
    if rule.rooted:
        own[-1], parent[-1] = own[-2], root_shares(tree, rule, path.top + own[-2] + missing[0])
    # An edge alone in its group: children before it, the one it cuts, and those after.
    terms[5:7] = (
        before * _powers(1 - parent) + _powers(own - parent) + (children - before - 1) * _powers(parent)
    )
    return terms


@lru_cache(maxsize=32)
def _all_edge_terms(tree: Tree, rule: Rule) -> Floats:
    return _edge_terms(tree, np.arange(tree.cells + 2), rule)


def range_power_sums(tree: Tree, ranges: Ranges, rule: Rule = ALONE) -> Floats:
    """For each range by itself, in closed form. The shape is (2, levels, ranges)."""
    height = tree.height
    if tree.cells * (height + 1) <= _KEPT_TERMS:
        start, end = (_all_edge_terms(tree, rule).take(each, axis=-1) for each in ranges)
    else:
        start, end = (_edge_terms(tree, each, rule) for each in ranges)
    first, last, children, missing = start[0], end[0], start[3], end[8, 0]
    taken, apart = end[1] - start[1], end[2] - start[2]
    # Both ends in one group: the one or two children that are cut, those inside the range, and those outside.
    powers = _powers(np.array([1 - first - taken, last - taken, 1 - taken, last - first - taken, taken]))
    cut = np.where(apart > 0, powers[:, 0] + powers[:, 1] + (apart - 1) * powers[:, 2], powers[:, 3])
    together = cut + (children - apart - 1) * powers[:, 4]
    levels = np.where(start[4] == end[4], together, start[5:7] + end[5:7])
    sums = np.empty((2, level_count(tree, rule), ranges.size))
    sums[:, :height], sums[:, height], sums[:, height + 1] = (
        levels[:, :height],
        missing,
        start[7, 0] + end[7, 0],
    )
    if rule.rooted:
        sums[:, -3], sums[:, -2], sums[:, -1] = levels[:, -1], _powers(missing - taken[-1]), powers[:, 4, -1]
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


def separate_power_sums(axis: Axis, weights: Floats) -> Floats:
    """For several weighted sums along one axis. `weights` has a row for each range, and a column for each."""
    return np.stack([_powers(rows).sum(axis=1) for rows in _weights_by_level(axis, weights)], axis=1)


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
    rows.append(jumps[_rounded(tree, axis.edges, axis.rule) & jumps.any(axis=1)])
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
