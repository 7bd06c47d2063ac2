"""The bounds and categories that CHECK constraints state. What is not understood is passed over."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pglast import ast, parse_sql
from pglast.enums import A_Expr_Kind, BoolExprType, NullTestType
from pglast.parser import ParseError

from overlook_pg.curator.source import Column

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}
# The casts that keep a column's values. PostgreSQL adds them around domains and beside wider constants.
_HARMLESS_CASTS = {
    "integer": {"int2", "int4", "int8", "numeric", "float4", "float8"},
    "number": {"numeric", "float4", "float8"},
    "text": {"text", "varchar", "bpchar"},
    "date": {"date", "timestamp"},
    "timestamp": {"timestamp"},
    "timestamptz": {"timestamptz"},
}


class Condition(NamedTuple):
    operator: str  # one of < <= > >= =
    values: list[str]  # several only for =, where any of them will do


class _Subject(NamedTuple):
    name: str  # as the constraint calls the column
    casts: set[str]


def conditions_on(column: Column) -> list[Condition]:
    found: list[Condition] = []
    casts = _HARMLESS_CASTS.get(column.family or "", set())
    for name, checks in [(column.name, column.checks), ("value", column.domain_checks)]:
        for check in checks:
            try:
                statement: Any = parse_sql(f"SELECT {check}")[0].stmt
            except ParseError:
                continue
            found += _conditions(statement.targetList[0].val, _Subject(name, casts))
    return found


def _conditions(node: Any, subject: _Subject) -> Iterator[Condition]:
    if isinstance(node, ast.BoolExpr) and node.boolop == BoolExprType.AND_EXPR:
        for part in node.args or ():
            yield from _conditions(part, subject)
    elif isinstance(node, ast.BoolExpr) and node.boolop == BoolExprType.OR_EXPR:
        yield from _either([part for part in node.args or () if not _is_null_test(part, subject)], subject)
    elif isinstance(node, ast.A_Expr) and node.kind in (A_Expr_Kind.AEXPR_OP, A_Expr_Kind.AEXPR_OP_ANY):
        yield from _comparison(node, subject)


def _either(parts: list[Any], subject: _Subject) -> Iterator[Condition]:
    branches = [list(_conditions(part, subject)) for part in parts]
    if len(branches) == 1:
        yield from branches[0]
    elif branches and all(len(branch) == 1 and branch[0].operator == "=" for branch in branches):
        yield Condition("=", [value for branch in branches for value in branch[0].values])


def _comparison(node: Any, subject: _Subject) -> Iterator[Condition]:
    operator = node.name[-1].sval
    if operator not in _MIRRORED:
        return
    if node.kind == A_Expr_Kind.AEXPR_OP_ANY:
        array = _without_casts(node.rexpr)
        if operator == "=" and _is_column(node.lexpr, subject) and isinstance(array, ast.A_ArrayExpr):
            values = [value for element in array.elements or () if (value := _constant(element)) is not None]
            if len(values) == len(array.elements or ()):
                yield Condition("=", values)
    elif _is_column(node.lexpr, subject) and (value := _constant(node.rexpr)) is not None:
        yield Condition(operator, [value])
    elif _is_column(node.rexpr, subject) and (value := _constant(node.lexpr)) is not None:
        yield Condition(_MIRRORED[operator], [value])


def _is_null_test(node: Any, subject: _Subject) -> bool:
    is_test = isinstance(node, ast.NullTest) and node.nulltesttype == NullTestType.IS_NULL
    return is_test and _is_column(node.arg, subject)


def _is_column(node: Any, subject: _Subject) -> bool:
    while _type_cast_to(node) in subject.casts:
        node = node.arg
    fields: Any = node.fields if isinstance(node, ast.ColumnRef) else ()
    return len(fields) == 1 and getattr(fields[0], "sval", None) == subject.name


def _type_cast_to(node: Any) -> str | None:
    type_name: Any = node.typeName if isinstance(node, ast.TypeCast) else None
    return type_name.names[-1].sval if type_name else None


def _without_casts(node: Any) -> Any:
    while isinstance(node, ast.TypeCast):
        node = node.arg
    return node


def _constant(node: Any) -> str | None:
    node = _without_casts(node)
    value = node.val if isinstance(node, ast.A_Const) else None
    for field in ("sval", "fval", "ival"):
        if hasattr(value, field):
            return str(getattr(value, field))
    return None
