"""The buckets along one axis of a result, and how to name them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import NamedTuple

from overlook_pg.charts.theme import Row
from overlook_pg.charts.times import moments_of

_CLOCK = re.compile(r"(\d\d):(\d\d):(\d\d(?:\.\d+)?)")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_ALIKE = 0.85  # months, and days across a change of the clocks, count as equally long
_NARROWEST = 0.25  # of a usual bucket, so that it can still be pointed at


class Bucket(NamedTuple):
    label: str
    low: str
    high: str | None

    @property
    def clamps_below(self) -> bool:
        """Whether it also holds every value under `low`."""
        return self.label != self.low and (self.label == "any" or self.label.startswith("<"))

    @property
    def clamps_above(self) -> bool:
        """Whether it also holds every value past `high`."""
        is_open = self.label != self.low and (self.label == "any" or self.label.startswith(">="))
        return is_open and self.high is not None

    @property
    def ends_column(self) -> bool:
        """Whether `high` is open, inclusive or clamped, and so cannot serve as an exclusive bound."""
        return self.high in (None, self.low) or self.label.endswith("]") or self.clamps_above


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
    """Categories, or buckets of one integer or one date each, but for clamped ends."""
    inner = [each for each in buckets if not (each.clamps_below or each.clamps_above)]
    return are_categories(buckets) or (bool(inner) and all(each.label == each.low for each in inner))


def stops_of(buckets: Sequence[Bucket]) -> list[float]:
    """Where each edge is drawn. Buckets are 1 wide, but for an end that is cut short among even ones.

    At full width, the last day of a year of fortnights would look like a collapse.
    """
    widths = [1.0] * len(buckets)
    lengths = [] if are_single_values(buckets) else _lengths(edges_of(buckets))
    inner = lengths[1 : len(buckets) - 1]
    if _alike(inner):
        for at in (0, len(lengths) - 1):
            if lengths[at] < _ALIKE * max(inner):
                widths[at] = round(max(lengths[at] / max(inner), _NARROWEST), 2)
    return [0, *accumulate(widths)]


def are_even(buckets: Sequence[Bucket]) -> bool:
    """Whether the axis is to scale, so that a value between two edges has a place on it."""
    return _alike(_lengths(edges_of(buckets))[1 : len(buckets) - 1])


def short_edges(edges: Sequence[str]) -> list[str]:
    """Edges without the parts of a date or time that none of them needs."""
    if all(_CLOCK.fullmatch(edge) and edge[5:] == ":00" for edge in edges):
        return [edge[:5] for edge in edges]
    moments = moments_of(edges)
    if not moments:
        return list(edges)
    if any(moment.second or moment.microsecond for moment in moments):
        clock = " %H:%M:%S"
    else:
        clock = " %H:%M" if any(moment.hour or moment.minute for moment in moments) else ""
    new_years = [True, *(earlier.year != later.year for earlier, later in pairwise(moments))]
    if not clock and all(moment.day == 1 for moment in moments):
        yearly = all(moment.month == 1 for moment in moments)
        return [
            str(moment.year) if yearly else f"{moment:%b} {moment.year}" if new else f"{moment:%b}"
            for moment, new in zip(moments, new_years, strict=True)
        ]
    return [
        f"{moment:%b} {moment.day}{f', {moment.year}' if new else ''}{moment.strftime(clock)}"
        for moment, new in zip(moments, new_years, strict=True)
    ]


def roundest_places(edges: Sequence[str], stride: int) -> range:
    """Every `stride`-th edge, starting where the numbers come out roundest."""
    choices = [range(start, len(edges), stride) for start in range(min(stride, len(edges)))] or [range(0)]
    if not all(_NUMBER.fullmatch(edge) for edge in edges):
        return choices[0]
    return max(choices, key=lambda places: sum(_roundness(edges[at]) for at in places) / max(len(places), 1))


def _alike(lengths: Sequence[float]) -> bool:
    return bool(lengths) and min(lengths) > _ALIKE * max(lengths)


def _lengths(edges: Sequence[str]) -> list[float]:
    """The distances between edges, or none if they are text."""
    if all(map(_NUMBER.fullmatch, edges)):
        return [float(Decimal(high) - Decimal(low)) for low, high in pairwise(edges)]
    clocks = [match for edge in edges if (match := _CLOCK.fullmatch(edge))]
    if len(clocks) == len(edges):
        seconds = [3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) for clock in clocks]
        return [high - low for low, high in pairwise(seconds)]
    return [(high - low).total_seconds() for low, high in pairwise(moments_of(edges))]


def _roundness(edge: str) -> float:
    value = Decimal(edge).normalize()
    _, digits, exponent = value.as_tuple()
    return 30 if not value else int(exponent) + (0.5 if digits[-1] == 5 else 0)
