"""The noise's distribution. Keys are seeded, so nothing here can flake."""

import math
import struct
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy import stats

from overlook_core.trusted import noise
from overlook_core.trusted.noise import NoiseSource, subkey
from tests.core.simulated import key

SCALES = ["1/4", "1", "30/7", "255", "300", "70000", "4000000000"]


def sample(scale, size=200_000, seed=0):
    return NoiseSource(key(seed)).laplace(np.arange(size), Fraction(scale))


def fit(samples, scale):
    """The p-value of a chi-squared test against the discrete Laplace distribution."""
    law = stats.dlaplace(1 / scale)
    edges = np.unique(np.round(np.linspace(-6, 6, 61) * scale)) - 0.5
    edges = np.append(edges, edges[-1] + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * len(samples)
    observed = np.bincount(edges.searchsorted(samples), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue


@pytest.mark.parametrize("scale", SCALES)
def test_the_distribution_fits_its_scale_and_no_other(scale):
    samples, scale = sample(scale), float(Fraction(scale))
    assert fit(samples, scale) > 1e-3
    assert fit(samples, scale * 1.1) < 1e-20
    assert fit(samples, scale * 0.9) < 1e-20


@pytest.mark.parametrize("scale", ["300", "70000"])
def test_low_digits_are_as_even_as_they_should_be(scale):
    assert stats.chisquare(np.bincount(sample(scale) % 16)).pvalue > 1e-3


def test_tails_go_on_past_the_tables():
    samples = np.abs(sample(1, 3_000_000))
    for edge in (9, 10, 11, 12):
        expected = 2 * stats.dlaplace(1).sf(edge - 1) * len(samples)
        assert abs((samples >= edge).sum() - expected) < 4 * math.sqrt(expected)


def test_nodes_keys_and_synopses_are_independent():
    first = sample(5)
    synopses = [NoiseSource(subkey(key(0), [n])).laplace(np.arange(len(first)), Fraction(5)) for n in (0, 1)]
    for one, other in [(first[1:], first[:-1]), (first, sample(5, seed=1)), (first, synopses[0]), synopses]:
        assert abs(np.corrcoef(one, other)[0, 1]) < 0.01


def test_noise_does_not_depend_on_the_batch():
    whole = sample("30/7", 10_000)
    alone = [
        NoiseSource(key(0)).laplace(np.array([node]), Fraction(30, 7))[0] for node in range(0, 10_000, 37)
    ]
    assert alone == whole[::37].tolist()


def test_the_documented_recipe_gives_the_same_noise():
    """docs/mechanism.md, followed with decimal arithmetic and none of the sampler's code."""
    aes = Cipher(algorithms.AES(key(0)), modes.ECB()).encryptor()
    with localcontext(prec=60):
        thresholds = [math.ceil((Decimal(-k) / 2).exp() * 2**64) for k in range(1, 21)]

    def geometric(node, half, draw=0):
        word = struct.unpack("<QQ", aes.update(struct.pack("<qq", node, draw)))[half]
        above = sum(word < threshold for threshold in thresholds)
        return above + (geometric(node, half, draw + 1) if above == len(thresholds) else 0)

    assert [geometric(node, 0) - geometric(node, 1) for node in range(3000)] == sample(2, 3000).tolist()


@pytest.mark.parametrize("scale", [*SCALES, "1/39", "1/1000000", "256"])
def test_neighbouring_outcomes_differ_by_no_more_than_the_scale_allows(scale):
    """Exactly, from the thresholds: this ratio is the privacy loss for one count."""
    digits, rest = noise._tables(Fraction(scale))
    rate = 1 / Fraction(scale)
    for table in [*digits, rest]:
        tail = [2**64, *reversed(table._thresholds.tolist()), 0]
        chances = [above - below for above, below in pairwise(tail)]
        if table is rest:  # its last outcome starts afresh
            chances[-1] = Fraction(chances[-1] * chances[0], 2**64)
        assert min(chances) > 0
        for likelier, rarer in pairwise(chances):
            assert abs(math.log(Fraction(likelier) / rarer)) <= rate + 2**-32
        rate *= 256
