"""The Gaussian sampler's distribution, and the accounting behind its size. Seeded keys cannot flake."""

import math
import struct
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import accumulate

import numpy as np
import opendp.prelude as dp
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy import stats

from overlook_core.policy.accounting import Noise, rho_for
from overlook_core.trusted import gaussian as sampler
from overlook_core.trusted.gaussian import gaussian
from overlook_core.trusted.noise import NoiseSource, subkey
from tests.core.simulated import key

VARIANCES = ["1/4", "1", "41/2", "6271", "6272", "1000000", "10000000000", "16000000000000000000"]


def sample(variance, size=200_000, seed=0):
    return gaussian(NoiseSource(key(seed)), np.arange(size), Fraction(variance))


def fit(samples, sigma):
    """The p-value of a chi-squared test against the discrete Gaussian."""
    edges = np.unique(np.round(np.linspace(-3.5, 3.5, 57) * sigma)) - 0.5
    edges = np.append(edges, edges[-1] + 1)[1:-1]
    if sigma < 5000:
        outcomes = np.arange(-40 * math.ceil(sigma), 40 * math.ceil(sigma) + 1)
        chances = np.bincount(edges.searchsorted(outcomes), np.exp(-((outcomes / sigma) ** 2) / 2))
    else:
        chances = np.diff([0, *stats.norm(0, sigma).cdf(edges), 1])
    observed = np.bincount(edges.searchsorted(samples), minlength=len(chances))
    return stats.chisquare(observed, chances / chances.sum() * len(samples)).pvalue


@pytest.mark.parametrize("variance", VARIANCES)
def test_the_distribution_fits_its_sigma_and_no_other(variance):
    samples, sigma = sample(variance), math.sqrt(Fraction(variance))
    assert fit(samples, sigma) > 1e-3
    assert fit(samples, sigma * 1.05) < 1e-20
    assert fit(samples, sigma * 0.95) < 1e-20


@pytest.mark.parametrize("variance", ["6272", "1000000", "10000000000"])
def test_low_digits_are_as_even_as_they_should_be(variance):
    assert stats.chisquare(np.bincount(sample(variance) % 32)).pvalue > 1e-3


def test_nodes_keys_synopses_and_signs_are_independent():
    first = sample(9000)
    synopses = [
        gaussian(NoiseSource(subkey(key(0), [n])), np.arange(len(first)), Fraction(9000)) for n in (0, 1)
    ]
    pairs = [(first[1:], first[:-1]), (first, sample(9000, seed=1)), synopses, (abs(first), np.sign(first))]
    for one, other in pairs:
        assert abs(np.corrcoef(one, other)[0, 1]) < 0.01


def test_noise_does_not_depend_on_the_batch():
    alone = [
        gaussian(NoiseSource(key(0)), np.array([node]), Fraction(10**6))[0] for node in range(0, 20_000, 97)
    ]
    assert alone == sample(10**6, 20_000)[::97].tolist()


def exact_tails(variance, sizes):
    """P(|noise| >= k) for k = 1, 2, ..., in decimal arithmetic and with none of the sampler's code."""
    weights = [
        (Decimal(-k * k * variance.denominator) / (2 * variance.numerator)).exp() for k in range(sizes)
    ]
    tails = list(accumulate(2 * weight for weight in reversed(weights[1:])))[::-1]
    return [tail / (1 + tails[0]) for tail in tails]


def test_the_documented_recipe_gives_the_same_noise():
    aes = Cipher(algorithms.AES(key(0)), modes.ECB()).encryptor()

    def digit(node, place, tails):
        size, sign = struct.unpack("<QQ", aes.update(struct.pack("<qq", node, 2**40 + place * 2**32)))
        return sum(tail * 2**64 > size for tail in tails) * (-1 if sign & 1 else 1)

    with localcontext(prec=60):
        low, high = exact_tails(Fraction(56**2), 800), exact_tails(Fraction(10_000 - 56**2, 256), 80)
        found = [digit(node, 0, low) + 16 * digit(node, 1, high) for node in range(300)]
    assert found == sample(10_000, 300).tolist()


@pytest.mark.parametrize("variance", ["1/128", "1/4", "41/2", "3136", "6271"])
@pytest.mark.parametrize("bits", [64, 128])
def test_every_threshold_brackets_the_exact_probability(variance, bits):
    variance = Fraction(variance)
    thresholds = sampler._thresholds(variance, bits)
    assert thresholds == sorted(thresholds, reverse=True)
    assert len(thresholds) % 2, "the far tail is in doubt"
    with localcontext(prec=90):
        tails = [tail * 2**bits for tail in exact_tails(variance, len(thresholds) + 8)]
    assert all(over >= tail for over, tail in zip(thresholds[::2], tails, strict=False))
    assert all(under <= tail for under, tail in zip(thresholds[1::2], tails, strict=False))


class Rigged:
    """Gives these first words, draw after draw."""

    def __init__(self, *words):
        self._words = words

    def words(self, nodes, draw):
        return np.array([[self._words[draw - 2**40], 0]], np.uint64)


def test_a_word_in_doubt_is_settled_by_more_bits_and_tails_have_no_end():
    with localcontext(prec=90):
        tails = exact_tails(Fraction(1), 40)
        first, second = divmod(int(tails[1] * 2**128), 2**64)
        far = sum(tail * 2**192 > 2**40 for tail in tails)

    def noise(*words):
        return gaussian(Rigged(*words), np.array([0]), Fraction(1))[0]

    assert (noise(first, second - 9), noise(first, second + 9)) == (2, 1)
    assert noise(0, 0, 2**40) == far > 12


@pytest.mark.parametrize("rest", ["49/4", "13", "100"])
def test_a_sum_of_two_digits_is_the_wide_gaussian(rest):
    """49/4 is the narrowest that an upper digit can be, and so the worst case."""
    rest = Fraction(rest)
    with localcontext(prec=80):
        upper = Decimal(rest.numerator) / rest.denominator
        ratios = [
            sum((-(Decimal(k - 16 * y) ** 2) / 6272 - y * y / (2 * upper)).exp() for y in range(-90, 91))
            / (-Decimal(k * k) / (2 * (3136 + 256 * upper))).exp()
            for k in range(33)
        ]
        assert max(ratios) / min(ratios) - 1 < Decimal("2e-51")


@pytest.mark.parametrize("epsilon", ["0.0001", "0.01", "1", "4", "100"])
@pytest.mark.parametrize("delta", ["1e-5", "1e-8", "1e-20"])
def test_rho_is_what_opendp_allows_and_no_more(epsilon, delta):
    dp.enable_features("contrib")

    def opendp_epsilon(rho):
        space = dp.atom_domain(T=int), dp.absolute_distance(T=int)
        noise = dp.m.make_gaussian(*space, scale=math.sqrt(1 / (2 * rho)))
        return dp.c.make_zCDP_to_approxDP(noise).map(1).epsilon(float(delta))

    rho = rho_for(Decimal(epsilon), Decimal(delta))
    assert opendp_epsilon(rho) <= float(epsilon) * (1 + 1e-9) < opendp_epsilon(rho * Fraction("1.001"))


def test_a_variance_is_rounded_up_and_only_a_little():
    for base in np.exp(np.random.default_rng(0).uniform(-4, 40, 500)).tolist():
        assert 1 <= Noise(True, Fraction(base)).size(Fraction(1)) / Fraction(base) <= 1 + 1 / 64
