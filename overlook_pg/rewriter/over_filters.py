"""Answers counts through `private_count`, where the columns have too many cells to list."""

import json
from math import prod

from pglast import ast
from pglast.enums import NullTestType

from overlook_core import limits
from overlook_core.errors import shown
from overlook_pg.errors import LimitExceeded
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.comparisons import Comparison, comparisons_in
from overlook_pg.rewriter.plan import Interval, Plan, counted_rows, from_item, is_count
from overlook_pg.rewriter.query import Query

_TIGHTEST = {
    **dict.fromkeys([">", ">="], "jsonb_agg(value ORDER BY value DESC) -> 0"),
    **dict.fromkeys(["<", "<="], "jsonb_agg(value ORDER BY value) -> 0"),
}
_SIMPLE = "Compare each column with constants (<, <=, >, >=, =, BETWEEN, IN, IS NULL), joined by AND."


class OverFilters(Plan):
    def __init__(self, query: Query, select: ast.SelectStmt, confidence: float) -> None:
        super().__init__(query, select, confidence)
        self._aliases: dict[str | None, str] = {}  # by filter
        if select.groupClause:
            grouped = [each for each in query.columns if each.name in tree.columns_in(*query.grouping_keys())]
            function = "private_heatmap" if grouped[1:] else "private_histogram"
            names = [column.name for column in grouped[:2] or query.columns[:1]]
            raise self._refusal("GROUP BY", self._try(function, *names))

    def aggregate(self, call: ast.FuncCall) -> ast.Node:
        if not is_count(call):
            function = "private_sum" if tree.builtin(call.funcname) == "sum" else "private_mean"
            column = min(tree.columns_in(*call.args or ()), default=None)
            raise self._refusal(tree.quoted(call), self._try(function, column) if column else "Use count(*).")
        return tree.reference(self._alias(call), "count")

    def interval(self, call: ast.FuncCall) -> Interval:
        count, high = self.aggregate(call), tree.reference(self._alias(call), "ci_high")
        return Interval.of_count(tree.expression("high - count", high=high, count=count))

    def with_source(self, select: ast.SelectStmt) -> ast.SelectStmt:
        counts = tuple(
            from_item(
                self.query.release.call("private_count", filter=filter, confidence=self.confidence), alias
            )
            for filter, alias in self._aliases.items()
        )
        return tree.changed(select, fromClause=counts, whereClause=select.havingClause, havingClause=None)

    def _alias(self, call: ast.FuncCall) -> str:
        filter = self._filter(self.select.whereClause, counted_rows(call))
        return self._aliases.setdefault(filter, f"count_{len(self._aliases) + 1}")

    def _try(self, function: str, *columns: str) -> str:
        filter = self._filter(self.select.whereClause)
        return f"Try: {self.query.release.example(function, *columns, filter=filter)}"

    def _filter(self, *conditions: ast.Node | None) -> str | None:
        comparisons: dict[str, list[Comparison]] = {}
        missing: dict[str, set[bool]] = {}
        for condition in tree.conjuncts(*conditions):
            if (
                isinstance(condition, ast.NullTest)
                and condition.arg
                and (name := tree.column_name(condition.arg))
            ):
                missing.setdefault(name, set()).add(condition.nulltesttype == NullTestType.IS_NULL)
            elif found := comparisons_in(condition, self.query.release):
                comparisons.setdefault(found[0].column.name, []).extend(found)
                missing.setdefault(found[0].column.name, set()).add(False)
            else:
                raise self._refusal(tree.quoted(condition), _SIMPLE)
        entries = [
            f"{json.dumps(name, ensure_ascii=False)}: {self._entry(name, wanted, comparisons.get(name, []))}"
            for name, wanted in missing.items()
        ]
        return "{" + ", ".join(entries) + "}" if entries else None

    def _entry(self, name: str, missing: set[bool], comparisons: list[Comparison]) -> str:
        if missing == {True}:
            return "null"
        if True in missing:
            raise self._refusal(
                f"a condition on {shown(name)} beside IS NULL", "Ask for the two counts apart."
            )
        if not comparisons:
            return '{"!=": null}'
        operators = dict.fromkeys(each.operator for each in comparisons)
        tests = [
            self._test(operator, [each for each in comparisons if each.operator == operator])
            for operator in operators
        ]
        return "{" + ", ".join(tests) + "}"

    def _test(self, operator: str, comparisons: list[Comparison]) -> str:
        column, values = comparisons[0].column, [value for each in comparisons for value in each.values]
        if (operator == "=" and comparisons[1:]) or (operator in _TIGHTEST and column.type == "enum"):
            raise self._refusal(f"this condition on {shown(column.name)}", "List its values in one IN (...).")
        template = "SELECT bool_or(value IS NULL), result::text FROM unnest(list) AS value"
        result = tree.expression(_TIGHTEST.get(operator, "jsonb_agg(value)"))
        has_null, text = self.query.probe.row(tree.statement(template, result=result, list=values)) or ()
        if has_null:
            raise self._refusal("a comparison with NULL", "Write IS NULL or IS NOT NULL.")
        return f'"{operator.replace("<>", "!=")}": {text}'

    def _refusal(self, subject: str, hint: str) -> LimitExceeded:
        columns = self.query.columns
        return LimitExceeded(
            f"{subject} cannot be answered on so many cells",
            hint,
            f"The query needs {prod(column.cells for column in columns):,} cells, of"
            f" {', '.join(shown(column.name) for column in columns)}. Past {limits.VIEW_CELLS:,}, plain SQL"
            " answers only counts under simple conditions.",
        )
