"""Rows for a person to read: each estimate keeps only the digits that its interval leaves meaningful."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from overlook_pg.rounding import rounded

Rows = Sequence[Sequence[Any]]


def meaningful(columns: Sequence[str], rows: Rows) -> Rows:
    shown = [list(row) for row in rows]
    for places in _estimates(columns, rows):
        for row in shown:
            if all(_is_number(row[place]) and abs(row[place]) != math.inf for place in places):
                value, low, high = (row[place] for place in places)
                if columns[places[0]] == "sum":  # of whole numbers, it would pass for a count
                    value = Decimal(str(value))
                for place, short in zip(places, rounded(value, low, high), strict=False):
                    row[place] = min(row[place], short, key=_decimals)  # never more than were asked for
    return shown


def _decimals(number: int | float | Decimal) -> float:
    if isinstance(number, float):
        return math.inf
    return -exponent if isinstance(exponent := Decimal(number).as_tuple().exponent, int) else 0


def _estimates(columns: Sequence[str], rows: Rows) -> Iterator[tuple[int, int, int]]:
    """The places of each value, its ci_low and its ci_high."""
    for low, name in enumerate(columns[:-1]):
        prefix = name.removesuffix("ci_low")
        if name == prefix or columns[low + 1] != f"{prefix}ci_high":
            continue
        values = [place for place in range(low) if prefix in ("", f"{columns[place]}_")]
        if len(values) > 1:  # the name does not say which, so look
            bounded = [row for row in rows if _is_number(row[low]) and _is_number(row[low + 1])]
            values = [
                place
                for place in values
                if all(_lies_within(row[place], row[low], row[low + 1]) for row in bounded)
            ]
        if len(values) == 1:
            yield values[0], low, low + 1


def _lies_within(value: Any, low: Any, high: Any) -> bool:
    return value is None or (_is_number(value) and low <= value <= high)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool) and value == value
