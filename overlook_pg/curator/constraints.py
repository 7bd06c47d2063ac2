"""The bounds and categories that CHECK constraints state. What is not understood is passed over."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pglast import ast, parse_sql
from pglast.enums import A_Expr_Kind, BoolExprType, NullTestType
from pglast.parser import ParseError

from overlook_pg.curator.source import Column

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "="}
_HARMLESS_CASTS = {"text", "varchar", "bpchar", "numeric", "float8"}  # these keep a column's order


class Condition(NamedTuple):
    operator: str  # one of < <= > >= =
    values: list[str]  # several only for =, where any of them will do


def conditions_on(column: Column) -> list[Condition]:
    found: list[Condition] = []
    for name, checks in [(column.name, column.checks), ("value", column.domain_checks)]:
        for check in checks:
            try:
                statement: Any = parse_sql(f"SELECT {check}")[0].stmt
            except ParseError:
                continue
            found += _conditions(statement.targetList[0].val, name)
    return found


def _conditions(node: Any, name: str) -> Iterator[Condition]:
    if isinstance(node, ast.BoolExpr) and node.boolop == BoolExprType.AND_EXPR:
        for part in node.args or ():
            yield from _conditions(part, name)
    elif isinstance(node, ast.BoolExpr) and node.boolop == BoolExprType.OR_EXPR:
        yield from _either([part for part in node.args or () if not _is_null_test(part, name)], name)
    elif isinstance(node, ast.A_Expr) and node.kind in (A_Expr_Kind.AEXPR_OP, A_Expr_Kind.AEXPR_OP_ANY):
        yield from _comparison(node, name)


def _either(parts: list[Any], name: str) -> Iterator[Condition]:
    branches = [list(_conditions(part, name)) for part in parts]
    if len(branches) == 1:
        yield from branches[0]
    elif branches and all(len(branch) == 1 and branch[0].operator == "=" for branch in branches):
        yield Condition("=", [value for branch in branches for value in branch[0].values])


def _comparison(node: Any, name: str) -> Iterator[Condition]:
    operator = node.name[-1].sval
    if operator not in _MIRRORED:
        return
    if node.kind == A_Expr_Kind.AEXPR_OP_ANY:
        array = _without_casts(node.rexpr)
        if operator == "=" and _is_column(node.lexpr, name) and isinstance(array, ast.A_ArrayExpr):
            values = [value for element in array.elements or () if (value := _constant(element)) is not None]
            if len(values) == len(array.elements or ()):
                yield Condition("=", values)
    elif _is_column(node.lexpr, name) and (value := _constant(node.rexpr)) is not None:
        yield Condition(operator, [value])
    elif _is_column(node.rexpr, name) and (value := _constant(node.lexpr)) is not None:
        yield Condition(_MIRRORED[operator], [value])


def _is_null_test(node: Any, name: str) -> bool:
    is_test = isinstance(node, ast.NullTest) and node.nulltesttype == NullTestType.IS_NULL
    return is_test and _is_column(node.arg, name)


def _is_column(node: Any, name: str) -> bool:
    while _type_cast_to(node) in _HARMLESS_CASTS or (name == "value" and _type_cast_to(node)):
        node = node.arg
    fields: Any = node.fields if isinstance(node, ast.ColumnRef) else ()
    return len(fields) == 1 and getattr(fields[0], "sval", None) == name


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
