"""Noisy node counts: the only thing that a release ever gives out.

A synopsis's nodes are the product of its trees' nodes. A node's portion of the budget is the product of its
levels' portions, and its Laplace scale or Gaussian variance is the synopsis's divided by that. One row adds
to nodes whose portions sum to 1 (see Tree), so together they cost what one node with the whole would.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import numpy as np

from overlook_core.arrays import Ints, NodeCounts
from overlook_core.policy.accounting import Noise
from overlook_core.policy.layout import Layout
from overlook_core.policy.tree import Tree
from overlook_core.trusted.closings import ClosedNoise
from overlook_core.trusted.counts import Part
from overlook_core.trusted.gaussian import gaussian
from overlook_core.trusted.noise import NoiseSource, subkey

# Gives a synopsis's true counts, in parts that add up.
Parts = Callable[[], Iterable[Part]]
# A release's key, or for each closing of a growing one, the end of its periods and its key.
Keys = bytes | Sequence[tuple[int, bytes]]
Sampler = Callable[[NoiseSource, Ints], Ints]


def true_nodes(trees: Sequence[Tree], parts: Parts, nodes: Sequence[Ints]) -> Ints:
    shape = [tree.cells + 1 for tree in trees]
    spans = [tree.spans(each) for tree, each in zip(trees, nodes, strict=True)]
    total = np.zeros([len(each) for each in nodes], np.int64)
    for part in parts():
        total += part.in_boxes(shape, spans)
    return total


class NoisySynopsis:
    def __init__(self, keys: Keys, number: int, trees: Sequence[Tree], noise: Noise, parts: Parts) -> None:
        if math.prod(tree.missing_node + 1 for tree in trees) >= 2**63:
            raise ValueError("node numbers would repeat")
        if isinstance(keys, bytes):
            self._source = NoiseSource(subkey(keys, [number]))
        else:
            stride = math.prod(tree.missing_node + 1 for tree in trees[1:])
            self._source = ClosedNoise(keys, number, trees[0], stride)
        self._trees, self._noise, self._parts = trees, noise, parts
        self._samplers: dict[tuple[int, ...], Sampler] = {}

    def nodes(self, nodes: Sequence[Ints]) -> Ints:
        """The noisy count of each combination of one node from every axis.

        The caller names nodes and nothing else, so a node's count and its noise cannot be pulled apart.
        """
        counts = true_nodes(self._trees, self._parts, nodes)
        runs = [_runs(tree, each) for tree, each in zip(self._trees, nodes, strict=True)]
        for block in itertools.product(*runs):
            numbers = np.zeros((), np.int64)
            for tree, each, (run, _) in zip(self._trees, nodes, block, strict=True):
                numbers = np.add.outer(numbers * (tree.missing_node + 1), each[run])
            draw = self._sampler(tuple(level for _, level in block))
            noise = draw(self._source, numbers.ravel())
            counts[tuple(run for run, _ in block)] += noise.reshape(numbers.shape)
        return counts

    def _sampler(self, levels: tuple[int, ...]) -> Sampler:
        if levels not in self._samplers:
            portions = (tree.portions[level] for tree, level in zip(self._trees, levels, strict=True))
            self._samplers[levels] = sampler(self._noise, math.prod(portions, start=Fraction(1)))
        return self._samplers[levels]


def sampler(noise: Noise, portion: Fraction) -> Sampler:
    size, draw = noise.size(portion), gaussian if noise.gaussian else NoiseSource.laplace
    return lambda source, numbers: draw(source, numbers, size)


def noisy_nodes(layout: Layout, keys: Keys, number: int, parts: Parts) -> NodeCounts:
    synopsis = layout.synopses[number]
    return NoisySynopsis(keys, number, layout.trees(synopsis), layout.noise(synopsis), parts).nodes


def _runs(tree: Tree, nodes: Ints) -> list[tuple[slice, int]]:
    """Stretches of neighbouring nodes with the same portion of the budget, and a level that has it."""
    levels = tree.levels(nodes)
    shares = np.array([*tree.shares, sum(tree.shares)])[levels]
    cuts = [0, *(np.flatnonzero(shares[1:] != shares[:-1]) + 1).tolist(), len(nodes)]
    return [(slice(start, end), int(levels[start])) for start, end in itertools.pairwise(cuts)]
