"""A query whose names are resolved against its release."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import psycopg
from pglast import ast

from overlook_core.errors import shown, suggestion
from overlook_pg.database import Connection
from overlook_pg.errors import UnknownColumn, UnsupportedQuery, translate
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import Column, Release, find_release
from overlook_pg.rewriter.functions import check_functions
from overlook_pg.rewriter.probe import Probe


@dataclass(frozen=True)
class Query:
    select: ast.SelectStmt  # where GROUP BY or ORDER BY named an output column, it now has its position
    release: Release
    alias: str
    names: list[str]  # of the output columns
    columns: list[Column]  # those whose cells the query needs
    probe: Probe

    def grouping_keys(self) -> list[ast.Node]:
        by_position = {place: each.val for place, each in enumerate(self.select.targetList or (), 1)}
        return [
            by_position[int(tree.text(key))] if isinstance(key, ast.A_Const) else key
            for key in _keys(self.select.groupClause)
        ]


def resolve(connection: Connection, api_schema: str, select: ast.SelectStmt) -> Query:
    [source] = select.fromClause or ()
    release = find_release(connection, api_schema, source)
    alias = source.alias.aliasname if source.alias else source.relname
    select = _with_known_columns(select, release, source)
    check_functions(connection, select, release)
    if not tree.aggregates_in(select):
        raise _rows_wanted(select, release)
    probe = Probe(connection, release.named_columns(), alias)
    try:
        names = probe.output_names(select)
    except psycopg.errors.UndefinedColumn as error:
        # Only a bare name in GROUP BY or ORDER BY has not been checked yet.
        for name in map(tree.bare_name, _output_references(select)):
            if name and f'"{name}"' in str(error.diag.message_primary):
                raise _unknown_column(name, release) from None
        raise
    except (psycopg.ProgrammingError, psycopg.DataError) as error:
        refusal = translate(error)
        refusal.hint = refusal.hint or "PostgreSQL would refuse this query on the source too."
        raise refusal from error
    select = _with_positions(select, names, release)
    for name in _cell_columns(select):
        if name not in release.columns:
            raise _unknown_column(name, release)
    columns = release.together(set(_cell_columns(select))) if needs_cells(select) else []
    return Query(select, release, alias, names, columns, probe)


def needs_cells(select: ast.SelectStmt) -> bool:
    return not all(call.agg_distinct for call in tree.aggregates_in(select))


def map_expressions(select: ast.SelectStmt, rule: tree.Rule) -> ast.SelectStmt:
    """Applies a rule to each whole expression. The brackets of GROUP BY (a, b) are not one."""
    rest = tree.map_operands(tree.changed(select, groupClause=None), rule)
    return tree.changed(rest, groupClause=_map_keys(select.groupClause, rule))


def _keys(clause: Iterable[Any] | None) -> Iterator[ast.Node]:
    for item in clause or ():
        if isinstance(item, ast.GroupingSet | ast.RowExpr):
            yield from _keys(tree.children(item))
        else:
            yield item


def _map_keys(clause: Iterable[Any] | None, rule: tree.Rule) -> tuple[ast.Node, ...] | None:
    def visit(item: ast.Node) -> ast.Node:
        return (
            tree.map_children(item, visit) if isinstance(item, ast.GroupingSet | ast.RowExpr) else rule(item)
        )

    return tuple(map(visit, clause or ())) or None


def _output_references(select: ast.SelectStmt) -> list[ast.Node]:
    """The places where a bare name may mean an output column."""
    return [*_keys(select.groupClause), *(order.node for order in select.sortClause or ())]


def _with_known_columns(select: ast.SelectStmt, release: Release, source: ast.RangeVar) -> ast.SelectStmt:
    # A bare name may turn out to be an output column. A distinct count needs no cells.
    exempt = {id(node) for node in _output_references(select) if tree.bare_name(node)}
    for call in tree.aggregates_in(select):
        if call.agg_distinct:
            exempt |= {id(each) for each in call.args or () if tree.column_name(each) in release.distinct}

    def check(node: ast.Node) -> ast.Node:
        if not isinstance(node, ast.ColumnRef):
            return tree.map_children(node, check)
        *qualifiers, name = tree.words(node.fields)
        if not name:
            raise _rows_wanted(None, release)
        if name not in release.columns and id(node) not in exempt:
            is_alias = any(each.name == name for each in select.targetList or ())
            raise _unknown_column(name, release, is_alias)
        if qualifiers == [source.schemaname, source.relname] and not source.alias:
            return tree.reference(qualifiers[1], name)  # the stand-in for the source has no schema
        return node

    return tree.map_children(select, check)


def _with_positions(select: ast.SelectStmt, names: list[str], release: Release) -> ast.SelectStmt:
    """As in PostgreSQL, GROUP BY prefers the source's column to an alias, and ORDER BY the alias."""

    def position(node: ast.Node) -> ast.Node:
        name = tree.bare_name(node)
        return tree.constant(names.index(name) + 1) if name in names else node

    groups = _map_keys(
        select.groupClause, lambda key: key if tree.bare_name(key) in release.columns else position(key)
    )
    orders = tuple(tree.changed(order, node=position(order.node)) for order in select.sortClause or ())
    return tree.changed(select, groupClause=groups, sortClause=orders or None)


def _cell_columns(node: ast.Node) -> Iterator[str]:
    if name := tree.column_name(node):
        yield name
    elif not (isinstance(node, ast.FuncCall) and node.agg_distinct):
        for child in tree.children(node):
            yield from _cell_columns(child)


def _unknown_column(name: str, release: Release, is_alias: bool = False) -> UnknownColumn:
    hint = suggestion(name, list(release.columns), "published columns")
    if is_alias:
        hint += " An alias works only by itself in GROUP BY or ORDER BY: elsewhere, repeat its expression."
    elif name in release.distinct:
        hint += " Of this one, only count(DISTINCT ...) was published."
    elif name != name.lower():
        hint += " Double quotes make a name: text goes in single quotes."
    return UnknownColumn(f"the release {shown(release.name)} has no column {shown(name)}", hint)


def _rows_wanted(select: ast.SelectStmt | None, release: Release) -> UnsupportedQuery:
    published = [name for synopsis in release.synopses for name in synopsis]
    mentioned = tree.columns_in(*(select.targetList or ())) if select else set()
    name = next((name for name in published if name in mentioned), published[0] if published else None)
    table = tree.text(tree.reference(release.name))
    example = f"SELECT count(*) FROM {table}"
    if name:
        example = f"SELECT {tree.text(tree.reference(name))}, count(*) FROM {table} GROUP BY 1"
    subject = "a query without count, sum or avg" if select else "`*`"
    return UnsupportedQuery(f"{subject} asks for rows, and a release keeps only counts", f"Try: {example}")
