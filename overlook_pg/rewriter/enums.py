"""Keeps the order of an enum that the user has no way to name, and whose values are therefore text."""

from typing import Any

from pglast import ast
from pglast.enums import A_Expr_Kind

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.question import Question

_ORDERINGS = ("<", "<=", ">", ">=", "BETWEEN", "NOT BETWEEN", "BETWEEN SYMMETRIC", "NOT BETWEEN SYMMETRIC")
_LISTS = (A_Expr_Kind.AEXPR_OP_ANY, A_Expr_Kind.AEXPR_OP_ALL)


def in_enum_order(node: ast.Node, question: Question) -> ast.Node:
    is_ordering = isinstance(node, ast.A_Expr) and tree.builtin(node.name) in _ORDERINGS
    if isinstance(node, ast.SortBy) or (is_ordering and getattr(node, "kind", None) not in _LISTS):
        orders = (order for each in tree.operands(node) if (order := order_of(each, question)))
        if order := next(orders, None):
            return tree.map_operands(node, lambda each: rank(each, order))
    if isinstance(node, ast.SelectStmt):
        return node
    return tree.map_children(node, lambda child: in_enum_order(child, question))


def order_of(node: ast.Node, question: Question) -> list[str] | None:
    node = question.statement.as_written(node)
    if tree.function_name(node) in ("min", "max"):
        node = tree.operands(node)[0]
    column = question.column(node)
    return column.order if column else None


def rank(value: ast.Node, order: list[str]) -> Any:
    return tree.expression("pg_catalog.array_position(labels, value::text)", labels=order, value=value)
