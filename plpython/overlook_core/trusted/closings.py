"""The noise of a growing release. A node exists once all its periods are closed, and not before."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from overlook_core.arrays import Ints, Words
from overlook_core.policy.tree import Tree
from overlook_core.trusted.noise import NoiseSource, subkey


class ClosedNoise(NoiseSource):
    """A node's noise is under the key of the closing that completed it. The period is the first axis."""

    def __init__(
        self, closings: Sequence[tuple[int, bytes]], number: int, periods: Tree, stride: int
    ) -> None:
        """Each closing is the end of its periods, and its key. `stride` is the nodes of the other axes."""
        self._keys, self._number, self._stride = [key for _, key in closings], number, stride
        _, ends = periods.spans(np.arange(periods.missing_node + 1))
        self._closing_of = np.searchsorted([end for end, _ in closings], ends).astype(np.int32)
        self._sources: dict[int, NoiseSource] = {}

    def words(self, nodes: Ints, draw: int) -> Words:
        closings = self._closing_of[nodes // self._stride]
        if closings.max() >= len(self._keys):
            raise ValueError("the period is open")
        cuts = [0, *(np.flatnonzero(np.diff(closings)) + 1).tolist(), len(nodes)]
        parts = [
            self._source(int(closings[start])).words(nodes[start:end], draw) for start, end in pairwise(cuts)
        ]
        return np.concatenate(parts)

    def _source(self, closing: int) -> NoiseSource:
        if closing not in self._sources:
            self._sources[closing] = NoiseSource(subkey(self._keys[closing], [self._number]))
        return self._sources[closing]
