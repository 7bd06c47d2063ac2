"""Fitting a release to its noisy size: the cap on rows, how fine the cells are, and what goes together."""

import math
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from typing import NamedTuple

from overlook_core import limits
from overlook_core.choosing import catalog, cells
from overlook_core.choosing.cells import LeftOut
from overlook_core.choosing.request import Choices, Document, Request
from overlook_core.choosing.rulers import ruler_for
from overlook_core.choosing.spread import Spread, best_bound, excess
from overlook_core.choosing.survey import Findings, Wanted
from overlook_core.policy import clock, types
from overlook_core.policy.layout import Layout
from overlook_core.policy.planning import count_synopses
from overlook_core.policy.specs import Spec

_GROUPS = 12  # in a typical question, for each of its columns
_CLEAR = 4  # deviations of noise, for a typical group to be worth asking about
_MOST_SYNOPSES = {2: 1200, 3: 700}
_MOST_CATEGORIES, _MOST_CELLS, _BUCKETS = 200, 1000, 50
_YEAR = 366 * clock.DAY


class Proposal(NamedTuple):
    policy: Document
    left_out: dict[str, str]
    notes: list[str]


def wanted_for(request: Request, frame: Layout) -> Wanted:
    table = request.table
    unknown = [name for name in request.columns if not cells.public_spec(table[name])]
    listed = [name for name in unknown if table[name].family == "text" or catalog.is_code(table[name])]
    ranged = [name for name in unknown if name not in listed]
    ranged += [name for name in request.measures if not cells.public_spec(table[name])]
    return Wanted(
        {name: (type_name, table[name].scale) for name, type_name in frame.types.items()},
        listed,
        [*dict.fromkeys(ranged), *[None] * bool(frame.privacy_unit)],
    )


class Planner:
    """`closed_through` is where the closed periods end, if any. `needed` columns are never left out."""

    def __init__(
        self,
        request: Request,
        frame: Layout,
        findings: Findings,
        left: float,
        closed_through: int,
        needed: Collection[str],
    ) -> None:
        self._request, self._frame, self._findings = request, frame, findings
        self._closed_through, self._needed = closed_through, needed
        # That of one count of people, if it had all the budget that is `left`.
        if frame.rho is None:
            self._deviation = math.sqrt(2) / float(frame.epsilon) / left
        else:
            self._deviation = 1 / math.sqrt(2 * float(frame.rho) * left)
        self._deviation *= 2 if frame.growth else 1

    def proposals(self) -> Iterator[Proposal]:
        """The best first, then ever smaller ones for a policy that would pass a limit."""
        for most in (_MOST_CELLS, 100, 25, 6):
            yield self._proposal(most, self._max_rows())
        yield self._proposal(6, 1)
        left_out = dict(self._request.left_out)
        yield Proposal(
            self._request.rehearsal(), left_out, ["Nothing that was found fits within the limits."]
        )

    def _noise(self, synopses: int) -> float:
        """That of one synopsis among so many, as a part of all the people."""
        return self._deviation * math.sqrt(synopses) / max(self._findings.people, 1)

    def _synopses(self, together: int) -> int:
        frame = self._frame
        return count_synopses(len(frame.columns) - bool(frame.growth), len(frame.measures), together)

    def _max_rows(self) -> int:
        rows = self._findings.spreads.get(None)
        if not self._request.finds_max_rows or not rows or not rows.cells:
            return self._frame.max_rows
        noise = _GROUPS * self._noise(self._synopses(1))
        # However great the noise, an answer that lacks most of the rows would only mislead.
        return min(max(int(best_bound(rows.with_unseen(), 1, 0, min(noise, 0.1))), 1), limits.MAX_ROWS)

    def _kept(self, max_rows: int) -> tuple[float, float]:
        """Of a person's rows, on average: how many are kept, and how many there are."""
        rows = self._findings.spreads.get(None)
        if not rows or not rows.cells:
            return 1, 1
        mean = excess(rows.with_unseen(), 1, 0)
        return max(mean - excess(rows.with_unseen(), 1, max_rows), 1), mean

    def _proposal(self, most_cells: int, max_rows: int) -> Proposal:
        request, frame = self._request, self._frame
        kept, rows = self._kept(max_rows)

        def noise(together: int) -> float:
            return self._noise(self._synopses(together)) * max_rows / kept

        together = self._together(noise) if most_cells > 25 else 1
        if not request.chooses_synopses:
            together = int(request.document.get("together") or 1)
        clear_groups = 1 / noise(together) / _CLEAR
        most = _MOST_CELLS if clear_groups >= 400 else int(min(max(clear_groups / 2, 10), _BUCKETS))
        left_out, columns, measures = dict(request.left_out), {}, {}
        for name in request.columns:
            try:
                columns[name] = self._cells(name, min(most, most_cells), min(_MOST_CATEGORIES, most_cells))
            except LeftOut as reason:
                if name in self._needed:
                    columns[name] = request.stand_in(name)
                else:
                    left_out[name] = str(reason) if self._findings.people else "there are too few people"
        for name in request.measures:
            try:
                spread = self._findings.spreads.get(name) or Spread(ruler_for("numeric", None))
                measures[name] = cells.measure_bounds(
                    request.table[name], self._kind(name), spread, min(_GROUPS * noise(together), 0.1)
                )
            except LeftOut as reason:
                if name not in columns:
                    left_out.setdefault(name, str(reason))
        written = {} if request.document["columns"] == "auto" else request.document["columns"]
        specs = written | columns
        groupings = [
            name
            for name, column in request.table.items()
            if isinstance(specs.get(name), dict)
            and name != request.period
            and cells.is_grouping(column, specs[name])
        ]
        means = [{"columns": [name], "measures": list(measures)} for name in groupings]
        worth_means = together == 1 and measures and len(means) * len(measures) <= _MOST_SYNOPSES[3]
        choices = Choices(columns, measures, max_rows, together, groupings, means if worth_means else [])
        return Proposal(
            request.filled(choices), left_out, list(self._notes(frame, max_rows, 1 - kept / rows))
        )

    def _together(self, noise: Callable[[int], float]) -> int:
        for together in (3, 2):
            if (
                self._synopses(together) <= _MOST_SYNOPSES[together]
                and noise(together) * _GROUPS**together <= 1
            ):
                return together
        return 1

    def _kind(self, name: str) -> types.ColumnType:
        return types.column_type(self._frame.types[name], scale=self._request.table[name].scale)

    def _cells(self, name: str, most: int, most_categories: int) -> Spec:
        request, findings, column = self._request, self._findings, self._request.table[name]
        if spec := cells.public_spec(column):
            return spec
        if name in findings.categories:
            return cells.categories(findings.categories[name], findings.people, most_categories)
        spread = findings.spreads[name]
        if name == request.period:
            return request.periods_from(self._first_period(spread))
        if column.family in catalog.NUMBERS:
            return cells.number_cells(column, self._kind(name), spread, most)
        # A time that has kept up with the periods, such as that of delivery, will go on doing so.
        periods = findings.spreads.get(request.period) if request.period else None
        latest = periods.cells[-1].high if periods and periods.cells else self._closed_through
        keeps_up = request.period and spread.cells and spread.cells[-1].high > latest - _YEAR
        return cells.time_cells(
            column, self._kind(name), spread, most, request.horizon() if keeps_up else None
        )

    def _first_period(self, spread: Spread) -> int:
        """Earlier rows are never counted, and empty periods cost little. So it is the start of a year."""
        first = math.floor(spread.with_unseen()[0].low) if spread.cells else self._closed_through - 5 * _YEAR
        return cells.step_start(min(first, self._closed_through), clock.parse_step("1 year"))

    def _notes(self, frame: Layout, max_rows: int, cut: float) -> Iterator[str]:
        people, threshold, unit = self._findings.people, self._findings.threshold, frame.privacy_unit
        who = "people" if unit else "rows"
        if not people:
            yield f"There is too little to learn: at this epsilon, it takes some {threshold:,} {who}."
        elif people < 10 * threshold:
            yield (
                f"There is little to learn: a value shows only if some {threshold:,} of the roughly "
                f"{Decimal(f'{people:.2g}'):,f} {who} have it. Fewer columns or more epsilon would find more."
            )
        if unit and cut >= 0.005:
            yield f"The cap of {max_rows:,} for each {unit.column} leaves out roughly {cut:.0%} of the rows."
