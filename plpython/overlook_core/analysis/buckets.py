"""From what a query asks for to buckets of whole cells. Edges snap to cells here, once."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments, value_of, within_limit
from overlook_core.analysis.estimates import Estimates
from overlook_core.analysis.filters import compared
from overlook_core.analysis.ranges import Ranges, common
from overlook_core.arrays import Floats, Ints, spread
from overlook_core.errors import InvalidArgument, shown
from overlook_core.policy import types
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Column
from overlook_core.policy.quantizers import Ordered, Quantizer, Steps
from overlook_core.policy.round_edges import MOST_BUCKETS, round_edges


class Bounds(NamedTuple):
    label: str
    low: str
    high: str | None
    includes_high: bool


def bounds(quantizer: Quantizer, starts: Iterable[int], ends: Iterable[int]) -> list[Bounds]:
    """Of each range of cells. Where one begins at the last one's end, that edge is written only once."""
    kind, lower, found = quantizer.type, quantizer.lower, []
    inner = range(1, quantizer.cells) if isinstance(quantizer, Ordered) else range(0)
    several = 2 * (kind.unit or 0)  # a range that is wider surely holds several values
    reached, high, high_text, high_label = None, None, "", ""
    for start, end in zip(starts, ends, strict=True):
        if start not in inner or end not in inner:
            found.append(_outer_bounds(quantizer, start, end))
            continue
        low, low_text, low_label = high, high_text, high_label
        if start != reached:
            low_text, low_label = kind.text_and_label(low := lower(start))
        reached, (high_text, high_label) = end, kind.text_and_label(high := lower(end))
        single = several and high - low <= several and kind.extremes(low, high, False) == (low, low)
        found.append(
            Bounds(low_label if single else f"[{low_label}, {high_label})", low_text, high_text, False)
        )
    return found


def _outer_bounds(quantizer: Quantizer, start: int, end: int) -> Bounds:
    """Of a category, or of a range at an end of the column."""
    kind, low, (high, includes_high) = quantizer.type, quantizer.lower(start), quantizer.upper(end - 1)
    low_text, low_label = kind.text_and_label(low)
    clamped = quantizer.clamp and isinstance(quantizer, Ordered)
    open_below, open_above = clamped and start == 0, clamped and end == quantizer.cells
    if high is None:
        return Bounds("any" if open_below else f">= {low_label}", low_text, None, False)
    high_text, high_label = (low_text, low_label) if high == low else kind.text_and_label(high)
    single = high == low or kind.extremes(low, high, includes_high) == (low, low)
    label = low_label if single else f"[{low_label}, {high_label}{']' if includes_high else ')'}"
    if open_below:
        label = "any" if open_above else f"<= {low_label}" if single else f"< {high_label}"
    elif open_above:
        label = f">= {low_label}"
    return Bounds(label, low_text, high_text, includes_high)


class Buckets(NamedTuple):
    """A bucket is one range, unless a filter leaves gaps in it."""

    column: Column
    ranges: Ranges
    firsts: Ints  # each bucket's first range

    def bounds(self) -> list[Bounds]:
        starts, ends = self.ranges
        if len(self.firsts) < len(starts):
            starts, ends = starts[self.firsts], ends[np.append(self.firsts[1:], len(starts)) - 1]
        return bounds(self.column.quantizer, starts.tolist(), ends.tolist())

    def add_up(self, counts: Ints, axis: int) -> Ints:
        return np.add.reduceat(counts, self.firsts, axis) if len(self.firsts) < self.ranges.size else counts

    def power_sums(self, estimates: Estimates) -> Floats:
        if len(self.firsts) == self.ranges.size:
            return estimates.power_sums(self.column.name, self.ranges)
        parts = [
            self.ranges.part(slice(*pair)) for pair in pairwise([*self.firsts.tolist(), self.ranges.size])
        ]
        return np.stack([estimates.union_power_sums(self.column.name, part) for part in parts], axis=-1)


def choose_buckets(
    column: Column, selected: Ranges | None, arguments: Arguments, prefix: str = ""
) -> Buckets:
    """Reads the arguments buckets, edges, low and high, under the prefix. Never includes the missing cell."""
    quantizer = column.quantizer
    count = _bucket_count(arguments.get(f"{prefix}buckets"), f"{prefix}buckets")
    low, high = _low_and_high(column, arguments)
    given = arguments.get(f"{prefix}edges")
    edges = None if given is None else _given_edges(column, given, f"{prefix}edges")
    if edges is not None and count is not None:
        raise InvalidArgument(f"{prefix}buckets and {prefix}edges cannot both be given", "Leave one out.")

    spans = [(edges[0], edges[-1]) if edges else (0, quantizer.cells)]
    for sign, bound in ((">=", low), ("<", high)):
        if bound is not None:
            spans = common(spans, compared(column, sign, bound), quantizer.cells)
    if not spans or spans[0][0] == spans[0][1]:
        whole = bounds(quantizer, [0], [quantizer.cells])[0].label
        between = f"the {prefix}edges" if edges else "low and high"
        raise InvalidArgument(
            f"no cell of {shown(column.name)} starts between {between}",
            "Widen the range." + (f" The cells cover {whole}." if isinstance(quantizer, Ordered) else ""),
        )
    if selected is not None:
        chosen = list(zip(selected.starts.tolist(), selected.ends.tolist(), strict=True))
        spans = common(spans, chosen, quantizer.cells + 1)
    cells = Ranges.of(spans)
    if not cells.size:
        return Buckets(column, cells, cells.starts)
    cuts = np.array(edges or _even_edges(column, cells, count, low, high))
    if cells.size == 1:  # no gaps, which is the usual case and much quicker
        ranges = Ranges.between(cuts).clipped(*spans[0])
        return Buckets(column, ranges, np.arange(ranges.size))
    ranges = cells.cut_at(cuts)
    _, firsts = np.unique(cuts.searchsorted(ranges.starts, side="right"), return_index=True)
    return Buckets(column, ranges, firsts)


def _bucket_count(raw: Decimal | None, field: str) -> int | None:
    if raw is None:
        return None
    if raw < 1:
        raise InvalidArgument(
            f"{field} cannot be {written(raw)}", f"Give a number from 1 to {limits.BUCKETS:,}."
        )
    return int(raw)


def _low_and_high(column: Column, arguments: Arguments) -> list[types.Value]:
    low, high = (
        None if arguments.get(key) is None else value_of(arguments[key], column, key)
        for key in ("low", "high")
    )
    if low is not None and high is not None and low >= high and column.quantizer.type.name != "enum":
        message = f"low ({written(arguments['low'])}) must be below high ({written(arguments['high'])})"
        raise InvalidArgument(message, "The range is [low, high): it leaves high out.")
    return [low, high]


def _given_edges(column: Column, raw: object, field: str) -> list[int]:
    if not isinstance(column.quantizer, Ordered):
        hint = "It has one bucket for each value. Use a filter to choose some."
        raise InvalidArgument(f"{field} do not apply to the categories of {shown(column.name)}", hint)
    if not isinstance(raw, list) or len(raw) < 2:
        raise InvalidArgument(f"{field} must have at least two entries", "For example: ARRAY[0, 15, 60].")
    within_limit(len(raw) - 1, limits.BUCKETS, field, "buckets")
    values = [value_of(each, column, f"{field}[{place}]") for place, each in enumerate(raw, start=1)]
    for place, (earlier, later) in enumerate(pairwise(values)):
        if earlier >= later:
            message = (
                f"{field} are not in rising order: {written(raw[place + 1])} follows {written(raw[place])}"
            )
            raise InvalidArgument(message, "Sort them, and give each once.")
    return [column.quantizer.first_from(value) for value in values]


def _even_edges(
    column: Column, cells: Ranges, count: int | None, low: types.Value, high: types.Value
) -> list[int]:
    quantizer, start, end = column.quantizer, int(cells.starts[0]), int(cells.ends[-1])
    if count is not None and isinstance(quantizer, Ordered):
        within_limit(min(count, cells.cells), limits.BUCKETS, "the query", "buckets")
    if not isinstance(quantizer, Ordered) or cells.cells <= (count or MOST_BUCKETS):
        return [*spread(cells.starts, cells.ends - cells.starts).tolist(), end]
    if count is None:
        return round_edges(quantizer, column.step, start, end)
    # As in width_bucket, given bounds are divided by value. Calendar cells are divided by their number.
    by_value = isinstance(quantizer, Steps) or column.step is None
    if by_value and all(isinstance(bound, (int, Fraction)) for bound in (low, high)):
        whole_edges = isinstance(quantizer.type, (types.Integer, types.Date))
        if whole_edges and isinstance(low, int) and isinstance(high, int):
            return [quantizer.first_from(low - (low - high) * place // count) for place in range(count + 1)]
        return [
            quantizer.first_from(low + Fraction((high - low) * place, count)) for place in range(count + 1)
        ]
    return [start - (start - end) * place // count for place in range(count + 1)]
