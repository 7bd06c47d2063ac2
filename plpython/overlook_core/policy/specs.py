"""From one entry of a policy's "columns", and the column's type, to its quantizer."""

from datetime import UTC
from decimal import Decimal
from itertools import pairwise
from typing import Any

from overlook_core import limits
from overlook_core.errors import shown
from overlook_core.policy import clock, types
from overlook_core.policy.fields import as_list, as_object, as_whole, invalid, too_many, written
from overlook_core.policy.quantizers import Boundaries, Categories, Quantizer, Steps
from overlook_core.policy.types import ColumnType, Value

Spec = dict[str, Any]

_KEYS = ("min", "max", "step", "boundaries", "values", "timezone", "branching", "clamp", "other")
_FORMS = {
    "steps": (("min", "max", "step"), ("timezone", "branching", "clamp")),
    "boundaries": (("boundaries",), ("max", "timezone", "branching", "clamp")),
    "values": (("values",), ("timezone", "other")),
}
_FORM_HINT = 'Give "min", "max" and "step"; or "boundaries"; or "values"; or, with "delta", just "auto".'
_COARSER = "Use a larger step or a narrower range."


def form_of(spec: Spec) -> str:
    return "values" if "values" in spec else "boundaries" if "boundaries" in spec else "steps"


def check_spec(raw: object, field: str) -> Spec:
    """The checks that need no column type."""
    spec = as_object(raw, field, _KEYS)
    required, optional = _FORMS[form_of(spec)]
    for key in required:
        if key not in spec:
            raise invalid(field, f'lacks "{key}"', _FORM_HINT)
    if "values" in spec and "clamp" in spec:
        raise invalid(
            field, 'cannot have both "values" and "clamp"', 'Use "other": true to count unlisted text.'
        )
    for key in spec:
        if key not in required + optional:
            raise invalid(field, f'cannot have both "{required[0]}" and "{key}"', _FORM_HINT)
    if (form := form_of(spec)) != "steps":
        as_list(spec[form], f"{field}.{form}", limits.LISTED_CELLS, '["A", "B"] or [0, 10, 100]')
    if "branching" in spec:
        as_whole(spec["branching"], f"{field}.branching", 2, limits.BRANCHING)
    if not isinstance(spec.get("clamp", False), bool):
        raise invalid(f"{field}.clamp", f"cannot be {written(spec['clamp'])}", "Give true or false.")
    return spec


def guess_type(spec: Spec) -> str:
    """The likeliest type, for checking a policy without its table."""
    form = form_of(spec)
    sample = spec["min"] if form == "steps" else spec[form][0]
    if "timezone" in spec:
        return "timestamptz"
    if isinstance(sample, (bool, Decimal)):
        return "boolean" if isinstance(sample, bool) else "numeric"
    if form != "steps":
        return "text"
    for name in ("time", "timestamp"):
        try:
            types.column_type(name).parse(sample)
        except ValueError:
            continue
        return name
    return "timestamp" if isinstance(spec["step"], str) and spec["step"][-1:].isalpha() else "numeric"


def build_quantizer(spec: Spec, type_name: str, field: str, scale: int | None = None) -> Quantizer:
    kind, form = _column_type(spec, type_name, scale, field), form_of(spec)
    if form not in kind.forms:
        allowed = " or ".join(f'"{each}"' for each in kind.forms)
        raise invalid(field, f"cannot use {form}: its type is {type_name}", f"Give {allowed} instead.")
    if form == "steps":
        quantizer = _steps(spec, kind, field)
    else:
        values = [value_of(raw, kind, f"{field}.{form}[{place}]") for place, raw in enumerate(spec[form])]
        quantizer = (_boundaries if form == "boundaries" else _categories)(spec, values, kind, field)
    quantizer.clamp = spec.get("clamp", spec.get("other", False)) is not False
    return quantizer


def _categories(spec: Spec, values: list[Value], kind: ColumnType, field: str) -> Categories:
    if (other := spec.get("other", False)) is not False:
        if kind.name not in ("text", "character"):
            raise invalid(f"{field}.other", f"does not apply to the type {kind.name}", "List every value.")
        label = "other" if other is True else value_of(other, kind, f"{field}.other")
        if label in values:
            hint = 'Give it a label of its own, such as "other": "(other)".'
            raise invalid(
                f"{field}.other", f"would be labelled {shown(label)}, which is a listed value", hint
            )
        values = [*values, label]
    categories = Categories(kind, values)
    for cell, value in enumerate(values):
        if categories.cell_of(value) != cell:
            raise invalid(
                f"{field}.values", f"lists {shown(kind.text(value))} twice", "List each value once."
            )
    return categories


def _column_type(spec: Spec, type_name: str, scale: int | None, field: str) -> ColumnType:
    if "timezone" not in spec:
        return types.column_type(type_name, scale=scale)
    if type_name != "timestamptz":
        raise invalid(f"{field}.timezone", f"does not apply to the type {type_name}", "Remove it.")
    try:
        if not isinstance(spec["timezone"], str) or spec["timezone"] in ("", "localtime"):
            raise ValueError
        return types.column_type(type_name, spec["timezone"])
    except ValueError:
        hint = 'Use an IANA name, such as "America/New_York" or "UTC".'
        raise invalid(f"{field}.timezone", f"cannot be {written(spec['timezone'])}", hint) from None


def value_of(raw: object, kind: ColumnType, field: str) -> Value:
    try:
        value = kind.parse(raw)
        if not kind.holds(value):
            raise ValueError
    except ValueError:
        hint = f"For a column of type {kind.name}, give {kind.expected}."
        if raw is None:
            hint += " NULL needs no entry: it is counted as missing."
        raise invalid(field, f"cannot be {written(raw)}", hint) from None
    return value


def _boundaries(spec: Spec, starts: list[Value], kind: ColumnType, field: str) -> Boundaries:
    for earlier, later in pairwise(starts):
        if kind.stored(earlier) >= kind.stored(later):
            problem = (
                f"are not in rising order: {shown(kind.text(later))} follows {shown(kind.text(earlier))}"
            )
            hint = "Sort them and list each once. Text sorts by code point, so capitals come first."
            raise invalid(f"{field}.boundaries", problem, hint)
    end = value_of(spec["max"], kind, f"{field}.max") if "max" in spec else None
    if end is not None and end < starts[-1]:
        raise invalid(
            f"{field}.max", "is below the last boundary", "Raise it, or remove it for a cell with no end."
        )
    return Boundaries(kind, starts, end, includes_end=end is not None)


def _steps(spec: Spec, kind: ColumnType, field: str) -> Quantizer:
    low, high = (value_of(spec[key], kind, f"{field}.{key}") for key in ("min", "max"))
    if low > high:
        raise invalid(
            f"{field}.min", f"({written(spec['min'])}) is above max ({written(spec['max'])})", "Swap them."
        )
    if isinstance(kind, types.Temporal):
        period = _period(spec["step"], kind, f"{field}.step")
        if period.months or (period.days and kind.zone is not UTC):
            return _calendar(low, high, period, kind, field)
        step = period.usual_length
    else:
        step = value_of(spec["step"], kind, f"{field}.step")
        if step <= 0:
            raise invalid(f"{field}.step", f"cannot be {written(spec['step'])}", "Give a number above 0.")
    steps = Steps(kind, low, step, int((high - low) // step) + 1)
    if steps.cells > limits.COLUMN_CELLS:
        raise too_many(field, "cells", limits.COLUMN_CELLS, _COARSER)
    if (
        isinstance(kind, types.Float)
        and not kind.is_exact_for(low, step, steps.end)
        and max(-low, steps.end) > step * 2 ** (kind.bits - 3)
    ):
        raise invalid(
            f"{field}.step", f"is finer than the type {kind.name} can tell apart in this range", _COARSER
        )
    return steps


def _period(raw: object, kind: types.Temporal, field: str) -> clock.Step:
    try:
        period = clock.parse_step(raw)
    except ValueError:
        hint = (
            "Give a whole number of seconds, minutes, hours, days, weeks, months, quarters or years: "
            '"15 minutes".'
        )
        raise invalid(field, f"cannot be {written(raw)}", hint) from None
    if kind.name == "date" and period.micros % clock.DAY:
        raise invalid(field, "must be whole days for a date", 'For example: "1 day".')
    longest, name = (clock.DAY, "a day") if kind.name == "time" else (3_660_000 * clock.DAY, "10,000 years")
    if period.usual_length > longest:
        raise invalid(field, f"is longer than {name}", "Use a shorter step.")
    return period


def _calendar(low: int, high: int, period: clock.Step, kind: types.Temporal, field: str) -> Boundaries:
    if (high - low) // period.usual_length >= limits.CALENDAR_CELLS:
        raise too_many(field, "calendar cells", limits.CALENDAR_CELLS, _COARSER)
    starts, times = [low], 1
    while (edge := clock.advance(low, period, times, kind.zone)) <= high:
        if edge > starts[-1]:  # a zone can skip a whole day
            starts.append(edge)
        times += 1
    return Boundaries(kind, starts, edge, includes_end=False)
