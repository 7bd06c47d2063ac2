"""Conditions that compare a column with constants. The server decides how those meet the cells."""

from typing import Any, NamedTuple

from pglast import ast
from pglast.enums import A_Expr_Kind

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import FLOATS, INTEGERS, Column
from overlook_pg.rewriter.question import Question

_MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_RANGES = {A_Expr_Kind.AEXPR_BETWEEN: (">=", "<="), A_Expr_Kind.AEXPR_NOT_BETWEEN: ("<", ">")}
_LISTS = {A_Expr_Kind.AEXPR_OP_ANY: "=", A_Expr_Kind.AEXPR_OP_ALL: "<>"}
# A type that holds the column's values, and any constant that it can be compared with.
_WIDER = {**dict.fromkeys(INTEGERS, "numeric"), **dict.fromkeys(FLOATS, "float8"), "date": "timestamp"}


class Comparison(NamedTuple):
    column: Column
    sign: str
    values: tuple[ast.Node, ...]  # several for IN and NOT IN
    is_necessary: bool = True  # whether the whole condition can hold only where this does
    is_array: bool = False

    def constants(self) -> Any:
        """An array. A quoted constant first takes the type of the column, as it does in the comparison."""
        column = self.column
        wider = _WIDER.get(column.type, "text" if column.labels else column.plain_type)
        null = column.null if column.labels else f"NULL::{column.plain_type}"
        if self.is_array:
            typed = f"COALESCE(value, CASE WHEN false THEN ARRAY[{null}] END)"
            is_typed = not isinstance(self.values[0], ast.A_Const | ast.ParamRef)
            return tree.expression(f"{'value' if is_typed else typed}::{wider}[]", value=self.values[0])
        strings = tuple(each for each in self.values if tree.string_of(each) is not None)
        if len(strings) == len(self.values) and not column.labels:  # long lists stay quick
            return tree.expression(f"COALESCE(list::{column.plain_type}[])::{wider}[]", list=strings)
        return tree.expression(f"list::{wider}[]", list=[_typed(each, null) for each in self.values])


def _typed(value: ast.Node, null: str) -> Any:
    is_untyped = tree.string_of(value) is not None or isinstance(value, ast.ParamRef)
    return tree.expression(f"COALESCE(value, {null})", value=value) if is_untyped else value


def comparisons_in(node: ast.Node, question: Question) -> list[Comparison]:
    """The comparisons that together make up this condition. None, if it is of any other form."""
    if not isinstance(node, ast.A_Expr):
        return []
    subject: Any = node.lexpr
    others: Any = node.rexpr
    sign = tree.builtin(node.name) or ""
    if node.kind in _RANGES:
        parts = [(each, (end,)) for each, end in zip(_RANGES[node.kind], others, strict=True)]
    elif node.kind == A_Expr_Kind.AEXPR_IN:
        parts = [(sign, others)]
    elif node.kind in _LISTS and _LISTS[node.kind] == sign:
        parts = [(sign, (others,))]
    elif node.kind == A_Expr_Kind.AEXPR_OP and sign in _MIRRORED:
        if _subject(others, question):
            subject, others, sign = others, subject, _MIRRORED[sign]
        parts = [(sign, (others,))]
    else:
        return []
    column, values = _subject(subject, question), [value for _, values in parts for value in values]
    if not column or any(question.names_in(each) or isinstance(each, ast.CollateClause) for each in values):
        return []
    if isinstance(subject, ast.CollateClause):
        column = column._replace(compares_as_source=True)
    is_necessary = node.kind != A_Expr_Kind.AEXPR_NOT_BETWEEN
    return [Comparison(column, *part, is_necessary, node.kind in _LISTS) for part in parts]


def _subject(node: ast.Node | None, question: Question) -> Column | None:
    if isinstance(node, ast.CollateClause) and tree.builtin(node.collname) in ("C", "POSIX", "ucs_basic"):
        node = node.arg  # the order of the cells
    return question.columns_in(node)[0] if question.column(node) else None


def is_null_test(node: ast.Node, question: Question) -> bool:
    return isinstance(node, ast.NullTest) and question.column(node.arg) is not None


def only_compared(node: ast.Node, column: Column, question: Question) -> bool:
    """Whether the column occurs only in comparisons with constants and in tests for NULL."""
    if comparisons_in(node, question) or is_null_test(node, question):
        return True
    if isinstance(node, ast.ColumnRef | ast.SelectStmt):
        return column.name not in question.names_in(node)
    return all(only_compared(child, column, question) for child in tree.children(node))
