"""Quantiles, means and sums of the rows inside a column's cells. A measure takes over where there is one."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis import filters, measures
from overlook_core.analysis.arguments import Arguments, confidence_of, within_limit
from overlook_core.analysis.intervals import half_widths
from overlook_core.analysis.ranges import Ranges, Span
from overlook_core.analysis.release import Release
from overlook_core.arrays import Floats, Ints
from overlook_core.errors import InvalidArgument, LimitExceeded, shown
from overlook_core.policy import types
from overlook_core.policy.quantizers import Categories

Row = dict[str, Any]

_QUANTILE_PIECES = 4096
_SLACK_PLACES = 8
_NODES_FOR_A_CUT = 10
_PIECES_AT_ONCE = 2**14  # each read passes over the synopsis's cells, so small ones go together
_SUM_PIECES = 16_384
_FINER_PIECES = 2048  # more for each level below them


class _Spread:
    """One column's rows under a filter, counted in pieces: single cells, where that is affordable."""

    def __init__(self, release: Release, arguments: Arguments, most_pieces: int) -> None:
        self.confidence = confidence_of(arguments)
        self.column = release.layout.column(arguments["column"])
        self._within = filters.select(release, arguments["filter"])
        self._estimates = release.route([self.column.name, *self._within])
        self._most_pieces, self._check_for_cancel = most_pieces, release.check_for_cancel
        self._nodes, self._nodes_across = 0, self._estimates.nodes_across(self.column.name, self._within)
        everything = (0, self.column.tree.cells)
        selected = self._within.get(self.column.name, Ranges.of([everything])).clipped(*everything)
        self.pieces, self.counts = selected, selected.starts
        if selected.size:
            self._recount(self._cut(selected))

    def reserve(self, pieces: Ranges, times: int) -> None:
        """The limit on nodes is for the whole query, however many passes it makes over the pieces."""
        nodes = self._estimates.axis(self.column.name, pieces).node_count
        # Each piece's edge takes about as long as a node in every pass, and more to be cut.
        self._nodes += (nodes + pieces.size) * times + _NODES_FOR_A_CUT * pieces.size
        if self._nodes > limits.QUERY_NODES:
            raise LimitExceeded(
                f"the query needs more than the limit of {limits.QUERY_NODES:,} nodes",
                "Name fewer columns or values in the filter. Or ask for fewer quantiles at a time: "
                "each has the same answer alone.",
            )

    def _cut(self, cells: Ranges) -> Ranges:
        start, end, tree = int(cells.starts[0]), int(cells.ends[-1]), self.column.tree
        # Pieces that are whole nodes need the fewest nodes below them.
        narrower = [width for width in tree.widths if width < end - start] or [1]
        width = next((each for each in narrower if end - start <= each * self._most_pieces), narrower[-1])
        first, last = tree.nodes_over(np.array([start, end - 1]), tree.widths.index(width))
        return cells.cut_at(tree.spans(np.arange(first, last + 1))[0])

    def _count(self, pieces: Ranges) -> Ints:
        return self._estimates.counts({self.column.name: pieces}, self._within)

    def _recount(self, pieces: Ranges) -> None:
        self.reserve(pieces, self._nodes_across)
        self.pieces, self.counts = pieces, self._count(pieces)

    def look_inside(self, spans: Sequence[Span]) -> Iterator[tuple[Span, Ranges, Ints]]:
        """The pieces of each of these rising spans, and their counts. If it refuses, it has read none."""
        for _, pieces in self._batches(spans):
            self.reserve(pieces, self._nodes_across)
        for batch, pieces in self._batches(spans):
            counts = self._count(pieces)
            for span in batch:
                own = slice(*pieces.starts.searchsorted(span))
                yield span, pieces.part(own), counts[own]

    def _batches(self, spans: Sequence[Span]) -> Iterator[tuple[list[Span], Ranges]]:
        batch: dict[Span, Ranges] = {}
        for span in spans:
            batch[span] = self._cut(Ranges.of([span]))
            if span == spans[-1] or sum(each.size for each in batch.values()) >= _PIECES_AT_ONCE:
                yield list(batch), Ranges(*map(np.concatenate, zip(*batch.values(), strict=True)))
                batch = {}

    def refine(self) -> None:
        """Splits the fullest pieces level by level: on a huge domain, the rows may all lie in a few."""
        tree = self.column.tree
        for width, fan_out in zip(reversed(tree.widths[:-1]), reversed(tree.fan_outs), strict=True):
            wide = np.flatnonzero((self.pieces.ends - self.pieces.starts > width) & (self.counts > 0))
            if len(wide):
                fullest = wide[np.argsort(-self.counts[wide], kind="stable")[: _FINER_PIECES // fan_out + 1]]
                _, firsts = tree.spans(tree.nodes_over(self.pieces.starts[fullest], tree.widths.index(width)))
                edges = np.add.outer(firsts, np.arange(fan_out - 1) * width)
                inner = edges[edges < self.pieces.ends[fullest, None]]
                self._recount(self.pieces.cut_at(inner))

    def runs(self, factors: Floats) -> tuple[Floats, Ranges]:
        """Joins neighbouring pieces of one factor. A sum's error is the same, from far fewer nodes."""
        starts, ends = self.pieces
        firsts = np.flatnonzero(np.append(True, (starts[1:] != ends[:-1]) | (factors[1:] != factors[:-1])))
        return factors[firsts], Ranges(starts[firsts], ends[np.append(firsts[1:], len(ends)) - 1])

    def half_width(self, factors: Floats, ranges: Ranges | None = None) -> float:
        """Of the error of the sum of the ranges' counts times the factors. They default to the pieces."""
        self._check_for_cancel()
        size = float(np.abs(factors).max()) or 1.0  # fourth powers of large values would overflow
        cumulants = self._estimates.weighted_cumulants(
            {self.column.name: ranges or self.pieces}, factors / size, self._within
        )
        return size * float(half_widths(cumulants, self.confidence))


def quantiles(release: Release, arguments: Arguments) -> list[Row]:
    fractions = arguments["fractions"]
    if not isinstance(fractions, list) or not all(
        isinstance(each, Decimal) and 0 <= each <= 1 for each in fractions
    ):
        raise InvalidArgument("fractions must be numbers from 0 to 1", "For example: ARRAY[0.5, 0.9].")
    within_limit(len(fractions), limits.FRACTIONS, "fractions", "entries")
    spread = _Spread(release, arguments, _QUANTILE_PIECES)
    if not spread.pieces.size:
        return [{"fraction": float(fraction)} for fraction in fractions]
    return _QuantileSearch(spread).rows([Fraction(fraction) for fraction in fractions])


class _QuantileSearch:
    def __init__(self, spread: _Spread) -> None:
        self._spread, self._quantizer = spread, spread.column.quantizer
        self._total = int(spread.counts.sum())
        self._order = np.arange(spread.pieces.size)
        if isinstance(self._quantizer, Categories) and self._quantizer.type.name != "enum":
            lows = [self._quantizer.lower(cell) for cell in spread.pieces.starts.tolist()]
            self._order = np.array(sorted(range(len(lows)), key=lows.__getitem__))
        self._pieces, self._counts = spread.pieces.part(self._order), spread.counts[self._order]

    def rows(self, fractions: Sequence[Fraction]) -> list[Row]:
        _, runs = self._spread.runs(np.zeros(self._pieces.size))
        self._spread.reserve(runs, len(fractions) * (_SLACK_PLACES + 2))  # for the intervals
        slacks = {fraction: self._slack(fraction) for fraction in fractions}
        ranks = {self._rank(each) + side * slack for each, slack in slacks.items() for side in (-1, 0, 1)}
        cells = self._find({rank for rank in ranks if 1 <= rank <= self._total})
        return [self._row(fraction, slacks[fraction], cells) for fraction in fractions]

    def _rank(self, fraction: Fraction) -> int:
        return max(math.ceil(fraction * self._total), 1)  # as percentile_disc counts

    def _place(self, fraction: Fraction) -> int:
        """Of the quantile's piece, in order."""
        if self._total <= 0:
            return min(int(fraction * self._pieces.size), self._pieces.size - 1)
        return crossing(self._counts, self._rank(fraction))

    def _slack(self, fraction: Fraction) -> int:
        """The rank's error depends a little on where the true quantile is: take the worst of some places."""
        own, size = self._place(fraction), self._pieces.size
        places = {own, own + 1, *(size * part // _SLACK_PLACES + part for part in range(_SLACK_PLACES))}
        ranks, share = np.argsort(self._order), np.float64(fraction)
        sums = (self._spread.runs(np.subtract(ranks < place, share)) for place in places)
        return math.ceil(max(self._spread.half_width(*each) for each in sums) - 0.5)

    def _row(self, fraction: Fraction, slack: int, cells: dict[int, int]) -> Row:
        rank, pieces = self._rank(fraction), self._pieces
        cell = cells[rank] if rank in cells else int(pieces.starts[self._place(fraction)])
        first = cells.get(rank - slack, int(pieces.starts[0]))
        last = cells.get(rank + slack, int(pieces.ends[-1]) - 1)
        text, (_, high) = self._quantizer.type.text, self._quantizer.extremes(last, last)
        return {
            "fraction": float(fraction),
            "value": text(self._quantizer.lower(cell)),
            "ci_low": text(self._quantizer.lower(first)),
            "ci_high": None if high is None else text(high),
        }

    def _find(self, ranks: set[int]) -> dict[int, int]:
        """The cell in which the count reaches each rank. The searches descend together, and share reads."""
        cells: dict[int, int] = {}
        waiting: dict[Span, dict[int, int]] = {}  # each rank, and what is left of it at the span's start

        def descend(pieces: Ranges, counts: Ints, searches: dict[int, int]) -> None:
            for rank, rest in searches.items():
                place = crossing(counts, rest)
                start, end = int(pieces.starts[place]), int(pieces.ends[place])
                if end - start == 1:
                    cells[rank] = start
                else:
                    waiting.setdefault((start, end), {})[rank] = rest - int(counts[:place].sum())

        descend(self._pieces, self._counts, {rank: rank for rank in ranks})
        while waiting:
            level, waiting = waiting, {}
            for span, pieces, counts in self._spread.look_inside(sorted(level)):
                descend(pieces, counts, level[span])
        return cells


def crossing(counts: Ints, rank: int) -> int:
    """Where the best monotone fit to the running count reaches the rank.

    The fit averages away the noise of empty stretches, and a higher rank never gives an earlier place.
    """
    shortfall = np.cumsum(np.cumsum(counts[:-1]) - rank + 0.5)
    return int(np.argmin(np.append(0, shortfall)))


def _numbers(release: Release, arguments: Arguments) -> tuple[_Spread, Floats, Floats, float]:
    """The pieces, the least and the greatest value of each, and the unit that those are given in."""
    column = release.layout.column(arguments["column"])
    if not isinstance(column.quantizer.type, (types.Number, types.Boolean)):
        message = (
            f"column {shown(column.name)} has the type {column.quantizer.type.name}, which has no sum or mean"
        )
        raise InvalidArgument(message, "Use private_quantiles or private_histogram.")
    spread = _Spread(release, arguments, _SUM_PIECES)
    if column.quantizer.clamp:
        release.note(
            f"values of {shown(column.name)} are clamped to its cells",
            "A value outside them counts in the nearer end's.",
        )
    spread.refine()
    extremes = map(
        column.quantizer.extremes, spread.pieces.starts.tolist(), (spread.pieces.ends - 1).tolist()
    )
    pairs = [(low, math.inf if high is None else high) for low, high in extremes]
    bounds = np.array(pairs, float).reshape(-1, 2).T
    # A power of two rounds nothing, and keeps sums of the largest floats finite.
    unit = 2.0 ** math.frexp(np.abs(bounds[np.isfinite(bounds)]).max(initial=0))[1]
    return spread, bounds[0] / unit, bounds[1] / unit, unit


def _middles(lows: Floats, highs: Floats) -> Floats:
    return np.where(np.isfinite(highs), (lows + highs) / 2, lows)


def _value_row(value: float, low: float, high: float, unit: float = 1) -> Row:
    row = {"value": value, "ci_low": min(low, value), "ci_high": max(high, value)}
    return {name: repr(number * unit) for name, number in row.items()}


def total(release: Release, arguments: Arguments) -> Row:
    if measures.serves(release, arguments):
        found = measures.overall(release, arguments)
        return _value_row(
            float(found.sum), float(found.sum - found.sum_margin), float(found.sum + found.sum_margin)
        )
    spread, lows, highs, unit = _numbers(release, arguments)
    if not spread.pieces.size:
        return _value_row(0.0, 0.0, 0.0, unit)
    low = _dot(lows, spread.counts) - spread.half_width(lows)
    high = _dot(highs, spread.counts) + spread.half_width(highs) if np.isfinite(highs).all() else math.inf
    return _value_row(_dot(_middles(lows, highs), spread.counts), low, high, unit)


def mean(release: Release, arguments: Arguments) -> Row:
    if measures.serves(release, arguments):
        found = measures.overall(release, arguments)
        return _value_row(float(found.mean), float(found.mean_low), float(found.mean_high))
    spread, lows, highs, unit = _numbers(release, arguments)
    if not spread.pieces.size:
        return {}
    least, greatest, middles = float(lows.min()), float(highs.max()), _middles(lows, highs)
    rows = int(spread.counts.sum())
    surely = rows - spread.half_width(np.ones(len(lows)))

    def clipped(value: float) -> float:
        return min(max(value, least), greatest)

    def bound(values: Floats, side: int) -> float:
        # The error of sum(values - estimate), over the fewest rows that there can be.
        estimate = _dot(values, spread.counts) / rows
        return clipped(estimate + side * spread.half_width(values - estimate) / surely)

    value = (
        clipped(_dot(middles, spread.counts) / rows) if rows > 0 else float(middles.min() + middles.max()) / 2
    )
    if surely <= 0:
        return _value_row(value, least, greatest, unit)
    return _value_row(value, bound(lows, -1), bound(highs, 1) if math.isfinite(greatest) else math.inf, unit)


def _dot(values: Floats, counts: Ints) -> float:
    """Summed exactly, so that every machine gives the same answer."""
    return math.fsum((values * counts).tolist())
