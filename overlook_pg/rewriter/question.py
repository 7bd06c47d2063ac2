"""The second stage: one SELECT that sums up a release's rows, taken apart and checked."""

from collections.abc import Iterator
from typing import Any

from pglast import ast
from pglast.enums import BoolExprType, JoinType, NullTestType

from overlook_pg.errors import OverlookError, UnsupportedQuery
from overlook_pg.rewriter import refusals, tree
from overlook_pg.rewriter.columns import Column
from overlook_pg.rewriter.probe import Probe
from overlook_pg.rewriter.statement import Statement

JOINED = ""  # among the names of columns: any column of a table that is joined to the release

_PARTS = (
    *(ast.A_Indices, ast.A_Star, ast.CaseWhen, ast.GroupingSet, ast.NamedArgExpr, ast.ResTarget, ast.SortBy),
    *(ast.BitString, ast.Boolean, ast.Float, ast.Integer, ast.String, ast.TypeName, ast.WindowDef),
)


class Question:
    def __init__(self, statement: Statement, selects: tuple[ast.SelectStmt, ...], alias: str) -> None:
        """It is the last of `selects`, and `alias` is the release's name in its FROM."""
        self.statement, self.selects, self.alias = statement, selects, alias
        self.release, self.notices = statement.sources[alias]
        conditions = [each for each in tree.conjuncts(selects[-1].whereClause) if not self._is_given(each)]
        # A column that is only a measure has no cell for NULL. But its measure counts the rows with a value.
        self.only_with = next(filter(None, map(self._measure_required_by, conditions)), None)
        kept = (
            each
            for each in conditions
            if not self.only_with or self._measure_required_by(each) != self.only_with
        )
        self.select: Any = tree.changed(selects[-1], whereClause=tree.all_of(*kept))
        self.probe, self.quoted = Probe(statement, selects), statement.quoted
        items = list(from_items(self.select))
        self.joined = [
            each for each in items if not isinstance(each, ast.JoinExpr) and not is_table(each, alias)
        ]
        self._joined_names = set(map(_alias_of, self.joined))
        self._known_names: dict[int, tuple[ast.Node, list[str]]] = {}
        self.join_conditions = [each.quals for each in items if isinstance(each, ast.JoinExpr)]
        inner = (
            each for each in items if isinstance(each, ast.JoinExpr) and each.jointype == JoinType.JOIN_INNER
        )
        self.row_condition = tree.all_of(self.select.whereClause, *(each.quals for each in inner))
        self.keys = list({tree.fingerprint(key): key for key in _keys(self.select.groupClause)}.values())
        self.outputs = [
            *(each.val for each in self.select.targetList or ()),
            *filter(None, [self.select.havingClause, *(self.select.distinctClause or ())]),
            *(self.select.sortClause or ()),
            *(self.select.windowClause or ()),
        ]
        self.calls: list[Any] = [
            each for each in tree.walk(*self.outputs, subqueries=False) if self.is_aggregate(each)
        ]
        self._check_published()
        self._check()

    def _required_by(self, condition: Any) -> str:
        """The name of the release's column, if the condition only says that it is not NULL."""
        wanted = NullTestType.IS_NOT_NULL
        if isinstance(condition, ast.BoolExpr) and condition.boolop == BoolExprType.NOT_EXPR:
            [condition], wanted = tree.operands(condition), NullTestType.IS_NULL
        is_test = isinstance(condition, ast.NullTest) and condition.nulltesttype == wanted
        return (
            str(tree.column_name(condition.arg))
            if is_test and tree.qualifier(condition.arg) == self.alias
            else ""
        )

    def _is_given(self, condition: ast.Node) -> bool:
        """Whether the source's NOT NULL settles it, where no cells could."""
        column = self.release.columns.get(name := self._required_by(condition))
        return name in self.release.never_null and not (column and column.cells)

    def _measure_required_by(self, condition: ast.Node) -> Column | None:
        column = self.release.columns.get(self._required_by(condition))
        return column if column and column.is_measure and not column.cells else None

    def is_aggregate(self, node: ast.Node) -> bool:
        return self.statement.catalog.is_aggregate(node)

    def column(self, node: ast.Node | None) -> Column | None:
        """The release's column that this node is."""
        if tree.qualifier(node) != self.alias:
            return None
        name = tree.column_name(node) or ""
        if name not in self.release.columns:
            raise refusals.unknown_column(name, self.release)
        return self.release.columns[name]

    def names_in(self, *nodes: ast.Node | None) -> list[str]:
        """Of the columns of this SELECT's own FROM that they use."""
        return list(dict.fromkeys([name for node in nodes if node is not None for name in self._names(node)]))

    def _names(self, node: ast.Node) -> list[str]:
        if id(node) not in self._known_names:
            if (table := tree.qualifier(node)) == self.alias:
                names = [tree.column_name(node) or ""]
            else:
                names = [JOINED] if table in self._joined_names else self.names_in(*tree.children(node))
            self._known_names[id(node)] = node, names  # while the node is held, no other can have its id
        return self._known_names[id(node)][1]

    def columns_in(self, *nodes: ast.Node | None) -> list[Column]:
        """Those of the release, each of which must have cells."""
        names = [name for name in self.names_in(*nodes) if name != JOINED]
        for name in names:
            if name not in self.release.columns or not self.release.columns[name].cells:
                raise refusals.unknown_column(name, self.release)
        return [self.release.columns[name] for name in names]

    def only_column(self, node: ast.Node) -> Column | None:
        """The one column that an expression uses, if it uses nothing else."""
        names = self.names_in(node)
        return self.columns_in(node)[0] if len(names) == 1 and names != [JOINED] else None

    def _check_published(self) -> None:
        """Of any other column, count may still know that it is never NULL, or give a better hint."""
        counts = (call for call in self.calls if tree.function_name(call) == "count")
        counted = {id(each) for call in counts for each in tree.walk(*call.args or ())}
        for node in tree.walk(self.select):
            if id(node) not in counted:
                self.column(node)

    def _check(self) -> None:
        places = [
            ("WHERE", self.select.whereClause),
            *(("JOIN conditions", each) for each in self.join_conditions),
        ]
        places += [("GROUP BY", key) for key in self.keys]
        places += [("another aggregate", each) for call in self.calls for each in tree.operands(call)]
        for node in tree.walk(*self.outputs, *(node for _, node in places), subqueries=False):
            if not isinstance(node, tree.EXPRESSIONS + _PARTS):
                raise UnsupportedQuery(
                    f"syntax of the kind {type(node).__name__} is not supported",
                    "Use operators, CASE, casts and ordinary function calls, or apply it in an outer query.",
                )
            if isinstance(node, ast.FuncCall) and self.statement.catalog.function(node).returns_set:
                raise UnsupportedQuery(
                    f"{tree.words(node.funcname)[-1]}() returns a set of rows",
                    "Call it in FROM, or in an outer query.",
                )
        for place, expression in places:
            for node in tree.walk(expression, subqueries=False):
                if self.is_aggregate(node) or isinstance(node, ast.WindowDef):
                    hint = "Use HAVING, or an outer query."
                    raise OverlookError(
                        f"aggregates and windows are not allowed in {place}", hint, sqlstate="42803"
                    )
        for node in tree.walk(*(node for _, node in places), *self.joined):
            if isinstance(node, ast.FuncCall) and self.statement.catalog.function(node).is_volatile:
                raise UnsupportedQuery(
                    f"{tree.words(node.funcname)[-1]}() is volatile: it would run once for each cell,"
                    " not once for each row",
                    "Leave it out, or use a function that is declared STABLE or IMMUTABLE.",
                )


def from_items(select: ast.SelectStmt) -> Iterator[Any]:
    """With each join, and all that it joins."""
    waiting = list(select.fromClause or ())
    while waiting:
        yield (item := waiting.pop())
        if isinstance(item, ast.JoinExpr):
            waiting += [item.larg, item.rarg]


def release_in(select: ast.SelectStmt, statement: Statement) -> str | None:
    """The name that a release has in its FROM."""
    names = (each.relname for each in from_items(select) if isinstance(each, ast.RangeVar))
    return next((name for name in names if name in statement.sources), None)


def is_table(item: ast.Node, name: str) -> bool:
    return isinstance(item, ast.RangeVar) and item.relname == name


def _alias_of(item: Any) -> str:
    if isinstance(item, ast.RangeTableSample):
        return _alias_of(item.relation)
    if item.alias or not isinstance(item, ast.RangeFunction):
        return str(item.alias.aliasname) if item.alias else ""
    return tree.words(getattr((item.functions or ())[0][0], "funcname", None) or ())[-1]


def _keys(clause: Any) -> Iterator[ast.Node]:
    for item in clause or ():
        if isinstance(item, ast.GroupingSet | ast.RowExpr):
            yield from _keys(tree.children(item))
        else:
            yield item
