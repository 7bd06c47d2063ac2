"""How wide the buckets are. Every choice here is made from noisy counts, and so costs no epsilon."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from overlook_core.policy import clock
from overlook_pg.charts.buckets import (
    Bucket,
    are_categories,
    are_single_values,
    buckets_of,
    edges_of,
    roundest_places,
)
from overlook_pg.charts.quantity import Quantity
from overlook_pg.charts.theme import Row
from overlook_pg.charts.times import DAY, calendar_marks, moments_of
from overlook_pg.web.analyst.questions import Answer, Cuts

LADDER = (25, 16, 10, 5)
CLEAR_SHARE = 0.8

Ladder = Callable[[Sequence[Row], Quantity], Sequence[int]]  # from the finest rows to the limits to try


def clears_noise(rows: Sequence[Row], quantity: Quantity) -> bool:
    """Whether most rows lie in buckets that stand out. So an empty tail is no reason to coarsen."""

    def weight(row: Row) -> float:
        if quantity.statistic != "mean":
            return quantity.of(row).value
        return quantity.signal(row) if quantity.knows(row) else 0  # which grows with the bucket's rows

    clear = sum(abs(weight(row)) for row in rows if quantity.stands_out(row))
    faint = sum(weight(row) for row in rows if not quantity.stands_out(row))
    faint = faint if quantity.is_count else abs(faint)
    return clear > 0 and clear >= CLEAR_SHARE * (clear + faint)


def every_rung(rows: Sequence[Row], quantity: Quantity) -> Sequence[int]:
    return LADDER


def one_rung(rows: Sequence[Row], quantity: Quantity) -> Sequence[int]:
    """The limit that should clear the noise, were the buckets' errors independent. It saves queries."""
    if quantity.statistic == "mean":
        signals = [quantity.signal(row) if quantity.knows(row) else 0 for row in rows]
    else:
        signals = [2 * each.value / (each.width or 1) for each in map(quantity.of, rows)]
    clear = 0.0
    for limit in LADDER:
        stride = max(-(-len(rows) // limit), 1)
        sums = [sum(signals[at : at + stride]) for at in range(0, len(rows), stride)]
        clear = sum(abs(each) for each in sums if abs(each) > 2 * math.sqrt(stride))
        if stride > 1 and clear > 0 and clear >= CLEAR_SHARE * abs(sum(sums)):
            return [limit]
    return LADDER[-1:] if clear else ()


def merged(buckets: Sequence[Bucket], most: int, column: Row, prefix: str = "") -> Cuts:
    """Joins whole neighbours, because buckets of unequal numbers of cells would look like a comb.

    `column` is its row of overlook.columns.
    """
    if len(buckets) <= most or are_categories(buckets):
        return {}
    stride, edges = -(-len(buckets) // most), edges_of(buckets)
    has_infinity = column["type"] not in ("time", "text")
    if buckets[-1].ends_column and not (buckets[-1].clamps_above and has_infinity):
        return {f"{prefix}buckets": -(-len(buckets) // stride)}
    if not (inner := _on_the_calendar(edges, most, column["step"])):
        places = {*roundest_places(edges, stride)} - {0, len(buckets)}
        divides_evenly = are_single_values(buckets) and len(buckets) % stride == 0  # as months do
        if divides_evenly or len(places) >= most:
            places = {*range(stride, len(buckets), stride)}
        inner = [edges[at] for at in sorted(places)]
    return {f"{prefix}edges": [edges[0], *inner, "infinity" if buckets[-1].clamps_above else edges[-1]]}


def _on_the_calendar(edges: Sequence[str], most: int, step: str | None) -> list[str]:
    """Inner edges on the shortest unit of the calendar that is made of whole cells, if there is one."""
    moments = moments_of(edges)
    if step is None or not moments:
        return []
    cell = clock.parse_step(step)
    divides_days = not cell.months and clock.DAY % cell.usual_length == 0
    written: dict[datetime, str] = dict(zip(moments, edges, strict=True))
    for unit, marks in calendar_marks(moments[0], moments[-1], (moments[-1] - moments[0]) / most * 0.85):
        inner = [mark for mark in marks if moments[0] < mark < moments[-1]]
        if len(inner) >= most:
            continue
        if divides_days and unit.length >= DAY:
            return [mark.date().isoformat() for mark in inner]
        if all(mark in written for mark in inner):
            return [written[mark] for mark in inner] if 3 * (len(inner) + 1) >= most else []
    return []


def settle(
    ask: Callable[[Cuts], Answer],
    columns: Mapping[str, Row],
    quantity: Quantity,
    most: int,
    ladder: Ladder | None,
    sample: Answer | None = None,
) -> tuple[Answer, bool]:
    """The finest answer of at most `most` buckets an axis that clears the noise, and whether it had to widen.

    `columns` has each axis's column, by its prefix. `sample` is a cheaper answer with the default buckets.
    """
    finest = sample or ask({})
    axes = {prefix: list(buckets_of(finest.rows, prefix).values()) for prefix in columns}

    def cuts_for(limit: int) -> Cuts:
        return {
            key: cut
            for prefix, each in axes.items()
            for key, cut in merged(each, limit, columns[prefix], prefix).items()
        }

    cuts = cuts_for(most)
    first = answer = ask(cuts) if cuts or sample else finest
    for limit in ladder(first.rows, quantity) if ladder else ():
        if clears_noise(answer.rows, quantity):
            break
        if limit < most and (wider := cuts_for(limit)) != cuts:
            cuts, answer = wider, ask(wider)
    if not any(map(quantity.stands_out, answer.rows)):
        return first, False  # widening found nothing either
    return answer, answer is not first
