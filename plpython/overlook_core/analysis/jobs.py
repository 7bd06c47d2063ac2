"""What each aggregate of a rewritten query reads: which synopses, which boxes and which values.

An aggregate of a column names it, and is worked out from its cells or its measure. That keeps those out of
the product that SQL lists, and so does an argument of one column, which has classes and values of its own.
Any other aggregate has its values in its boxes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from overlook_core import limits
from overlook_core.analysis import counting, lists, requests, values
from overlook_core.analysis.arguments import Arguments, within_limit
from overlook_core.analysis.boxes import Terms
from overlook_core.analysis.classes import Classes
from overlook_core.analysis.estimates import Estimates
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.analysis.values import Values
from overlook_core.arrays import Ints
from overlook_core.errors import InvalidArgument, NotPublished, shown
from overlook_core.policy import types
from overlook_core.policy.layout import MEASURE, Measure
from overlook_core.policy.quantizers import Categories

COUNTS = ("count", "presence")
MEASURED = (*COUNTS, "sum", "avg")

_MEASURE_CELLS = Classes(MEASURE, Ranges.between([0, 1, 2]), np.arange(2), 2)


class Job(NamedTuple):
    """What one aggregate reads."""

    estimates: Estimates
    terms: Terms
    own: Classes | None = None  # the classes of its argument, which split each term
    held: Values | None = None  # for each of those, or else for each term
    row: int = 1
    weights: Values | None = None  # for each term, to multiply those of its own classes by


class Jobs:
    def __init__(self, release: Release, arguments: Arguments) -> None:
        self._release, self._arguments, self._layout = release, arguments, release.layout
        names, texts = requests.listed(arguments, "columns"), (arguments["weights"] or b"").split(b"|")
        self._apart = requests.listed(arguments, "arguments")
        rest = len(names) + 2 * len(self._apart)
        if len(texts) <= rest or len(set(map(str, names))) < len(names):
            raise requests.malformed()
        columns = map(self._layout.column, names)
        self._axes = [lists.classes(column, text) for column, text in zip(columns, texts, strict=False)]
        self._argument_texts, self._texts = texts[len(names) : rest], texts[rest:]
        self.groups = lists.count(texts[-1])
        if any(lists.count(text) != self.groups for text in self._texts):
            raise requests.malformed()
        self._all = requests.objects(arguments, "aggregates")
        self._read: dict[tuple[int, ...], tuple[Terms, Values | None]] = {}

    def of(self, aggregate: Arguments) -> list[tuple[Job, Ints]]:
        """Each with the groups that it is for."""
        terms, held = self._terms(aggregate)
        if "distinct" in aggregate:
            return list(self._distinct_jobs(str(aggregate["distinct"]), terms))
        if "column" in aggregate:
            job = self._column_job(aggregate, terms)._replace(weights=held)
        elif "argument" in aggregate:
            job = self._argument_job(aggregate, terms)
        else:
            job = Job(self._route([axis.column for axis in terms.axes]), terms, None, held)
        return [(job, np.arange(self.groups))]

    def _columns(self, aggregate: Arguments) -> list[Classes]:
        places = [requests.place(each, len(self._axes)) for each in requests.listed(aggregate, "axes")]
        if len(set(places)) < len(places):
            raise requests.malformed()
        return [self._axes[place] for place in places]

    def _terms(self, aggregate: Arguments) -> tuple[Terms, Values | None]:
        axes, numbers = self._columns(aggregate), requests.whole(aggregate, "values", 4)
        place = requests.whole(aggregate, "text", len(self._texts))
        key = place, numbers, int(bool(aggregate.get("sorted"))), *map(id, axes)
        if key not in self._read:
            terms, held = lists.boxes(self._texts[place], axes, numbers)
            if aggregate.get("sorted") and held is None:
                held = values.of_places(
                    np.arange(len(terms.groups)) - terms.groups.searchsorted(terms.groups)
                )
            self._read[key] = terms.merged() if held is None else terms, held
        return self._read[key]

    def _route(self, names: list[str]) -> Estimates:
        """The first mechanism's synopses disagree, so a query's aggregates share one where they can."""
        if self._layout.mechanism == 1:
            others = [each["column"] for each in self._all if "column" in each]
            try:
                return self._release.route([*names, *(axis.column for axis in self._axes), *map(str, others)])
            except NotPublished:
                pass
        try:
            return self._release.route(names)
        except NotPublished as refusal:
            if spare := self._spare(names):
                refusal.hint = f"Leave out {' or '.join(map(shown, spare))}. {refusal.hint}"
            raise

    def _spare(self, names: list[str]) -> list[str]:
        """The columns without any one of which the rest were published together."""
        wanted = dict.fromkeys(names)
        return [
            name for name in wanted if len(wanted) > 1 and self._release.router.has(wanted.keys() - {name})
        ]

    def measure(self, aggregate: Arguments) -> Measure | None:
        """As in private_mean, cells serve where the measure was not published with the other columns."""
        name, beside = str(aggregate.get("column")), [axis.column for axis in self._columns(aggregate)]
        if name not in self._layout.measures or aggregate["function"] not in MEASURED:
            return None
        if name in self._layout.columns:
            if not self._release.router.has(beside, name):
                return None
            if aggregate["function"] in COUNTS and self._release.router.has([*beside, name], None):
                return None
        return self._layout.measures[name]

    def _column_job(self, aggregate: Arguments, terms: Terms) -> Job:
        beside = [axis.column for axis in terms.axes]
        if measure := self.measure(aggregate):
            held = self._scaled(values.of_measure(measure), aggregate)
            return Job(self._release.route(beside, measure.name), terms, _MEASURE_CELLS, held, measure.units)
        column = self._layout.column(aggregate["column"])
        source, cells = self._route([*beside, column.name]), column.tree.cells
        if aggregate["function"] in COUNTS:
            return Job(source, terms, Classes.whole(column.name, cells - 1))
        axis = next(
            (each for each in terms.axes if each.column == column.name), Classes.whole(column.name, cells)
        )
        hint = (
            "Narrow it with WHERE. private_sum, private_mean and private_quantiles take any number of cells."
        )
        within_limit(axis.runs.clipped(0, cells).cells, limits.VIEW_CELLS, shown(column.name), "cells", hint)
        own = axis.single_cells(cells)
        if isinstance(column.quantizer.type, types.Number):
            return Job(
                source,
                terms,
                own,
                self._scaled(values.of_cells(column.quantizer, own.runs.starts), aggregate),
            )
        if (
            aggregate["function"] not in ("first", "percentile_disc")
            or not isinstance(column.quantizer.type, types.Temporal)
            or isinstance(column.quantizer, Categories)
        ):
            raise requests.malformed()
        return Job(source, terms, own, values.of_places(own.runs.starts))

    def _argument_job(self, aggregate: Arguments, terms: Terms) -> Job:
        place = requests.whole(aggregate, "argument", len(self._apart))
        spans, numbers = self._argument_texts[2 * place : 2 * place + 2]
        own = lists.classes(self._layout.column(self._apart[place]), spans)
        _, held = lists.boxes(numbers, [], requests.whole(aggregate, "argument_values", 4))
        if held is None or len(held.floats) != own.size:
            raise requests.malformed()
        return Job(self._route([*(axis.column for axis in terms.axes), own.column]), terms, own, held)

    def _scaled(self, held: Values, aggregate: Arguments) -> Values:
        if "scale" not in aggregate:
            return held
        scale = requests.fact(self._arguments, aggregate, "scale")
        if not isinstance(scale, list) or len(scale) != 2:
            raise requests.malformed()
        if None in scale:
            raise InvalidArgument("an aggregate's argument is NULL for every row", "Check its constants.")
        return held.scaled(*map(str, scale))

    def _distinct_jobs(self, name: str, terms: Terms) -> Iterator[tuple[Job, Ints]]:
        """On each axis a group must have one cell, or all of them: such counts do not add up."""
        terms = terms.along(range(len(terms.axes)))  # a join may repeat a box
        sizes = np.array([terms.along([place]).cells(self.groups) for place in range(len(terms.axes))])
        sizes = sizes.reshape(len(terms.axes), self.groups)
        whole = np.array([self._layout.columns[axis.column].size for axis in terms.axes])[:, None]
        is_box = (terms.cells(self.groups) == sizes.prod(axis=0)) | (not terms.axes)
        kinds = ((sizes != whole) << np.arange(len(terms.axes))[:, None]).sum(axis=0, dtype=np.int64)
        if (filled := sizes.all(axis=0)).any():  # a group with no cell counts 0 in any synopsis
            kinds = np.where(filled, kinds, kinds[filled][0])
        for kind in np.unique(kinds).tolist() or [2 ** len(terms.axes) - 1]:
            by = [place for place in range(len(terms.axes)) if kind >> place & 1]
            groups = np.flatnonzero(kinds == kind)
            source = counting.find_distinct(self._release, name, [terms.axes[each].column for each in by])
            for place, axis in enumerate(terms.axes):
                if (place in by and sizes[place, groups].max(initial=0) > 1) or not is_box[groups].all():
                    raise NotPublished(
                        f"the query puts several cells of {shown(axis.column)} together,"
                        " and distinct counts do not add up",
                        "Group by that column, or select one of its cells: a value may occur in several.",
                    )
            yield Job(source, terms.along(by)), groups
