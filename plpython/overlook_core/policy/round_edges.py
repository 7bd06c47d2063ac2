"""Default buckets: up to 50, on round numbers or on the calendar."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import count

from overlook_core.policy import clock, types
from overlook_core.policy.quantizers import Ordered, Quantizer, Steps

MOST_BUCKETS = 50

_PERIODS = [
    *(clock.Step(0, 0, n * unit * clock.SECOND) for unit in (1, 60) for n in (1, 2, 5, 10, 15, 30)),
    *(clock.Step(0, 0, n * 3600 * clock.SECOND) for n in (1, 2, 3, 6, 12)),
    *(clock.Step(0, n, 0) for n in (1, 2, 7, 14)),
    *(clock.Step(n, 0, 0) for n in (1, 2, 3, 6)),
    *(clock.Step(12 * n * 10**power, 0, 0) for power in range(3) for n in (1, 2, 5)),
]
_FIRST_MONDAY = 4 * clock.DAY


def default_edges(quantizer: Quantizer, step: str | None) -> Sequence[int]:
    """Of a histogram of the whole column."""
    if not isinstance(quantizer, Ordered) or quantizer.cells <= MOST_BUCKETS:
        return range(quantizer.cells + 1)
    return round_edges(quantizer, step, 0, quantizer.cells)


def round_edges(quantizer: Ordered, step: str | None, start: int, end: int) -> list[int]:
    """Cell numbers from start to end."""
    if step is not None:
        ladders = _calendar_edges if isinstance(quantizer.type, types.Temporal) else _number_edges
        for values in ladders(quantizer, step, quantizer.lower(start), quantizer.lower(end - 1)):
            inner = {cell for cell in map(quantizer.first_from, values) if start < cell < end}
            if len(inner) < MOST_BUCKETS:
                return [start, *sorted(inner), end]
    return [*range(start, end, -((start - end) // MOST_BUCKETS)), end]


def _number_edges(
    quantizer: Ordered, step: str, low: types.Value, high: types.Value
) -> Iterator[list[types.Value]]:
    """Multiples of each round width that is a whole number of cells, narrowest first."""
    assert isinstance(quantizer, Steps)
    narrowest = Fraction(high - low, MOST_BUCKETS)
    power = Fraction(10) ** math.floor(
        math.log10(narrowest.numerator) - math.log10(narrowest.denominator) - 1
    )
    for digits in (10, 20, 25, 30, 50, 100, 200, 250, 300):
        width = types.exact(digits * power)
        if narrowest <= width <= 3 * narrowest and width % quantizer.step == 0:
            yield [width * multiple for multiple in range(low // width, high // width + 1)]


def _calendar_edges(quantizer: Ordered, step: str, low: int, high: int) -> Iterator[list[types.Value]]:
    assert isinstance(quantizer.type, types.Temporal)
    zone, cell = quantizer.type.zone, clock.parse_step(step)
    for period in _PERIODS:
        if (high - low) // period.usual_length < MOST_BUCKETS and _is_whole_cells(period, cell):
            origin = clock.from_local(_period_start(clock.to_local(low, zone), period), zone)
            edges = []
            for times in count(1):
                if (edge := clock.advance(origin, period, times, zone)) > high:
                    break
                edges.append(edge)
            # Weeks that start on a Tuesday are kept whole.
            shifted = period.days > 1 and cell.usual_length > clock.DAY
            yield [edge + low - origin for edge in edges] if shifted else edges


def _is_whole_cells(period: clock.Step, cell: clock.Step) -> bool:
    if cell.months:
        return period.months > 0 and period.months % cell.months == 0
    return (clock.DAY if period.months else period.usual_length) % cell.usual_length == 0


def _period_start(local: int, period: clock.Step) -> int:
    if period.months:
        year, month, _ = clock.civil(local)
        return clock.month_start((year * 12 + month - 1) // period.months * period.months)
    if period.days >= 7:
        return local - (local - _FIRST_MONDAY) % (7 * clock.DAY)
    return local - local % min(period.usual_length, clock.DAY)
