"""From a budget to the size of a node's noise. Every rounding here is toward more noise."""

import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

THRESHOLDS_DELTA = Fraction(1, 10)  # of delta, in a release with discovery
_LEAST_VARIANCE_BITS = 7  # at a variance of 2^-7, one node in 10^27 has any noise at all
_VARIANCE_BITS = 7  # so that synopses share the sampler's tables
_KEPT_BACK = Decimal("1e-9")  # of delta. It covers this arithmetic, and what trusted/gaussian.py approximates


class Noise(NamedTuple):
    """`base` is the size for a node that has its synopsis's whole budget."""

    gaussian: bool
    base: Fraction

    @classmethod
    def laplace(cls, l1_sensitivity: int, epsilon: Fraction) -> "Noise":
        return cls(False, l1_sensitivity / epsilon)

    @classmethod
    def zcdp(cls, squared_l2_sensitivity: int, rho: Fraction) -> "Noise":
        return cls(True, squared_l2_sensitivity / (2 * rho))

    def size(self, portion: Fraction) -> Fraction:
        """The Laplace scale, or the Gaussian variance, of a node with this portion of the budget."""
        above, below = self.base.numerator * portion.denominator, self.base.denominator * portion.numerator
        if not self.gaussian:
            return Fraction(above, below)
        above = max(above << _LEAST_VARIANCE_BITS, below)  # now in units of the least variance
        power = 1 << (above // below).bit_length()
        leading_bits = -(-(above << _VARIANCE_BITS) // (below * power))  # rounded up
        return Fraction(leading_bits * power, 1 << (_VARIANCE_BITS + _LEAST_VARIANCE_BITS))

    def scale(self, portion: Fraction) -> float:
        """The Laplace scale, or sigma. No sample depends on this."""
        return math.sqrt(self.size(portion)) if self.gaussian else float(self.size(portion))


def rho_for(epsilon: Decimal, delta: Decimal, with_discovery: bool = False) -> Fraction:
    """A rho whose zCDP implies (epsilon, delta)-differential privacy, within a millionth of the largest.

    Canonne, Kamath and Steinke (2020) bound delta by exp((a - 1)(a rho - epsilon)) (1 - 1/a)^a / (a - 1),
    for any order a > 1. So the search for the best order need not be exact.
    """
    with localcontext(Context(prec=40)):
        if with_discovery:
            delta -= delta * THRESHOLDS_DELTA.numerator / THRESHOLDS_DELTA.denominator
        surprise = -(delta * (1 - _KEPT_BACK)).ln()

        def rho_at(log_excess: float) -> Decimal:
            order = 1 + Decimal(math.exp(log_excess))
            slack = (surprise + (order - 1) * (1 - 1 / order).ln() - order.ln()) / (order - 1)
            return (epsilon - slack) / order

        best, stride = 0.0, 1.0
        for reach in (20, 4, 4, 4, 4, 4):
            best = max((best + stride * step for step in range(-reach, reach + 1)), key=rho_at)
            stride /= 4
        return Fraction(Context(prec=9, rounding="ROUND_FLOOR").plus(rho_at(best)))
