"""overlook._estimates: the aggregates of each group of a rewritten query, and its notices."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import repeat
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis import remarks, requests, values
from overlook_core.analysis.aggregates import FUNCTIONS, Aggregates, Answers, Certainty
from overlook_core.analysis.arguments import Arguments, confidence_of, within_limit
from overlook_core.analysis.boxes import Sums, Terms, check_boxes
from overlook_core.analysis.classes import Classes
from overlook_core.analysis.jobs import COUNTS, MEASURED, Job, Jobs
from overlook_core.analysis.release import Release
from overlook_core.analysis.values import Values
from overlook_core.arrays import Bools, Ints, running_sums, spread
from overlook_core.errors import InvalidArgument
from overlook_core.policy import types
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Column

_GROUPS_AT_ONCE = 2**15
_TERMS_AT_ONCE = 2**18
_MOST_TERMS = 2**21  # in one group
_MOST_ANSWERS = 4_500_000  # groups times aggregates
_STRAY_GROUPS = 0.01  # the most that any empty group of a query may be likely to pass for one with rows
_HIDDEN = "||||True"


def estimates(release: Release, arguments: Arguments) -> dict[str, Any]:
    """A line for each group, of five fields for each aggregate. The first aggregate may tell which groups
    noise could explain."""
    jobs, asked = Jobs(release, arguments), requests.objects(arguments, "aggregates")
    hint = "Ask for fewer groups, or for fewer aggregates at a time."
    within_limit(jobs.groups * len(asked), _MOST_ANSWERS, "the answer", "values", hint)
    lines, doubtful, hides, wanted = [], 0, bool(arguments.get("hides")), np.ones(jobs.groups, bool)
    with np.errstate(all="ignore"):
        aggregates = [_Aggregate(release, arguments, each, jobs) for each in asked]
        for start in range(0, jobs.groups if aggregates else 0, _GROUPS_AT_ONCE):
            first = aggregates[0].answers(start, wanted)
            if hides and first.doubtful:
                wanted[start : start + _GROUPS_AT_ONCE] = np.logical_not(first.doubtful)
            answers = [first, *(each.answers(start, wanted) for each in aggregates[1:])]
            answers = _with_unanswered(answers, arguments)
            doubtful += sum(answers[0].doubtful or ())
            lines.append(_lines(answers, hides))
    said = list(_notices(release, arguments, aggregates))
    if doubtful and "doubtful" in arguments:
        groups = "1 group that noise could explain is" if doubtful == 1 else None
        said.append(
            f"{groups or f'{doubtful:,} groups that noise could explain are'} {arguments['doubtful']}"
        )
    return {"lines": ";".join(lines), "notices": list(dict.fromkeys(said))}


def _with_unanswered(answers: list[Answers], arguments: Arguments) -> list[Answers]:
    """If it is asked for, a group is doubtful too where every other aggregate is."""
    if not (arguments.get("needs_an_answer") and answers[1:] and all(each.doubtful for each in answers)):
        return answers
    first, *others = (np.array(each.doubtful) for each in answers)
    return [answers[0]._replace(doubtful=(first | np.all(others, axis=0)).tolist()), *answers[1:]]


def _lines(answers: list[Answers], hides: bool) -> str:
    fields = (repeat("") if each is None else map(str, each) for found in answers for each in found[:5])
    lines: Iterator[str] = map("|".join, zip(*fields, strict=False))
    if hides and (doubtful := answers[0].doubtful):
        lines = (_HIDDEN if is_hidden else line for line, is_hidden in zip(lines, doubtful, strict=True))
    return ";".join(lines).replace("None", "").replace("False", "")


def _notices(release: Release, arguments: Arguments, aggregates: list["_Aggregate"]) -> Iterator[str]:
    reader = remarks.Remarks(release, arguments)
    for remark in requests.objects(arguments, "remarks"):
        if "aggregate" in remark:
            yield from aggregates[requests.whole(remark, "aggregate", len(aggregates))].notices(
                remark, reader
            )
        else:
            yield from reader.notices(remark)


class _Aggregate:
    def __init__(self, release: Release, arguments: Arguments, asked: Arguments, jobs: Jobs) -> None:
        self._release, self._asked, self._function = release, asked, str(asked.get("function"))
        if self._function not in FUNCTIONS:
            raise requests.malformed()
        self._measure, self._is_noisy = jobs.measure(asked), False
        self._work = [(_Batches(job, jobs.groups), groups) for job, groups in jobs.of(asked)]
        proof = max(limits.MAX_CONFIDENCE, 1 - 2 * _STRAY_GROUPS / max(jobs.groups, 1))
        self._certainty = Certainty(confidence_of(arguments) if asked.get("interval") else None, proof)
        fraction = requests.fact(arguments, asked, "fraction") if "fraction" in asked else Decimal(0)
        if not isinstance(fraction, Decimal) or not 0 <= fraction <= 1:
            raise InvalidArgument(
                f"a percentile cannot be {written(fraction)}", "Give a fraction from 0 to 1."
            )
        self._fraction = float(fraction)

    def answers(self, start: int, wanted: Bools) -> Answers:
        """Of some groups, from that one on. One that is not wanted is answered as if it had no cells."""
        parts = []
        for batches, groups in self._work:
            some = groups[slice(*groups.searchsorted([start, start + _GROUPS_AT_ONCE]))]
            for chosen, terms, held in batches.of(some, wanted):
                parts.append((chosen, self._answered(batches.job, terms, held, len(chosen))))
        answers = _joined(parts)
        self._is_noisy = self._is_noisy or any(answers.is_noisy or ())
        column = self._release.layout.columns.get(str(self._asked.get("column", "")))
        is_time = (
            column and self._function not in COUNTS and not isinstance(column.quantizer.type, types.Number)
        )
        return _as_cells(answers, column) if column and is_time else answers

    def _answered(self, job: Job, terms: Terms, held: Values, size: int) -> Answers:
        ranks = held.floats if self._function in MEASURED else _ranks(held, self._asked)
        sums = Sums(job.estimates, terms, size, self._release.check_for_cancel)
        return FUNCTIONS[self._function](
            Aggregates(sums, held, ranks, self._certainty, job.row), self._fraction
        )

    def notices(self, remark: Arguments, reader: remarks.Remarks) -> Iterator[str]:
        """What there is to say depends on what it was read from."""
        quoted, is_count = str(remark.get("quoted")), self._function in COUNTS
        if remark.get("kind") == "if noisy":
            yield from [quoted] * self._is_noisy
        elif not self._measure:
            column = self._release.layout.column(self._asked.get("column"))
            yield from () if is_count else remarks.lower_bounds(column, quoted)
            yield from reader.beyond(column, always=is_count) if remark.get("open") else ()
        elif not is_count:
            yield remarks.clamping(self._measure)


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
        self._terms = terms

    def lengths(self) -> Ints:
        return np.diff(self._firsts)[self._classes(self._terms)]

    def _classes(self, terms: Terms) -> Ints:
        return terms.places[self._place] if self._place < len(terms.axes) else np.zeros_like(terms.groups)

    def split(self, terms: Terms) -> tuple[Terms, Ints, Ints]:
        """A term for each part of each term, the own class of each, and how many parts each term has."""
        classes, place = self._classes(terms), slice(self._place, self._place + 1)
        lengths = self._firsts[classes + 1] - self._firsts[classes]
        parts = spread(self._firsts[classes], lengths)
        axes, places = list(terms.axes), [np.repeat(along, lengths) for along in terms.places]
        axes[place], places[place] = [self._axis], [parts]
        return Terms(axes, np.repeat(terms.groups, lengths), places), self._labels[parts], lengths


class _Batches:
    """Gives a job's terms for some groups at a time, which bounds the memory."""

    def __init__(self, job: Job, groups: int) -> None:
        self.job, terms = job, job.terms
        self._splitter = _Splitter(terms, job.own) if job.own else None
        self._firsts = terms.groups.searchsorted(np.arange(groups + 1))
        before = running_sums(self._splitter.lengths())[self._firsts] if self._splitter else self._firsts
        self._sizes = np.diff(before)
        check_boxes(int(self._sizes.max(initial=0)), _MOST_TERMS)
        check_boxes(int(self._sizes.sum()), limits.QUERY_NODES)

    def of(self, groups: Ints, wanted: Bools) -> Iterator[tuple[Ints, Terms, Values]]:
        """Some of the groups, their terms, and each term's value."""
        job, terms, firsts = self.job, self.job.terms, self._firsts
        for chosen in self._split(groups, self._sizes[groups] * wanted[groups]):
            sizes = (firsts[chosen + 1] - firsts[chosen]) * wanted[chosen]
            which, owners = spread(firsts[chosen], sizes), np.repeat(np.arange(len(chosen)), sizes)
            part = Terms(terms.axes, owners, [each[which] for each in terms.places])
            part, own, lengths = self._splitter.split(part) if self._splitter else (part, which, 1)
            held = job.held.part(own) if job.held else values.of_places(own)
            yield (
                chosen,
                part,
                held.times(job.weights.part(np.repeat(which, lengths))) if job.weights else held,
            )

    def _split(self, groups: Ints, sizes: Ints) -> list[Ints]:
        """Groups that lie near each other go together, so that a batch needs few classes."""
        places = self.job.terms.places
        if sizes.sum() <= _TERMS_AT_ONCE or not places:
            return [groups] if len(groups) else []
        order = np.lexsort([along[np.minimum(self._firsts[groups], len(along) - 1)] for along in places])
        return np.split(groups[order], np.flatnonzero(np.diff(np.cumsum(sizes[order]) // _TERMS_AT_ONCE)) + 1)


def _joined(parts: list[tuple[Ints, Answers]]) -> Answers:
    if len(parts) == 1 and (np.diff(parts[0][0]) > 0).all():
        return parts[0][1]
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
