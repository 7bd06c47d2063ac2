"""The queries that answer with counts. Each takes JSON arguments and gives JSON rows."""

import math
from collections.abc import Collection, Mapping
from itertools import product
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis import filters
from overlook_core.analysis.arguments import Arguments, confidence_of, value_of, within_limit
from overlook_core.analysis.buckets import choose_buckets
from overlook_core.analysis.estimates import Estimates, Selection
from overlook_core.analysis.freshness import stays_closed
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.arrays import Floats, Ints, Numbers, array_text
from overlook_core.errors import InvalidArgument, NotPublished, shown, suggestion
from overlook_core.policy.layout import Column

Row = dict[str, Any]


def count(release: Release, arguments: Arguments) -> Row:
    within = filters.select(release, arguments["filter"])
    return _total(release.route(within), within, arguments)


def null_count(release: Release, arguments: Arguments) -> Row:
    column = release.layout.column(arguments["column"])
    within = filters.select(release, arguments["filter"])
    missing = (column.tree.cells, column.tree.cells + 1)
    within[column.name] = within.get(column.name, Ranges.of([missing])).clipped(*missing)
    return _total(release.route(within), within, arguments)


def distinct_count(release: Release, arguments: Arguments) -> Row:
    if arguments["column"] not in (each.distinct for each in release.layout.synopses):
        find_distinct(release, arguments["column"], [])
    unit = release.layout.privacy_unit
    counts_everyone = unit and unit.column == arguments["column"] and not arguments["filter"]
    within = filters.select(release, arguments["filter"], capped=not counts_everyone)
    estimates = find_distinct(release, arguments["column"], within)
    if several := [name for name, cells in within.items() if cells.cells > 1]:
        raise NotPublished(
            f"the filter on {shown(several[0])} selects several cells, and distinct counts do not add up",
            "Select one cell at a time: a value may occur in several.",
        )
    return _total(estimates, within, arguments)


def find_distinct(release: Release, name: str, by: Collection[str]) -> Estimates:
    """The distinct count of a column for each cell of just these columns."""
    layout = release.layout
    own = {
        number: each.grouping for number, each in enumerate(layout.synopses) if name and each.distinct == name
    }
    for number, columns in own.items():
        if set(columns) == set(by):
            return release.synopsis(number)
    if not own:
        if name not in layout.types:
            layout.column(name)
        known = list(dict.fromkeys(each.distinct for each in layout.synopses if each.distinct))
        hint = suggestion(name, known, "columns with a distinct count")
        raise NotPublished(
            f"column {shown(name)} has no distinct count", hint + ' A curator lists them under "distinct".'
        )
    if list(own.values()) == [()]:
        raise NotPublished(
            "a distinct count cannot be filtered: only the one for the whole release is published",
            "Leave the filter out, or see which buckets of a filtered private_histogram are clearly above 0.",
        )

    def grouping(columns: Collection[str]) -> str:
        return f"by {' and '.join(map(shown, columns))}" if columns else "in total"

    raise NotPublished(
        f"the distinct count of {shown(name)} is not published {grouping(by)}",
        f"Distinct counts do not add up. This one is published {', '.join(map(grouping, own.values()))}.",
    )


def _total(estimates: Estimates, within: Selection, arguments: Arguments) -> Row:
    margin = int(margins(estimates.cumulants({}, within), confidence_of(arguments)))
    total = int(estimates.counts({}, within))
    return {"count": total, "ci_low": total - margin, "ci_high": total + margin}


def named_axes(arguments: Arguments) -> dict[str, object]:
    """The columns of a chart that may have one or two, by the prefix of their arguments."""
    return {"x_": arguments["x_column"]} | ({"y_": arguments["y_column"]} if arguments["y_column"] else {})


def _ends_in_closed_periods(release: Release, prefix: str, column: Column, arguments: Arguments) -> bool:
    growth, edges = release.layout.growth, arguments.get(f"{prefix}edges")
    high = edges[-1] if isinstance(edges, list) and edges else arguments.get("high")
    if not growth or column.name != growth.column or high is None:
        return False
    value_of(high, column, f"the last of {prefix}edges" if edges else "high")
    return stays_closed(release.layout, {"<": high})


class Grid:
    """The buckets of the columns that `prefixes` maps to, under the query's filter."""

    def __init__(
        self,
        release: Release,
        arguments: Arguments,
        prefixes: Mapping[str, object],
        measure: str | None = None,
    ) -> None:
        self._confidence, self._prefixes = confidence_of(arguments), prefixes
        columns = [release.layout.column(name) for name in prefixes.values()]
        if len({column.name for column in columns}) < len(columns):
            raise InvalidArgument(
                "x_column and y_column are the same column", "Use private_histogram for one column."
            )
        closed_only = any(
            _ends_in_closed_periods(release, *each, arguments) for each in zip(prefixes, columns, strict=True)
        )
        self.within = filters.select(release, arguments["filter"], closed_only)
        self.estimates = release.route([*(column.name for column in columns), *self.within], measure)
        self.axes = [
            choose_buckets(column, self.within.get(column.name), arguments, prefix)
            for prefix, column in zip(prefixes, columns, strict=True)
        ]
        self.shape = [len(axis.firsts) for axis in self.axes]
        within_limit(math.prod(self.shape), limits.HEATMAP_BUCKETS, "the heat map", "buckets")

    def counts(self, further: Selection | None = None) -> Ints:
        counts = self.estimates.counts(
            {**{axis.column.name: axis.ranges for axis in self.axes}, **(further or {})}, self.within
        )
        for place, axis in enumerate(self.axes):
            counts = axis.add_up(counts, place)
        return counts

    def power_sums(self) -> dict[str, Floats]:
        return {axis.column.name: axis.power_sums(self.estimates) for axis in self.axes}

    def margins(self) -> Ints:
        if not all(self.shape):
            return np.zeros(self.shape, np.int64)
        return margins(self.estimates.cumulants(self.power_sums(), self.within), self._confidence)

    def rows(self, values: Mapping[str, Numbers]) -> list[Row]:
        """For each bucket, its place and bounds on each axis, and these values."""
        sides = [
            [
                {
                    f"{prefix}bucket": number,
                    f"{prefix}label": each.label,
                    f"{prefix}low": each.low,
                    f"{prefix}high": each.high,
                }
                for number, each in enumerate(axis.bounds(), start=1)
            ]
            for prefix, axis in zip(self._prefixes, self.axes, strict=True)
        ]
        columns = zip(*(each.ravel().tolist() for each in values.values()), strict=True)
        return [
            {key: value for side in place for key, value in side.items()}
            | dict(zip(values, row, strict=True))
            for place, row in zip(product(*sides), columns, strict=True)
        ]


def histogram(release: Release, arguments: Arguments) -> Row:
    """overlook._histogram makes the rows from this."""
    grid = Grid(release, arguments, {"": arguments["column"]})
    counts, sides = grid.counts(), grid.axes[0].bounds()
    found = dict(zip(("labels", "lows", "highs"), zip(*sides, strict=True), strict=False))
    return found | {"counts": counts.tolist(), "margins": grid.margins().tolist(), "cdfs": _cdf(counts)}


def _cdf(counts: Ints) -> list[float]:
    """Made monotone from both sides at once, so that noise pushes it neither up nor down."""
    running = counts.cumsum()
    if not len(counts) or running[-1] <= 0:
        return [place / len(counts) for place in range(1, len(counts) + 1)]
    shares = np.minimum(np.maximum(running / running[-1], 0), 1)
    cdf: list[float] = (
        (np.maximum.accumulate(shares) + np.minimum.accumulate(shares[::-1])[::-1]) / 2
    ).tolist()
    return cdf


def heatmap(release: Release, arguments: Arguments) -> Row:
    """private_heatmap makes the rows from this."""
    prefixes = {"x_": arguments["x_column"], "y_": arguments["y_column"]}
    grid = Grid(release, arguments, prefixes)
    counts, spreads = grid.counts(), grid.margins()
    x, y = ([(each.label, each.low, each.high) for each in axis.bounds()] for axis in grid.axes)
    return {"x_sides": x, "y_sides": y, "all_counts": array_text(counts), "all_margins": array_text(spreads)}
