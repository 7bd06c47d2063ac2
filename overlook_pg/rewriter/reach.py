"""Which columns' values outside the cells could matter to the same query on the source.

`delay > 10` is true of a delay above the published range, but that row reads as NULL here.
`delay BETWEEN 10 AND 20` cannot be true of it.
"""

from collections.abc import Iterator

from pglast import ast
from pglast.enums import BoolExprType

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import Column
from overlook_pg.rewriter.comparisons import comparisons_in, only_compared
from overlook_pg.rewriter.question import Question

_Ends = frozenset[tuple[str, str]]  # a column's name, and "low" or "high"

_CLOSES = {"=": ("low", "high"), ">": ("low",), ">=": ("low",), "<": ("high",), "<=": ("high",)}


def open_ended(
    question: Question, condition: ast.Node | None, *values: ast.Node, outer: _Ends = frozenset()
) -> Iterator[Column]:
    """Those of a condition, and of the values that are computed for the rows that meet it."""
    closed, uses = outer | _closed_by(question, condition), list(values)
    for part in tree.conjuncts(condition):
        for branch in (branches := _branches(part)):
            yield from open_ended(question, branch, outer=closed)
        if not branches:
            uses.append(part)
    for name in question.names_in(*uses):
        column = question.release.columns.get(name)
        if not column or not column.cells or column.lists_every_value:
            continue
        # What is clamped stays on its side of any constant within the cells.
        if (
            column.is_clamped
            and column.equates_only_itself
            and all(only_compared(each, column, question) for each in uses)
        ):
            continue
        if (name, "low") not in closed or not (column.is_endless or (name, "high") in closed):
            yield column


def _closed_by(question: Question, condition: ast.Node | None) -> _Ends:
    closed: set[tuple[str, str]] = set()
    for part in tree.conjuncts(condition):
        if branches := _branches(part):
            closed |= frozenset.intersection(*(_closed_by(question, branch) for branch in branches))
        for each in comparisons_in(part, question):
            # An unlisted value may lie between any two listed ones.
            closes = each.sign == "=" and each.column.equates_only_itself if each.column.is_listed else True
            if closes and each.is_necessary:
                closed |= {(each.column.name, end) for end in _CLOSES.get(each.sign, ())}
    return frozenset(closed)


def _branches(node: ast.Node) -> list[ast.Node]:
    is_or = isinstance(node, ast.BoolExpr) and node.boolop == BoolExprType.OR_EXPR
    return tree.operands(node) if is_or else []
