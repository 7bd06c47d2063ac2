"""Answers a query from `overlook.cells`: each cell stands in for its rows, weighted by its noisy count."""

from math import prod

from pglast import ast

from overlook_pg.errors import UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import NUMBERS
from overlook_pg.rewriter.plan import Interval, Plan, counted_rows, is_count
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
_FEW_CELLS = 1200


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
        if is_count(call):
            return tree.expression("COALESCE(total, 0)::bigint", total=self._rows(call))
        if tree.builtin(call.funcname) == "sum":
            return _cast(self._total(call), _SUM_TYPES[self._type(call)][1])
        # Noise can carry the ratio past every value that went into it.
        return tree.expression(
            "CASE WHEN count > 0 THEN LEAST(GREATEST(total / count, lowest), highest) END",
            total=self._total(call),
            count=self._rows(call),
            **self._extremes(call),
        )

    def interval(self, call: ast.FuncCall) -> Interval | None:
        if is_count(call):
            return Interval.of_count(self._count_margin(call))
        kind = self._type(call)
        if kind not in NUMBERS:
            return None
        if tree.builtin(call.funcname) == "sum":
            margin = _rounded("margin", "COALESCE(value, 0)", kind)
            if _SUM_TYPES[kind][1] == "bigint":
                margin = "margin::bigint"
            return Interval(
                f"COALESCE(value, 0) - {margin}",
                f"COALESCE(value, 0) + {margin}",
                {"margin": self._sum_margin(call)},
            )
        # As in private_mean: the error of sum(x - mean), over the fewest rows that there can be.
        # If there may be none, the margin is NULL, and the ends are those of the values.
        count = self._rows(call)
        mean = tree.expression("(total / NULLIF(count, 0))::float8", total=self._total(call), count=count)
        margin = _rounded("sum_margin / NULLIF(GREATEST(counted - margin, 0), 0)", "value", kind)
        parts = {
            "counted": count,
            "margin": self._count_margin(call),
            "sum_margin": self._sum_margin(call, mean),
        }
        return Interval(
            f"GREATEST(value - {margin}, lowest)",
            f"LEAST(value + {margin}, highest)",
            parts | self._extremes(call),
        )

    def _type(self, call: ast.FuncCall) -> str:
        kind = self.query.probe.type_of((call.args or ())[0])
        if kind not in _SUM_TYPES:
            raise UnsupportedQuery(f"{tree.quoted(call)} adds values of type {kind}", "Cast them to numeric.")
        return kind

    def _value(self, call: ast.FuncCall) -> ast.Node:
        return _cast((call.args or ())[0], _SUM_TYPES[self._type(call)][0])

    def _rows(self, call: ast.FuncCall) -> ast.Node:
        return _filtered("sum(weight)", counted_rows(call), weight=tree.reference(self._weight))

    def _total(self, call: ast.FuncCall) -> ast.Node:
        # NULLIF makes the sum over no rows NULL, as in SQL.
        template, weight = "sum(value * NULLIF(weight, 0))", tree.reference(self._weight)
        return _filtered(template, call.agg_filter, value=self._value(call), weight=weight)

    def _extremes(self, call: ast.FuncCall) -> dict[str, ast.Node]:
        return {
            name: _filtered(template, call.agg_filter, value=self._value(call))
            for name, template in [("lowest", "min(value)"), ("highest", "max(value)")]
        }

    def _cell_numbers(self, call: ast.FuncCall) -> ast.Node:
        return _filtered("array_agg(cell)", counted_rows(call), cell=tree.reference(self._cell))

    def _count_margin(self, call: ast.FuncCall) -> ast.Node:
        margin = self._call("margin", self._cell_numbers(call))
        grouped, columns = tree.columns_in(*self.query.grouping_keys()), self.query.columns
        if prod(each.cells for each in columns) <= _FEW_CELLS or any(
            each.name not in grouped for each in columns
        ):
            return margin
        # There may be a group for each cell. One call for them all is far quicker than one for each.
        return tree.expression(
            "CASE size WHEN 0 THEN 0 WHEN 1 THEN (SELECT margins)[only_cell + 1] ELSE margin END",
            size=_filtered("count(*)", counted_rows(call)),
            margins=self._call("cell_margins"),
            only_cell=_filtered("min(cell)", counted_rows(call), cell=tree.reference(self._cell)),
            margin=margin,
        )

    def _sum_margin(self, call: ast.FuncCall, center: ast.Node | None = None) -> ast.Node:
        values = _filtered("array_agg(value::float8)", counted_rows(call), value=(call.args or ())[0])
        return self._call("weighted_margin", self._cell_numbers(call), values, center=center)

    def _call(self, function: str, *arguments: ast.Node, **named: object) -> ast.Node:
        return tree.call(
            ("overlook", function), *self._cells_of.values(), *arguments, **named, confidence=self.confidence
        )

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


def _rounded(margin: str, value: str, kind: str) -> str:
    """A template for the margin, with no more digits than the value that it goes with."""
    if kind in ("real", "double precision"):
        return margin
    return f"round(({margin})::numeric, scale({value}))"


def _filtered(template: str, condition: ast.Node | None, **parts: object) -> ast.Node:
    return tree.changed(tree.expression(template, **parts), agg_filter=condition)


def _cast(value: ast.Node, type_name: str | None) -> ast.Node:
    return tree.expression(f"value::{type_name}", value=value) if type_name else value
