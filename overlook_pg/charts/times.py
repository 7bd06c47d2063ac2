"""The calendar's own edges between two moments. All are wall-clock times, in the column's zone."""

import re
from collections.abc import Iterator, Sequence
from datetime import MAXYEAR, datetime, timedelta
from typing import NamedTuple

DAY = timedelta(days=1)

_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


class Unit(NamedTuple):
    length: timedelta  # on average
    months: int = 0


_UNITS = [
    *(Unit(timedelta(seconds=n * size)) for size in (1, 60) for n in (1, 2, 5, 10, 15, 30)),
    *(Unit(timedelta(hours=n)) for n in (1, 2, 3, 6, 12)),
    *(Unit(n * DAY) for n in (1, 2, 7, 14)),
    *(Unit(n * 30.4 * DAY, n) for n in (1, 2, 3, 6)),
    *(Unit(n * 10**power * 365 * DAY, 12 * n * 10**power) for power in range(4) for n in (1, 2, 5)),
]


def moments_of(edges: Sequence[str]) -> list[datetime]:
    """None of them, unless every edge is a date or a timestamp."""
    if not all(map(_MOMENT.fullmatch, edges)):
        return []
    try:
        return [datetime.fromisoformat(edge).replace(tzinfo=None) for edge in edges]
    except ValueError:
        return []


def calendar_marks(start: datetime, end: datetime, least: timedelta) -> Iterator[tuple[Unit, list[datetime]]]:
    """For each unit that is at least so long, shortest first, its edges from start to end."""
    for unit in _UNITS:
        if unit.length >= least:
            yield unit, [mark for mark in _marks_near(start, end, unit) if start <= mark <= end]


def _marks_near(start: datetime, end: datetime, unit: Unit) -> list[datetime]:
    if unit.months:
        first, last = ((each.year * 12 + each.month - 1) // unit.months for each in (start, end))
        months = (divmod(times * unit.months, 12) for times in range(first, last + 1))
        return [datetime(year, month + 1, 1) for year, month in months if 1 <= year <= MAXYEAR]
    origin = datetime.min  # a Monday's midnight
    first, last = ((each - origin) // unit.length for each in (start, end))
    return [origin + times * unit.length for times in range(first, last + 1)]
