"""The digits of an estimate that its interval leaves meaningful. For people only: files keep every digit."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

Number = int | float | Decimal

_MARGIN_DIGITS = 2
_FLOAT_DIGITS = 12  # past these, a sum of floats shows only its own rounding
_ROOMY = Context(prec=1000)


class Rounded(NamedTuple):
    """Each ends at the same decimal place. Print them with the format `,f`."""

    value: Decimal
    low: Decimal
    high: Decimal
    margin: Decimal  # from the value to the farther bound


def rounded(value: Number, low: Number, high: Number) -> Rounded:
    """Keeps two digits of half the interval. The bounds move outwards, and so claim nothing new.

    Three ints are a count, and stay as they are: counts add up exactly, and rounded ones would not.
    """
    given = [Decimal(str(each)) for each in (value, low, high)]
    if not all(map(math.isfinite, given)):
        return Rounded(given[0], given[1], given[2], Decimal("Infinity"))
    if not all(isinstance(each, int) for each in (value, low, high)):
        given = _to_place(given, _last_place(*given))
    middle, lower, upper = given
    return Rounded(middle, lower, upper, max(_ROOMY.subtract(upper, middle), _ROOMY.subtract(middle, lower)))


def _last_place(value: Decimal, low: Decimal, high: Decimal) -> int:
    finest = max(abs(value), abs(low), abs(high)).adjusted() - _FLOAT_DIGITS + 1
    half = (high - low) / 2
    if half and half.adjusted() - _MARGIN_DIGITS + 1 >= finest:
        return half.adjusted() - _MARGIN_DIGITS + 1
    # As good as exact: the value's own digits, without trailing zeros.
    return min(int(_at(value, finest, ROUND_HALF_EVEN).normalize(_ROOMY).as_tuple().exponent), 0)


def _to_place(numbers: list[Decimal], place: int) -> list[Decimal]:
    finest = max(map(abs, numbers)).adjusted() - _FLOAT_DIGITS + 1
    clean = [_at(each, finest, ROUND_HALF_EVEN) for each in numbers]
    ways = (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
    return [_ROOMY.plus(_at(each, place, way)) for each, way in zip(clean, ways, strict=True)]  # no -0


def _at(number: Decimal, place: int, way: str) -> Decimal:
    return number.quantize(Decimal(1).scaleb(place), way, _ROOMY)
