"""Python values as SQL literals, so that every statement can be pasted into psql as it is."""

import json
import math
from collections.abc import Collection, Iterable, Mapping
from datetime import date, time
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from typing import TypeVar

from psycopg import sql

from overlook_pg.errors import InvalidArgument, InvalidPolicy

T = TypeVar("T")
Value = str | int | float | Decimal | date | time
Filter = Mapping[str, object] | str

_FILTER_DEPTH = 3  # column, comparison, list
_POLICY_DEPTH = 6
_FILTER_HINT = 'Write a filter as {"origin": ["JFK", "LGA"], "dep_delay": {">=": 15}}. None means missing.'


def check_text(text: object, what: str) -> str:
    """Refuses what PostgreSQL's text cannot hold, which a C library would cut short without a word."""
    if not isinstance(text, str):
        raise InvalidArgument(f"{what} must be text, not {type(text).__name__}", "Pass a str.")
    try:
        if b"\0" not in text.encode():
            return text
    except UnicodeEncodeError:
        pass
    raise InvalidArgument(
        f"{what} holds a character that PostgreSQL cannot store", "Remove NUL bytes and broken UTF-8."
    )


def name(text: str, what: str) -> sql.Composable:
    return sql.Literal(check_text(text, what))


def function(schema: str, name: str) -> sql.Composable:
    """Always qualified, so that no search_path can change it. Any schema but `public` is quoted."""
    return sql.SQL("{}.{}").format(
        sql.SQL(schema) if schema == "public" else sql.Identifier(schema), sql.SQL(name)
    )


def whole_number(value: int | None, what: str) -> sql.Composable | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or abs(int(value)) >= 2**31:
        raise InvalidArgument(f"{what} must be a whole number of ordinary size", f"Try {what}=20.")
    return _number(Decimal(int(value)))


def fraction(value: float, what: str) -> sql.Composable:
    number = _plain(value) if isinstance(value, Real | Decimal) and 0 <= float(value) <= 1 else None
    if not isinstance(number, Decimal):
        raise InvalidArgument(f"{what} must be a number between 0 and 1", "Write 95% as 0.95.")
    return _number(number)


def number(value: float | Decimal, what: str) -> sql.Composable:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise InvalidArgument(f"{what} must be a finite number", f"Try {what}=1.")
    return alike([value])[0]


def switch(value: bool, what: str) -> sql.Composable | None:
    """Strict, since the text "no" is true in Python."""
    if not isinstance(value, bool):
        raise InvalidArgument(f"{what} must be True or False", f"Try {what}=True.")
    return sql.Literal(True) if value else None


def moment(value: date | str | None) -> sql.Composable | None:
    return None if value is None else alike([value])[0]


def roles(names: Iterable[str]) -> sql.Composable:
    listing = [] if isinstance(names, Collection) and not names and names != "" else listed(names, "readers")
    return sql.SQL("{}::text[]").format(array(name(each, "a reader") for each in listing))


def policy_json(policy: Mapping[str, object] | str) -> sql.Composable:
    """Text is read strictly: PostgreSQL would keep only the last of two keys of one name."""
    from overlook_pg.curator.typed_json import BadJson, parse_json

    if isinstance(policy, str):
        try:
            policy = parse_json(check_text(policy, "the policy"))
        except BadJson as error:
            raise InvalidPolicy(f"invalid policy: {error}", error.hint) from None
    if not isinstance(policy, Mapping):
        raise InvalidPolicy("the policy must be a dict, or its JSON", 'It has "epsilon" and "columns".')
    return sql.Literal(_json(policy, _POLICY_DEPTH, "policy"))


def alike(values: Iterable[Value | None]) -> list[sql.Composable]:
    """Literals of one type: numbers if all of them are, else text for the server to read."""
    plain = [_plain(value) for value in values]
    if all(value is None or isinstance(value, Decimal) for value in plain):
        return [_number(value) if isinstance(value, Decimal) else sql.NULL for value in plain]
    return [
        sql.Literal(value if value is None or isinstance(value, str) else str(value).lower())
        for value in plain
    ]


def listed(values: Iterable[T], what: str) -> list[T]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InvalidArgument(f"{what} must be a list", f"Put the {what} in square brackets.")
    if not (items := list(values)):
        raise InvalidArgument(f"{what} is empty", f"List some {what}, or leave the argument out.")
    return items


def array(items: Iterable[sql.Composable]) -> sql.Composable:
    return sql.SQL("ARRAY[{}]").format(sql.SQL(", ").join(items))


def edges(values: Iterable[Value] | None, what: str) -> sql.Composable | None:
    return None if values is None else array(alike(listed(values, what)))


def grid(
    x_buckets: int | None,
    y_buckets: int | None,
    x_edges: Iterable[Value] | None,
    y_edges: Iterable[Value] | None,
) -> dict[str, sql.Composable | None]:
    return {
        "x_buckets": whole_number(x_buckets, "x_buckets"),
        "y_buckets": whole_number(y_buckets, "y_buckets"),
        "x_edges": edges(x_edges, "x_edges"),
        "y_edges": edges(y_edges, "y_edges"),
    }


def filter_json(filter: Filter | None) -> sql.Composable | None:
    if isinstance(filter, str):
        try:
            json.loads(check_text(filter, "the filter"))
        except (ValueError, RecursionError) as error:
            raise InvalidArgument(f"the filter is not valid JSON: {error}", _FILTER_HINT) from None
        return sql.Literal(filter)
    if filter is not None and not isinstance(filter, Mapping):
        raise InvalidArgument("the filter must be a dict", _FILTER_HINT)
    return sql.Literal(_json(filter, _FILTER_DEPTH, "filter")) if filter else None


def _number(value: Decimal) -> sql.Composable:
    """A Literal would put a space before a negative number."""
    return sql.SQL(str(value))


def _json(value: object, depth: int, what: str) -> str:
    """As json.dumps, but decimals stay exact, and dates, sets and numpy's values are understood."""
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        plain = _plain(value)
        return str(plain) if isinstance(plain, Decimal) else json.dumps(plain, ensure_ascii=False)
    if depth == 0:
        hint = _FILTER_HINT if what == "filter" else "Check its brackets."
        raise InvalidArgument(f"the {what} is nested too deeply", hint)
    if isinstance(value, Mapping):
        pairs = (
            f"{_json(check_text(key, f'a key of the {what}'), 0, what)}: {_json(item, depth - 1, what)}"
            for key, item in value.items()
        )
        return "{" + ", ".join(pairs) + "}"
    return "[" + ", ".join(_json(item, depth - 1, what) for item in value) + "]"


def _plain(value: object) -> str | Decimal | bool | None:
    match value:
        case None | bool():
            return value
        case Enum():
            return _plain(value.value)
        case str():
            return check_text(str(value), "a value")
        case Integral():
            return Decimal(int(value))
        case Decimal() if value.is_finite():
            return value
        case Real() if math.isfinite(value):
            # str gives a float's shortest form, so 0.3 means the cell that starts at 0.3.
            return Decimal(str(value if hasattr(value, "dtype") else float(value)))
        case Decimal() | Real():
            raise InvalidArgument(f"{value} lies in no cell", "Use None for missing, or for an open end.")
        case date() | time():
            return value.isoformat()
    if kind := getattr(getattr(value, "dtype", None), "kind", None):  # numpy, without importing it
        if kind == "b":
            return bool(value)
        if kind == "M":
            return str(value)
    raise InvalidArgument(
        f"a value of type {type(value).__name__} cannot be compared with a column",
        "Use a number, text, a boolean, a date or a time.",
    )
