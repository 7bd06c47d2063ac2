"""A release's columns and cells, as the rewriter of plain SQL sees them. Nothing here reads a count."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis import requests
from overlook_core.analysis.arguments import Arguments, within_limit
from overlook_core.analysis.release import Release
from overlook_core.errors import shown
from overlook_core.policy import clock, types
from overlook_core.policy.layout import Column
from overlook_core.policy.quantizers import Categories, Ordered, Quantizer, Steps
from overlook_core.policy.types import Value

_STRETCH = 20_000
_KEPT_CELLS, _BLOCK = 4_000, 32
_POINTS = 600  # inside all the cells together, so that a column of many cells gets only one in each
_POINTS_PER_CELL = 24


def description(release: Release, _: Arguments) -> dict[str, Any]:
    layout = release.layout
    described = {name: _described(column) for name, column in layout.columns.items()}
    for name, measure in layout.measures.items():
        described.setdefault(name, {"type": measure.type.name, "scale": measure.type.scale})["is_measure"] = (
            True
        )
    for synopsis in layout.synopses:
        if name := synopsis.distinct or "":
            column = described.setdefault(name, {"type": layout.types[name]})
            column.setdefault("distinct_by", []).append(synopsis.grouping)
    unit, growth = layout.privacy_unit, layout.growth
    return {"columns": described, "person": unit and unit.column, "period": growth and growth.column}


def _described(column: Column) -> dict[str, Any]:
    quantizer, kind = column.quantizer, column.quantizer.type
    described: dict[str, Any] = {
        "type": kind.name,
        "cells": quantizer.cells,
        "scale": kind.scale,
        "is_listed": isinstance(quantizer, Categories),
        "is_wide": is_wide(quantizer),
        "is_clamped": quantizer.clamp,
        "is_endless": quantizer.upper(quantizer.cells - 1)[0] is None,
    }
    if isinstance(kind, types.Timestamp) and kind.name == "timestamptz":
        described["zone"] = str(kind.zone)  # the name that this server has for it
    if kind.name in types.TEXT_TYPES:
        labels = [quantizer.lower(cell) for cell in range(quantizer.cells)]
        described["longest"] = max(map(len, labels))
        described["labels"] = labels if kind.name == "enum" else None
    return described


def is_wide(quantizer: Quantizer) -> bool:
    """Whether a cell may hold more than its lower bound, leaving aside what is clamped into it."""
    if isinstance(quantizer, Steps):
        return bool(quantizer.step != quantizer.type.unit or quantizer.start % quantizer.step)
    return isinstance(quantizer, Ordered)


def pieces(release: Release, arguments: Arguments) -> dict[str, Any]:
    """One stretch of a column's runs of cells, so that a million never exist at once. The last is missing.

    A run is one cell; or, for a column that is only compared, all the cells between two constants.
    """
    column, start = release.layout.column(arguments["column"]), requests.whole(arguments, "start")
    quantizer, edges = column.quantizer, _edges(column, arguments)
    stretch, sampled = edges[start : start + _STRETCH + 1], arguments.get("samples") is not None
    is_last = start + _STRETCH + 1 >= len(edges)
    growth = release.layout.growth  # a row with no period is never counted
    has_missing = is_last and not (growth and growth.column == column.name)
    reply = _runs(quantizer, stretch, sampled, has_missing)
    if sampled and isinstance(quantizer.type, types.Number):
        for value in requests.values(quantizer, requests.listed(arguments, "samples")) or ():
            if quantizer.type.holds(value) and (cell := quantizer.cell_of(value)) in stretch[:-1]:
                is_inside = quantizer.lower(cell) < value < _top(quantizer, cell)
                if is_inside and not value % (quantizer.type.unit or value or 1):
                    reply["points"][stretch.index(cell)] += "|" + quantizer.type.text(value)
    return reply | {"next": None if is_last else start + _STRETCH}


def _edges(column: Column, arguments: Arguments) -> Sequence[int]:
    quantizer, first, end = column.quantizer, 0, column.quantizer.cells
    near: set[int] | None = None if arguments.get("every_cell") else set()
    if not isinstance(quantizer, Ordered):
        return range(end + 1)
    for comparison in requests.objects(arguments, "comparisons"):
        values = requests.values(quantizer, requests.constants(arguments, comparison))
        if values is None:
            near = None
            continue
        # PostgreSQL may round a constant to another type first, so the cells around it stand alone too.
        cells = [quantizer.first_from(value) + step for value in values for step in (-1, 0, 1, 2)]
        near = None if near is None else near.union(cells)
        if cells and comparison.get("required"):
            first = max(first, min(cells)) if comparison["sign"] in ("=", ">", ">=") else first
            end = min(end, max(cells)) if comparison["sign"] in ("=", "<", "<=") else end
    end = max(first, end)
    if near is not None:
        return sorted({first, end} | {edge for edge in near if first < edge < end})
    hint = "Narrow it with WHERE, or only compare it with constants. private_histogram takes any number."
    within_limit(end - first, limits.VIEW_CELLS, shown(column.name), "cells", hint)
    return range(first, end + 1)


def _runs(quantizer: Quantizer, edges: Sequence[int], sampled: bool, has_missing: bool) -> dict[str, Any]:
    firsts = edges[:-1]
    spans = [*pairwise(edges), *[(quantizer.cells, quantizer.cells + 1)] * has_missing]
    reply: dict[str, Any] = {
        "spans": ";".join([f"{first} {end}," for first, end in spans]),
        "lows": _texts(quantizer, firsts, 0),
    }
    if sampled:
        count = max(1, min(_POINTS_PER_CELL, _POINTS // max(len(firsts), 1)))
        reply["points"] = _texts(quantizer, firsts, count)
    return reply


def _texts(quantizer: Quantizer, cells: Sequence[int], points: int) -> list[str]:
    """The next query is likely to want much the same cells, so a short range is kept in blocks."""
    if not isinstance(cells, range) or len(cells) > _KEPT_CELLS:
        return _written(quantizer, cells, points)
    starts = range(cells.start - cells.start % _BLOCK, cells.stop, _BLOCK)
    blocks = (range(start, min(start + _BLOCK, quantizer.cells)) for start in starts)
    texts = [text for block in blocks for text in _kept(quantizer, block, points)]
    return texts[cells.start % _BLOCK :][: len(cells)]


def _written(quantizer: Quantizer, cells: Sequence[int], points: int) -> list[str]:
    """So many points in each cell, or with 0 its lower bound."""
    text = quantizer.type.text
    if not points:
        return [text(quantizer.lower(cell)) for cell in cells]
    return ["|".join(map(text, _points(quantizer, cell, points))) for cell in cells]


_kept = lru_cache(maxsize=256)(_written)


def _points(quantizer: Quantizer, cell: int, count: int) -> list[Value]:
    """The cell's top, and then values inside it. Each cell is tried at other places, so that a pattern such
    as "minute 30" is met in some cell."""
    low, top, kind = quantizer.lower(cell), _top(quantizer, cell), quantizer.type
    unit = kind.unit or (1 if isinstance(kind, types.Temporal) else Fraction(top - low) / 1000)
    if not unit:
        return [top]
    width, shift = float((top - low) / unit), cell * 0.618034 % 1
    steps = {math.ceil(width * (place + shift) / count) for place in range(count)}
    return [top, *(point for step in sorted(steps) if low < (point := top - step * unit) < top)]


def _top(quantizer: Quantizer, cell: int) -> Value:
    """The greatest value of a cell, or one just short of its end. For a cell with no end, one far up."""
    kind, low = quantizer.type, quantizer.lower(cell)
    high, included = quantizer.upper(cell)
    if high is None:
        far = low + (400 * clock.DAY if isinstance(kind, types.Temporal) else abs(low) + 1000)
        return far if kind.highest is None else min(far, kind.highest)
    if kind.unit or included:
        return quantizer.extremes(cell, cell)[1]
    if isinstance(kind, types.Temporal):
        return high - 1
    if isinstance(kind, types.Float) and high:
        stored = np.float32 if kind.name == "real" else np.float64
        return Fraction(str(np.nextafter(stored(high), stored(-np.inf))))
    return high - Fraction(high - low) / 10**9
