"""What both ways of answering a query share: distinct counts, and the intervals' columns."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

from pglast import ast

from overlook_pg.rewriter import scaling, tree
from overlook_pg.rewriter.query import Query, map_expressions, needs_cells

DEFAULT_CONFIDENCE = 0.99


class Interval(NamedTuple):
    """Templates for its ends, in terms of the aggregate's `value` and of further aggregates."""

    low: str
    high: str
    parts: dict[str, ast.Node]

    @classmethod
    def of_count(cls, margin: ast.Node) -> "Interval":
        return cls("value - margin", "value + margin", {"margin": margin})


class Plan(ABC):
    def __init__(self, query: Query, select: ast.SelectStmt, confidence: float) -> None:
        self.query = query
        self.select = select
        self.confidence = None if confidence == DEFAULT_CONFIDENCE else confidence
        self._outputs: list[ast.Node] = [each.val for each in select.targetList or ()]

    @abstractmethod
    def aggregate(self, call: ast.FuncCall) -> ast.Node:
        """What takes the place of count, sum or avg."""

    @abstractmethod
    def interval(self, call: ast.FuncCall) -> Interval | None:
        """What the noise leaves open about count, sum or avg."""

    @abstractmethod
    def with_source(self, select: ast.SelectStmt) -> ast.SelectStmt:
        """The query, reading from the release."""

    def build(self) -> ast.SelectStmt:
        select = map_expressions(self.select, self._replace)
        select = (
            self.with_source(select) if needs_cells(self.select) else tree.changed(select, fromClause=None)
        )
        values = [each.val for each in select.targetList or ()]
        if not self._intervals:
            return tree.changed(select, targetList=tuple(map(tree.target, values, self.query.names)))
        return self._with_intervals(select, values)

    def without_interval(self) -> list[int]:
        """The places of the output columns that are noisy and get none."""
        noisy = [place for place, output in enumerate(self._outputs) if tree.aggregates_in(output)]
        return [place for place in noisy if place not in self._intervals]

    @cached_property
    def _intervals(self) -> dict[int, tuple[ast.FuncCall, Interval]]:
        """By the output column's place. Plain counts come first."""
        found = {}
        for place, output in sorted(enumerate(self._outputs), key=lambda each: not is_count(each[1])):
            call = scaling.aggregate_under(output)
            if call and (interval := self._interval(call)):
                found[place] = call, interval
        return found

    def _with_intervals(self, select: ast.SelectStmt, values: list[ast.Node]) -> ast.SelectStmt:
        """An outer query, so that each margin is computed once. It keeps the inner query's order."""
        names, intervals = self.query.names, self._intervals
        # ORDER BY may still name a source column, which no new name may capture.
        reserved = [*names, *self.query.release.columns]
        inner: dict[str, ast.Node] = {}

        def compute(name: str, value: ast.Node) -> ast.Node:
            unique = tree.unused(name, [*reserved, *inner])
            inner[unique] = value
            return tree.reference(unique)

        for name, value in zip(names, values, strict=True):
            inner[tree.unused(name, [*reserved, *inner]) if name in inner else name] = value
        own = list(inner)
        outer = [tree.target(tree.reference(unique), name) for unique, name in zip(own, names, strict=True)]
        shown = list(names)
        foremost = [place for place in intervals if is_count(self._outputs[place])] or list(intervals)
        for place, (call, interval) in intervals.items():
            output = self._outputs[place]
            parts = {name: compute(name, part) for name, part in interval.parts.items()}
            parts["value"] = (
                tree.reference(own[place]) if output is call else compute("unscaled", self._replace(call))
            )
            prefix = "" if foremost == [place] else f"{tree.clipped(own[place], 50)}_"
            for end, template in [("ci_low", interval.low), ("ci_high", interval.high)]:
                shown.append(tree.unused(prefix + end, shown))
                bound = scaling.scaled_like(output, tree.expression(template, **parts))
                outer.append(tree.target(bound, shown[-1]))
        select = tree.changed(select, targetList=tuple(map(tree.target, inner.values(), inner)))
        wrapper: ast.SelectStmt = tree.statement("SELECT")
        return tree.changed(wrapper, targetList=tuple(outer), fromClause=(tree.subquery(select, "answer"),))

    def _replace(self, node: ast.Node) -> ast.Node:
        if not (isinstance(node, ast.FuncCall) and tree.is_aggregate(node)):
            return tree.map_operands(node, self._replace)
        return self._distinct("count", node) if node.agg_distinct else self.aggregate(node)

    def _interval(self, call: ast.FuncCall) -> Interval | None:
        if call.agg_distinct:
            return Interval.of_count(self._distinct("ci_high - count", call))
        return self.interval(call)

    def _distinct(self, output: str, call: ast.FuncCall) -> ast.Node:
        column = tree.column_name((call.args or ())[0])
        function = self.query.release.call("private_distinct_count", column, confidence=self.confidence)
        lookup = tree.changed(tree.statement(f"SELECT {output}"), fromClause=(from_item(function),))
        return tree.changed(tree.expression("(SELECT)"), subselect=lookup)


def is_count(node: ast.Node) -> bool:
    return isinstance(node, ast.FuncCall) and tree.builtin(node.funcname) == "count"


def counted_rows(call: ast.FuncCall) -> ast.Node | None:
    """The condition on the rows that an aggregate takes in: its FILTER, and an argument that is not NULL."""
    tests = [
        tree.expression("value IS NOT NULL", value=each)
        for each in call.args or ()
        if not isinstance(each, ast.A_Const) or each.isnull
    ]
    return tree.all_of(call.agg_filter, *tests)


def from_item(function: ast.Node, alias: str | None = None) -> ast.Node:
    item: ast.Node = tree.statement("SELECT FROM f()").fromClause[0]
    return tree.changed(item, functions=((function, None),), alias=alias and ast.Alias(aliasname=alias))
