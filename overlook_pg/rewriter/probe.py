"""Asks PostgreSQL for the types of expressions, so that none of its rules is copied here."""

import json
from collections.abc import Hashable, Iterable
from typing import Any

from pglast import ast
from pglast.enums import A_Expr_Kind, SubLinkType

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import Column
from overlook_pg.rewriter.statement import Statement

UNKNOWN = "unknown"
INSTANT = "timestamp with time zone"
LOCAL = "timestamp without time zone"
CLOCK = "time without time zone"
ENDS = ("ci_low", "ci_high")

_NAMES = {"timestamptz": INSTANT, "timestamp": LOCAL, "time": CLOCK}
_TESTS = (ast.BoolExpr, ast.NullTest, ast.BooleanTest)
_SIGNS = ("=", "<>", "<", "<=", ">", ">=", "BETWEEN", "NOT BETWEEN")
_VALUE_SUBQUERIES = (SubLinkType.EXPR_SUBLINK, SubLinkType.ARRAY_SUBLINK)


class Probe:
    """For the expressions of the last of `selects`, each of which lies within the one before."""

    def __init__(self, statement: Statement, selects: tuple[ast.SelectStmt, ...]) -> None:
        self._statement, self._selects = statement, selects
        self._types: dict[Hashable, str] = {}
        self._expected: list[ast.Node] = []

    def expect(self, nodes: Iterable[ast.Node]) -> None:
        """Their types come along with the next that has to be asked for."""
        self._expected += nodes

    def type_of(self, node: ast.Node) -> str:
        if evident := self._evident(node):
            return evident
        node = self._statement.as_written(node)
        if (key := tree.fingerprint(node)) not in self._types:
            wanted = {
                tree.fingerprint(each): each for each in (node, *self._expected) if not self._evident(each)
            }
            self._expected = []
            # The CASE keeps each expression from running.
            calls = (
                f"pg_typeof(CASE WHEN false THEN {self._sql(each)} END)::text" for each in wanted.values()
            )
            found = json.loads(self._statement.catalog.ask(f"SELECT to_json(ARRAY[{', '.join(calls)}])"))
            self._types.update(zip(wanted, found, strict=True))
        return self._types[key]

    def _evident(self, node: ast.Node) -> str | None:
        match node:
            case ast.ColumnRef():
                original = self._statement.as_written(node)
                if original is not node:
                    return self._evident(original)
                column = self._column(node)
                return _NAMES.get(column.type, column.type) if column else None
            case ast.A_Const():
                if isinstance(node.val, ast.Integer | ast.Boolean):
                    return "integer" if isinstance(node.val, ast.Integer) else "boolean"
                return UNKNOWN if node.isnull or isinstance(node.val, ast.String) else None
            case ast.ParamRef():
                return self._parameter_type(node) or UNKNOWN
            case ast.A_ArrayExpr() if not node.elements:
                return UNKNOWN
            case ast.RowExpr():
                return "record"
            case ast.GroupingFunc():
                return "integer"
            case ast.FuncCall() if tree.function_name(node) == "count":
                return "bigint"
            case ast.A_Expr() if node.kind != A_Expr_Kind.AEXPR_NULLIF and tree.builtin(node.name) in _SIGNS:
                return "boolean"
            case ast.SubLink() if node.subLinkType not in _VALUE_SUBQUERIES:
                return "boolean"
        return "boolean" if isinstance(node, _TESTS) else None

    def _column(self, node: ast.Node) -> Column | None:
        source = self._statement.sources.get(tree.qualifier(node) or "")
        return source.release.columns.get(tree.column_name(node) or "") if source else None

    def _parameter_type(self, node: ast.ParamRef) -> str | None:
        kind = dict(enumerate(self._statement.catalog.parameter_types, 1)).get(node.number or 0)
        return None if kind == UNKNOWN else kind

    def _sql(self, node: ast.Node) -> str:
        return self._statement.with_fragments(tree.text(self._alone(node)))

    def _alone(self, node: ast.Node) -> Any:
        """The expression, with nothing left in it that needs a FROM."""
        if column := self._column(node):
            return tree.expression(column.null)
        if isinstance(node, ast.ColumnRef | ast.SubLink):
            for select in reversed(self._selects):
                inner = tree.statement("SELECT value WHERE false", value=node)
                inner = tree.changed(inner, fromClause=select.fromClause, withClause=select.withClause)
                node = tree.changed(tree.expression("(SELECT)"), subselect=inner)
            return self._on_stand_ins(self._statement.as_written(node))
        if isinstance(node, ast.GroupingFunc):
            return tree.constant(0)
        if isinstance(node, ast.WindowDef):
            return tree.statement("SELECT f() OVER ()").targetList[0].val.over
        if tree.function_name(node) == "count":
            return tree.expression("0::bigint")
        return self._plain(node) or tree.map_children(node, self._alone)

    def _on_stand_ins(self, node: ast.Node) -> Any:
        if isinstance(node, ast.RangeVar) and (source := self._statement.sources.get(str(node.relname))):
            columns = source.release.stand_in(with_unpublished=True)
            return self._statement.fragment(f"(SELECT {columns}) AS {node.relname}")
        if tree.function_name(node) in ENDS:
            return self._on_stand_ins(tree.operands(node)[0])
        return self._plain(node) or tree.map_children(node, self._on_stand_ins)

    def _plain(self, node: ast.Node) -> ast.Node | None:
        if isinstance(node, ast.ParamRef):
            kind = self._parameter_type(node)
            return tree.expression(f"NULL::{kind}") if kind else tree.constant(None)
        return self._alone(tree.operands(node)[0]) if tree.function_name(node) in ENDS else None


def subexpressions(node: ast.Node) -> list[ast.Node]:
    return [node, *(each for operand in tree.operands(node) for each in subexpressions(operand))]
