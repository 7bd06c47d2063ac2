"""From what was found about one column to its entry in a policy."""

import math
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

from overlook_core.choosing import catalog
from overlook_core.choosing.catalog import Column
from overlook_core.choosing.constraints import listed_values, stated_bounds
from overlook_core.choosing.rulers import ceil_to, floor_to, month_of, round_up
from overlook_core.choosing.spread import Spread, best_bound
from overlook_core.policy import clock, types
from overlook_core.policy.questions import Tally
from overlook_core.policy.specs import Spec
from overlook_core.policy.types import ColumnType, Value

_LEAST_COVER = 1 / 3  # of the people with a value, who have a listed one
_FEW_VALUES = 32  # so few whole numbers always get a cell each
_STATED_VALUES = 1000  # of a longer list, the common values are found instead
_LOOSE = 5  # a stated bound is passed over if it makes the range this much wider
_TAIL = 0.0005  # of the people, who may be clamped at each end although their cells were found
_NUMBER = types.column_type("numeric")
_TIME_STEPS = [
    *("1 minute", "5 minutes", "15 minutes", "1 hour", "6 hours", "1 day"),
    *("1 month", "3 months", "1 year", "5 years", "10 years", "50 years"),
]
_TOO_FEW = "its values are too few or too scattered to show a range"


class LeftOut(Exception):
    """Why a column has no place in the release."""


def number(value: Value) -> Decimal:
    return Decimal(_NUMBER.text(value))


def public_spec(column: Column) -> Spec | None:
    """Where the type or a constraint lists the values, no row need be read."""
    if column.family == "boolean":
        return {"values": [False, True]}
    if column.family == "enum":
        return {"values": column.labels}
    if column.family == "time":
        return {"min": "00:00:00", "max": "23:59:59", "step": "1 hour"}
    if 0 < len(values := listed_values(column)) <= _STATED_VALUES:
        return {"values": values}
    if column.family == "integer":
        low, high = _stated(column, types.column_type(column.type or "bigint"))
        if low is not None and high is not None and 0 <= high - low < _FEW_VALUES:
            return {"min": number(low), "max": number(high), "step": Decimal(1)}
    return None


def categories(tally: Tally, people: int, threshold: int, most: int) -> Spec:
    counted: dict[Any, int] = {key: count for key, count in tally.items() if key is not None}
    kept = sorted(sorted(counted, key=lambda key: -counted[key])[:most])
    if not kept or sum(map(counted.__getitem__, kept)) < _LEAST_COVER * (people - tally.get(None, 0)):
        if people - tally.get(None, 0) < 10 * threshold:
            raise LeftOut("its values are too rare to show at this size")
        raise LeftOut("most of its values are too rare to list, as in an identifier or free text")
    if isinstance(kept[0], int):
        return {"values": list(map(Decimal, kept))}
    label, taken = "other", {each.lower() for each in kept}
    while label in taken:
        label = f"({label})"
    return {"values": kept, "other": True if label == "other" else label}


def _stated(column: Column, kind: ColumnType) -> list[Value]:
    def exact(bound: Decimal | datetime | None) -> Value:
        try:
            value = kind.parse(bound.isoformat() if isinstance(bound, datetime) else bound)
        except ValueError:
            return None
        return value if kind.holds(value) else None

    return [exact(each) for each in stated_bounds(column)]


def _range(column: Column, kind: ColumnType, spread: Spread, tick: Value) -> tuple[Value, Value, bool]:
    """The least value, the end, and whether the constraints say that no value lies outside."""
    least, greatest = _stated(column, kind)
    if not spread.cells:
        if least is None or greatest is None or least > greatest:
            raise LeftOut(_TOO_FEW)
        return least, greatest + tick, True
    cells = spread.with_unseen()
    for end in (0, -1):
        spare = _TAIL * spread.people
        while (spare := spare - cells[end].people) > 0:
            cells = cells[1:] if end == 0 else cells[:-1]
    low, high = cells[0].low, cells[-1].high
    room = (_LOOSE - 1) * (high - low)
    if stated_low := least is not None and low - room <= least < high:
        low = least
    if stated_high := greatest is not None and low <= greatest <= high + room:
        high = greatest + tick
    return low, high, stated_low and stated_high


def number_cells(column: Column, kind: ColumnType, spread: Spread, most: int) -> Spec:
    unit = spread.ruler.unit or 0
    low, high, is_stated = _range(column, kind, spread, unit)
    if high - low <= unit and not spread.nulls and not spread.unseen:
        raise LeftOut("it has nearly one value throughout")
    span = Fraction(high - low) or Fraction(1)
    finest = Fraction(max(-low, high), 2 ** (kind.bits - 6)) if isinstance(kind, types.Float) else 0
    is_few = unit == 1 and span <= _FEW_VALUES
    step = round_up(max(0 if is_few else span / most, unit, finest))
    if not is_few and not is_stated:
        coarse = max(round_up(span / 50), step)
        coarse = coarse if coarse % step == 0 else round_up(2 * coarse)
        low, high = 0 if 0 < low < span / 5 else floor_to(low, coarse), ceil_to(high, coarse)
    first, last = floor_to(low, step), max(high - (unit or step), low)
    if kind.highest is not None:
        first, last = max(first, ceil_to(-kind.highest - 1, step)), min(last, kind.highest)
    spec: Spec = {
        "min": number(first),
        "max": number(last if unit else ceil_to(last, step)),
        "step": number(step),
    }
    return spec if is_stated and unit else spec | {"clamp": True}


def measure_bounds(column: Column, kind: ColumnType, spread: Spread, noise: float) -> Spec:
    """`noise` is that of a typical group's mean, for a range of width 1."""
    least, greatest = _stated(column, kind)
    unit = spread.ruler.unit or 0
    if spread.cells:
        cells, sample = spread.with_unseen(), spread.sample()
        high = best_bound(sample, unit, cells[0].low, cells[-1].high - unit, noise)
        low = -best_bound([(-value, weight) for value, weight in sample], unit, -high, -cells[0].low, noise)
        low = 0 if 0 < low < high / 4 else low  # a sum is better for it, and a mean hardly worse
        low, high = (
            max(low, low if least is None else least),
            min(high, high if greatest is None else greatest),
        )
    elif values := listed_values(column):
        low, high = (kind.parse(each) for each in (min(values), max(values)))
    elif least is None or greatest is None:
        raise LeftOut(_TOO_FEW)
    else:
        low, high = least, greatest
    if kind.highest is not None:
        low, high = max(low, -kind.highest - 1), min(high, kind.highest)
    if low >= high:
        raise LeftOut("it has nearly one value throughout")
    return {"min": number(low), "max": number(high)}


def clamping_bias(spread: Spread, bounds: Spec) -> float:
    """Roughly how far these bounds move the mean, as a part of the values' usual size."""
    sample = spread.sample()
    low, high = float(bounds["min"]), float(bounds["max"])
    size = sum(weight * abs(value) for value, weight in sample)
    return sum(weight * (min(max(value, low), high) - value) for value, weight in sample) / (size or 1)


def time_cells(column: Column, kind: ColumnType, spread: Spread, most: int, horizon: int | None) -> Spec:
    """With a `horizon`, the cells reach that far, for rows that are yet to come."""
    low, high, is_stated = _range(column, kind, spread, kind.unit or clock.SECOND)
    low, high = math.floor(low), max(math.ceil(high), horizon or math.ceil(high))

    def suits(text: str) -> bool:
        step = clock.parse_step(text)
        # People ask by the month and by the year, so those may be more than the noise would suggest.
        allowed = max(most, 3 * min(most, 64)) if step.months in (1, 12) else most
        return (high - low) / step.usual_length <= allowed and step.usual_length >= (kind.unit or 0)

    step = next(filter(suits, _TIME_STEPS), _TIME_STEPS[-1])
    first, last = (step_start(each, clock.parse_step(step)) for each in (low, high - 1))
    spec: Spec = {"min": time_text(first), "max": time_text(last), "step": step}
    return spec if is_stated else spec | {"clamp": True}


def step_start(moment: int, step: clock.Step) -> int:
    """Of the step that holds the moment. Weeks start on Mondays."""
    if step.months:
        return clock.month_start(max(month_of(moment) // step.months * step.months, 12))
    return moment - (moment - 4 * clock.DAY * (step.days % 7 == 0)) % step.usual_length


def time_text(moment: int) -> str:
    return clock.moment_text(moment, None).removesuffix(" 00:00:00")


def is_grouping(column: Column, spec: Spec) -> bool:
    """A category or a time: what people are counted by."""
    return "values" in spec or column.family in catalog.MOMENTS
