"""Every cell of up to three columns, and the margin of any sum of them."""

import math
import struct
import sys
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments, confidence_of, within_limit
from overlook_core.analysis.buckets import bounds
from overlook_core.analysis.intervals import half_widths, margins
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.arrays import Floats, Ints, array_text
from overlook_core.errors import InvalidArgument
from overlook_core.policy.layout import Column

_STRETCH = 20_000  # as in sql/45_cells.sql
_ARRAY_HEADER_BYTES = 20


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
    found = bounds(column.quantizer, stretch, (cell + 1 for cell in stretch))
    return [{"cell": cell, **each._asdict()} for cell, each in enumerate(found, start)]


def lower_bounds(release: Release, arguments: Arguments) -> list[str | None]:
    """One stretch of a column's, with None for the missing cell. No column has that cell alone."""
    if arguments["column"] is None:
        return [None]
    quantizer, start = release.layout.column(arguments["column"]).quantizer, int(arguments["start"])
    stretch = range(start, min(start + _STRETCH, quantizer.cells + 1))
    return [
        quantizer.type.text(quantizer.lower(cell)) if cell < quantizer.cells else None for cell in stretch
    ]


def cells(release: Release, arguments: Arguments) -> dict[str, Any]:
    columns = _columns(release, arguments["columns"])
    kept = {column.name: Ranges.between(np.arange(column.tree.cells + 2)) for column in columns}
    release.note_open_periods()
    release.note_cap()
    counts = release.route(kept).counts(kept, {})
    sizes = dict(zip("xyz", [*counts.shape, 1, 1, 1], strict=False))
    return sizes | {"counts": array_text(counts)}


def cell_margins(release: Release, arguments: Arguments) -> str:
    columns = _columns(release, arguments["columns"])
    estimates, confidence = release.route([column.name for column in columns]), confidence_of(arguments)
    found = np.empty([column.tree.cells + 1 for column in columns], np.int64)
    if not columns:
        return array_text(margins(estimates.cumulants({}, {}), confidence))
    longest = int(np.argmax(found.shape))
    stride = max(_STRETCH * found.shape[longest] // found.size, 1)
    for start in range(0, found.shape[longest], stride):
        release.check_for_cancel()
        spans = [(0, size) for size in found.shape]
        spans[longest] = (start, min(start + stride, found.shape[longest]))
        sums = {
            column.name: estimates.power_sums(column.name, Ranges.between(np.arange(first, end + 1)))
            for column, (first, end) in zip(columns, spans, strict=True)
        }
        found[tuple(slice(*span) for span in spans)] = margins(estimates.cumulants(sums, {}), confidence)
    return array_text(found)


def margin(release: Release, arguments: Arguments) -> int:
    numbers = _cell_numbers(release, arguments)
    cumulants = _cumulants(release, arguments, numbers, np.ones(len(numbers)))
    return int(margins(cumulants, confidence_of(arguments)))


def weighted_margin(release: Release, arguments: Arguments) -> float | None:
    numbers, weights = _cell_numbers(release, arguments), _entries(arguments["weights"], np.float64)
    if weights is None or len(weights) != len(numbers):
        raise InvalidArgument("weights must have one number for each of the cells", "Leave out any NULL.")
    with np.errstate(all="ignore"):
        weights -= float(arguments["center"] or 0)
    size = float(np.abs(weights).max(initial=0))  # fourth powers of large values would overflow
    if not math.isfinite(size):
        return None
    weights /= size or 1
    cumulants = _cumulants(release, arguments, numbers, weights)
    return min(size * float(half_widths(cumulants, confidence_of(arguments))), sys.float_info.max)


def _cumulants(release: Release, arguments: Arguments, numbers: Ints, weights: Floats) -> Floats:
    columns = _columns(release, arguments["columns"])
    estimates = release.route([column.name for column in columns])
    if not len(numbers):
        return np.zeros(2)
    if not columns:
        return estimates.cumulants({}, {})
    used, factors = _grid(numbers, weights, [column.tree.cells + 1 for column in columns])
    kept = {column.name: Ranges(cells, cells + 1) for column, cells in zip(columns, used, strict=True)}
    return estimates.weighted_cumulants(kept, factors, {})


def _grid(numbers: Ints, weights: Floats, shape: list[int]) -> tuple[list[Ints], Floats]:
    """The cells that occur on each axis, and the weights on the grid of just those."""
    places = np.unravel_index(numbers, shape)
    used = [np.flatnonzero(np.bincount(along)) for along in places]
    factors = np.zeros([len(cells) for cells in used])
    factors[tuple(cells.searchsorted(along) for cells, along in zip(used, places, strict=True))] = weights
    return used, factors


def _entries(array: bytes | None, kind: type[np.generic]) -> Any:
    """Reads what array_send gives. None unless the array is flat and has no NULL."""
    if not array or not any(array[:4]):
        return np.empty(0, kind)
    entry = np.dtype([("size", ">i4"), ("value", np.dtype(kind).newbyteorder(">"))])
    dimensions, _, _, entries = struct.unpack_from(">4i", array)
    if dimensions > 1 or len(array) != _ARRAY_HEADER_BYTES + entries * entry.itemsize:  # a NULL is shorter
        return None
    return np.frombuffer(array, entry, offset=_ARRAY_HEADER_BYTES)["value"].astype(kind)


def _cell_numbers(release: Release, arguments: Arguments) -> Ints:
    all_cells = math.prod(column.tree.cells + 1 for column in _columns(release, arguments["columns"]))
    numbers: Ints | None = _entries(arguments["cells"], np.int64)
    if numbers is None or len(np.unique(numbers[(numbers >= 0) & (numbers < all_cells)])) < len(numbers):
        hint = "Take them from overlook.cells, called with the same columns."
        raise InvalidArgument(f"cells must be different numbers from 0 to {all_cells - 1}", hint)
    return numbers
