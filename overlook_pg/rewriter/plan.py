"""What both ways of answering a query share: distinct counts, and the intervals' columns."""

from abc import ABC, abstractmethod

from pglast import ast

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.query import Query, map_expressions

DEFAULT_CONFIDENCE = 0.99


class Plan(ABC):
    def __init__(self, query: Query, select: ast.SelectStmt, confidence: float) -> None:
        self.query = query
        self.select = select
        self.confidence = None if confidence == DEFAULT_CONFIDENCE else confidence

    @abstractmethod
    def aggregate(self, call: ast.FuncCall) -> ast.Node:
        """What takes the place of count, sum or avg."""

    @abstractmethod
    def margin(self, call: ast.FuncCall) -> ast.Node:
        """Half the width of a count's interval."""

    @abstractmethod
    def with_source(self, select: ast.SelectStmt) -> ast.SelectStmt:
        """The query, reading from the release."""

    def build(self) -> ast.SelectStmt:
        names, targets = self.query.names, self.select.targetList or ()
        margins = {place: self._margin(each.val) for place, each in enumerate(targets) if is_count(each.val)}
        select = self.with_source(map_expressions(self.select, self._replace))
        values = [each.val for each in select.targetList or ()]
        if not margins:
            return tree.changed(select, targetList=tuple(map(tree.target, values, names)))
        return self._with_intervals(select, values, margins)

    def _with_intervals(
        self, select: ast.SelectStmt, values: list[ast.Node], margins: dict[int, ast.Node]
    ) -> ast.SelectStmt:
        """An outer query, so that each margin is computed once. It keeps the inner query's order."""
        names = self.query.names
        # ORDER BY may still name a source column, which no new name may capture.
        reserved = [*names, *self.query.release.columns]
        inner: list[str] = []
        for name in names:
            inner.append(tree.unused(name, [*reserved, *inner]) if name in inner else name)
        outer = [tree.target(tree.reference(unique), name) for unique, name in zip(inner, names, strict=True)]
        shown = list(names)
        for place in margins:
            inner.append(tree.unused("margin", [*reserved, *inner]))
            parts = {"count": tree.reference(inner[place]), "margin": tree.reference(inner[-1])}
            prefix = f"{tree.clipped(inner[place], 50)}_" if len(margins) > 1 else ""
            for end, template in [("ci_low", "count - margin"), ("ci_high", "count + margin")]:
                shown.append(tree.unused(prefix + end, shown))
                outer.append(tree.target(tree.expression(template, **parts), shown[-1]))
        select = tree.changed(select, targetList=tuple(map(tree.target, [*values, *margins.values()], inner)))
        wrapper: ast.SelectStmt = tree.statement("SELECT")
        return tree.changed(wrapper, targetList=tuple(outer), fromClause=(tree.subquery(select, "answer"),))

    def _replace(self, node: ast.Node) -> ast.Node:
        if not (isinstance(node, ast.FuncCall) and tree.is_aggregate(node)):
            return tree.map_operands(node, self._replace)
        return self._distinct("count", node) if node.agg_distinct else self.aggregate(node)

    def _margin(self, call: ast.FuncCall) -> ast.Node:
        return self._distinct("ci_high - count", call) if call.agg_distinct else self.margin(call)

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
