"""The queries that answer with counts. Each takes JSON arguments and gives JSON rows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis import filters
from overlook_core.analysis.arguments import Arguments, confidence_of, within_limit
from overlook_core.analysis.buckets import Buckets, choose_buckets
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Estimates, Release, Selection
from overlook_core.arrays import Ints, array_text
from overlook_core.errors import InvalidArgument, NotPublished, shown, suggestion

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
    layout, name = release.layout, arguments["column"]
    numbers = {each.distinct: number for number, each in enumerate(layout.synopses) if each.distinct}
    if name not in numbers:
        layout.column(name)
        hint = suggestion(name, list(numbers), "columns with a distinct count")
        raise NotPublished(
            f"column {shown(name)} has no distinct count", hint + ' A curator lists them under "distinct".'
        )
    if arguments["filter"] not in (None, {}):
        raise NotPublished(
            "a distinct count cannot be filtered: only the one for the whole release is published",
            "Leave the filter out, or see which buckets of a filtered private_histogram are clearly above 0.",
        )
    return _total(Estimates(layout, numbers[name], release.node_counts(numbers[name])), {}, arguments)


def _total(estimates: Estimates, within: Selection, arguments: Arguments) -> Row:
    margin = int(margins(estimates.cumulants({}, within), confidence_of(arguments)))
    total = int(estimates.counts({}, within))
    return {"count": total, "ci_low": total - margin, "ci_high": total + margin}


def bucket_counts(
    release: Release, arguments: Arguments, prefixes: Mapping[str, object]
) -> tuple[list[Buckets], Ints, Ints]:
    """The buckets, counts and margins of the columns that `prefixes` maps to."""
    confidence = confidence_of(arguments)
    columns = [release.layout.column(name) for name in prefixes.values()]
    if len({column.name for column in columns}) < len(columns):
        raise InvalidArgument(
            "x_column and y_column are the same column", "Use private_histogram for one column."
        )
    within = filters.select(release, arguments["filter"])
    estimates = release.route([*(column.name for column in columns), *within])
    axes = [
        choose_buckets(column, within.get(column.name), arguments, prefix)
        for prefix, column in zip(prefixes, columns, strict=True)
    ]
    shape = [len(axis.firsts) for axis in axes]
    within_limit(math.prod(shape), limits.HEATMAP_BUCKETS, "the heat map", "buckets")
    if not all(shape):
        return axes, np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    counts = estimates.counts({axis.column.name: axis.ranges for axis in axes}, within)
    for place, axis in enumerate(axes):
        counts = axis.add_up(counts, place)
    cumulants = estimates.cumulants({axis.column.name: axis.power_sums() for axis in axes}, within)
    return axes, counts, margins(cumulants, confidence)


def histogram(release: Release, arguments: Arguments) -> list[Row]:
    (buckets,), counts, spreads = bucket_counts(release, arguments, {"": arguments["column"]})
    rows = zip(buckets.bounds(), counts.tolist(), spreads.tolist(), _cdf(counts), strict=True)
    return [
        {
            "bucket": number,
            "label": bounds.label,
            "low": bounds.low,
            "high": bounds.high,
            "count": count,
            "ci_low": count - margin,
            "ci_high": count + margin,
            "cdf": cdf,
        }
        for number, (bounds, count, margin, cdf) in enumerate(rows, start=1)
    ]


def _cdf(counts: Ints) -> list[float]:
    """Made monotone from both sides at once, so that noise pushes it neither up nor down."""
    running = np.cumsum(counts)
    if not len(counts) or running[-1] <= 0:
        return [place / len(counts) for place in range(1, len(counts) + 1)]
    shares = np.clip(running / running[-1], 0, 1)
    cdf: list[float] = (
        (np.maximum.accumulate(shares) + np.minimum.accumulate(shares[::-1])[::-1]) / 2
    ).tolist()
    return cdf


def heatmap(release: Release, arguments: Arguments) -> Row:
    """private_heatmap makes the rows from this."""
    prefixes = {"x_": arguments["x_column"], "y_": arguments["y_column"]}
    axes, counts, spreads = bucket_counts(release, arguments, prefixes)
    x, y = ([(each.label, each.low, each.high) for each in axis.bounds()] for axis in axes)
    return {"x_sides": x, "y_sides": y, "all_counts": array_text(counts), "all_margins": array_text(spreads)}
