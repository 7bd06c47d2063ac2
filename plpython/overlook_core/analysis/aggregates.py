"""SQL's aggregates over groups of boxes, each with its interval."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from overlook_core.analysis.boxes import Sums
from overlook_core.analysis.intervals import half_widths, margins
from overlook_core.analysis.statistics import crossing
from overlook_core.analysis.values import Values
from overlook_core.arrays import Floats, Ints

_PREFIXES = (0.11, 0.47, 0.83)  # a rank's error depends a little on where it falls: take the worst of these
_LARGE_AT_ONCE = 2**16  # numbers past 64 bits, each of which is an object
_TAILS = 0.95  # the confidence at which a variance takes a tail to have rows
_MOST_CLAMPED = 10  # and it clamps at most one row in so many, at each end


class Answers(NamedTuple):
    """One entry for each group. SQL divides, so that a mean has the digits that it has on rows."""

    dividends: list[Any]  # None for NULL
    divisors: list[int] | None = None
    lows: list[Any] | None = None  # None where the end is the value itself
    highs: list[Any] | None = None
    doubtful: list[bool] | None = None  # whether noise could explain the rows
    is_noisy: list[bool] | None = None  # this one stays in the server


class Certainty(NamedTuple):
    interval: float | None  # the confidence of the intervals, if they are wanted
    proof: float  # the confidence at which a group must have rows


class Aggregates:
    def __init__(
        self, sums: Sums, values: Values, ranks: Ints | Floats, certainty: Certainty, row: int = 1
    ) -> None:
        """`ranks` sorts each group's terms. `row` is what one row adds to the counts."""
        self._sums, self._values, self._ranks, self._row = sums, values, ranks, row
        self._confidence, self._proof = certainty
        self._counts = sums.counts()
        self._rows: Ints = sums.each(np.add, self._counts)

    @cached_property
    def _row_cumulants(self) -> Floats:
        return self._sums.cumulants(np.ones(len(self._counts)))

    @cached_property
    def _noise(self) -> Ints:
        """The most rows that noise could explain."""
        return margins(self._row_cumulants, self._proof)

    def _known(self, answers: Answers, rows: int = 1) -> Answers:
        """NULL without that many rows. Only where noise is the reason is the group doubtful."""
        known = self._rows >= self._noise + rows
        values = [value if sure else None for value, sure in zip(answers[0], known.tolist(), strict=True)]
        noisy = self._noise > 0
        return answers._replace(dividends=values, doubtful=(~known & noisy).tolist(), is_noisy=noisy.tolist())

    def _half_widths(self, weights: Floats) -> Floats:
        assert self._confidence
        weights = np.where(np.isfinite(weights), weights, 0)
        size = float(np.abs(weights).max(initial=0)) or 1.0  # fourth powers of large values would overflow
        cumulants = self._sums.cumulants(weights / size)
        return np.where(cumulants[0] > 0, size * half_widths(cumulants, self._confidence), 0)

    def _dot(self, values: Floats) -> Floats:
        totals: Floats = self._sums.each(np.add, np.where(np.isfinite(values), values, 0) * self._counts)
        return totals

    def _exact_totals(self, whole: Any, power: int = 1) -> list[int]:
        if int(np.abs(whole).max(initial=0)) ** power * (int(np.abs(self._counts).sum()) + 1) < 2**63:
            return list(self._sums.each(np.add, whole**power * self._counts).tolist())
        totals, groups = [0] * self._sums.size, self._sums.terms.groups
        for start in range(0, len(groups), _LARGE_AT_ONCE):
            parts = (each[start : start + _LARGE_AT_ONCE].tolist() for each in (groups, whole, self._counts))
            for group, value, count in zip(*parts, strict=True):
                totals[group] += value**power * count
        return totals

    def _exact_extremes(self, whole: Any) -> list[list[int]]:
        return [self._sums.each(end, whole).tolist() for end in (np.minimum, np.maximum)]

    def _extremes(self, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
        return self._sums.each(np.minimum, lows, np.nan), self._sums.each(np.maximum, highs, np.nan)

    def _text(self, whole: int, power: int = 1) -> str:
        return f"{whole}e{-power * self._values.places}" if self._values.places else str(whole)

    def _per_row(self, total: Any) -> Any:
        return (total + self._row // 2) // self._row

    def count(self) -> Answers:
        rows = self._per_row(self._rows)
        if not self._confidence:
            return Answers(rows.tolist())
        margin = -(-margins(self._row_cumulants, self._confidence) // self._row)
        return Answers(rows.tolist(), None, (rows - margin).tolist(), (rows + margin).tolist())

    def presence(self) -> Answers:
        """The count, and whether noise could explain it."""
        return self.count()._replace(doubtful=(self._rows <= self._noise).tolist())

    def total(self) -> Answers:
        totals: list[Any] = [
            self._text(self._per_row(total)) for total in self._exact_totals(self._values.whole)
        ]
        for group in np.flatnonzero(self._rows == 0).tolist():
            if not self._noise[group]:  # the sum of no rows
                totals[group] = None
        if not self._confidence:
            return Answers(totals)
        lows, highs = self._values.lows, self._values.highs
        below = self._half_widths(lows)
        above = below if np.array_equal(lows, highs) else self._half_widths(highs)
        least, greatest = self._extremes(lows, highs)
        ends = (
            np.where(least == -np.inf, least, (self._dot(lows) - below) / self._row),
            np.where(greatest == np.inf, greatest, (self._dot(highs) + above) / self._row),
        )
        low_ends, high_ends = _apart(ends, self._dot(self._values.floats) / self._row)
        return Answers(totals, None, low_ends, high_ends)

    def mean(self) -> Answers:
        totals, divisors, whole = [], [], self._values.whole
        parts = self._exact_totals(whole), np.maximum(self._rows, 1).tolist(), *self._exact_extremes(whole)
        for total, rows, low, high in zip(*parts, strict=True):
            total = min(max(total, low * rows), high * rows)  # noise can carry it past every value
            common = 1 if total % self._row or rows % self._row else self._row
            totals.append(self._text(total // common))
            divisors.append(rows // common)
        answers = self._known(Answers(totals, divisors))
        if not self._confidence:
            return answers
        return _with_ends(answers, self._mean_ends(self._values.lows, self._values.highs))

    def _mean_ends(self, lows: Floats, highs: Floats) -> tuple[Floats, Floats]:
        """As in private_mean: the error of sum(values - estimate), over the fewest rows that there can be."""
        assert self._confidence
        groups, (least, greatest) = self._sums.terms.groups, self._extremes(lows, highs)
        surely = self._rows - half_widths(self._row_cumulants, self._confidence)
        known = (surely > 0) & (self._rows > self._noise)

        def estimate(values: Floats) -> tuple[Floats, Floats]:
            means = self._dot(values) / np.maximum(self._rows, 1)
            errors = self._half_widths(np.where(known[groups], values - means[groups], 0))
            return means, errors / np.where(known, surely, 1)

        low, below = estimate(lows)
        high, above = (low, below) if np.array_equal(lows, highs) else estimate(highs)
        return (
            np.where(known & np.isfinite(least), np.clip(low - below, least, greatest), least),
            np.where(known & np.isfinite(greatest), np.clip(high + above, least, greatest), greatest),
        )

    def variance(self, sample: bool) -> Answers:
        rows, whole = np.maximum(self._rows, 1 + sample).tolist(), self._without_tails()
        totals, squares = (self._exact_totals(whole, power) for power in (1, 2))
        dividends = [
            self._text(min(max(count * square - total**2, 0), (count * (high - low)) ** 2 // 4), 2)
            for total, square, count, low, high in zip(
                totals, squares, rows, *self._exact_extremes(whole), strict=True
            )
        ]
        divisors = [count * (count - sample) for count in rows]
        answers = self._known(Answers(dividends, divisors), 1 + sample)
        if not self._confidence:
            return answers
        factor, (low, high) = np.divide(rows, np.subtract(rows, sample)), self._variance_ends()
        found = np.array(dividends, float) / np.array(divisors, float)
        return _with_ends(answers, (np.minimum(low * factor, found), np.maximum(high * factor, found)))

    def _without_tails(self) -> Any:
        """Each group's values, clamped to where it surely has rows. The noise of far and empty cells would
        otherwise outweigh those rows."""
        whole, noise = self._values.whole.copy(), self._rank_noise(_TAILS)
        for group in np.flatnonzero((noise > 0) & (self._rows > self._noise)).tolist():
            own = self._in_order(group)
            rank = min(int(noise[group]) + 1, int(self._rows[group]) // _MOST_CLAMPED + 1)
            low, high = (whole[each[crossing(self._counts[each], rank)]] for each in (own, own[::-1]))
            whole[own] = np.clip(whole[own], min(low, high), max(low, high))
        return whole

    def _in_order(self, group: int) -> Ints:
        own = np.arange(*self._sums.firsts[group : group + 2])
        return own[np.argsort(self._ranks[own], kind="stable")]

    def _variance_ends(self) -> tuple[Floats, Floats]:
        """The variance is the mean squared distance from any centre, less that of the mean itself."""
        values, groups = self._values, self._sums.terms.groups
        least, greatest = self._extremes(values.lows, values.highs)
        centres = np.clip(self._dot(values.floats) / np.maximum(self._rows, 1), least, greatest)
        below, above = centres[groups] - values.lows, values.highs - centres[groups]
        nearest, farthest = np.minimum(np.minimum(below, above), 0), np.maximum(below, above)
        low, high = self._mean_ends(nearest**2, farthest**2)
        mean_low, mean_high = self._mean_ends(values.lows, values.highs)
        astray = np.maximum(centres - mean_low, mean_high - centres)
        return np.maximum(low - astray**2, 0), np.minimum(high, (greatest - least) ** 2 / 4)

    @cached_property
    def _shares(self) -> Floats:
        """How far through its group's order each term lies."""
        ranks, groups = self._ranks, self._sums.terms.groups
        first, last = (self._sums.each(end, ranks)[groups] for end in (np.minimum, np.maximum))
        shares: Floats = (ranks - first) / (last - first + 1)
        return shares

    def _rank_noise(self, confidence: float, less: float = 0) -> Ints:
        """The margin of the count of a group's rows up to some value, less that share of all of them."""
        sums = (self._sums.cumulants(np.where(self._shares < share, 1 - less, -less)) for share in _PREFIXES)
        found: Ints = np.max([margins(each, confidence) for each in sums], 0)
        return found

    def first(self) -> Answers:
        """The first value up to which there are more rows than noise could explain."""
        ranks = np.minimum(self._rank_noise(self._proof), (self._rows - 1) // 2)
        return self._at_ranks(ranks, None)

    def percentile(self, fraction: float, continuous: bool) -> Answers:
        rows = self._rows
        ranks = fraction * (rows - 1) if continuous else np.maximum(np.ceil(fraction * rows), 1) - 1
        return self._at_ranks(
            ranks, self._rank_noise(self._confidence, fraction) if self._confidence else None
        )

    def _at_ranks(self, ranks: Any, slack: Ints | None) -> Answers:
        """Ranks count from 0. One between two rows mixes their values."""
        values = self._values
        found: list[Any] = [None] * self._sums.size
        low, high = self._extremes(values.lows, values.highs)
        for group in np.flatnonzero(self._rows > self._noise).tolist():
            own = self._in_order(group)
            counts, rank = self._counts[own], float(ranks[group])
            below, above = (own[crossing(counts, end(rank) + 1)] for end in (math.floor, math.ceil))
            found[group] = self._text(values.whole[below])
            if below != above:
                lower, upper = (float(self._text(values.whole[each])) for each in (below, above))
                found[group] = lower + rank % 1 * (upper - lower)
            if slack is not None:
                earliest, latest = math.floor(rank) + 1 - slack[group], math.ceil(rank) + 1 + slack[group]
                start = crossing(counts, earliest) if earliest >= 1 else 0
                end = crossing(counts, latest) + 1 if latest <= self._rows[group] else None
                low[group], high[group] = (
                    values.lows[own[start:end]].min(),
                    values.highs[own[start:end]].max(),
                )
        answers = self._known(Answers(found))
        return answers if slack is None else answers._replace(lows=_listed(low), highs=_listed(high))


def _listed(numbers: Floats) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def _apart(ends: tuple[Floats, Floats], values: Floats) -> list[list[float | None]]:
    """An end that differs from the value only by the floats' rounding is left out."""
    return [_listed(np.where(np.abs(end - values) <= 1e-12 * np.abs(values), np.nan, end)) for end in ends]


def _with_ends(answers: Answers, ends: tuple[Floats, Floats]) -> Answers:
    dividends = np.array([np.nan if each is None else float(each) for each in answers.dividends])
    lows, highs = _apart(ends, dividends / np.array(answers.divisors, float))
    return answers._replace(lows=lows, highs=highs)


FUNCTIONS: dict[str, Callable[[Aggregates, float], Answers]] = {
    "count": lambda each, _: each.count(),
    "presence": lambda each, _: each.presence(),
    "sum": lambda each, _: each.total(),
    "avg": lambda each, _: each.mean(),
    "var_pop": lambda each, _: each.variance(sample=False),
    "var_samp": lambda each, _: each.variance(sample=True),
    "first": lambda each, _: each.first(),
    "percentile_disc": lambda each, fraction: each.percentile(fraction, continuous=False),
    "percentile_cont": lambda each, fraction: each.percentile(fraction, continuous=True),
}
