"""Questions for PostgreSQL about names, types and constants, so that none of its rules is copied here."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any

import psycopg
from pglast import ast

from overlook_core.policy.clock import current_zone_name
from overlook_pg.database import Connection
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import Column

UNKNOWN = "unknown"


class Probe:
    """Works on a stand-in for the source that has its published columns and one row of NULLs."""

    def __init__(self, connection: Connection, columns: Iterable[Column], alias: str) -> None:
        self.connection = connection
        self._columns = list(columns)
        self._alias = alias
        self._types: dict[str, str] = {}

    def row(self, select: ast.Node) -> tuple[Any, ...] | None:
        return self.connection.execute(tree.text(select), prepare=False).fetchone()

    def value(self, template: str, **parts: object) -> Any:
        row = self.row(tree.statement(template, **parts))
        return row[0] if row else None

    def attempt(self, select: ast.Node) -> tuple[Any, ...] | psycopg.DataError | None:
        """For expressions tried on values that the query itself might never meet."""
        try:
            with self.connection.transaction():
                return self.row(select)
        except psycopg.DataError as error:
            return error

    def output_names(self, select: ast.SelectStmt) -> list[str]:
        """Also has PostgreSQL raise whatever it would raise for this query on the source."""
        inner = tree.changed(select, fromClause=(self._stand_in(self._columns),))
        outer = tree.changed(tree.statement("SELECT * LIMIT 0"), fromClause=(tree.subquery(inner, "query"),))
        cursor = self.connection.execute(tree.text(outer), prepare=False)
        return [column.name for column in cursor.description or ()]

    def type_of(self, node: ast.Node) -> str:
        return self.types_of([node])[0]

    def types_of(self, nodes: list[ast.Node]) -> list[str]:
        keys = [tree.text(node) for node in nodes]
        asked = {}
        for key, node in zip(keys, nodes, strict=True):
            if evident := _evident_type(node):
                self._types[key] = evident
            elif key not in self._types:
                asked[key] = node
        if asked:
            self._types.update(zip(asked, self._ask_types(list(asked.values())), strict=True))
        return [self._types[key] for key in keys]

    def known_zone(self, name: str) -> str:
        """A release outlives its server, and a newer one may lack a legacy name such as US/Eastern."""
        current = name if name == "UTC" else current_zone_name(name, [str(files("tzdata") / "zoneinfo")])
        known = "SELECT true FROM pg_catalog.pg_timezone_names WHERE name = zone LIMIT 1"
        return name if current == name or self.value(known, zone=name) else current

    def instant(self, written: str, zone: str) -> str:
        """A timestamptz literal as read in the zone, with its offset spelled out."""
        with self.connection.transaction(force_rollback=True):
            self.connection.execute("SELECT set_config('TimeZone', %s, true)", [zone])
            return str(self.value("SELECT to_json(written::timestamptz)", written=written))

    def _ask_types(self, nodes: list[ast.Node]) -> list[str]:
        # The CASE keeps each expression from running. Grouping lets columns stand beside aggregates.
        template = "pg_typeof(CASE WHEN false THEN value END)::text"
        types = [tree.expression(template, value=_without_grouping(node)) for node in nodes]
        mentioned = tree.columns_in(*nodes)
        columns = [column for column in self._columns if column.name in mentioned]
        select = tree.changed(
            tree.statement("SELECT types", types=types),
            fromClause=(self._stand_in(columns),),
            groupClause=tuple(tree.reference(self._alias, column.name) for column in columns) or None,
        )
        return [name for found in self.row(select) or () for name in found]

    def _stand_in(self, columns: list[Column]) -> ast.RangeSubselect:
        targets = tuple(tree.target(column.cast(None), column.name) for column in columns)
        return tree.subquery(tree.changed(tree.statement("SELECT"), targetList=targets or None), self._alias)


def _evident_type(node: ast.Node) -> str | None:
    if isinstance(node, ast.A_Const) and (node.isnull or isinstance(node.val, ast.String)):
        return UNKNOWN
    if isinstance(node, ast.A_ArrayExpr) and not node.elements:
        return UNKNOWN
    return "record" if isinstance(node, ast.RowExpr) else None


def _without_grouping(node: ast.Node) -> ast.Node:
    return (
        tree.constant(0) if isinstance(node, ast.GroupingFunc) else tree.map_children(node, _without_grouping)
    )
