"""Round places at which to cut numbers and times, as exact values: fractions, or microseconds."""

import math
from collections.abc import Iterator
from fractions import Fraction

from overlook_core.policy import clock, types
from overlook_core.policy.types import ColumnType, Value

FIRST_YEAR, LAST_YEAR = 1600, 2200  # what lies beyond stands for "never" or "unknown"
_LEAST_POWER, _MOST_POWER = -9, 18
_HOUR = 3600 * clock.SECOND


def round_up(number: Value) -> Value:
    """To 1, 2 or 5 times a power of ten."""
    number = Fraction(number)
    power = Fraction(10) ** (len(str(number.numerator)) - len(str(number.denominator)) - 1)
    return types.exact(next(power * digit for digit in (1, 2, 5, 10, 20, 50, 100) if power * digit >= number))


def floor_to(value: Value, width: Value) -> Value:
    return types.exact(Fraction(value // width * width))


def ceil_to(value: Value, width: Value) -> Value:
    return -floor_to(-value, width)


def month_of(moment: int) -> int:
    year, month, _ = clock.civil(moment)
    return year * 12 + month - 1


class Ruler:
    """For numbers. Every value is a multiple of `unit`, where one is known."""

    end_cells = 12  # a range is known well enough once its end cells are this much narrower than it

    def __init__(self, kind: ColumnType) -> None:
        self.kind, self.unit = kind, kind.unit

    def first_edges(self, thresholds: float) -> list[Value]:
        """The more thresholds' worth of people there are, the finer."""
        digits = (1, 2, 5) if thresholds >= 20 else (1, 3) if thresholds >= 8 else (1,)
        sizes = [
            Fraction(10) ** power * digit for power in range(_LEAST_POWER, _MOST_POWER) for digit in digits
        ]
        above = [
            types.exact(each) for each in (*sizes, Fraction(10**_MOST_POWER)) if each >= (self.unit or 0)
        ]
        return [*(-each for each in reversed(above)), 0, *above]

    def cuts(self, low: Value, high: Value) -> Iterator[list[Value]]:
        """Ways to cut a cell, from few parts to many."""
        finest = max(self.unit or 0, Fraction(max(-low, high), 10**5), Fraction(10) ** _LEAST_POWER)
        for parts in (3, 6, 15):
            width = round_up(max(Fraction(high - low, parts), finest))
            inner = [width * each for each in range(low // width + 1, math.ceil(Fraction(high, width)))]
            if inner and low != 0:
                yield [low, *map(types.exact, map(Fraction, inner)), high]


class Calendar(Ruler):
    end_cells = 40

    def first_edges(self, thresholds: float) -> list[Value]:
        return [clock.month_start(12 * year) for year in range(FIRST_YEAR, LAST_YEAR + 1, 10)]

    def cuts(self, low: Value, high: Value) -> Iterator[list[Value]]:
        first, last = month_of(low), month_of(high)
        for months in (60, 24, 12, 6, 3, 1):
            if 1 < (last - first) / months <= 12:
                yield [low, *map(clock.month_start, range(first + months, last, months)), high]
        if last - first <= 1:
            hours = () if self.kind.name == "date" else (6 * _HOUR, _HOUR)
            for width in (8 * clock.DAY, 2 * clock.DAY, clock.DAY, *hours):
                if 1 < (high - low) / width <= 16:
                    yield [*range(low, high, width), high]


def ruler_for(type_name: str, scale: int | None) -> Ruler:
    """Its cells are of the widest type of the kind, which holds every edge."""
    kind = types.column_type(type_name, scale=scale)
    if isinstance(kind, types.Temporal):
        return Calendar(kind)
    return Ruler(types.column_type("bigint") if isinstance(kind, types.Integer) else kind)
