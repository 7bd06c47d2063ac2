"""From an error's variance and fourth cumulant to the half-width of its interval, without sampling.

A weighted sum of Laplace variables is matched with a sum of n equal ones, n being any positive number,
that has the same two cumulants. That is exact for a flat synopsis, and close for a tree. Gaussian noise is
the limit of a large n.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from overlook_core import limits
from overlook_core.arrays import Floats, Ints
from overlook_core.policy.accounting import Noise
from overlook_core.policy.tree import Tree

_RUNGS_PER_DOUBLING = 2
_FEWEST, _MOST = -24, 10  # log2 of n; below, the error is as good as zero, and above, normal
_SAFETY = 1.01  # covers the matching and the interpolation


def variance_and_fourth_cumulant(scale: float) -> tuple[float, float]:
    """Of discrete Laplace noise."""
    rate = min(1 / scale, limits.NOISE_RATE)
    variance = 2 * math.exp(-rate) / math.expm1(-rate) ** 2
    return variance, variance * (1 + 3 * variance)


def _gaussian_cumulants(variance: Fraction) -> tuple[float, float]:
    """A narrow discrete Gaussian has less variance than its name says, and heavier tails."""
    if (size := float(variance)) >= 2:
        return size, 0.0
    squares = np.arange(-12, 13) ** 2
    chances = np.exp(-squares / (2 * size))
    second, fourth = (float(np.average(each, weights=chances)) for each in (squares, squares * squares))
    return second, max(fourth - 3 * second * second, 0.0)


def node_cumulants(trees: Sequence[Tree], noise: Noise) -> Floats:
    """For each combination of levels. The shape is (2, levels of the first tree, ...)."""
    shape = [len(tree.portions) for tree in trees]
    if noise.gaussian:
        portions = [Fraction(1)]
        for tree in trees:
            portions = [each * portion for each in portions for portion in tree.portions]
        return np.array([_gaussian_cumulants(noise.size(each)) for each in portions]).T.reshape(2, *shape)
    scales = np.array(float(noise.base))
    for tree in trees:
        scales = np.divide.outer(scales, [float(portion) for portion in tree.portions])
    return np.array([variance_and_fourth_cumulant(scale) for scale in scales.ravel().tolist()]).T.reshape(
        2, *shape
    )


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
    rungs = np.minimum(np.maximum(np.log2(3 * variance / fourth * variance), _FEWEST), _MOST)
    rungs *= _RUNGS_PER_DOUBLING
    ladder = range(math.floor(rungs.min()), math.ceil(rungs.max()) + 1)
    quantiles = np.interp(rungs, ladder, [_quantile(rung, confidence) for rung in ladder])
    widths: Floats = _SAFETY * quantiles * np.sqrt(variance)
    return widths


def margins(cumulants: Floats, confidence: float) -> Ints:
    """For counts, whose errors are whole: an error of k stands for those from k - 1/2 to k + 1/2."""
    whole: Ints = np.ceil(half_widths(cumulants, confidence) - 0.5).astype(np.int64)
    return whole
