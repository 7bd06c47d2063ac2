"""Answers a query from `overlook.cells`: each cell stands in for its rows, weighted by its noisy count."""

from pglast import ast

from overlook_pg.errors import UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.plan import Plan, counted_rows, is_count
from overlook_pg.rewriter.query import Query

# By the argument's type: the type to multiply in, and the type of PostgreSQL's own sum.
_SUM_TYPES = {
    "smallint": ("numeric", "bigint"),
    "integer": ("numeric", "bigint"),
    "bigint": ("numeric", None),
    "numeric": (None, None),
    "real": ("double precision", "real"),
    "double precision": (None, None),
    "interval": (None, None),
    "time without time zone": ("interval", None),
}


class OverCells(Plan):
    def __init__(self, query: Query, select: ast.SelectStmt, confidence: float) -> None:
        super().__init__(query, select, confidence)
        self._cell = tree.unused("cell", query.release.columns)
        self._weight = tree.unused("noisy_count", query.release.columns)
        self._cells_of = {
            "release": query.release.name,
            "columns": [column.name for column in query.columns] or "{}",
        }

    def aggregate(self, call: ast.FuncCall) -> ast.Node:
        weight = tree.reference(self._weight)
        rows = _filtered("sum(weight)", counted_rows(call), weight=weight)
        if is_count(call):
            return tree.expression("COALESCE(total, 0)::bigint", total=rows)
        [value] = call.args or ()
        kind = self.query.probe.type_of(value)
        if kind not in _SUM_TYPES:
            raise UnsupportedQuery(f"{tree.quoted(call)} adds values of type {kind}", "Cast them to numeric.")
        working, result = _SUM_TYPES[kind]
        # NULLIF makes the sum over no rows NULL, as in SQL.
        total = _filtered(
            "sum(value * NULLIF(weight, 0))", call.agg_filter, value=_cast(value, working), weight=weight
        )
        if tree.builtin(call.funcname) == "sum":
            return _cast(total, result)
        return tree.expression("total / NULLIF(GREATEST(count, 0), 0)", total=total, count=rows)

    def margin(self, call: ast.FuncCall) -> ast.Node:
        cells = _filtered("array_agg(cell)", counted_rows(call), cell=tree.reference(self._cell))
        template = "overlook.margin(release, columns, cells, confidence)"
        if self.confidence is None:
            template = "overlook.margin(release, columns, cells)"
        return tree.expression(template, cells=cells, confidence=self.confidence, **self._cells_of)

    def with_source(self, select: ast.SelectStmt) -> ast.SelectStmt:
        targets = [
            tree.target(column.cast(tree.reference(axis)), column.name)
            for column, axis in zip(self.query.columns, "xyz", strict=False)
        ]
        targets.append(tree.target(tree.reference("cell"), self._cell))
        targets.append(tree.target(tree.reference("count"), self._weight))
        cells = tree.statement("SELECT FROM overlook.cells(release, columns)", **self._cells_of)
        stand_in = tree.subquery(tree.changed(cells, targetList=tuple(targets)), self.query.alias)
        return tree.changed(select, fromClause=(stand_in,))


def _filtered(template: str, condition: ast.Node | None, **parts: object) -> ast.Node:
    return tree.changed(tree.expression(template, **parts), agg_filter=condition)


def _cast(value: ast.Node, type_name: str | None) -> ast.Node:
    return tree.expression(f"value::{type_name}", value=value) if type_name else value
