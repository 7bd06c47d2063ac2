"""Expressions that only scale something: a column inside an aggregate, or an aggregate in the output."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pglast import ast
from pglast.enums import A_Expr_Kind

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import FLOATS, INTEGERS, NUMBERS, Column
from overlook_pg.rewriter.probe import UNKNOWN
from overlook_pg.rewriter.question import Question

_NUMBER_TYPES = ("int4", "int8", "numeric", "float4", "float8")
_NEGLIGIBLE_PLACES = 9  # rounding to so many is taken for none


class Line(NamedTuple):
    """offset + factor * column."""

    column: Column
    offset: ast.Node | None = None  # None for 0
    factor: ast.Node | None = None  # None for 1

    def then(self, offset: str, factor: str, constant: ast.Node | None = None) -> "Line":
        parts = {"a": self.offset or 0, "b": self.factor or 1, "c": constant}
        return Line(self.column, tree.expression(offset, **parts), tree.expression(factor, **parts))


def line_of(node: Any, question: Question) -> Line | None:
    """For a number under casts that lose nothing, and under changes of units."""
    if column := question.column(node):
        return Line(column) if column.type in NUMBERS else None
    if not isinstance(node, ast.TypeCast | ast.A_Expr):
        return None
    operands, type_of = tree.operands(node), question.probe.type_of
    varying = [each for each in operands if question.names_in(each)]
    if len(varying) != 1 or not (line := line_of(varying[0], question)) or type_of(node) not in NUMBERS:
        return None
    if isinstance(node, ast.TypeCast):
        digits = [*map(tree.integer_of, node.typeName.typmods or ()), 0] if node.typeName else [0]
        kept = 0 if type_of(node) in INTEGERS else (digits[1] or 0) if digits[1:] else _NEGLIGIBLE_PLACES
        own = 0 if type_of(varying[0]) in INTEGERS else None if line.factor else line.column.scale
        return line if kept >= (_NEGLIGIBLE_PLACES if own is None else own) else None
    sign, is_first = tree.builtin(node.name), operands[0] is varying[0]
    if node.kind != A_Expr_Kind.AEXPR_OP:
        return None
    if len(operands) == 1:
        return {"+": line, "-": line.then("0 - a", "0 - b")}.get(sign or "")
    constant = operands[is_first]
    if type_of(constant) not in NUMBERS:  # a quoted constant, or a parameter
        constant = tree.expression(f"value::{type_of(node)}", value=constant)
    match sign:
        case "+":
            return line.then("a + c::numeric", "b", constant)
        case "-" if is_first:
            return line.then("a - c::numeric", "b", constant)
        case "-":
            return line.then("c::numeric - a", "0 - b", constant)
        case "*":
            return line.then("a * c::numeric", "b * c::numeric", constant)
        case "/" if is_first and type_of(node) in ("numeric", *FLOATS):
            return line.then("a / c::numeric", "b / c::numeric", constant)
    return None


def weighted_measure(node: ast.Node, question: Question) -> tuple[Line, ast.Node] | None:
    """For `price * quantity`: a measure, and what other columns multiply it by.

    Of two measures it takes the one whose cells would serve worse.
    """
    found = (
        each for each in _factorings(node, question) if each[0].column.name not in question.names_in(each[1])
    )
    return max(
        found,
        key=lambda each: (not each[0].column.cells, each[0].column.is_wide, each[0].column.cells),
        default=None,
    )


def _factorings(node: Any, question: Question) -> Iterator[tuple[Line, ast.Node]]:
    is_operator = isinstance(node, ast.A_Expr) and node.kind == A_Expr_Kind.AEXPR_OP
    if line := line_of(node, question):
        if line.column.is_measure:
            yield line, tree.expression(f"1::{question.probe.type_of(node)}")
    elif is_operator or isinstance(node, ast.TypeCast):
        for factor in factors(node, question):
            for line, weight in _factorings(factor, question):
                yield line, tree.with_operand(node, factor, weight)


def factors(node: Any, question: Question) -> list[ast.Node]:
    """The operands to which an operator or a cast is proportional."""
    operands, kind = tree.operands(node), question.probe.type_of(node)
    if kind not in NUMBERS or not {*map(question.probe.type_of, operands)} <= {*NUMBERS, UNKNOWN}:
        return []
    sign = tree.builtin(node.name) if isinstance(node, ast.A_Expr) else None
    if sign == "*" or (sign == "-" and len(operands) == 1):
        return operands
    is_cast = isinstance(node, ast.TypeCast) and not (node.typeName and node.typeName.typmods)
    return operands[:1] if kind not in INTEGERS and (sign == "/" or is_cast) else []


def aggregate_under(node: ast.Node, is_aggregate: Callable[[ast.Node], bool]) -> ast.Node | None:
    """The aggregate in `round(100 * avg(x), 1)`. The whole never falls when the aggregate rises."""
    if is_aggregate(node):
        return node
    operand = _scaled_operand(node)
    return None if operand is None else aggregate_under(operand, is_aggregate)


def scaled_like(node: ast.Node, value: ast.Node) -> Any:
    """The output column, with a value in its aggregate's place."""
    operand = _scaled_operand(node)
    if operand is None:
        return value
    inner = scaled_like(operand, value)
    if isinstance(node, ast.TypeCast) and node.typeName and node.typeName.typmods:
        # An end of the interval may have more digits than numeric(4, 2) holds.
        _, digits, *_ = (*node.typeName.typmods, 0)
        return tree.expression("round(value::numeric, digits)", value=inner, digits=digits)
    return tree.with_operand(node, operand, inner)


def _scaled_operand(node: Any) -> ast.Node | None:
    operands = tree.operands(node)
    match node:
        case ast.TypeCast() if node.typeName and not node.typeName.arrayBounds:
            return operands[0] if tree.builtin(node.typeName.names) in _NUMBER_TYPES else None
        case ast.FuncCall() if tree.builtin(node.funcname) == "round":
            return operands[0] if all(isinstance(each, ast.A_Const) for each in operands[1:]) else None
        case ast.CoalesceExpr() if all(isinstance(each, ast.A_Const) for each in operands[1:]):
            return operands[0]
        case ast.A_Expr() if tree.builtin(node.name) in ("*", "/") and len(operands) == 2:
            if _is_positive(operands[1]):
                return operands[0]
            if _is_positive(operands[0]) and tree.builtin(node.name) == "*":
                return operands[1]
    return None


def _is_positive(node: ast.Node) -> bool:
    is_number = isinstance(node, ast.A_Const) and isinstance(node.val, ast.Integer | ast.Float)
    return is_number and not tree.text(node).startswith("-")
