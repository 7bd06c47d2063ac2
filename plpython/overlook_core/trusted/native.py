"""Quantizers as native SQL. No value may raise an error: arithmetic runs only behind a range test.

The expressions use built-in, immutable operators and no collation, so postgres_fdw can send them to a
shard. They assume that search_path is pg_catalog. A property test holds them equal to `cell_of`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, pairwise

from overlook_core.policy import clock, types
from overlook_core.policy.layout import Measure
from overlook_core.policy.quantizers import Boundaries, Quantizer, Steps
from overlook_core.policy.types import ColumnType, Value
from overlook_core.postgres.quoting import string

_BIGINT = 2**63 - 1


def literal(kind: ColumnType, value: Value) -> str:
    if isinstance(kind, types.Float):
        return f"'{kind.stored(value)!r}'::float8"
    return f"{string(kind.text(value))}::{'text' if kind.name in types.TEXT_TYPES else kind.sql}"


def base_value(column: str, type_name: str) -> str:
    """A source column without its domain. Casts between built-in types run no code of a curator's."""
    if type_name in ("enum", "other"):
        return column
    return f"{column}::{'text' if type_name in types.TEXT_TYPES else type_name}"


def exact_value(value: str, type_name: str) -> str:
    """For grouping: values are equal only if their bytes are, whatever the collation."""
    return f'{value} COLLATE "C"' if type_name in ("text", "character") else value


def coarse_sql(quantizer: Quantizer, value: str) -> str | None:
    """A value of the same cell, where that is much cheaper to compute than the cell's number."""
    if not isinstance(quantizer, (Steps, Boundaries)) or quantizer.type.name not in (
        "timestamp",
        "timestamptz",
    ):
        return None
    runs = [(quantizer.start, quantizer.step)] if isinstance(quantizer, Steps) else _runs(quantizer)
    if not runs:
        return None
    binned = [(start, _binned(quantizer.type, start, step, value)) for start, step in runs]
    inside, outside = _pick(quantizer.type, value, binned), value if quantizer.clamp else "NULL"
    return f"CASE WHEN {_within(quantizer, value)} THEN {inside} ELSE {outside} END"


def _runs(cells: Boundaries) -> list[tuple[int, int]]:
    """The start and width of each run of equal cells, if there are few:
    days are equal until the clocks change."""
    if cells.end is None or cells.includes_end:
        return []
    widths = [(start, end - start) for start, end in pairwise([*cells.starts, cells.end])]
    runs = [next(run) for _, run in groupby(widths, key=lambda each: each[1])]
    return runs if 8 * len(runs) <= cells.cells else []


def cell_sql(quantizer: Quantizer, value: str) -> str:
    """The number of the value's cell, as a bigint that is never NULL."""
    if quantizer.type.name == "enum":
        # A cast to text could be a function of the curator's; concat uses the type's own output.
        value = f"(CASE WHEN {value} IS NOT NULL THEN concat({value}) END)"
    if isinstance(quantizer, Steps):
        inside, cell = _within(quantizer, value), _step_number(quantizer, value)
    elif isinstance(quantizer, Boundaries) and quantizer.type.name not in types.TEXT_TYPES:
        edges = ", ".join(literal(quantizer.type, start) for start in quantizer.starts)
        inside, cell = _within(quantizer, value), f"width_bucket({value}, ARRAY[{edges}]) - 1"
    elif not quantizer.clamp:
        return f"({_search(quantizer, value)})::int8"
    else:
        return (
            f"(CASE WHEN {value} IS NULL THEN {quantizer.cells} ELSE {_search(quantizer, value)} END)::int8"
        )
    cases = f"WHEN {inside} THEN {cell}"
    if quantizer.clamp:
        below = f"{value} < {literal(quantizer.type, quantizer.lower(0))}"
        cases += f" WHEN {below} THEN 0 WHEN {has_value(quantizer.type, value)} THEN {quantizer.cells - 1}"
    return f"(CASE {cases} ELSE {quantizer.cells} END)::int8"


def has_value(kind: ColumnType, value: str) -> str:
    """Neither NULL nor NaN, which sorts above all else."""
    has_nan = isinstance(kind, types.Number) and not isinstance(kind, types.Integer)
    return f"{value} < 'NaN'::{kind.sql}" if has_nan else f"{value} IS NOT NULL"


def as_numeric(kind: ColumnType, value: str) -> str:
    """Cast directly, a real would keep only six digits."""
    return f"{value}::float8::numeric" if kind.name == "real" else f"{value}::numeric"


def units_sql(measure: Measure, value: str) -> str:
    """The clamped value in whole units above the minimum, or one more than any for NULL and NaN."""
    kind, number = measure.type, types.column_type("numeric")
    if isinstance(kind, types.Integer) and measure.unit == 1:
        units = f"{value} - '{measure.low}'::int8"
    else:
        per_unit = literal(number, types.exact(1 / Fraction(measure.unit)))
        units = f"round(({as_numeric(kind, value)} - {literal(number, measure.low)}) * {per_unit})"
    if isinstance(kind, types.Float):  # its cast keeps only so many digits, which can carry it past an end
        units = f"greatest(least({units}, {measure.units}), 0)"
    at_most = math.floor(Fraction(measure.high - measure.low) / measure.unit + Fraction(1, 2))
    return (
        f"(CASE WHEN {value} <= {literal(kind, measure.low)} THEN 0 "
        f"WHEN {value} < {literal(kind, measure.high)} THEN ({units})::int8 "
        f"WHEN {has_value(kind, value)} THEN {at_most} ELSE {measure.units + 1} END)::int8"
    )


def lower_sql(quantizer: Quantizer, cell: str) -> str:
    """The lower bound of a cell, and NULL for missing."""
    kind = quantizer.type
    if not isinstance(quantizer, Steps):
        bounds = ", ".join(literal(kind, quantizer.lower(each)) for each in range(quantizer.cells))
        return f"((ARRAY[{bounds}])[{cell} + 1])::{kind.sql}"
    cell = f"nullif({cell}, {quantizer.cells})"
    if isinstance(kind, types.Temporal):
        seconds = f"{cell} * {quantizer.step // clock.SECOND}"
        bound = f"{literal(kind, quantizer.start)} + make_interval(secs => {seconds})"
    else:
        exact = f"'{kind.text(quantizer.start)}' + {cell} * '{kind.text(quantizer.step)}'::numeric"
        bound = f"trim_scale({exact}) + {kind.text(0)}"  # a sum has the larger scale, and 0.00 has the type's
    return f"({bound})::float8::{kind.sql}" if isinstance(kind, types.Float) else f"({bound})::{kind.sql}"


def _within(quantizer: Steps | Boundaries, value: str) -> str:
    kind = quantizer.type
    end, includes_end = quantizer.upper(quantizer.cells - 1)
    test = f"{value} >= {literal(kind, quantizer.lower(0))}"
    if end is not None:
        return f"{test} AND {value} {'<=' if includes_end else '<'} {literal(kind, end)}"
    # NaN sorts above infinity, so this leaves out both.
    return test if kind.highest is not None else f"{test} AND {value} < 'infinity'::{kind.sql}"


def _binned(kind: ColumnType, start: int, step: int, value: str) -> str:
    days, micros = divmod(step, clock.DAY)
    return f"date_bin('{days} days {micros} microseconds'::interval, {value}, {literal(kind, start)})"


def _step_number(steps: Steps, value: str) -> str:
    kind, start = steps.type, literal(steps.type, steps.start)
    if isinstance(kind, types.Float):
        return _float_step_number(steps, kind, value)
    if isinstance(kind, types.Integer) and steps.end - steps.start <= _BIGINT:
        return _whole_step_number(steps, value)
    if isinstance(kind, types.Number):
        return f"div({value}::numeric - {start}, {literal(kind, steps.step)})::int8"
    if kind.name == "date":
        return f"({value} - {start}) / {steps.step // clock.DAY}"
    # Whole seconds are exact in a float over any span of years, and microseconds within one day.
    elapsed = f"{value if kind.name == 'time' else _binned(kind, steps.start, steps.step, value)} - {start}"
    return f"floor(date_part('epoch', {elapsed}))::int8 / {steps.step // clock.SECOND}"


def _whole_step_number(steps: Steps, whole: str) -> str:
    offset = f"({whole} - '{steps.start}'::int8)"
    return offset if steps.step == 1 else f"{offset} / {steps.step}"


def _float_step_number(steps: Steps, kind: types.Float, value: str) -> str:
    """A value is in the last cell whose edge, as the float nearest to it, is not above the value."""
    start, step = Fraction(steps.start), Fraction(steps.step)
    if kind.is_exact_for(steps.start, steps.step, steps.end):
        return _whole_step_number(steps, f"floor({value}::float8)::int8")
    denominator = math.lcm(start.denominator, step.denominator)
    largest = max(-start, steps.end) * denominator
    # Find the nearest edge, counting from 1 so that nothing can underflow. One call is quicker than three.
    if steps.cells < 2**24:
        low, high = (f"'{float(bound)!r}'::float8" for bound in (start - step / 2, steps.end + step / 2))
        nearest = f"width_bucket({value}::float8, {low}, {high}, {steps.cells + 1})"
    else:
        nearest = f"round(({value} - '{float(start - step)!r}'::float8) / '{float(step)!r}'::float8)::int8"
    if max(denominator, 2 * (largest + step * denominator)) < 2**53:
        # Whole numbers are exact, and one division rounds correctly.
        whole = f"{nearest} * {step * denominator}::float8 + '{(start - step) * denominator}'::float8"
        edge = f"({whole}) / {denominator}::float8"
    else:
        edge = f"({nearest} * '{kind.text(step)}'::numeric + '{kind.text(start - step)}'::numeric)::float8"
    return f"{nearest} - CASE WHEN {value} < ({edge})::{kind.sql} THEN 2 ELSE 1 END"


def _search(quantizer: Quantizer, value: str) -> str:
    """NULL fails every test, and so ends where a value below all cells does."""
    kind = quantizer.type
    at_most = "~<=~" if kind.name in types.TEXT_TYPES else "<="

    def within(cell: int) -> str:
        end, includes_end = quantizer.upper(cell)
        if not includes_end:
            return str(cell)
        beyond = quantizer.outside(below=False)
        return f"CASE WHEN {value} {at_most} {literal(kind, end)} THEN {cell} ELSE {beyond} END"

    ordered = sorted((quantizer.lower(cell), within(cell)) for cell in range(quantizer.cells))
    return _pick(kind, value, [(None, str(quantizer.outside(below=True))), *ordered])


def _pick(kind: ColumnType, value: str, choices: Sequence[tuple[Value, str]]) -> str:
    """A binary search in nested CASEs, for the last choice that starts by the value; or else the first."""
    if len(choices) == 1:
        return choices[0][1]
    # The pattern operators compare bytes, which in UTF-8 is the order of code points.
    at_least, half = "~>=~" if kind.name in types.TEXT_TYPES else ">=", len(choices) // 2
    above, below = _pick(kind, value, choices[half:]), _pick(kind, value, choices[:half])
    return f"CASE WHEN {value} {at_least} {literal(kind, choices[half][0])} THEN {above} ELSE {below} END"
