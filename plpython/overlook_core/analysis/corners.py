"""Keeping the whole estimate of a set of columns, so that a question of it is a few look-ups.

Estimates add up exactly, so the kept one gives the very numbers that the nodes would. It is worked out once
the questions asked of it have read as many nodes as that will.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from overlook_core.analysis.ranges import Ranges
from overlook_core.arrays import Ints, Numbers, corner_sums

_MOST_BYTES = 2**26
_CELLS_AT_ONCE = 2**19
_NODES_PER_CALL = 20_000  # take as long as a question's fixed work
# No question waits for more nodes than this, or than so many times its own.
_UNNOTICED_NODES, _LONGEST_WAIT = 2**21, 16


class Store(NamedTuple):
    """A cache that may forget."""

    get: Callable[[Hashable], Any]
    put: Callable[[Hashable, object, int], None]
    make_room: Callable[[int], None]


class Corners:
    def __init__(self, store: Store | None = None) -> None:
        """Without a store, nothing is kept."""
        self._store, self._spent = store, Counter[Hashable]()

    def find(self, key: Hashable) -> Numbers | None:
        return self._store.get(key) if self._store else None

    def is_due(self, key: Hashable, shape: Sequence[int], nodes: int, all_nodes: int) -> bool:
        """Notes a question that needs so many of all the nodes."""
        if not self._store or not shape or 4 * math.prod(size + 1 for size in shape) > _MOST_BYTES:
            return False
        self._spent[key] += nodes + _NODES_PER_CALL
        bearable = all_nodes <= max(_UNNOTICED_NODES, _LONGEST_WAIT * nodes)
        return bearable and self._spent[key] > all_nodes + _NODES_PER_CALL

    def keep(
        self, key: Hashable, shape: Sequence[int], counts: Callable[[Sequence[Ranges]], Ints]
    ) -> Numbers | None:
        """Works through the longest axis in slabs. Gives up if the numbers turn out too wide to keep."""
        assert self._store
        self._spent[key] = 0
        ranges, longest = [Ranges.between(np.arange(size + 1)) for size in shape], int(np.argmax(shape))
        entries, step = math.prod(size + 1 for size in shape), _CELLS_AT_ONCE * max(shape) // math.prod(shape)
        self._store.make_room(4 * entries + 64 * min(entries, _CELLS_AT_ONCE))
        corners: Numbers = np.zeros([size + 1 for size in shape], np.int32)
        for start in range(0, shape[longest], step):
            part = ranges[longest].part(slice(start, start + step))
            slab = corner_sums(counts([*ranges[:longest], part, *ranges[longest + 1 :]])).swapaxes(0, longest)
            slab += corners.swapaxes(0, longest)[start]
            if corners.itemsize == 4 and max(slab.max(), -slab.min()) >= 2**31:
                if 8 * entries > _MOST_BYTES // 2:
                    self._spent[key] = -(2**62)
                    return None
                corners = corners.astype(np.int64)
            corners.swapaxes(0, longest)[start : start + len(slab)] = slab
        self._store.put(key, corners, corners.nbytes)
        return corners
