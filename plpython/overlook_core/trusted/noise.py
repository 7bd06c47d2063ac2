"""Discrete Laplace noise from AES-256, in integers only. Every mechanism has it: its output never changes.

P(noise = k) is proportional to q^|k|, with q = exp(-1 / scale). That is the difference of two geometric
variables, one from each half of an AES block. Each is read off a table of 64-bit thresholds; no outcome
of a table is rarer than 2^-30, so its probability is right to a factor of 1 + 2^-33. Tails have no end.
"""

import math
import struct
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from overlook_core import limits
from overlook_core.arrays import Ints, Numbers, Words

_BITS = 192  # of the fixed-point numbers that the thresholds are cut from
_ONE = 1 << _BITS
_RADIX = 256
_TABLE_DEPTH = 10  # a table ends where exp(-10) of the probability is left
_GUIDE_BITS = 14
BATCH = 2**14  # nodes at a time, whose arrays stay in the processor's cache

# A block is (number, draw), both little-endian 64-bit. Each use has draws of its own.
_FIRST_DIGIT_DRAW = 1 << 32
_SUBKEY_DRAW = 1 << 48


def subkey(key: bytes, path: Sequence[int]) -> bytes:
    """An independent key for each path of numbers."""
    if len(key) != 32:
        raise ValueError("not an AES-256 key")
    for number in path:
        blocks = struct.pack("<qqqq", number, _SUBKEY_DRAW, number, _SUBKEY_DRAW + 1)
        key = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(blocks)
    return key


class NoiseSource:
    """The noise of numbered nodes under one key. ECB on distinct blocks is AES used as a PRF."""

    def __init__(self, key: bytes) -> None:
        self._aes = Cipher(algorithms.AES(key), modes.ECB()).encryptor()

    def laplace(self, nodes: Ints, scale: Fraction) -> Ints:
        starts = range(0, len(nodes), BATCH)
        return np.concatenate(
            [self._laplace(nodes[start : start + BATCH], *_tables(scale)) for start in starts]
        )

    def _laplace(self, nodes: Ints, digits: "list[Table]", rest: "Table") -> Ints:
        pairs = self._geometric(nodes, rest)
        for place, table in reversed(list(enumerate(digits))):
            pairs = pairs * _RADIX + table.sample(self.words(nodes, _FIRST_DIGIT_DRAW + place))
        return pairs[:, 0] - pairs[:, 1]

    def _geometric(self, nodes: Ints, table: "Table", draw: int = 0) -> Ints:
        pairs = table.sample(self.words(nodes, draw))
        if pairs.max() == table.size:
            # A geometric variable has no memory: past the table's end, it starts afresh.
            rows, halves = np.divmod(np.flatnonzero(pairs == table.size), 2)
            pairs[rows, halves] += self._geometric(nodes[rows], table, draw + 1)[np.arange(len(rows)), halves]
        return pairs

    def words(self, nodes: Ints, draw: int) -> Words:
        blocks = np.empty((len(nodes), 2), "<i8")
        blocks[:, 0], blocks[:, 1] = nodes, draw
        words = np.empty((len(nodes) + 1, 2), "<u8")  # the cipher asks for a block to spare
        self._aes.update_into(blocks.data.cast("B"), words.data.cast("B"))
        return words[:-1]


class Table:
    """Turns a uniform 64-bit word into the number of these falling thresholds that lie above it."""

    def __init__(self, thresholds: list[int]) -> None:
        self.size = len(thresholds)
        self._thresholds = np.array(thresholds[::-1], np.uint64)

    def _search(self, words: Words) -> Ints:
        return self.size - np.searchsorted(self._thresholds, words, side="right")

    @cached_property
    def _guide(self) -> Numbers:
        """The sample for each value of a word's top bits, or -1 where they do not settle it."""
        lowest = np.arange(1 << _GUIDE_BITS, dtype=np.uint64) << np.uint64(64 - _GUIDE_BITS)
        samples = self._search(lowest)
        return np.where(samples == self._search(lowest + (lowest[1] - np.uint64(1))), samples, -1).astype(
            np.int16
        )

    def sample(self, words: Words) -> Ints:
        if words.size < 4096:
            return self._search(words)
        samples = self._guide.take((words >> np.uint64(64 - _GUIDE_BITS)).view(np.int64)).astype(np.int64)
        unsettled = np.flatnonzero(samples < 0)
        samples.put(unsettled, self._search(words.take(unsettled)))
        return samples


def decay(rate: Fraction, bits: int) -> int:
    """exp(-rate) in fixed point, as one over the Taylor series of exp(rate)."""
    total, term, order = 0, 1 << bits, 0
    while term:
        total += term
        order += 1
        term = term * rate.numerator // (rate.denominator * order)
    return (1 << 2 * bits) // total


def _powers(rate: Fraction, count: int) -> list[int]:
    ratio = decay(rate, _BITS)
    powers = [ratio]
    while len(powers) < count:
        powers.append(powers[-1] * ratio >> _BITS)
    return powers


def _table(tail: list[int]) -> Table:
    """From P(sample >= k) for k = 1, 2, ... in fixed point."""
    return Table([-(-chance >> (_BITS - 64)) for chance in tail])


@lru_cache(maxsize=128)
def _tables(scale: Fraction) -> tuple[list[Table], Table]:
    """The base-256 digits of a geometric variable are independent. Low ones get tables of their own,
    until what remains is a geometric variable narrow enough for one."""
    rate = min(1 / scale, Fraction(limits.NOISE_RATE))
    digits = []
    while rate * _RADIX < 1:
        *powers, beyond = _powers(rate, _RADIX)
        digits.append(_table([((power - beyond) << _BITS) // (_ONE - beyond) for power in powers]))
        rate *= _RADIX
    return digits, _table(_powers(rate, math.ceil(_TABLE_DEPTH / rate)))
