"""Goes through an inlined statement from the outside in, and replaces each SELECT that reads a release."""

from typing import Any

from pglast import ast

from overlook_pg.rewriter import refusals, tree
from overlook_pg.rewriter.answer import Answer, Interval
from overlook_pg.rewriter.inlining import is_summary
from overlook_pg.rewriter.question import Question, is_table, release_in
from overlook_pg.rewriter.statement import Statement

_Selects = tuple[ast.SelectStmt, ...]  # those around a node, the outermost first


class Writer:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self.zones: set[str | None] = set()
        self.intervals: list[Interval] = []

    def sql(self, node: ast.Node, selects: _Selects = (), opening: str = "") -> str:
        return self._statement.with_fragments(tree.sql(self._replaced(node, selects), opening))

    def _replaced(self, node: Any, selects: _Selects) -> Any:
        if isinstance(node, ast.SelectStmt):
            selects = (*selects, node)
            if alias := release_in(node, self._statement):
                is_answered = is_summary(node, self._statement.catalog)
                node = self._answered(selects, alias) if is_answered else self._without_rows(selects, alias)
        return tree.map_children(node, lambda child: self._replaced(child, selects))

    def _answered(self, selects: _Selects, alias: str) -> ast.SelectStmt:
        def sql(node: ast.Node, opening: str = "SELECT ") -> str:
            return self.sql(node, selects, opening)

        answer = Answer(Question(self._statement, selects, alias), sql, is_outermost=len(selects) == 1)
        select: ast.SelectStmt = answer.select()
        self.zones |= {answer.zones.only} - {None}
        self.intervals += answer.intervals
        return select

    def _without_rows(self, selects: _Selects, alias: str) -> ast.SelectStmt:
        """It has its columns, and fails when a row is wanted."""
        select, release = selects[-1], self._statement.sources[alias].release
        names = [str(tree.column_name(each)) for each in tree.walk(select) if tree.qualifier(each) == alias]
        for name in names:
            if name not in release.columns:
                raise refusals.unknown_column(name, release)
        has_window = any(isinstance(each, ast.WindowDef) for each in tree.walk(select))
        refusal = refusals.rows_wanted(release, names, len(selects) > 1 or has_window)
        call = f"overlook._no_rows({tree.string(refusal.message)}, {tree.string(str(refusal.hint))})"
        # Without OFFSET, PostgreSQL would see that a condition on these NULLs holds for no row.
        stand_in = self._statement.fragment(f"(SELECT {release.stand_in()} FROM {call} OFFSET 0) AS {alias}")

        def item(node: Any) -> Any:
            if isinstance(node, ast.JoinExpr):
                return tree.changed(node, larg=item(node.larg), rarg=item(node.rarg))
            return stand_in if is_table(node, alias) else node

        return tree.changed(select, fromClause=tree.mapped(select.fromClause, item))
