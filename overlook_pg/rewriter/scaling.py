"""Output columns that only round or scale one aggregate, and so can have its interval."""

from typing import Any

from pglast import ast

from overlook_pg.rewriter import tree

_NUMBER_TYPES = ("int4", "int8", "numeric", "float4", "float8")


def aggregate_under(node: ast.Node) -> ast.FuncCall | None:
    """The aggregate in `round(100 * avg(x), 1)`. The whole never falls when the aggregate rises."""
    if isinstance(node, ast.FuncCall) and tree.is_aggregate(node):
        return node
    operand = _scaled_operand(node)
    return None if operand is None else aggregate_under(operand)


def scaled_like(node: ast.Node, value: ast.Node) -> ast.Node:
    """The output column, with a value in its aggregate's place."""
    operand = _scaled_operand(node)
    if operand is None:
        return value
    inner = scaled_like(operand, value)
    if isinstance(node, ast.TypeCast) and node.typeName and node.typeName.typmods:
        # An end of the interval may have more digits than numeric(4, 2) holds.
        _, digits, *_ = (*node.typeName.typmods, 0)
        return tree.expression("round(value::numeric, digits)", value=inner, digits=digits)
    return tree.map_operands(node, lambda each: inner if each is operand else each)


def _scaled_operand(node: Any) -> ast.Node | None:
    operands = list(tree.operands(node))
    match node:
        case ast.TypeCast() if node.typeName and not node.typeName.arrayBounds:
            return operands[0] if tree.builtin(node.typeName.names) in _NUMBER_TYPES else None
        case ast.FuncCall() if tree.builtin(node.funcname) == "round":
            return operands[0] if all(isinstance(each, ast.A_Const) for each in operands[1:]) else None
        case ast.A_Expr() if tree.builtin(node.name) in ("*", "/") and len(operands) == 2:
            if _is_positive(operands[1]):
                return operands[0]
            if _is_positive(operands[0]) and tree.builtin(node.name) == "*":
                return operands[1]
    return None


def _is_positive(node: ast.Node) -> bool:
    is_number = isinstance(node, ast.A_Const) and isinstance(node.val, ast.Integer | ast.Float)
    return is_number and not tree.text(node).startswith("-")
