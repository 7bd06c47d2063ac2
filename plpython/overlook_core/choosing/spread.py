"""Where a column's values lie: coarse cells with noisy counts, cut finer at both ends round by round."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from overlook_core.choosing.rulers import Ruler, ceil_to, floor_to, round_up
from overlook_core.policy.quantizers import Boundaries
from overlook_core.policy.questions import Precision, Tally
from overlook_core.policy.types import Value

_SURELY = 2.5  # deviations, for a gap between counts to be more than noise
_NEGLIGIBLE, _MANY = 0.0005, 0.02  # of the people
_BIAS_WEIGHT = 2  # against noise: an interval shows the noise, and not what a bound has cut
_PARTS, _STEEPEST, _GENTLEST_FALL = 16, 3, 0.7

Sample = list[tuple[float, float]]  # values, with weights that add up to 1


class Cell(NamedTuple):
    low: Value
    high: Value  # not included
    people: float
    final: bool = False  # a finer cut would show nothing


class Spread:
    def __init__(self, ruler: Ruler) -> None:
        self.ruler, self.cells, self.nulls = ruler, list[Cell](), 0
        self.unseen = 0.0  # people in first cells that did not pass
        self._edges: list[Value] = []
        self._most_beyond = 0.0  # people who may lie above the cells that passed
        self._sharp: set[Value] = set()  # edges with nobody just beyond them

    @property
    def people(self) -> float:
        return sum(cell.people for cell in self.cells)

    def _grid(self, edges: list[Value]) -> Boundaries:
        """Cell n lies between the edges n - 1 and n. The first and the last hold all beyond."""
        self._edges = edges
        grid = Boundaries(self.ruler.kind, [edges[0], *edges], None, includes_end=False)
        grid.clamp = True
        return grid

    def _passed(self, tally: Tally) -> list[Cell]:
        spans = enumerate(pairwise(self._edges), start=1)
        return [Cell(low, high, tally[place]) for place, (low, high) in spans if place in tally]

    def first_grid(self, thresholds: float) -> Boundaries:
        return self._grid(self.ruler.first_edges(thresholds))

    def learn_first(self, tally: Tally, people: float, precision: Precision) -> None:
        self.cells, self.nulls = self._passed(tally), tally.get(None, 0)
        self.unseen = _gap(people - sum(tally.values()), len(tally), precision, people)
        gap = max(people - sum(tally.values()), 0) + precision.deviation * math.sqrt(len(tally) + 1) / 2
        self._most_beyond = min(gap, precision.threshold)

    def wide_ends(self) -> list[Cell]:
        if not self.cells:
            return []
        span = self.cells[-1].high - self.cells[0].low
        is_short = span <= 32 * (self.ruler.unit or 0)  # each value will have its cell
        return [
            cell
            for cell in dict.fromkeys((self.cells[0], self.cells[-1]))
            if not cell.final
            and (is_short or (cell.high - cell.low) * self.ruler.end_cells > span)
            and any(self.ruler.cuts(cell.low, cell.high))
        ]

    def finer_grid(self, threshold: int) -> Boundaries:
        edges: set[Value] = set()
        for cell in self.wide_ends():
            cuts = list(self.ruler.cuts(cell.low, cell.high))
            # A lone cell may well hold one value, which passes however fine the cut.
            most = math.inf if len(self.cells) == 1 else cell.people / (1.5 * threshold)
            edges.update([cuts[0], *(each for each in cuts if len(each) - 1 <= most)][-1])
        return self._grid(sorted(edges))

    def learn_finer(self, tally: Tally, precision: Precision, earlier: Precision) -> None:
        passed, rougher = self._passed(tally), max(precision, earlier)
        for cell in self.wide_ends():
            parts = [each for each in passed if cell.low <= each.low < cell.high]
            gap = _gap(cell.people - sum(each.people for each in parts), len(parts), rougher, self.people)
            if not parts:
                parts = [cell._replace(final=True)]
            elif gap:
                parts = self._with_tails(cell, parts, gap, precision.threshold)
            else:
                self._sharp |= {parts[0].low, parts[-1].high} - {cell.low, cell.high}
            place = self.cells.index(cell)
            self.cells[place : place + 1] = parts

    def _with_tails(self, whole: Cell, parts: list[Cell], gap: float, threshold: int) -> list[Cell]:
        """The people whose parts did not pass are taken to lie next to those that did, thinly."""
        edges = [each for each in self._edges if whole.low <= each <= whole.high]
        reach = math.ceil(2 * gap / threshold)
        low = edges[max(edges.index(parts[0].low) - reach, 0)]
        high = edges[min(edges.index(parts[-1].high) + reach, len(edges) - 1)]
        tails = [(low, parts[0].low), (parts[-1].high, high)]
        room = sum(end - start for start, end in tails)
        added = [
            Cell(start, end, gap * float((end - start) / room), True) for start, end in tails if start < end
        ]
        return sorted(parts + added)

    def sample(self) -> Sample:
        """For sums, which the few largest values matter to."""
        cells, top = self.with_unseen(), self.cells[-1].high
        if tail := list(self._thinning()):
            cells = [each for each in cells if each.low < top] + tail
        return _sample_of(cells, self.ruler.unit or 0)

    def _thinning(self) -> Iterator[Cell]:
        """A guess at what lies above the cells: the fall from each doubling to the next, carried on."""
        top, everyone = self.cells[-1].high, self.people
        if top <= 0 or self.cells[0].low > top / 4:
            return
        sample = _sample_of(self.cells, self.ruler.unit or 0)
        before, people = (
            everyone * sum(weight for value, weight in sample if top / part <= value < 2 * top / part)
            for part in (4, 2)
        )
        if 0 < people < _GENTLEST_FALL * before:
            fall = people / before
            if people * fall**2 < 2 * self._most_beyond:  # else the next would have shown: the values end
                for _ in range(3):
                    fall = min(fall**1.5, self._most_beyond / people)
                    yield Cell(top, top := 2 * top, people := people * fall)

    def with_unseen(self) -> list[Cell]:
        """People in no cell are taken to lie just beyond the ends, but not down to zero or across it."""
        low, high = self.cells[0].low, self.cells[-1].high
        if not self.unseen:
            return self.cells
        reach = (high - low) * Fraction(min(math.ceil(20 * self.unseen / self.people), 4), 8)
        reach = ceil_to(reach, self.ruler.unit) if self.ruler.unit else reach
        below = max(low - reach, min(low, self.ruler.unit or 0)) if low >= 0 else low - reach
        tails = [(below, low)] * (low not in self._sharp) + [(high, high + reach)] * (high not in self._sharp)
        room = sum(end - start for start, end in tails)
        added = [
            Cell(start, end, self.unseen * float((end - start) / room)) for start, end in tails if start < end
        ]
        return sorted(self.cells + added)


def _gap(people: float, counts: int, precision: Precision, everyone: float) -> float:
    """What is left when so many counts are taken from another, unless that is surely little.

    Where noise could hide many people, it is taken to: a range had better be too wide than cut them off.
    """
    deviation = precision.deviation * math.sqrt(counts + 1)
    if people > max(_SURELY * deviation, _NEGLIGIBLE * everyone, precision.floor):
        return people
    return max(people, deviation / 2) if people + deviation > max(_MANY * everyone, precision.floor) else 0


def _sample_of(cells: list[Cell], unit: Value) -> Sample:
    """Values that stand for the cells' people. Within a cell they thin out as they do from cell to cell."""
    middles = [float(cell.low + cell.high) / 2 for cell in cells]
    levels = [math.log(cell.people / float(cell.high - cell.low)) for cell in cells]
    everyone, sample = sum(cell.people for cell in cells), Sample()
    for place, cell in enumerate(cells):
        before, after = max(place - 1, 0), min(place + 1, len(cells) - 1)
        width = Fraction(cell.high - cell.low)
        rise = (levels[after] - levels[before]) / ((middles[after] - middles[before]) or 1) * float(width)
        parts = min(math.ceil(width / unit), _PARTS) if unit else _PARTS
        weights = [math.exp(max(min(rise, _STEEPEST), -_STEEPEST) * part / parts) for part in range(parts)]
        for part, weight in enumerate(weights):
            value = cell.low + width * (2 * part + 1) / (2 * parts) - Fraction(unit) / 2
            sample.append((float(value), cell.people / everyone * weight / sum(weights)))
    return sample


def excess(sample: Sample, bound: Value) -> float:
    """The mean of how far a value lies above the bound."""
    return sum(weight * max(value - float(bound), 0) for value, weight in sample)


def best_bound(sample: Sample, unit: Value, origin: Value, top: Value, noise: float) -> Value:
    """The round upper bound with the least error, where the noise is so much for each unit above `origin`."""

    def error(bound: Value) -> float:
        return math.hypot(_BIAS_WEIGHT * excess(sample, bound), noise * float(bound - origin))

    return min(_round_values(origin, top, unit), key=error, default=origin)


def _round_values(origin: Value, top: Value, unit: Value) -> Iterator[Value]:
    """Above the origin, about a tenth of the way apart, up to one that is at least `top`."""
    span = Fraction(top - origin)
    if span > 0:
        yield ceil_to(top, round_up(max(span / 20, unit)))
    for _ in range(100 * (span > 0)):
        if (value := floor_to(origin + span, round_up(max(span / 10, unit)))) > origin:
            yield value
        span = span * 9 / 10
