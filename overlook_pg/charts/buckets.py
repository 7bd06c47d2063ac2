"""The buckets along one axis of a result, and how to name them."""

import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import NamedTuple

from overlook_pg.charts.theme import Row

_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_CLOCK = re.compile(r"(\d\d):(\d\d):(\d\d(?:\.\d+)?)")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_ALIKE = 0.85  # months, and days across a change of the clocks, count as equally long
_NARROWEST = 0.25  # of a usual bucket, so that it can still be pointed at


class Bucket(NamedTuple):
    label: str
    low: str
    high: str | None

    @property
    def ends_column(self) -> bool:
        """Whether `high` is open or inclusive, and so cannot serve as an exclusive bound."""
        return self.high in (None, self.low) or self.label.endswith("]")


def buckets_of(rows: Sequence[Row], prefix: str = "") -> dict[int, Bucket]:
    """The distinct buckets in order, by their number. `prefix` is "x_" or "y_" for a heat map's rows."""
    found = {
        row[f"{prefix}bucket"]: (row[f"{prefix}label"], row[f"{prefix}low"], row[f"{prefix}high"])
        for row in rows
    }
    return {key: Bucket(*found[key]) for key in sorted(found)}


def edges_of(buckets: Sequence[Bucket]) -> list[str]:
    last = buckets[-1].high if buckets else None
    return [bucket.low for bucket in buckets] + ([] if last is None else [last])


def are_categories(buckets: Sequence[Bucket]) -> bool:
    return all(bucket.low == bucket.high for bucket in buckets)


def are_single_values(buckets: Sequence[Bucket]) -> bool:
    """Categories, or buckets of one integer or one date each."""
    return are_categories(buckets) or all(bucket.label == bucket.low for bucket in buckets)


def stops_of(buckets: Sequence[Bucket]) -> list[float]:
    """Where each edge is drawn. Buckets are 1 wide, but for an end that is cut short among even ones.

    At full width, the last day of a year of fortnights would look like a collapse.
    """
    widths = [1.0] * len(buckets)
    lengths = [] if are_single_values(buckets) else _lengths(edges_of(buckets))
    inner = lengths[1 : len(buckets) - 1]
    if inner and min(inner) > _ALIKE * max(inner):
        for at in (0, len(lengths) - 1):
            if lengths[at] < _ALIKE * max(inner):
                widths[at] = round(max(lengths[at] / max(inner), _NARROWEST), 2)
    return [0, *accumulate(widths)]


def short_edges(edges: Sequence[str]) -> list[str]:
    """Edges without the parts of a date or time that none of them needs."""
    if all(_CLOCK.fullmatch(edge) and edge[5:] == ":00" for edge in edges):
        return [edge[:5] for edge in edges]
    moments = _moments(edges)
    if not moments:
        return list(edges)
    if any(moment.second or moment.microsecond for moment in moments):
        clock = " %H:%M:%S"
    else:
        clock = " %H:%M" if any(moment.hour or moment.minute for moment in moments) else ""
    if not clock and all(moment.day == 1 for moment in moments):
        yearly = all(moment.month == 1 for moment in moments)
        return [str(moment.year) if yearly else f"{moment:%b} {moment.year}" for moment in moments]
    texts = []
    for at, moment in enumerate(moments):
        year = f", {moment.year}" if at == 0 or moment.year != moments[at - 1].year else ""
        texts.append(f"{moment:%b} {moment.day}{year}{moment.strftime(clock)}")
    return texts


def roundest_places(edges: Sequence[str], stride: int) -> range:
    """Every `stride`-th edge, starting where the numbers come out roundest."""
    choices = [range(start, len(edges), stride) for start in range(min(stride, len(edges)))] or [range(0)]
    if not all(_NUMBER.fullmatch(edge) for edge in edges):
        return choices[0]
    return max(choices, key=lambda places: sum(_roundness(edges[at]) for at in places) / max(len(places), 1))


def _lengths(edges: Sequence[str]) -> list[float]:
    """The distances between edges, or none if they are text."""
    if all(map(_NUMBER.fullmatch, edges)):
        return [float(Decimal(high) - Decimal(low)) for low, high in pairwise(edges)]
    clocks = [match for edge in edges if (match := _CLOCK.fullmatch(edge))]
    if len(clocks) == len(edges):
        seconds = [3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) for clock in clocks]
        return [high - low for low, high in pairwise(seconds)]
    # Text that merely looks like moments may give a zone for only some.
    moments = [moment.replace(tzinfo=None) for moment in _moments(edges)]
    return [(high - low).total_seconds() for low, high in pairwise(moments)]


def _roundness(edge: str) -> float:
    value = Decimal(edge).normalize()
    _, digits, exponent = value.as_tuple()
    return 30 if not value else int(exponent) + (0.5 if digits[-1] == 5 else 0)


def _moments(edges: Sequence[str]) -> list[datetime]:
    try:
        return [datetime.fromisoformat(edge) for edge in edges] if all(map(_MOMENT.fullmatch, edges)) else []
    except ValueError:
        return []
