"""What a policy costs, and the intervals to expect from it. It needs no row."""

from decimal import Context, Decimal
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Estimates, route
from overlook_core.analysis.weights import range_power_sums
from overlook_core.arrays import Floats
from overlook_core.errors import LimitExceeded
from overlook_core.policy.bind import build_layout
from overlook_core.policy.layout import Column, Layout
from overlook_core.policy.parse import parse_policy
from overlook_core.policy.quantizers import Categories
from overlook_core.policy.specs import guess_type
from overlook_core.policy.tree import Tree

_SAMPLES = 128


def check_offline(policy_text: str) -> dict[str, Any]:
    """The report for a policy without its table, with the columns' types guessed from their specs."""
    policy = parse_policy(policy_text)
    type_names = {
        name: guess_type(policy.columns[name]) if name in policy.columns else "text"
        for name in policy.column_names()
    }
    return report(build_layout(policy, type_names))


def report(layout: Layout) -> dict[str, Any]:
    _check_padding(layout)
    typical = {name: _typical_power_sums(column.tree) for name, column in layout.columns.items()}
    return {
        "epsilon": float(layout.epsilon),
        "storage": layout.storage,
        "privacy_unit": layout.privacy_unit._asdict() if layout.privacy_unit else None,
        "warnings": _warnings(layout),
        "columns": [
            _column(column, position) for position, column in enumerate(layout.columns.values(), start=1)
        ],
        "synopses": [_synopsis(layout, number, typical) for number in range(len(layout.synopses))],
    }


def row_count_slack(layout: Layout) -> int:
    """The noisy row count is short by more than this for under one key in 10^12."""
    return 3 * (int(margins(Estimates(layout, route(layout, []), _no_counts).cumulants({}, {}), 0.9999)) + 8)


def _check_padding(layout: Layout) -> None:
    large = [each for each in layout.synopses if layout.cells_with_missing(each) > limits.PADDING_CELLS]
    if large and layout.storage == "snapshot" and row_count_slack(layout) > limits.PADDING_CELLS:
        raise LimitExceeded(
            f"invalid policy: with this much noise, the synopsis of ({', '.join(large[0].columns)}) "
            f"needs more than the limit of {limits.PADDING_CELLS:,} cells of padding",
            'Use fewer cells or more epsilon, or add the synopsis {"columns": []} for a better row count.',
        )


def _warnings(layout: Layout) -> list[str]:
    warnings = []
    if layout.epsilon > limits.WEAK_EPSILON:
        warnings.append(
            f"epsilon {layout.epsilon:f} is above {limits.WEAK_EPSILON}, which gives little privacy"
        )
    counted = {name for synopsis in layout.synopses for name in (*synopsis.columns, synopsis.distinct)}
    if unused := [name for name in layout.columns if name not in counted]:
        warnings.append(f"no synopsis has {', '.join(unused)}, so analysts cannot query it")
    return warnings


def _column(column: Column, position: int) -> dict[str, Any]:
    quantizer = column.quantizer
    listed = isinstance(quantizer, Categories)
    high, _ = quantizer.upper(quantizer.cells - 1)
    return {
        "name": column.name,
        "position": position,
        "type": quantizer.type.name,
        "kind": "values" if listed else "steps" if column.step else "boundaries",
        "cells": quantizer.cells,
        "low": None if listed else quantizer.type.text(quantizer.lower(0)),
        "high": None if listed or high is None else quantizer.type.text(high),
        "step": column.step,
        "timezone": column.timezone,
        "levels": column.tree.height,
        "scale": quantizer.type.scale,
    }


def _typical_power_sums(tree: Tree) -> Floats:
    """Averaged over single cells, and over ranges, that irrational strides spread evenly."""
    one, other = (np.outer([2**0.5, 3**0.5], np.arange(1, _SAMPLES + 1)) % 1 * tree.cells).astype(np.int64)
    cells, ranges = Ranges(one, one + 1), Ranges(np.minimum(one, other), np.maximum(one, other) + 1)
    return np.stack([range_power_sums(tree, each).mean(axis=-1) for each in (cells, ranges)], axis=-1)


def _synopsis(layout: Layout, number: int, typical: dict[str, Floats]) -> dict[str, Any]:
    synopsis = layout.synopses[number]
    estimates = Estimates(layout, number, _no_counts)
    spreads = np.ravel(
        margins(estimates.cumulants({name: typical[name] for name in synopsis.columns}, {}), 0.99)
    )
    epsilon = Context(prec=15).divide(
        Decimal(synopsis.epsilon.numerator), Decimal(synopsis.epsilon.denominator)
    )
    return {
        "synopsis": number + 1,
        "kind": "distinct" if synopsis.distinct else "counts",
        "columns": [synopsis.distinct] if synopsis.distinct else list(synopsis.columns),
        "epsilon": float(epsilon),
        "cells": layout.cells(synopsis),
        "cell_margin": int(spreads[0]),
        "range_margin": int(spreads[-1]),
    }


def _no_counts(nodes: object) -> Any:
    raise AssertionError("a report reads no counts")
