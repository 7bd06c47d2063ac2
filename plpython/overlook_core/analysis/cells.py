"""Every cell of up to three columns, and the margin of any sum of them."""

import math
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments, confidence_of, within_limit
from overlook_core.analysis.buckets import bounds
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.errors import InvalidArgument
from overlook_core.policy.layout import Column

_STRETCH = 20_000  # as in overlook.column_cells


def _columns(release: Release, names: object) -> list[Column]:
    if not isinstance(names, list) or len(set(map(str, names))) < len(names):
        raise InvalidArgument(
            "columns must be a list of different names", "For example: ARRAY['origin', 'dest']."
        )
    columns = [release.layout.column(name) for name in names]
    cells = math.prod(column.tree.cells for column in columns)
    hint = "Use private_histogram, private_heatmap or private_count, which work on any number of cells."
    within_limit(cells, limits.VIEW_CELLS, f"({', '.join(names)})", "cells", hint)
    return columns


def column_cells(release: Release, arguments: Arguments) -> list[dict[str, Any]]:
    """One stretch at a time, so that a million labels never exist at once."""
    (column,) = _columns(release, [arguments["column"]])
    start = int(arguments["start"])
    stretch = range(start, min(start + _STRETCH, column.tree.cells))
    return [{"cell": cell, **bounds(column.quantizer, cell, cell + 1)._asdict()} for cell in stretch]


def cells(release: Release, arguments: Arguments) -> dict[str, Any]:
    columns = _columns(release, arguments["columns"])
    kept = {column.name: Ranges.between(np.arange(column.tree.cells + 2)) for column in columns}
    counts = release.route(kept).counts(kept, {})
    reply: dict[str, Any] = {"x": [None], "y": [None], "z": [None], "counts": np.ravel(counts).tolist()}
    for axis, column in zip("xyz", columns, strict=False):
        quantizer = column.quantizer
        reply[axis] = [*(quantizer.type.text(quantizer.lower(cell)) for cell in range(quantizer.cells)), None]
    return reply


def margin(release: Release, arguments: Arguments) -> int:
    columns, confidence = _columns(release, arguments["columns"]), confidence_of(arguments)
    estimates = release.route([column.name for column in columns])
    shape = [column.tree.cells + 1 for column in columns]
    numbers = _cell_numbers(arguments["cells"], math.prod(shape))
    if not len(numbers):
        return 0
    if not columns:
        return int(margins(estimates.cumulants({}, {}), confidence))
    # Work on the grid of just those cells that occur on each axis.
    axes = [np.unique(along, return_inverse=True) for along in np.unravel_index(numbers, shape)]
    factors = np.zeros([len(used) for used, _ in axes])
    factors[tuple(places for _, places in axes)] = 1
    kept = {column.name: Ranges(used, used + 1) for column, (used, _) in zip(columns, axes, strict=True)}
    return int(margins(estimates.weighted_cumulants(kept, factors, {}), confidence))


def _cell_numbers(array: str | None, all_cells: int) -> Any:
    """Reads a bigint[] as PostgreSQL prints it: far quicker than JSON for a million numbers."""
    listed = (array or "{}")[1:-1]
    if listed.replace(",", "").isdigit() or not listed:
        numbers = np.fromstring(listed, np.int64, sep=",") if listed else np.zeros(0, np.int64)
        if numbers.max(initial=0) < all_cells and len(np.unique(numbers)) == len(numbers):
            return numbers
    hint = "Take them from overlook.cells, called with the same columns."
    raise InvalidArgument(f"cells must be different numbers from 0 to {all_cells - 1}", hint)
