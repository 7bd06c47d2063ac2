"""Turns what would raise on an empty cell or a noisy count into NULL.

`100 / x` works on a table where no x is 0, but the release still has a cell for 0. And any
noisy count may be zero or negative.
"""

from typing import Any

from pglast import ast

from overlook_pg.errors import LimitExceeded
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import NUMBERS
from overlook_pg.rewriter.probe import Probe

_NOT_ZERO = "NULLIF(value, 0)"
_POSITIVE = "NULLIF(GREATEST(value, 0), 0)"
_NOT_NEGATIVE = "CASE WHEN value >= 0 THEN value END"
_LAST_ARGUMENT = {
    "div": _NOT_ZERO,
    "mod": _NOT_ZERO,
    "ln": _POSITIVE,
    "log": _POSITIVE,
    "log10": _POSITIVE,
    "sqrt": _NOT_NEGATIVE,
}
_MAX_NESTED_ROOTS = 4  # the guard of a square root repeats its argument


def guard(node: ast.Node, probe: Probe, roots: int = 0) -> ast.Node:
    operand, template = risk(node, probe) or (None, "")
    roots += template == _NOT_NEGATIVE
    if roots > _MAX_NESTED_ROOTS:
        raise LimitExceeded(f"sqrt() is nested more than {_MAX_NESTED_ROOTS} deep", "Use power() instead.")

    def visit(each: ast.Node) -> ast.Node:
        guarded = guard(each, probe, roots)
        return tree.expression(template, value=guarded) if each is operand else guarded

    return tree.map_operands(node, visit)


def risk(node: ast.Node, probe: Probe) -> tuple[ast.Node, str] | None:
    """The operand that could make this operation raise, and the guard for it."""
    operand: Any
    if isinstance(node, ast.A_Expr) and tree.builtin(node.name) in ("/", "%"):
        operand, template = node.rexpr, _NOT_ZERO
    elif (
        isinstance(node, ast.FuncCall)
        and node.args
        and (name := tree.builtin(node.funcname)) in _LAST_ARGUMENT
    ):
        operand, template = node.args[-1], _LAST_ARGUMENT[name]
    else:
        return None
    varies = any(isinstance(each, ast.ColumnRef) for each in tree.walk(operand))
    return (operand, template) if varies and probe.type_of(operand) in NUMBERS else None
