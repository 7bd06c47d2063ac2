"""Takes the sum or the mean of `a - b` apart into those of `a` and of `-b`.

Each can then come from a measure, and the product of the two columns' cells is never listed.
"""

import math
from typing import Any

from pglast import ast
from pglast.enums import A_Expr_Kind

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import NUMBERS
from overlook_pg.rewriter.probe import UNKNOWN
from overlook_pg.rewriter.question import Question
from overlook_pg.rewriter.scaling import factors, line_of

_FEW_COMBINATIONS = 50_000  # are listed, since that gives a narrower interval


def addends(call: Any, question: Question) -> list[Any]:
    """Aggregates of the same rows that add up to this one. Most often that is itself alone."""
    if tree.function_name(call) not in ("sum", "avg") or call.agg_distinct or len(call.args or ()) != 1:
        return [call]
    terms = _terms(call.args[0], question)
    if len(terms) == 1 or not _is_worth_it(terms, question):
        return [call]
    tests = [_has_value(each, question) for each in terms]
    return [
        tree.changed(
            call, args=(term,), agg_filter=tree.all_of(call.agg_filter, *tests[:place], *tests[place + 1 :])
        )
        for place, term in enumerate(terms)
    ]


def _terms(node: Any, question: Question) -> list[ast.Node]:
    """Each has the type of the whole."""
    is_operator = isinstance(node, ast.A_Expr) and node.kind == A_Expr_Kind.AEXPR_OP
    if not (is_operator or isinstance(node, ast.TypeCast)) or len(question.names_in(node)) < 2:
        return [node]
    operands, type_of = tree.operands(node), question.probe.type_of
    if (kind := type_of(node)) not in NUMBERS or not {*map(type_of, operands)} <= {*NUMBERS, UNKNOWN}:
        return [node]
    sign = tree.builtin(node.name) if is_operator else None
    if sign in ("+", "-") and len(operands) == 2:
        left, right = (
            [tree.expression(f"value::{kind}", value=term) for term in _terms(each, question)]
            if type_of(each) != kind or isinstance(each, ast.A_Const)  # a minus would merge with a constant
            else _terms(each, question)
            for each in operands
        )
        return [*left, *(tree.expression("-value", value=each) if sign == "-" else each for each in right)]
    varying, *others = (each for each in operands if question.names_in(each))
    if others or not any(each is varying for each in factors(node, question)):
        return [node]
    return [tree.with_operand(node, varying, term) for term in _terms(varying, question)]


def _is_worth_it(terms: list[ast.Node], question: Question) -> bool:
    if any(line.column.is_measure for each in terms if (line := line_of(each, question))):
        return True
    return math.prod(column.cells for column in question.columns_in(*terms)) > _FEW_COMBINATIONS


def _has_value(term: ast.Node, question: Question) -> ast.Node | None:
    if line := line_of(term, question):
        if line.column.is_measure and line.column.name in question.release.never_null:
            return None
        term = tree.reference(question.alias, line.column.name)
    return tree.expression("value IS NOT NULL", value=term)
