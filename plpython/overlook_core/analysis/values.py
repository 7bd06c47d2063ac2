"""The values that an aggregate of plain SQL adds up or sorts: of cells, of a measure, or sent by SQL."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from overlook_core.arrays import Floats, Ints
from overlook_core.errors import InvalidArgument
from overlook_core.policy.layout import Measure
from overlook_core.policy.quantizers import Quantizer, Steps

_NUMBER = re.compile(r"-?\d{1,400}(\.\d{1,400})?(e[+-]?\d{1,3})?")


class Values(NamedTuple):
    """What the rows of each term hold. `whole` is exact, in units of 10 ** -places."""

    whole: Any
    places: int
    floats: Floats
    lows: Floats  # the least and the greatest that a row of its cells can hold
    highs: Floats

    def part(self, which: Ints) -> "Values":
        return Values(self.whole[which], self.places, self.floats[which], self.lows[which], self.highs[which])

    def times(self, other: "Values") -> "Values":
        sizes = [int(np.abs(each.whole).max(initial=0)) + 1 for each in (self, other)]
        kind = np.int64 if math.prod(sizes) < 2**62 else object
        ends = np.array([mine * theirs for mine in self[3:] for theirs in other[3:]])
        ends[np.isnan(ends)] = 0  # of 0 times no end
        whole = self.whole.astype(kind) * other.whole.astype(kind)
        return Values(whole, self.places + other.places, self.floats * other.floats, ends.min(0), ends.max(0))

    def scaled(self, offset: str, factor: str) -> "Values":
        """offset + factor * value."""
        if (offset, factor) == ("0", "1"):
            return self
        ((start,), start_places), ((times,), times_places) = _whole([offset]), _whole([factor])
        places = max(start_places, times_places + self.places)
        times *= 10 ** (places - times_places - self.places)
        whole = self.whole.astype(object) * times + start * 10 ** (places - start_places)
        floats, lows, highs = (
            float(offset) + (float(factor) * each if times else np.zeros_like(each)) for each in self[2:]
        )
        return Values(_array(whole), places, floats, np.minimum(lows, highs), np.maximum(lows, highs))


def _whole(texts: Sequence[str]) -> tuple[list[int], int]:
    """Exactly, in the unit of the finest of them."""
    if not all(map(_NUMBER.fullmatch, texts)):
        raise _not_finite()
    numbers = list(map(Decimal, texts))
    places = max([0, *(-int(number.as_tuple().exponent) for number in numbers)])
    ratios = (number.as_integer_ratio() for number in numbers)
    return [numerator * 10**places // denominator for numerator, denominator in ratios], places


def _not_finite() -> InvalidArgument:
    return InvalidArgument(
        "an aggregate's argument is infinite, NaN or too long for some cell",
        "Leave that cell out with WHERE or CASE.",
    )


def _array(whole: Any) -> Any:
    return np.array(whole, np.int64 if max(map(abs, whole), default=0) < 2**62 else object)


def of_texts(texts: Sequence[str], lows: Floats | None = None, highs: Floats | None = None) -> Values:
    numbers = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    which = np.array([numbers[text] for text in texts], np.int64)
    whole, places = _whole(list(numbers))
    floats = np.array(list(map(float, numbers)))[which]
    return Values(
        _array(whole)[which],
        places,
        floats,
        floats if lows is None else lows,
        floats if highs is None else highs,
    )


def of_floats(floats: Floats, lows: Floats | None = None, highs: Floats | None = None) -> Values:
    """To the fewest decimal places that hold them all, or else to 15 digits of the largest."""
    if not np.isfinite(floats).all():
        raise _not_finite()
    most = min(14 - math.floor(math.log10(float(np.abs(floats).max()) or 1)), 300)
    exact = (each for each in range(most) if (np.round(floats * 10.0**each) / 10.0**each == floats).all())
    places = next(exact, most)
    whole = np.round(floats * 10.0**places).astype(np.int64)
    return Values(whole, places, floats, floats if lows is None else lows, floats if highs is None else highs)


def of_places(places: Ints) -> Values:
    """For what only sorts: its place in the order stands for it."""
    floats = places.astype(float)
    return Values(places, 0, floats, floats, floats)


def of_cells(quantizer: Quantizer, cells: Ints) -> Values:
    """Each counts as its lower bound."""
    kind = quantizer.type
    if not isinstance(quantizer, Steps):
        tops = (quantizer.extremes(cell, cell)[1] for cell in cells.tolist())
        highs = np.array([np.inf if top is None else float(top) for top in tops])
        return of_texts([kind.text(quantizer.lower(cell)) for cell in cells.tolist()], highs=highs)
    (start, step), places = _whole([kind.text(quantizer.start), kind.text(quantizer.step)])
    is_small = abs(start) + step * quantizer.cells < 2**62
    whole = start + step * (cells if is_small else cells.astype(object))
    floats = float(quantizer.start) + float(quantizer.step) * cells
    on_units = kind.unit and not quantizer.start % kind.unit and not quantizer.step % kind.unit
    return Values(
        whole, places, floats, floats, floats + float(quantizer.step - (kind.unit if on_units else 0))
    )


def of_measure(measure: Measure) -> Values:
    """Of its two cells, between which each row's weight is split."""
    ends = [measure.low, measure.low + measure.units * measure.unit]
    values = of_texts([measure.type.text(end) for end in ends])
    places = max(values.places, _whole([measure.type.text(measure.unit)])[1])
    whole = _array([each * 10 ** (places - values.places) for each in values.whole.tolist()])
    # Where values were rounded to a unit, each may have moved by half of it.
    is_exact = measure.type.unit and Fraction(measure.type.unit) % Fraction(measure.unit) == 0
    rounding = 0 if is_exact else float(measure.unit) / 2
    return Values(whole, places, values.floats, values.floats - rounding, values.floats + rounding)
