"""overlook._estimates: the aggregates of each group of a rewritten query.

The query sends texts of lists, with a semicolon after each list. For each column there is a list for each
class: start, end, start, end and so on. Then come texts with a list for each group: a class of each column,
for each box. An aggregate of a column names it, and is worked out here from its cells or its measure, which
keeps those out of the product that SQL lists. Any other aggregate has a value after each box, or three: also
the least and the greatest in the box's cells.
"""

from collections.abc import Iterator
from decimal import Decimal
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from overlook_core import limits
from overlook_core.analysis import counting, remarks, requests, values
from overlook_core.analysis.aggregates import FUNCTIONS, Aggregates, Answers, Certainty
from overlook_core.analysis.arguments import Arguments, confidence_of, within_limit
from overlook_core.analysis.boxes import Sums, Terms, check_boxes
from overlook_core.analysis.classes import Classes
from overlook_core.analysis.estimates import Estimates
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.analysis.values import Values
from overlook_core.arrays import Ints, running_sums, spread
from overlook_core.errors import InvalidArgument, NotPublished, shown
from overlook_core.policy import types
from overlook_core.policy.fields import written
from overlook_core.policy.layout import MEASURE, Column, Measure
from overlook_core.policy.quantizers import Categories

_TERMS_AT_ONCE = 2**18
_MOST_TERMS = 2**21  # in one group
_STRAY_GROUPS = 0.01  # the most that any empty group of a query may be likely to pass for one with rows
_COUNTS = ("count", "presence")
_MEASURED = (*_COUNTS, "sum", "avg")
_MEASURE_CELLS = Classes(MEASURE, Ranges.between([0, 1, 2]), np.arange(2), 2)


class _Job(NamedTuple):
    """What one aggregate reads."""

    estimates: Estimates
    terms: Terms
    own: Classes | None = None  # the classes of its argument, which split each term
    held: Values | None = None  # for each of those, or else for each term
    row: int = 1


def estimates(release: Release, arguments: Arguments) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        return _Query(release, arguments).reply()


class _Query:
    def __init__(self, release: Release, arguments: Arguments) -> None:
        self._release, self._arguments, self._layout = release, arguments, release.layout
        names, texts = requests.listed(arguments, "columns"), (arguments["weights"] or b"").split(b"|")
        if len(texts) <= len(names) or len(set(map(str, names))) < len(names):
            raise requests.malformed()
        self._axes = [
            _classes(self._layout.column(name), each) for name, each in zip(names, texts, strict=False)
        ]
        self._texts, self._size = texts[len(names) :], texts[-1].count(b";")
        self._aggregates = requests.objects(arguments, "aggregates")
        self._proof = max(limits.MAX_CONFIDENCE, 1 - 2 * _STRAY_GROUPS / max(self._size, 1))
        self._remarks = remarks.Remarks(release, arguments)
        self._read: dict[tuple[int, ...], tuple[Terms, Values | None]] = {}

    def reply(self) -> dict[str, Any]:
        """A line for each group, of five fields for each aggregate."""
        answers = [self._answers(each) for each in self._aggregates]
        said = [
            notice
            for each in requests.objects(self._arguments, "remarks")
            for notice in self._about(each, answers)
        ]
        if self._arguments.get("needs_an_answer") and answers[1:] and all(each.doubtful for each in answers):
            unanswered = np.all([each.doubtful or [] for each in answers[1:]], axis=0)
            answers[0] = answers[0]._replace(doubtful=(unanswered | np.array(answers[0].doubtful)).tolist())
        if "doubtful" in self._arguments and answers and (doubtful := sum(answers[0].doubtful or ())):
            groups = "1 group that noise could explain is" if doubtful == 1 else None
            groups = groups or f"{doubtful:,} groups that noise could explain are"
            said.append(f"{groups} {self._arguments['doubtful']}")
        fields = [repeat("") if each is None else map(str, each) for found in answers for each in found[:5]]
        lines = ";".join(map("|".join, zip(*fields, strict=False))) if answers else ""
        return {"lines": lines.replace("None", ""), "notices": list(dict.fromkeys(said))}

    def _about(self, remark: Arguments, answers: list[Answers]) -> Iterator[str]:
        """What there is to say of an aggregate of a column depends on what it was read from."""
        if remark.get("kind") == "if noisy":
            is_noisy = answers[requests.whole(remark, "aggregate", len(answers))].is_noisy
            yield from [str(remark.get("quoted"))] if any(is_noisy or ()) else ()
            return
        if remark.get("kind") != "aggregate":
            yield from self._remarks.notices(remark)
            return
        aggregate = self._aggregates[requests.whole(remark, "aggregate", len(self._aggregates))]
        measure, is_count = self._measure(aggregate), aggregate["function"] in _COUNTS
        if not measure:
            column = self._layout.column(aggregate.get("column"))
            yield from () if is_count else remarks.lower_bounds(column, str(remark.get("quoted")))
            yield from self._remarks.beyond(column, always=is_count) if remark.get("open") else ()
        elif not is_count:
            yield remarks.clamping(measure)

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
            terms, held = _boxes(self._texts[place], axes, numbers, self._size)
            if aggregate.get("sorted") and held is None:
                held = values.of_places(
                    np.arange(len(terms.groups)) - terms.groups.searchsorted(terms.groups)
                )
            self._read[key] = terms.merged() if held is None else terms, held
        return self._read[key]

    def _answers(self, aggregate: Arguments) -> Answers:
        if str(aggregate.get("function")) not in FUNCTIONS:
            raise requests.malformed()
        terms, held = self._terms(aggregate)
        if "distinct" in aggregate:
            jobs = list(self._distinct_jobs(str(aggregate["distinct"]), terms))
        elif "column" in aggregate:
            jobs = [(self._column_job(aggregate, terms), np.arange(self._size))]
        else:
            jobs = [
                (
                    _Job(self._route([axis.column for axis in terms.axes]), terms, None, held),
                    np.arange(self._size),
                )
            ]
        parts = [part for job, groups in jobs for part in self._in_batches(aggregate, job, groups)]
        answers = _joined(parts)
        column = self._layout.columns.get(aggregate.get("column", ""))
        if (
            column
            and aggregate["function"] not in _COUNTS
            and not isinstance(column.quantizer.type, types.Number)
        ):
            return _as_cells(answers, column)
        return answers

    def _route(self, names: list[str]) -> Estimates:
        """The first mechanism's synopses disagree, so a query's aggregates share one where they can."""
        if self._layout.mechanism == 1:
            others = [each["column"] for each in self._aggregates if "column" in each]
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

    def _measure(self, aggregate: Arguments) -> Measure | None:
        """As in private_mean, cells serve where the measure was not published with the other columns."""
        name, beside = str(aggregate.get("column")), [axis.column for axis in self._columns(aggregate)]
        if name not in self._layout.measures or aggregate["function"] not in _MEASURED:
            return None
        if name in self._layout.columns:
            if not self._release.router.has(beside, name):
                return None
            if aggregate["function"] in _COUNTS and self._release.router.has([*beside, name], None):
                return None
        return self._layout.measures[name]

    def _column_job(self, aggregate: Arguments, terms: Terms) -> _Job:
        beside = [axis.column for axis in terms.axes]
        if measure := self._measure(aggregate):
            held = self._scaled(values.of_measure(measure), aggregate)
            return _Job(self._release.route(beside, measure.name), terms, _MEASURE_CELLS, held, measure.units)
        column = self._layout.column(aggregate["column"])
        source, cells = self._route([*beside, column.name]), column.tree.cells
        if aggregate["function"] in _COUNTS:
            return _Job(source, terms, Classes.whole(column.name, cells - 1))
        axis = next(
            (each for each in terms.axes if each.column == column.name), Classes.whole(column.name, cells)
        )
        hint = (
            "Narrow it with WHERE. private_sum, private_mean and private_quantiles take any number of cells."
        )
        within_limit(axis.runs.clipped(0, cells).cells, limits.VIEW_CELLS, shown(column.name), "cells", hint)
        own = axis.single_cells(cells)
        if isinstance(column.quantizer.type, types.Number):
            return _Job(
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
        return _Job(source, terms, own, values.of_places(own.runs.starts))

    def _scaled(self, held: Values, aggregate: Arguments) -> Values:
        if "scale" not in aggregate:
            return held
        scale = requests.fact(self._arguments, aggregate, "scale")
        if not isinstance(scale, list) or len(scale) != 2:
            raise requests.malformed()
        if None in scale:
            raise InvalidArgument("an aggregate's argument is NULL for every row", "Check its constants.")
        return held.scaled(*map(str, scale))

    def _distinct_jobs(self, name: str, terms: Terms) -> Iterator[tuple[_Job, Ints]]:
        """On each axis a group must have one cell, or all of them: such counts do not add up."""
        terms = terms.along(range(len(terms.axes)))  # a join may repeat a box
        sizes = np.array([terms.along([place]).cells(self._size) for place in range(len(terms.axes))])
        sizes = sizes.reshape(len(terms.axes), self._size)
        whole = np.array([self._layout.columns[axis.column].size for axis in terms.axes])[:, None]
        is_box = (terms.cells(self._size) == sizes.prod(axis=0)) | (not terms.axes)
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
            yield _Job(source, terms.along(by)), groups

    def _in_batches(self, aggregate: Arguments, job: _Job, groups: Ints) -> Iterator[tuple[Ints, Answers]]:
        """Of some groups at a time, which bounds the memory."""
        certainty = Certainty(
            confidence_of(self._arguments) if aggregate.get("interval") else None, self._proof
        )
        fraction, terms = self._fraction(aggregate), job.terms
        splitter = _Splitter(terms, job.own) if job.own else None
        firsts = terms.groups.searchsorted(np.arange(self._size + 1))
        for chosen in _batches(
            terms, firsts, splitter.lengths if splitter else np.ones_like(terms.groups), groups
        ):
            sizes = firsts[chosen + 1] - firsts[chosen]
            which = spread(firsts[chosen], sizes)
            part = Terms(
                terms.axes, np.repeat(np.arange(len(chosen)), sizes), [each[which] for each in terms.places]
            )
            if splitter:
                part, which = splitter.split(part)
            held = job.held.part(which) if job.held else values.of_places(which)
            ranks = held.floats if aggregate["function"] in _MEASURED else _ranks(held, aggregate)
            sums = Sums(job.estimates, part, len(chosen), self._release.check_for_cancel)
            yield (
                chosen,
                FUNCTIONS[aggregate["function"]](Aggregates(sums, held, ranks, certainty, job.row), fraction),
            )

    def _fraction(self, aggregate: Arguments) -> float:
        fraction = (
            requests.fact(self._arguments, aggregate, "fraction") if "fraction" in aggregate else Decimal(0)
        )
        if not isinstance(fraction, Decimal) or not 0 <= fraction <= 1:
            raise InvalidArgument(
                f"a percentile cannot be {written(fraction)}", "Give a fraction from 0 to 1."
            )
        return float(fraction)


def _ranks(held: Values, aggregate: Arguments) -> Any:
    ranks = np.unique(held.whole, return_inverse=True)[1]
    return -ranks if aggregate.get("descending") else ranks


class _Splitter:
    """Cuts each term along an aggregate's own column, which the groups may use too."""

    def __init__(self, terms: Terms, own: Classes) -> None:
        names = [axis.column for axis in terms.axes]
        self._place = names.index(own.column) if own.column in names else len(names)
        if own.column in names:
            self._axis, shared, self._labels = terms.axes[self._place].crossed(own)
            self._firsts = shared.searchsorted(np.arange(terms.axes[self._place].size + 1))
        else:
            self._axis, self._labels, self._firsts = own, np.arange(own.size), np.array([0, own.size])
        self.lengths: Ints = np.diff(self._firsts)[self._classes(terms)]

    def _classes(self, terms: Terms) -> Ints:
        return terms.places[self._place] if self._place < len(terms.axes) else np.zeros_like(terms.groups)

    def split(self, terms: Terms) -> tuple[Terms, Ints]:
        """A term for each part of each term, and the own class of each."""
        classes, place = self._classes(terms), slice(self._place, self._place + 1)
        lengths = self._firsts[classes + 1] - self._firsts[classes]
        parts = spread(self._firsts[classes], lengths)
        axes, places = list(terms.axes), [np.repeat(along, lengths) for along in terms.places]
        axes[place], places[place] = [self._axis], [parts]
        return Terms(axes, np.repeat(terms.groups, lengths), places), self._labels[parts]


def _batches(terms: Terms, firsts: Ints, lengths: Ints, groups: Ints) -> list[Ints]:
    """Groups that lie near each other go together, so that a batch needs few classes."""
    before = running_sums(lengths)
    sizes = before[firsts[groups + 1]] - before[firsts[groups]]
    check_boxes(int(sizes.max(initial=0)), _MOST_TERMS)
    check_boxes(int(sizes.sum()), limits.QUERY_NODES)
    if sizes.sum() <= _TERMS_AT_ONCE or not terms.places:
        return [groups] if len(groups) else []
    order = np.lexsort([along[np.minimum(firsts[groups], len(along) - 1)] for along in terms.places])
    return np.split(groups[order], np.flatnonzero(np.diff(np.cumsum(sizes[order]) // _TERMS_AT_ONCE)) + 1)


def _joined(parts: list[tuple[Ints, Answers]]) -> Answers:
    if len(parts) <= 1:
        return parts[0][1] if parts else Answers([])
    order = np.argsort(np.concatenate([groups for groups, _ in parts])).tolist()
    fields: list[Any] = []
    for pieces in zip(*(answers for _, answers in parts), strict=True):
        entries = [entry for piece in pieces for entry in piece or ()]
        fields.append([entries[place] for place in order] if entries else None)
    return Answers(*fields)


def _as_cells(answers: Answers, column: Column) -> Answers:
    """From the numbers of cells to the times that they hold."""
    quantizer = column.quantizer

    def texts(cells: list[Any] | None, upper: bool = False) -> Any:
        def end(cell: int) -> Any:
            return quantizer.extremes(cell, cell)[1] if upper else quantizer.lower(cell)

        found = (None if cell is None else end(int(cell)) for cell in cells or ())
        return cells and [None if each is None else quantizer.type.text(each) for each in found]

    return answers._replace(
        dividends=texts(answers.dividends), lows=texts(answers.lows), highs=texts(answers.highs, upper=True)
    )


def _whole_lists(text: bytes, width: int) -> tuple[Ints, Ints]:
    """Rows of `width` numbers, and for each row the place of its list."""
    if text.translate(None, b"0123456789 ,;") or text[-1:] not in b";":
        raise requests.malformed()
    numbers = np.fromstring(text.replace(b";", b" -1 ").replace(b",", b" "), np.int64, sep=" ")
    lengths = np.diff(np.flatnonzero(numbers < 0), prepend=-1) - 1
    if (lengths % width).any():
        raise requests.malformed()
    return numbers[numbers >= 0].reshape(-1, width), np.repeat(np.arange(len(lengths)), lengths // width)


def _classes(column: Column, text: bytes) -> Classes:
    spans, owners = _whole_lists(text, 2)
    order, size = np.argsort(spans[:, 0]), text.count(b";")
    starts, ends = spans[order].T
    if (starts >= ends).any() or (ends > np.append(starts[1:], column.size)).any():
        raise requests.malformed()
    if not np.bincount(owners, minlength=size).all():
        raise requests.malformed()
    return Classes.of(column.name, Ranges(starts, ends), owners[order], size)


def _boxes(text: bytes, axes: list[Classes], numbers: int, size: int) -> tuple[Terms, Values | None]:
    """With no axis, a box is the number 0. Its values stand between < and >."""
    held = None
    if text.count(b";") != size:
        raise requests.malformed()
    if numbers:
        parts = text.replace(b">", b"<").split(b"<")
        text, words = b" ".join(parts[::2]), b" ".join(parts[1::2]).decode().split()
        try:
            bounds = np.array(words, float).reshape(-1, numbers).T
        except ValueError:
            raise requests.malformed() from None
        held = values.of_texts(words[::numbers], *bounds[1:])
    classes, groups = _whole_lists(text, len(axes) or 1)
    if held and len(held.floats) != len(groups):
        raise requests.malformed()
    if any(classes[:, place].max(initial=-1) >= axis.size for place, axis in enumerate(axes)):
        raise requests.malformed()
    return Terms(axes, groups, list(classes.T[: len(axes)])), held
