"""From a filter to the cells that it selects. Conditions compare a cell's lower bound."""

import operator
from collections.abc import Callable

from overlook_core import limits
from overlook_core.analysis.arguments import value_of, within_limit
from overlook_core.analysis.freshness import stays_closed
from overlook_core.analysis.ranges import Ranges, Span, common, complement, merged
from overlook_core.analysis.release import Release
from overlook_core.errors import InvalidArgument, shown, suggestion
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Column
from overlook_core.policy.quantizers import Categories, Ordered, Quantizer
from overlook_core.policy.types import Value

_COMPARISONS: dict[str, Callable[[Value, Value], bool]] = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
}
_EXAMPLE = """For example: '{"origin": ["JFK", "LGA"], "dep_delay": {">=": 15, "<": 60}, "dest": null}'."""


def select(
    release: Release, raw: object, closed_only: bool = False, capped: bool = True
) -> dict[str, Ranges]:
    """`closed_only` says that the question leaves out a growing release's open periods in some other way."""
    raw = {} if raw is None else raw
    if not isinstance(raw, dict):
        raise InvalidArgument(f"filter must be a JSON object, not {written(raw)}", _EXAMPLE)
    selection = {}
    for name, condition in raw.items():
        column = release.layout.column(name)
        selection[name] = Ranges.of(_Condition(release, column).cells(condition))
        if not selection[name].size:
            release.warn(
                f"the filter on {shown(name)} matches no cell",
                "A filter compares the cells' lower bounds. Values outside the cells are counted as missing.",
            )
    growth = release.layout.growth
    if growth and not closed_only and not stays_closed(release.layout, raw.get(growth.column)):
        release.note_open_periods()
    if capped:
        release.note_cap()
    return selection


def compared(column: Column, sign: str, value: Value) -> list[Span]:
    quantizer = column.quantizer
    if isinstance(quantizer, Ordered):
        cut = _edge(quantizer, sign, value)
        return merged([(cut, quantizer.cells) if sign.startswith(">") else (0, cut)])
    # An enum's labels have no order as text, so they go by the order of the policy.
    rank = quantizer.cell_of if quantizer.type.name == "enum" else lambda value: value
    if quantizer.type.name == "enum":
        _require_declared(column, value)
    holds = _COMPARISONS[sign]
    return merged(
        [
            (cell, cell + 1)
            for cell in range(quantizer.cells)
            if holds(rank(quantizer.lower(cell)), rank(value))
        ]
    )


def _edge(quantizer: Ordered, sign: str, value: Value) -> int:
    """The first cell on the upper side of a comparison."""
    return quantizer.first_from(value) if sign in (">=", "<") else quantizer.first_after(value)


def cut_cell(quantizer: Quantizer, sign: str, value: Value) -> int | None:
    """The cell that holds values on both sides of a comparison, if there is one. Plain SQL asks here too."""
    is_equality = sign in ("=", "<>")
    if not isinstance(quantizer, Ordered):
        other = quantizer.cells - 1  # it holds values from anywhere in the order
        is_listed = is_equality and (quantizer.cell_of(value) != other or value == quantizer.lower(other))
        return other if quantizer.clamp and not is_listed else None
    if not is_equality:
        return _cell_cut(quantizer, sign, value)
    below, above = (_cell_cut(quantizer, each, value) for each in (">=", "<="))
    return below if above is None else above


def reaches_outside(quantizer: Quantizer, sign: str, value: Value) -> bool:
    """Whether a comparison speaks of values that lie in no cell."""
    if isinstance(quantizer, Categories):
        is_listed = not isinstance(value, float) and quantizer.lists(value)
        return sign in ("=", "<>") and not is_listed
    low, (high, includes_high) = quantizer.lower(0), quantizer.upper(quantizer.cells - 1)
    if value < low or (value == low and sign == "<"):
        return True
    if high is None:
        return False
    if sign == ">":
        return bool(value >= quantizer.extremes(0, quantizer.cells - 1)[1])
    return bool(value > high or (value == high and sign != "<" and not includes_high))


def _cell_cut(quantizer: Ordered, sign: str, value: Value) -> int | None:
    cell = _edge(quantizer, sign, value) - 1
    if quantizer.clamp and cell in (-1, quantizer.cells - 1):  # it also holds all that lies beyond it
        return max(cell, 0)
    if cell < 0 or isinstance(value, float):  # an infinity
        return None
    end, includes_end = quantizer.upper(cell)
    if quantizer.type.unit:
        end, includes_end = quantizer.extremes(cell, cell)[1], True
    reaches_past = end is None or end > value or (end == value and includes_end and sign in (">=", "<"))
    return cell if reaches_past else None


def _require_declared(column: Column, value: Value) -> None:
    """Rows with such a value would be in the missing cell, so a count of 0 could be wrong."""
    quantizer = column.quantizer
    assert isinstance(quantizer, Categories)
    if not quantizer.type.holds(value) or not quantizer.lists(value):
        known = [quantizer.type.text(quantizer.lower(cell)) for cell in range(quantizer.cells)]
        text = str(value) if isinstance(value, float) else quantizer.type.text(value)
        rest = shown(known[-1]) if quantizer.clamp else "missing, which null selects"
        raise InvalidArgument(
            f"filter.{column.name}: {written(text)} is not one of the column's published values",
            suggestion(text, known, "values") + f" Any other value is counted as {rest}.",
        )


class _Condition:
    def __init__(self, release: Release, column: Column) -> None:
        self._release, self._column = release, column
        self._field, self._missing = f"filter.{column.name}", column.quantizer.cells

    def cells(self, condition: object) -> list[Span]:
        if not isinstance(condition, dict):
            return self._any_of(condition)
        spans = [(0, self._missing + ("=" in condition))]
        for sign, operand in condition.items():
            if sign == "=":
                matches = self._any_of(operand)
            elif sign in ("!=", "<>"):
                matches = complement(self._any_of(operand), self._missing + 1)
            elif sign in _COMPARISONS:
                value = value_of(operand, self._column, f'{self._field}["{sign}"]')
                matches = compared(self._column, sign, value)
                self._warn_of_cut(f"{sign} {written(operand)}", sign, value)
            else:
                hint = f"The operators are >, >=, <, <=, = and !=. {_EXAMPLE}"
                raise InvalidArgument(f"{self._field} has the unknown operator {written(sign)}", hint)
            spans = common(spans, matches, self._missing + 1)
        return spans

    def _any_of(self, operand: object) -> list[Span]:
        values = operand if isinstance(operand, list) else [operand]
        within_limit(len(values), limits.FILTER_VALUES, self._field, "values", "Use a range.")
        cells = [self._cell_starting_at(raw) for raw in values]
        if None in cells:
            self._release.warn(
                f"{self._field}: no cell starts at {written(values[cells.index(None)])}, "
                "so it matches nothing",
                "A filter compares the cells' lower bounds. overlook.column_cells lists them.",
            )
        for raw, cell in zip(values, cells, strict=True):
            if raw is None or cell is None:
                continue
            if self._warn_of_cut(written(raw), "=", self._column.quantizer.lower(cell)):
                break
        return merged([(cell, cell + 1) for cell in cells if cell is not None])

    def _warn_of_cut(self, condition: str, sign: str, value: Value) -> bool:
        """The interval covers the noise, and not the rows of a cell that fall on the wrong side."""
        quantizer = self._column.quantizer
        cell = cut_cell(quantizer, sign, value)
        if cell is not None:
            self._release.warn(
                f"{self._field}: {condition} cuts through a cell, all of whose rows count as "
                f"{shown(quantizer.type.text(quantizer.lower(cell)))}",
                "Use >= and < on the cells' edges. overlook.column_cells lists them.",
            )
        return cell is not None

    def _cell_starting_at(self, raw: object) -> int | None:
        if raw is None:
            return self._missing
        quantizer, value = self._column.quantizer, value_of(raw, self._column, self._field)
        if isinstance(quantizer, Ordered):
            cell = quantizer.first_from(value)
            return cell if cell < quantizer.first_after(value) else None
        _require_declared(self._column, value)
        return quantizer.cell_of(value)
