"""What a policy costs, and the intervals to expect from it. It needs no row."""

import math
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from overlook_core import limits
from overlook_core.analysis.estimates import Estimates
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.measures import box_half_widths
from overlook_core.analysis.padding import row_count_slack
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.arrays import Floats
from overlook_core.errors import LimitExceeded
from overlook_core.policy import types
from overlook_core.policy.bind import build_layout
from overlook_core.policy.layout import Column, Layout, Measure, Synopsis
from overlook_core.policy.parse import load_policy, parse_document
from overlook_core.policy.periods import period_column
from overlook_core.policy.quantizers import Categories
from overlook_core.policy.round_edges import default_edges
from overlook_core.policy.specs import guess_type

_SAMPLES, _CONFIDENCE = 128, 0.99


def check_offline(policy_text: str) -> dict[str, Any]:
    """The report for a policy without its table, with the columns' types guessed from their specs."""
    from overlook_core.choosing.request import has_auto, without_table  # an analyst's query never needs these

    document = load_policy(policy_text)
    request = without_table(document) if has_auto(document) else None
    policy = parse_document(request.rehearsal() if request else document)
    guessed = dict.fromkeys(policy.measures, "numeric") | {
        name: guess_type(spec) for name, spec in policy.columns.items()
    }
    found = report(build_layout(policy, {name: guessed.get(name, "text") for name in policy.column_names()}))
    return request.describe(found) if request else found


def report(layout: Layout) -> dict[str, Any]:
    _check_padding(layout)
    periods = period_column(layout).tree.cells if layout.growth else 0
    typical = _Typical(
        Release(layout, closed=max(periods - 1, 1))
    )  # near the end, where the noise is greatest
    return {
        "epsilon": float(layout.epsilon),
        "delta": layout.delta and float(layout.delta),
        "noise": "laplace" if layout.rho is None else "gaussian",
        "storage": layout.storage,
        "privacy_unit": layout.privacy_unit._asdict() if layout.privacy_unit else None,
        "growth": layout.growth and {"column": layout.growth.column, "periods": periods},
        "warnings": _warnings(layout),
        "columns": [
            _column(column, position) for position, column in enumerate(layout.columns.values(), start=1)
        ],
        "measures": [
            _measure(measure, position) for position, measure in enumerate(layout.measures.values(), 1)
        ],
        "synopses": [
            _synopsis(layout, number, typical.margins(number)) for number in range(len(layout.synopses))
        ],
    }


def _check_padding(layout: Layout) -> None:
    large = [each for each in layout.synopses if layout.cells_with_missing(each) > limits.PADDING_CELLS]
    if layout.records and math.prod(field.size for field in layout.all_fields()) > limits.PADDING_CELLS:
        large.append(Synopsis(tuple(layout.columns), None, Fraction(0)))
    if large and layout.storage == "snapshot" and row_count_slack(layout, range(1)) > limits.PADDING_CELLS:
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
        "clamp": quantizer.clamp and not listed,
        "other": quantizer.type.text(high) if quantizer.clamp and listed else None,
        "levels": column.tree.height,
        "scale": quantizer.type.scale,
    }


def _measure(measure: Measure, position: int) -> dict[str, Any]:
    number = types.column_type("numeric")
    bounds = {"low": measure.low, "high": measure.high, "unit": measure.unit}
    return {
        "name": measure.name,
        "position": position,
        "type": measure.type.name,
        "scale": measure.type.scale,
        **{key: number.text(value) for key, value in bounds.items()},
    }


class _Typical:
    """The 99% margins of a single cell, a default bucket and a random range, on every axis of a synopsis."""

    def __init__(self, release: Release) -> None:
        self._release, self._sums = release, dict[str, Floats]()

    def margins(self, number: int) -> list[float]:
        release, synopsis = self._release, self._release.layout.synopses[number]
        if synopsis.distinct:
            estimates = release.synopsis(number)
            one_cell = {name: Ranges.of([(0, 1)]) for name in synopsis.grouping}
            return [int(margins(estimates.cumulants({}, one_cell), _CONFIDENCE))] * 3
        estimates = release.route(synopsis.columns, synopsis.measure)
        kept = {name: self._power_sums(estimates, name) for name in synopsis.columns}
        if not synopsis.measure:
            found = margins(estimates.cumulants(kept, {}), _CONFIDENCE)
            return [int(found[(kind,) * len(kept)]) for kind in range(3)]
        # That of a sum about the middle of the range: roughly a mean's margin, times its rows.
        half = np.full((3,) * len(kept), 0.5)
        widths = box_half_widths(estimates, kept, {}, _CONFIDENCE)(-half, half)
        unit = float(release.layout.measures[synopsis.measure].unit)
        return [float(f"{widths[(kind,) * len(kept)] * unit:.3g}") for kind in range(3)]

    def _power_sums(self, estimates: Estimates, name: str) -> Floats:
        """Averaged over places that irrational strides spread evenly."""
        if name not in self._sums:
            column = self._release.layout.columns[name]
            one, other = (
                np.outer([2**0.5, 3**0.5], np.arange(1, _SAMPLES + 1)) % 1 * column.tree.cells
            ).astype(np.int64)
            kinds = (
                Ranges(one, one + 1),
                Ranges.between(default_edges(column.quantizer, column.step)),
                Ranges(np.minimum(one, other), np.maximum(one, other) + 1),
            )
            self._sums[name] = np.stack(
                [estimates.power_sums(name, each).mean(axis=-1) for each in kinds], axis=-1
            )
        return self._sums[name]


def _synopsis(layout: Layout, number: int, typical: list[float]) -> dict[str, Any]:
    synopsis = layout.synopses[number]
    epsilon = Context(prec=15).divide(
        Decimal(synopsis.epsilon.numerator), Decimal(synopsis.epsilon.denominator)
    )
    names = [f"{kind}_margin" for kind in ("cell", "bucket", "range")]
    return {
        "synopsis": number + 1,
        "kind": "distinct" if synopsis.distinct else "measure" if synopsis.measure else "counts",
        "columns": [synopsis.distinct] if synopsis.distinct else list(synopsis.columns),
        "by": list(synopsis.grouping) if synopsis.distinct else None,
        "measure": synopsis.measure,
        "epsilon": float(epsilon),
        "cells": layout.cells(synopsis),
        **dict(zip(names, [None] * 3 if synopsis.measure else typical, strict=True)),
        "sum_margin": typical[1] if synopsis.measure else None,
    }
