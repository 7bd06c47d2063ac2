"""Round ranges and steps for a draft. Numbers are Decimal; dates and timestamps are datetime, in UTC."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

_CELLS = 2000  # fine enough to zoom into, for a tree of three levels
_TIME_UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "month": 2_629_800, "year": 31_557_600}
_ROUNDED_TO = {"second": "hour", "minute": "day", "hour": "day", "day": "month", "month": "year"}


def number_step(low: Decimal, high: Decimal, finest: Decimal | None) -> Decimal:
    """The smallest of 1, 2 and 5 times a power of ten that keeps the cells few."""
    wanted = max((high - low) / _CELLS, finest or Decimal(0)) or Decimal(1)
    power = Decimal(1).scaleb(wanted.adjusted())
    return next(power * digit for digit in (1, 2, 5, 10) if power * digit >= wanted)


def rounded_numbers(low: Decimal, high: Decimal, finest: Decimal | None) -> tuple[Decimal, Decimal]:
    """Widens a range to round ends, so that it does not spell out the most extreme row."""
    span = high - low or abs(high) or Decimal(5)
    unit = max(Decimal(1).scaleb((span / 5).adjusted()), finest or Decimal(0))
    return (
        (low / unit).to_integral_value("ROUND_FLOOR") * unit + 0,
        (high / unit).to_integral_value("ROUND_CEILING") * unit + 0,
    )


def time_unit(low: datetime, high: datetime, family: str) -> str:
    finest = _TIME_UNITS["day" if family == "date" else "second"]
    wanted = max((high - low).total_seconds() / _CELLS, finest)
    return next((unit for unit, seconds in _TIME_UNITS.items() if seconds >= wanted), "year")


def rounded_times(low: datetime, high: datetime, family: str) -> tuple[datetime, datetime]:
    """Widens a range to whole hours, days, months or years."""
    unit = _ROUNDED_TO.get(time_unit(low, high, family), "year")
    past_the_end = _start_of(high, unit) + timedelta(seconds=_TIME_UNITS[unit] * 1.2)
    return _start_of(low, unit), _start_of(past_the_end, unit) - timedelta(seconds=1)


def time_text(moment: datetime, family: str) -> str:
    return moment.date().isoformat() if family == "date" else moment.isoformat()


def _start_of(moment: datetime, unit: str) -> datetime:
    firsts = {"microsecond": 0, "second": 0, "minute": 0, "hour": 0, "day": 1, "month": 1, "year": None}
    names = list(firsts)
    finer: dict[str, Any] = {name: firsts[name] for name in names[: names.index(unit)]}
    return moment.replace(**finer)
