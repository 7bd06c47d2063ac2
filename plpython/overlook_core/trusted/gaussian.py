"""Discrete Gaussian noise from AES-256, in integers only. It is in mechanism 2: its output never changes.

P(noise = k) is proportional to exp(-k^2 / (2 variance)). A narrow one is sampled exactly: a word is the start
of an endless uniform fraction, and more of that is drawn wherever 64 bits leave any doubt.

A wide one is X + 16 Y, for X of variance 56^2 and a narrower Y. By Poisson summation that gives each outcome
its probability to within a factor of 1 + 10^-51, as long as Y's variance is at least (56 / 16)^2.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from overlook_core.arrays import Ints
from overlook_core.trusted.noise import BATCH, NoiseSource, Table, decay

_RADIX, _DIGIT_VARIANCE = 16, Fraction(56**2)
_GUARD_BITS = 64  # the errors of a table's few thousand products stay far below these
_FIRST_DRAW, _DRAWS_PER_DIGIT = 1 << 40, 1 << 32


def gaussian(source: NoiseSource, nodes: Ints, variance: Fraction) -> Ints:
    noise = np.zeros(len(nodes), np.int64)
    for place, each in enumerate(_digit_variances(variance)):
        draw = _FIRST_DRAW + place * _DRAWS_PER_DIGIT
        for start in range(0, len(nodes), BATCH):
            batch = slice(start, start + BATCH)
            noise[batch] += _RADIX**place * _narrow(source, nodes[batch], each, draw)
    return noise


@lru_cache(maxsize=1024)
def _digit_variances(variance: Fraction) -> tuple[Fraction, ...]:
    if variance < 2 * _DIGIT_VARIANCE:
        return (variance,)
    return (_DIGIT_VARIANCE, *_digit_variances((variance - _DIGIT_VARIANCE) / _RADIX**2))


def _narrow(source: NoiseSource, nodes: Ints, variance: Fraction, draw: int) -> Ints:
    """A block's first word gives the size, and the last bit of its second word the sign."""
    words = source.words(nodes, draw)
    above = _table(variance).sample(words[:, 0])
    for place in np.flatnonzero(above & 1).tolist():
        above[place] = _settle(source, nodes[place : place + 1], variance, draw)
    signs = 1 - 2 * (words[:, 1].view(np.int64) & 1)
    noise: Ints = (above >> 1) * signs
    return noise


def _settle(source: NoiseSource, node: Ints, variance: Fraction, draw: int) -> int:
    """Lengthens the word by the first word of each next draw. Under one node in 10^14 needs this."""
    fraction, bits, above = 0, 0, 1
    while above & 1:
        fraction = fraction << 64 | int(source.words(node, draw + bits // 64)[0, 0])
        bits += 64
        above = sum(threshold > fraction for threshold in _thresholds(variance, bits))
    return above


@lru_cache(maxsize=384)
def _table(variance: Fraction) -> Table:
    return Table(_thresholds(variance, 64))


def _thresholds(variance: Fraction, bits: int) -> list[int]:
    """Falling: one just over and one just under each 2^bits P(|noise| >= k), for k = 1, 2, ...

    A word under 2k of them surely stands for k. One under an odd number is in doubt, as is the far tail.
    """
    precision = bits + _GUARD_BITS
    ratio = decay(1 / (2 * variance), precision)
    weights, square = [1 << precision], ratio * ratio >> precision
    while weights[-1]:  # exp(-k^2 r) is the one before it times exp(-(2k - 1) r)
        weights.append(weights[-1] * ratio >> precision)
        ratio = ratio * square >> precision
    total = tail = 2 * sum(weights) - weights[0]
    thresholds = []
    for size, weight in enumerate(weights):
        tail -= 2 * weight if size else weight
        chance = (tail << bits) // total
        thresholds.append(chance + 2)
        if chance < 1 << 16:
            break
        thresholds.append(chance - 1)
    return thresholds
