"""Which columns' missing cells could hold rows that the same query on the source would use.

`delay > 10` is true of a delay above the published range, but that row reads as NULL here.
`delay BETWEEN 10 AND 20` cannot be true of it.
"""

from collections.abc import Iterator

from pglast import ast
from pglast.enums import BoolExprType

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import Column, Release
from overlook_pg.rewriter.comparisons import comparisons_in

_Ends = frozenset[tuple[str, str]]  # a column's name, and "low" or "high"

_CLOSES = {"=": ("low", "high"), ">": ("low",), ">=": ("low",), "<": ("high",), "<=": ("high",)}


def open_ended(release: Release, condition: ast.Node | None, *values: ast.Node) -> Iterator[Column]:
    """Those of a condition, and of the values that are computed for the rows that meet it."""
    return _open_ended(release, condition, values, frozenset())


def _open_ended(
    release: Release, condition: ast.Node | None, values: tuple[ast.Node, ...], outer: _Ends
) -> Iterator[Column]:
    closed = outer | _closed_by(release, condition)
    used = tree.columns_in(*values)
    for part in tree.conjuncts(condition):
        for branch in (branches := _branches(part)):
            yield from _open_ended(release, branch, (), closed)
        if not branches:
            used |= tree.columns_in(part)
    for column in release.columns.values():
        if column.name in used and not column.lists_every_value:
            has_no_top = column.kind != "values" and column.high is None
            if (column.name, "low") not in closed or not (has_no_top or (column.name, "high") in closed):
                yield column


def _closed_by(release: Release, condition: ast.Node | None) -> _Ends:
    closed: set[tuple[str, str]] = set()
    for part in tree.conjuncts(condition):
        if branches := _branches(part):
            closed |= frozenset.intersection(*(_closed_by(release, branch) for branch in branches))
        for each in comparisons_in(part, release):
            # An unlisted value may lie between any two listed ones.
            if each.column.kind != "values" or each.operator == "=":
                closed |= {(each.column.name, end) for end in _CLOSES.get(each.operator, ())}
    return frozenset(closed)


def _branches(node: ast.Node) -> tuple[ast.Node, ...]:
    is_or = isinstance(node, ast.BoolExpr) and node.boolop == BoolExprType.OR_EXPR
    return tuple(tree.operands(node)) if is_or else ()
