"""Fitting a release to its noisy size: the cap on rows, how fine the cells are, and what goes together."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import ROUND_DOWN, Context, Decimal
from functools import partial
from typing import NamedTuple

from overlook_core import limits
from overlook_core.choosing import catalog, cells
from overlook_core.choosing.cells import LeftOut
from overlook_core.choosing.request import AUTO, Choices, Document, Request
from overlook_core.choosing.rulers import ruler_for
from overlook_core.choosing.spread import Spread, best_bound, excess
from overlook_core.choosing.survey import Findings, Wanted
from overlook_core.errors import InvalidPolicy, LimitExceeded
from overlook_core.policy import clock, types
from overlook_core.policy.layout import Layout
from overlook_core.policy.planning import count_synopses
from overlook_core.policy.specs import Spec, build_quantizer

_GROUPS = 12  # in a typical question, for each of its columns
_CLEAR = 4  # deviations of noise, for a typical group to be worth asking about
_FINE = 400  # such groups, for cells that are finer than a chart's buckets
_MEAN_NOISE = 5  # that of a sum or a mean, where a count's is 1
_FAINT_NOISE = 0.01  # of a typical group
_MOST_NOISE = 0.05  # beyond this, bounds get no tighter: answers that lack most of their sum only mislead
_NOTABLE = 0.01
_FAVOURED, _PEOPLE_SHARE = 0.9, 0.3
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


def _most_cells(clear_groups: float, together: int) -> int:
    if clear_groups >= _FINE:
        return _MOST_CELLS
    # A heat map's bucket has the noise of all its cells, so columns that go together get fewer.
    buckets = _BUCKETS if together == 1 else _BUCKETS * max(clear_groups / _FINE, 1 / 2)
    return int(min(max(clear_groups / 2, 10), buckets))


class Planner:
    """`left` is the part of the budget that discovery left. Closed periods end at `closed_through`."""

    def __init__(
        self, request: Request, frame: Layout, findings: Findings, left: float, closed_through: int
    ) -> None:
        self._request, self._frame, self._findings = request, frame, findings
        self._closed_through = closed_through
        rows = findings.spreads.get(None)
        self._rows = rows.sample() if rows and rows.cells else [(1.0, 1.0)]  # of a person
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
        notes = ["Nothing that was found fits within the limits."]
        yield Proposal(self._request.last_resort(), self._request.left_out, notes)

    def _noise(self, synopses: int) -> float:
        """That of one synopsis among so many, as a part of all the people."""
        return self._deviation * math.sqrt(synopses) / max(self._findings.people, 1)

    def _synopses(self, together: int) -> int:
        frame = self._frame
        return count_synopses(len(frame.columns) - bool(frame.growth), len(frame.measures), together)

    def _max_rows(self) -> int:
        if not self._request.finds_max_rows:
            return self._frame.max_rows
        noise = _GROUPS * self._noise(self._synopses(1)) * (_MEAN_NOISE if self._frame.measures else 1)
        most = spread.with_unseen()[-1].high - 1 if (spread := self._findings.spreads[None]).cells else 1
        return min(max(int(best_bound(self._rows, 1, 0, most, min(noise, _MOST_NOISE))), 1), limits.MAX_ROWS)

    def _proposal(self, most_cells: int, max_rows: int) -> Proposal:
        request, rows = self._request, excess(self._rows, 0)
        kept = max(rows - excess(self._rows, max_rows), 1)

        def noise(together: int) -> float:
            return self._noise(self._synopses(together)) * max_rows / kept

        together = self._together(noise) if most_cells > 25 else 1
        if not request.chooses_synopses:
            together = int(request.document.get("together") or 1)
        most = _most_cells(1 / noise(together) / _CLEAR, together)
        mean_noise, left_out = min(_GROUPS * noise(together), _MOST_NOISE), dict(request.left_out)
        columns = self._each(
            request.columns, request.needs.columns, left_out, partial(self._valid_cells, most, most_cells)
        )
        no_means: dict[str, str] = {}
        measures = self._each(
            request.measures, request.needs.measures, no_means, partial(self._bounds, mean_noise)
        )
        left_out = {name: reason for name, reason in no_means.items() if name not in columns} | left_out

        specs = ({} if request.document["columns"] == AUTO else request.document["columns"]) | columns
        groupings = [
            name
            for name, column in request.table.items()
            if name != request.period
            and isinstance(specs.get(name), dict)
            and cells.is_grouping(column, specs[name])
        ]
        choices = Choices(columns, measures, max_rows, together, dict.fromkeys(groupings))
        if mean_noise > _FAINT_NOISE and request.leaves_shares_open() and most_cells > 25:
            choices = self._favouring(choices)
        return Proposal(request.filled(choices), left_out, list(self._notes(choices, 1 - kept / rows)))

    def _each(
        self,
        names: Sequence[str],
        needed: Mapping[str, Spec],
        left_out: dict[str, str],
        choose: Callable[[str], Spec],
    ) -> dict[str, Spec]:
        specs = {}
        for name in names:
            try:
                specs[name] = choose(name)
            except LeftOut as reason:
                if name in needed:
                    specs[name] = needed[name]
                else:
                    left_out[name] = (
                        str(reason) if self._findings.people else "there is too little to learn from"
                    )
        return specs

    def _favouring(self, choices: Choices) -> Choices:
        """Where noise matters, most of the budget goes to means and people by each category and time."""
        measures, groupings = list(choices.measures), list(choices.groupings)
        if not 0 < len(measures) * len(groupings) <= _MOST_SYNOPSES[3]:
            return choices
        others, counts_of_people = len(choices.columns) - len(groupings), self._request.distinct_by_auto()
        favoured = _FAVOURED * len(groupings) / (len(groupings) + max(others, 0) / 4)
        groups = {name: self._groups(name, choices.columns.get(name, {})) for name in groupings}
        each_group = favoured / sum(groups.values()) / (1 + _PEOPLE_SHARE * counts_of_people)

        def epsilon(share: float) -> Decimal | None:
            own = Context(prec=2, rounding=ROUND_DOWN).multiply(self._frame.epsilon, Decimal(share))
            return own if own >= limits.MIN_EPSILON else None

        entries = [
            {"columns": [name], "measures": measures}
            | ({"epsilon": own} if (own := epsilon(each_group * n)) else {})
            for name, n in groups.items()
        ]
        people = {name: epsilon(each_group * n * _PEOPLE_SHARE) for name, n in groups.items()}
        return choices._replace(synopses=entries, groupings=people)

    def _groups(self, name: str, spec: Spec) -> float:
        """All the people, over those of a typical group. Small groups need a larger share."""
        tally = self._findings.categories.get(name, {})
        sizes = sorted(people for key, people in tally.items() if key is not None)
        groups = (
            self._findings.people / sizes[len(sizes) // 2]
            if sizes
            else len(spec.get("values", ())) or math.inf
        )
        return min(max(groups, _GROUPS / 3), 2 * _GROUPS)

    def _bounds(self, noise: float, name: str) -> Spec:
        spread = self._findings.spreads.get(name) or Spread(ruler_for("numeric", None))
        return cells.measure_bounds(self._request.table[name], self._kind(name), spread, noise)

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

    def _valid_cells(self, most: int, limit: int, name: str) -> Spec:
        """One column's invalid entry would lose the whole proposal."""
        spec = self._cells(most, limit, name)
        try:
            build_quantizer(spec, self._frame.types[name], name, self._request.table[name].scale)
        except (InvalidPolicy, LimitExceeded):
            raise LeftOut("a policy cannot hold what was found of it") from None
        return spec

    def _cells(self, most: int, limit: int, name: str) -> Spec:
        request, findings, column = self._request, self._findings, self._request.table[name]
        if spec := cells.public_spec(column):
            return spec
        if name in findings.categories:
            return cells.categories(
                findings.categories[name], findings.people, findings.threshold, min(_MOST_CATEGORIES, limit)
            )
        spread, most = findings.spreads[name], min(most, limit)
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

    def _notes(self, choices: Choices, cut: float) -> Iterator[str]:
        people, threshold, unit = self._findings.people, self._findings.threshold, self._frame.privacy_unit
        who = "people" if unit else "rows"
        if not people:
            yield f"There is too little to learn: at this epsilon, it takes some {threshold:,} {who}."
        elif people < 10 * threshold:
            yield (
                f"There is little to learn: a value shows only if some {threshold:,} of the roughly "
                f"{Decimal(f'{people:.2g}'):,f} {who} have it. Fewer columns or more epsilon would find more."
            )
        if unit and cut >= _NOTABLE:
            yield (
                f"The cap of {choices.max_rows:,} for each {unit.column} leaves out roughly {cut:.0%} of the "
                "rows, going by the noisy counts."
            )
        spreads = {name: each for name, each in self._findings.spreads.items() if each.cells}
        if moved := [
            name
            for name, bounds in choices.measures.items()
            if name in spreads and abs(cells.clamping_bias(spreads[name], bounds)) >= _NOTABLE
        ]:
            yield f"Clamping may move the means of {', '.join(moved)}. A preview shows by how much."
        if self._request.period_step:
            period = self._request.period
            yield f"Rows with {period} before {choices.columns[period]['min']} are not counted."
