"""From an error's variance and fourth cumulant to the half-width of its interval, without sampling.

A weighted sum of Laplace variables is matched with a sum of n equal ones, n being any positive number,
that has the same two cumulants. That is exact for a flat synopsis, and close for a tree.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from overlook_core import limits
from overlook_core.arrays import Floats, Ints
from overlook_core.policy.tree import Tree

_RUNGS_PER_DOUBLING = 2
_FEWEST, _MOST = -24, 10  # log2 of n; below, the error is as good as zero, and above, normal
_SAFETY = 1.01  # covers the matching and the interpolation


def variance_and_fourth_cumulant(scale: float) -> tuple[float, float]:
    """Of discrete Laplace noise."""
    rate = min(1 / scale, limits.NOISE_RATE)
    variance = 2 * math.exp(-rate) / math.expm1(-rate) ** 2
    return variance, variance * (1 + 3 * variance)


@lru_cache(maxsize=32)
def node_cumulants(trees: tuple[Tree, ...], base_scale: Fraction) -> Floats:
    """For each combination of levels. The shape is (2, levels of the first tree, ...)."""
    scales = np.array(float(base_scale))
    for tree in trees:
        scales = np.divide.outer(scales, [float(portion) for portion in tree.portions])
    cumulants = np.array([variance_and_fourth_cumulant(scale) for scale in scales.ravel().tolist()]).T
    return _with_rounding(trees, cumulants.reshape(2, *scales.shape))


def _with_rounding(trees: Sequence[Tree], cumulants: Floats) -> Floats:
    """Adds each axis's level for rounding. The constants come from simulating the worst cells.

    Rounding moves an edge by up to half a count, and not at all where the siblings' noise is zero.
    """
    first = next((place for place, tree in enumerate(trees) if tree.height > 1), len(trees))
    for place, tree in enumerate(trees):
        leaves = cumulants[0].take([0], place)
        variance = np.minimum(0.4 * max(tree.fan_outs, default=0) * leaves, 0.15)
        if place > first:
            # A later tree rounds sums over the first one's nodes, about half a sibling group at a time.
            np.moveaxis(variance, first, 0)[:-1] /= trees[first].fan_outs[0] / 2
        cumulants = np.concatenate([cumulants, np.array([variance, 0.3 * variance])], place + 1)
    return cumulants


@cache
def _normal_tails() -> tuple[Floats, Floats]:
    """log x, and log P(|Z| > x) for a standard normal Z."""
    logs = np.linspace(-9, 2.5, 400)
    return logs, np.log([math.erfc(x / math.sqrt(2)) for x in np.exp(logs).tolist()])


@lru_cache(maxsize=2048)
def _quantile(rung: int, confidence: float) -> float:
    """In standard deviations. The sum of n Laplace variables is normal, with a variance that is Gamma(n)."""
    n = 2 ** (rung / _RUNGS_PER_DOUBLING)
    lowest = math.log(n) - 9 / math.sqrt(n) if n >= 1 else -22
    log_gamma = np.linspace(lowest, math.log(n + 9 * math.sqrt(n) + 25), 72)
    chances = np.exp(n * log_gamma - np.exp(log_gamma) - math.lgamma(n)) * (log_gamma[1] - log_gamma[0])
    log_x = np.linspace(-0.6, 2.4, 24) if n >= 1 else np.linspace(-7, 2.4, 64) - math.log(n) / 2
    tails = np.exp(np.interp(log_x[:, None] - (log_gamma - math.log(n)) / 2, *_normal_tails()))
    surprise = -np.log((tails * chances).sum(axis=1) + 1e-300)
    return float(np.interp(-math.log(1 - confidence), surprise, np.exp(log_x), left=0))


def half_widths(cumulants: Floats, confidence: float) -> Floats:
    """`cumulants` holds the variances, then the fourth cumulants."""
    variance, fourth = np.maximum(cumulants, 1e-100)
    rungs = np.clip(np.log2(3 * variance / fourth * variance), _FEWEST, _MOST) * _RUNGS_PER_DOUBLING
    ladder = range(math.floor(rungs.min()), math.ceil(rungs.max()) + 1)
    quantiles = np.interp(rungs, ladder, [_quantile(rung, confidence) for rung in ladder])
    widths: Floats = _SAFETY * quantiles * np.sqrt(variance)
    return widths


def margins(cumulants: Floats, confidence: float) -> Ints:
    """For counts, whose errors are whole: an error of k stands for those from k - 1/2 to k + 1/2."""
    whole: Ints = np.ceil(half_widths(cumulants, confidence) - 0.5).astype(np.int64)
    return whole
