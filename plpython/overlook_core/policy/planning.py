"""Which synopses a policy asks for, and each one's share of epsilon. It looks at nothing but the policy."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations

from overlook_core import limits
from overlook_core.errors import LimitExceeded
from overlook_core.policy.fields import invalid
from overlook_core.policy.layout import MEASURE, Column, Synopsis
from overlook_core.policy.parse import Policy
from overlook_core.policy.round_edges import default_edges

_WEIGHTS = (30, 30, 4, 1, 1)  # of a question, by its number of axes
_SHARE_RESOLUTION = 10_000
# Of a mean 15% of the way up its range: the squared weights on the measure's cells and on the count.
_MEASURE_WEIGHTS = (0.582, 0.054)

Key = tuple[frozenset[str], str | None]  # a synopsis's columns and measure


def _key(synopsis: Synopsis) -> Key:
    return frozenset(synopsis.columns), synopsis.measure


def _within(synopsis: Synopsis) -> Iterator[Synopsis]:
    """The synopsis and all that have some of its axes, smallest first."""
    for size in range(len(synopsis.axes) + 1):
        for axes in combinations(synopsis.axes, size):
            columns = tuple(name for name in axes if name != MEASURE)
            yield Synopsis(columns, None, Fraction(0), synopsis.measure if MEASURE in axes else None)


def list_synopses(policy: Policy, names: Sequence[str]) -> list[Synopsis]:
    """`names` are the columns in the source's order. Those without an epsilon of their own have 0."""
    period = policy.growth.column if policy.growth else None
    listed = [_without(each, period) for each in policy.listed or ()]
    found, names = {_key(each): each for each in listed}, [name for name in names if name != period]
    wanted = [Synopsis((), None, Fraction(0), measure) for measure in policy.measures]
    if policy.together:
        _check_number(len(names), len(policy.measures), policy.together)
        wanted = [
            Synopsis(columns, None, Fraction(0), measure)
            for size in range(policy.together + 1)
            for measure in (None, *policy.measures)[: None if size else 1]
            for columns in combinations(names, size - bool(measure))
        ]
        wanted += [part for each in listed for part in _within(each)]
        if len(wanted) == 2 and names:  # a lone column's own total agrees with every chart already
            del wanted[0]
    else:
        wanted = [each for each in wanted if all(each.measure != other.measure for other in found.values())]
        if policy.listed is None:
            wanted[:0] = [Synopsis((name,), None, Fraction(0)) for name in names]
        if wanted and not found and all(each.measure for each in wanted):
            wanted.insert(0, Synopsis((), None, Fraction(0)))
    for each in [*wanted, *[Synopsis((), None, Fraction(0))] * bool(period)]:
        found.setdefault(_key(each), each)
    synopses = [*found.values(), *(_without(each, period) for each in policy.distinct)]
    if len(synopses) > limits.SYNOPSES:
        raise _too_many(len(synopses), 'Drop entries of "synopses", or some of their measures.')
    if not synopses:
        hint = 'Put a column under "columns", or an entry under "synopses".'
        raise invalid("the policy", "publishes nothing", hint)
    return synopses


def _without(synopsis: Synopsis, period: str | None) -> Synopsis:
    return synopsis._replace(columns=tuple(name for name in synopsis.columns if name != period))


def with_periods(policy: Policy, synopses: Sequence[Synopsis], period: str) -> tuple[Synopsis, ...]:
    """The plan leaves the period out. Where a synopsis is shown with it is as listed, and for the total."""
    shown = {_key(_without(each, period)): each.columns for each in policy.listed or ()}
    shown[frozenset(), None] = (period,)
    return tuple(
        each._replace(
            period=period, columns=each.columns if each.distinct else shown.get(_key(each), each.columns)
        )
        for each in synopses
    )


def count_synopses(columns: int, measures: int, together: int) -> int:
    return sum(math.comb(columns, size) * (1 + measures * (size < together)) for size in range(together + 1))


def _check_number(columns: int, measures: int, together: int) -> None:
    if (number := count_synopses(columns, measures, together)) > limits.SYNOPSES:
        most = max(n for n in range(columns) if count_synopses(n, measures, together) <= limits.SYNOPSES)
        lower = count_synopses(columns, measures, together - 1)
        hint = (
            f"Drop {columns - most} of the {columns} columns{', or some measures' if measures else ''}. "
            f'Or set "together" to {together - 1}, which makes {lower:,}, and list the larger sets '
            'that matter under "synopses".'
        )
        raise _too_many(number, hint)


def _too_many(number: int, hint: str) -> LimitExceeded:
    message = f"invalid policy: it makes {number:,} synopses, more than the limit of {limits.SYNOPSES:,}"
    return LimitExceeded(message, hint)


def share_out(
    policy: Policy,
    synopses: Sequence[Synopsis],
    columns: Mapping[str, Column],
    total: Fraction,
    gaussian: bool,
) -> tuple[Synopsis, ...]:
    """Gives what is left of `total` to the synopses without an epsilon of their own, in exact fractions."""
    claimed = sum((each.epsilon for each in synopses), Fraction(0))
    rest, sharers = total - claimed, [each for each in synopses if not each.epsilon]
    claim = (
        f"does not add up: the total is {float(total):.15g}, "
        f"and the entries' own add up to {float(claimed):.15g}"
    )
    if sharers and rest <= 0:
        hint = "Raise the total or lower an entry's epsilon, to leave some for the entries without their own."
        raise invalid("epsilon", claim, hint)
    if not sharers and rest:
        raise invalid(
            "epsilon", claim, "Make them equal, or remove one entry's epsilon so that it takes the rest."
        )
    shares = dict.fromkeys(sharers, 1)
    if policy.together and sharers:
        # A synopsis's variance goes as 1 / share^power, so these shares make the weighted sum the least.
        power = 1 if gaussian else 2
        needs = _needs(synopses, columns, power)
        best = {each: needs[each] ** (1 / (power + 1)) for each in sharers}
        most = max(best.values())
        shares = {each: math.ceil(_SHARE_RESOLUTION * share / most) for each, share in best.items()}
    whole = sum(shares.values())
    return tuple(
        each if each.epsilon else each._replace(epsilon=rest * shares[each] / whole) for each in synopses
    )


def _needs(synopses: Sequence[Synopsis], columns: Mapping[str, Column], power: int) -> dict[Synopsis, float]:
    """How much of each synopsis's variance goes into the weighted questions: one default bucket of each."""
    weights = {MEASURE: _MEASURE_WEIGHTS} | {
        name: _bucket_weights(each, power) for name, each in columns.items()
    }
    needs: dict[Key, float] = defaultdict(float)
    for question in synopses:
        for part in () if question.distinct else _within(question):
            factors = (weights[name][name not in part.axes] for name in question.axes)
            needs[_key(part)] += _WEIGHTS[len(question.axes)] * math.prod(factors)
    return {each: _WEIGHTS[len(each.axes) + 1] if each.distinct else needs[_key(each)] for each in synopses}


def _bucket_weights(column: Column, power: int) -> tuple[float, float]:
    """A default bucket's variance from the column's own nodes, and from the count without the column."""
    tree = column.tree
    tops = tree.sizes[-1] / (len(default_edges(column.quantizer, column.step)) - 1)  # in one bucket
    root = tops / (tree.sizes[-1] + 1)
    return max(tops, 1) * (1 - root) / float(tree.portions[-2]) ** power, root * root
