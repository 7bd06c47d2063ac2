"""Which questions discovery is asked, round by round, and what share of the budget each round gets.

A round takes what brings its threshold down to a small part of the people, within a limit. The limit is
higher for a table so small that the round would otherwise find nothing.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

from overlook_core import limits
from overlook_core.choosing.rulers import ruler_for
from overlook_core.choosing.spread import Spread
from overlook_core.policy import types
from overlook_core.policy.quantizers import Categories, Steps
from overlook_core.policy.questions import Precision, Question, Tally


class Counter(Protocol):
    """trusted/discovery.py."""

    def precision(self, questions: int, share: Fraction) -> Precision: ...

    def count(self, questions: Sequence[Question], share: Fraction) -> list[Tally]: ...


_SHARES = 1000  # a round's share is a whole number of thousandths
_HEAD_COUNTS = (3, 40)
_FIRST_ROUND = (130, 350)  # the usual limit, and that for a small table
_FINER_ROUNDS = ((40, 100), (20, 50), (10, 30), (10, 20), (5, 10))
MOST_SHARE = Fraction(sum(_HEAD_COUNTS) + sum(most for _, most in (_FIRST_ROUND, *_FINER_ROUNDS)), _SHARES)

_WHOLE = types.column_type("bigint")
_ANYONE = Question(None, Categories(_WHOLE, [0]))  # nobody has 0 rows, so all are in the missing cell
_CODES = Steps(_WHOLE, -(2**40), 1, 2**41)


class Wanted(NamedTuple):
    types: Mapping[str, tuple[str, int | None]]  # each column's type and scale
    categories: Sequence[str]  # of text, or of whole numbers that are codes
    spreads: Sequence[str | None]  # None is the number of a unit's rows


class Findings(NamedTuple):
    people: int  # 0 if too few to count
    threshold: int
    categories: dict[str, Tally]
    spreads: dict[str | None, Spread]


def survey(counter: Counter, wanted: Wanted) -> Findings:
    spreads = {
        name: Spread(ruler_for(*(("bigint", None) if name is None else wanted.types[name])))
        for name in wanted.spreads
    }
    for share in (Fraction(each, _SHARES) for each in _HEAD_COUNTS):
        if people := counter.count([_ANYONE], share)[0].get(None, 0):
            break
    else:
        nothing: dict[str, Tally] = {name: {} for name in wanted.categories}
        return Findings(0, counter.precision(1, share).threshold, nothing, spreads)

    listed = [Question(name, _CODES if _is_code(wanted, name) else "text") for name in wanted.categories]
    unitless = [
        Question(name, "places")
        for name, spread in spreads.items()
        if isinstance(spread.ruler.kind, types.Number) and not spread.ruler.unit
    ]
    number = 1 + len(listed) + len(unitless) + len(spreads)
    share = _share(counter, number, people / 1000, people / 12, _FIRST_ROUND)
    precision = counter.precision(number, share)
    ranged = [Question(name, each.first_grid(people / precision.threshold)) for name, each in spreads.items()]
    questions = [_ANYONE, *listed, *unitless, *ranged]
    answers = dict(zip(questions, counter.count(questions, share), strict=True))

    people = answers[_ANYONE].get(None, people)
    for question in ranged:
        spreads[question.column].learn_first(answers[question], people, precision)
    for question in unitless:
        spreads[question.column].ruler.unit = _unit(answers[question])
    _cut_finer(counter, spreads, people, precision)
    categories = {str(each.column): _by_value(answers[each]) for each in listed}
    return Findings(people, precision.threshold, categories, spreads)


def _cut_finer(counter: Counter, spreads: dict[str | None, Spread], people: int, first: Precision) -> None:
    for limit in _FINER_ROUNDS:
        wide = {name: spread for name, spread in spreads.items() if spread.wide_ends()}
        if not wide:
            return
        least = min(cell.people for spread in wide.values() for cell in spread.wide_ends())
        share = _share(counter, len(wide), max(people / 500, least / 40), people / 10, limit)
        precision = counter.precision(len(wide), share)
        questions = [Question(name, each.finer_grid(precision.threshold)) for name, each in wide.items()]
        for spread, tally in zip(wide.values(), counter.count(questions, share), strict=True):
            spread.learn_finer(tally, precision, first)


def _share(counter: Counter, questions: int, good: float, bearable: float, most: tuple[int, int]) -> Fraction:
    """For a `good` threshold within the usual limit, or else for a `bearable` one within the higher."""
    usual, highest = most
    good = max(good, counter.precision(questions, Fraction(usual, _SHARES)).threshold)
    for share in range(1, highest):
        if counter.precision(questions, Fraction(share, _SHARES)).threshold <= min(good, bearable):
            return Fraction(share, _SHARES)
    return Fraction(highest, _SHARES)


def _is_code(wanted: Wanted, name: str) -> bool:
    return wanted.types[name][0] not in types.TEXT_TYPES


def _by_value(tally: Tally) -> Tally:
    return {_CODES.lower(key) if isinstance(key, int) else key: people for key, people in tally.items()}


def _unit(places: Tally) -> types.Value:
    """Of the decimal places that nearly all values keep to."""
    counted = {key: people for key, people in places.items() if isinstance(key, int)}
    for most in range(limits.FOUND_PLACES + 1):
        if sum(people for key, people in counted.items() if key <= most) > 0.99 * sum(counted.values()):
            return types.exact(Fraction(1, 10**most))
    return None
