"""Sums and means from a measure.

A row of value x puts (high - x) in the measure's first cell and (x - low) in its second, in whole units. So
the two together count the rows that have a value, and any weighted sum of the two is a sum of a + bx.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from overlook_core.analysis import counting, filters
from overlook_core.analysis.arguments import Arguments, confidence_of
from overlook_core.analysis.estimates import Estimates, Selection
from overlook_core.analysis.intervals import half_widths
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.arrays import Floats, Ints
from overlook_core.errors import NotPublished, shown, suggestion
from overlook_core.policy.layout import MEASURE, Measure

CELLS = Ranges.between([0, 1, 2])

# From a weight for each of the two cells, to the half-width of the error of each box's weighted sum.
HalfWidths = Callable[[Floats, Floats], Floats]


class Moments(NamedTuple):
    """Each is an array of the boxes' shape. Where `known` is false, noise could explain the rows."""

    rows: Floats
    known: Any
    sum: Floats
    sum_margin: Floats
    mean: Floats
    mean_low: Floats
    mean_high: Floats


def moments(measure: Measure, cells: Ints, half_widths_of: HalfWidths) -> Moments:
    """`cells` has the two cells' estimates on its last axis."""
    low, high, unit, units = float(measure.low), float(measure.high), float(measure.unit), measure.units
    weight, above = cells.sum(axis=-1), cells[..., 1]
    rows, ones = weight / units, np.ones(weight.shape)
    fewest = weight - half_widths_of(ones, ones)
    known = fewest > 0
    # Where values were rounded to a unit, each may have moved by half of it.
    own_unit = measure.type.unit and Fraction(measure.type.unit) % Fraction(measure.unit) == 0
    rounding = 0 if own_unit else unit / 2
    size = max(abs(low), abs(high), unit)  # fourth powers of large values would overflow
    ends = (ones * (each / size) for each in (low, low + units * unit))
    sum_margin = half_widths_of(*ends) / units * size + rounding * np.abs(rows)
    # The error of sum(x - mean), over the fewest rows that there can be.
    share = np.where(weight > 0, above / np.maximum(weight, 1), 0.5)
    reach = half_widths_of(-share, 1 - share) / np.where(known, fewest, 1) * units * unit + rounding
    mean = low + _scaled(np.where(weight > 0, above / np.maximum(rows, 1 / units), units / 2), measure)
    return Moments(
        rows,
        known,
        low * rows + _scaled(above, measure),
        sum_margin,
        np.clip(mean, low, high),
        np.where(known, np.clip(mean - reach, low, high), low),
        np.where(known, np.clip(mean + reach, low, high), high),
    )


def _scaled(units: Ints | Floats, measure: Measure) -> Floats:
    """Dividing by 100 rounds correctly, where multiplying by 0.01 would not."""
    unit = Fraction(measure.unit)
    return np.asarray(units * float(unit.numerator) / float(unit.denominator))


def box_half_widths(
    estimates: Estimates, kept: dict[str, Floats], within: Selection, confidence: float
) -> HalfWidths:
    """For boxes that are products of the ranges whose power sums are `kept`."""
    levels = len(estimates.power_sums(MEASURE, CELLS)[0])
    by_level = estimates.cumulants({**kept, MEASURE: np.array([np.eye(levels)] * 2)}, within)

    def of(first: Floats, second: Floats) -> Floats:
        # The levels of weights.py for each box, in closed form.
        root = (first + second) / 3
        terms = [[first, second], [], [first - second, second], [first - root, second - root], [root], [root]]
        sums = [
            sum(
                (
                    by_level[place, ..., level] * each**power
                    for level in range(levels)
                    for each in terms[level]
                ),
                0.0 * root,
            )
            for place, power in enumerate((2, 4))
        ]
        return half_widths(np.array(sums), confidence)

    return of


def find(release: Release, name: object) -> Measure:
    measures = release.layout.measures
    if not isinstance(name, str) or name not in measures:
        hint = suggestion(str(name), list(measures), "measures") + ' A curator lists them under "measures".'
        raise NotPublished(f"column {shown(name)} is not a measure", hint)
    return measures[name]


def note_clamping(release: Release, measure: Measure) -> None:
    low, high = (measure.type.text(each) for each in (measure.low, measure.high))
    release.note(
        f"values of {shown(measure.name)} are clamped to [{low}, {high}]",
        "A value outside that range counts as its nearer end.",
    )


def serves(release: Release, arguments: Arguments) -> bool:
    """Whether a sum or mean comes from a measure. Cells serve where it was not published with the filter."""
    name, layout, given = arguments["column"], release.layout, arguments["filter"]
    named = list(given) if isinstance(given, dict) else []
    return name in layout.measures and (name not in layout.columns or release.router.has(named, name))


def overall(release: Release, arguments: Arguments) -> Moments:
    measure, confidence = find(release, arguments["column"]), confidence_of(arguments)
    within = filters.select(release, arguments["filter"])
    estimates = release.route(within, measure.name)
    note_clamping(release, measure)
    cells = estimates.counts({MEASURE: CELLS}, within)
    return moments(measure, cells, box_half_widths(estimates, {}, within, confidence))


def by_bucket(release: Release, arguments: Arguments) -> list[counting.Row]:
    measure, confidence = find(release, arguments["measure"]), confidence_of(arguments)
    grid = counting.Grid(release, arguments, counting.named_axes(arguments), measure.name)
    note_clamping(release, measure)
    return bucket_rows(measure, grid, confidence)


def bucket_rows(measure: Measure, grid: counting.Grid, confidence: float) -> list[counting.Row]:
    if not all(grid.shape):
        return []
    widths = box_half_widths(grid.estimates, grid.power_sums(), grid.within, confidence)
    found = moments(measure, grid.counts({MEASURE: CELLS}), widths)
    means = {"mean": found.mean, "mean_ci_low": found.mean_low, "mean_ci_high": found.mean_high}
    return grid.rows(
        {
            "sum": found.sum,
            "sum_ci_low": found.sum - found.sum_margin,
            "sum_ci_high": found.sum + found.sum_margin,
        }
        | {name: np.where(found.known, values, np.array(None)) for name, values in means.items()}
    )
