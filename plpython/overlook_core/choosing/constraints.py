"""The bounds and categories that CHECK constraints state. What is not understood is passed over.

PostgreSQL prints a constraint with every operation in parentheses, so no precedence is needed to read it.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from overlook_core.choosing.catalog import NUMBERS, Column
from overlook_core.policy import types

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}
# The casts that keep a column's values. PostgreSQL adds them around domains and beside wider constants.
_HARMLESS_CASTS = {
    "integer": {"smallint", "integer", "bigint", "numeric", "real", "double precision"},
    "number": {"numeric", "real", "double precision"},
    "text": {"text", "character varying", "bpchar"},
    "date": {"date", "timestamp without time zone"},
    "timestamp": {"timestamp without time zone"},
    "timestamptz": {"timestamp with time zone"},
}
_TOKEN = re.compile(
    r"""'(?:[^']|'')*' | "(?:[^"]|"")*" | \d+(?:\.\d+)? | \w+ | [<>=!~]+
      | ::(?:"(?:[^"]|"")*"|[\w.])+ (?:\(\d+\))? (?:\ varying|\ precision|\ with(?:out)?\ time\ zone)?
          (?:\([\d,-]+\))? (?:\[\])?
      | \S""",
    re.VERBOSE,
)
_DEEPEST = 50

Node = list[Any]  # tokens, and a node for each pair of parentheses or brackets


class Condition(NamedTuple):
    operator: str  # one of < <= > >= =
    values: list[str]  # several only for =, where any of them will do


class _Subject(NamedTuple):
    spellings: tuple[str, ...]  # of the column, in the constraint
    casts: set[str]


def listed_values(column: Column) -> list[Any]:
    """The values that the type and every list among the constraints allow, in the first list's order."""
    if column.family not in ("text", *NUMBERS):
        return []
    lists: list[list[Any]] = [values for operator, values in _conditions_on(column) if operator == "="]
    if column.family != "text":
        lists = [sorted(number for text in each if (number := _number(text)) is not None) for each in lists]
    first, *others = [_held(column, each) for each in lists] or [{}]
    return [value for stored, value in first.items() if all(stored in each for each in others)]


def _held(column: Column, values: list[Any]) -> dict[Any, Any]:
    """Those that the column can hold, each once, by what it would store."""
    kind = types.column_type(column.type or ("text" if column.family == "text" else "numeric"))
    held: dict[Any, Any] = {}
    for value in values:
        with suppress(ValueError):
            if kind.holds(exact := kind.parse(value)):
                held.setdefault(kind.stored(exact), value)
    return held


def stated_bounds(column: Column) -> tuple[Any, Any]:
    """The least and the greatest value, each a Decimal, a datetime in UTC, or None."""
    return max(_bounds(column, ">"), default=None), min(_bounds(column, "<"), default=None)


def _bounds(column: Column, side: str) -> Iterator[Any]:
    inward = 1 if side == ">" else -1
    for operator, (text, *_) in _conditions_on(column):
        if not operator.startswith(side):
            continue
        is_strict = operator == side
        if column.family not in NUMBERS:
            tick = timedelta(days=1) if column.family == "date" else timedelta(seconds=side == "<")
            with suppress(ValueError, OverflowError):
                yield datetime.fromisoformat(text).replace(tzinfo=None) + inward * is_strict * tick
        elif (number := _number(text)) is not None:
            if column.family == "integer":
                whole = math.ceil(number) if side == ">" else math.floor(number)
                number = Decimal(whole + inward * (is_strict and whole == number))
            yield number


def _number(text: str) -> Decimal | None:
    with suppress(ArithmeticError):
        if (number := Decimal(text)).is_finite():
            return number
    return None


def _conditions_on(column: Column) -> Iterator[Condition]:
    casts = {f"::{name}" for name in _HARMLESS_CASTS.get(column.family or "", ())}
    quoted = '"' + column.name.replace('"', '""') + '"'
    bare = (column.name,) if re.fullmatch("[a-z_][a-z0-9_]*", column.name) else ()
    for spellings, checks in [((quoted, *bare), column.checks), (("VALUE",), column.domain_checks)]:
        for check in checks:
            yield from _conditions(_nested(check), _Subject(spellings, casts))


def _nested(text: str) -> Node:
    open_nodes: list[Node] = [[]]
    for token in _TOKEN.findall(text):
        if token in ("(", "["):
            open_nodes.append([])
            open_nodes[-2].append(open_nodes[-1])
        elif token in (")", "]"):
            open_nodes.pop()
        else:
            open_nodes[-1].append(token)
        if not 0 < len(open_nodes) <= _DEEPEST:
            return []
    return open_nodes[0]


def _split(node: Node, word: str) -> list[Node]:
    parts: list[Node] = [[]]
    for each in node:
        if each == word:
            parts.append([])
        else:
            parts[-1].append(each)
    return parts


def _bare(node: Node, casts: set[str] | None) -> Node:
    """Without its parentheses and these casts. None stands for any cast."""
    while node:
        last = node[-1]
        if isinstance(last, str) and (last.startswith("::") if casts is None else last in casts):
            node = node[:-1]
        elif len(node) == 1 and isinstance(last, list):
            node = last
        else:
            break
    return node


def _conditions(node: Node, subject: _Subject) -> Iterator[Condition]:
    node = _bare(node, set())
    if "CASE" in node:
        return
    if "AND" in node:
        for part in _split(node, "AND"):
            yield from _conditions(part, subject)
    elif "OR" in node:
        parts = [part for part in _split(node, "OR") if not _is_null_test(_bare(part, set()), subject)]
        branches = [list(_conditions(part, subject)) for part in parts]
        if len(branches) == 1:
            yield from branches[0]
        elif branches and all(len(branch) == 1 and branch[0].operator == "=" for branch in branches):
            yield Condition("=", [value for branch in branches for value in branch[0].values])
    else:
        for operator in _MIRRORED:
            if len(sides := _split(node, operator)) == 2:
                yield from _comparison(sides[0], operator, sides[1], subject)


def _comparison(left: Node, operator: str, right: Node, subject: _Subject) -> Iterator[Condition]:
    if right[:1] == ["ANY"]:
        array = _bare(right[1:], None)
        if operator == "=" and _is_column(left, subject) and len(array) == 2 and array[0] == "ARRAY":
            elements = _split(array[1], ",")
            if len(values := [value for each in elements if (value := _constant(each)) is not None]) == len(
                elements
            ):
                yield Condition("=", values)
    elif _is_column(left, subject) and (value := _constant(right)) is not None:
        yield Condition(operator, [value])
    elif _is_column(right, subject) and (value := _constant(left)) is not None:
        yield Condition(_MIRRORED[operator], [value])


def _is_null_test(node: Node, subject: _Subject) -> bool:
    return node[-2:] == ["IS", "NULL"] and _is_column(node[:-2], subject)


def _is_column(node: Node, subject: _Subject) -> bool:
    node = _bare(node, subject.casts)
    return len(node) == 1 and node[0] in subject.spellings


def _constant(node: Node) -> str | None:
    node = _bare(node, None)
    token: str = node[0] if len(node) == 1 else ""
    if token.startswith("'"):
        return token[1:-1].replace("''", "'")
    return token if token[:1].isdigit() else None
