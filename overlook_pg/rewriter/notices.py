"""Says where the answer on cells may differ from the answer on rows by more than the noise."""

from collections.abc import Callable, Iterator

import psycopg
from pglast import ast

from overlook_core.errors import shown
from overlook_pg.rewriter import guards, reach, sampling, tree
from overlook_pg.rewriter.catalog import Column, can_list_cells
from overlook_pg.rewriter.comparisons import comparisons_in
from overlook_pg.rewriter.plan import from_item, is_count
from overlook_pg.rewriter.query import Query

_AS_LOWER_BOUND = "Every row counts as the lower bound of its cell"
_MOST_SAMPLED = 30  # expressions in one query: each takes a pass over its column's cells


class Notices:
    def __init__(self, query: Query, prepare: Callable[[ast.Node], ast.Node]) -> None:
        self._query = query
        self._prepare = prepare  # an expression as it will run; messages quote it as it was written
        self._missing_rows: dict[str, int | None] = {}
        self._sampled = 0

    def all(self, without_interval: list[int]) -> list[str]:
        select = self._query.select
        calls = [call for call in tree.aggregates_in(select) if not call.agg_distinct]
        conditions = list(self._atoms(select.whereClause, *(call.agg_filter for call in calls)))
        keys = list(self._atoms(*self._query.grouping_keys()))
        found = [
            *(notice for atom in conditions for notice in self._about_atom(*atom, is_condition=True)),
            *(notice for atom in keys for notice in self._about_atom(*atom, is_condition=False)),
            *(notice for call in calls for notice in self._about_aggregate(call)),
            *self._about_open_ends(calls),
            *self._about_guards(select.whereClause, *self._query.grouping_keys(), *calls),
            *self._about_enums(),
            *self._about_people(),
            *(_no_interval((select.targetList or ())[place].val) for place in without_interval),
        ]
        return list(dict.fromkeys(found))

    def _atoms(self, *nodes: ast.Node | None) -> Iterator[tuple[Column, ast.Node]]:
        """The largest parts that use one column, with AND, OR and CASE taken apart."""
        for node in nodes:
            if node is None or not (mentioned := tree.columns_in(node)):
                continue
            branches = isinstance(node, ast.BoolExpr) or (isinstance(node, ast.CaseExpr) and not node.arg)
            if branches or len(mentioned) > 1:
                yield from self._atoms(*tree.operands(node))
            else:
                yield self._query.release.columns[mentioned.pop()], node

    def _about_atom(self, column: Column, written: ast.Node, is_condition: bool) -> Iterator[str]:
        node, probe = self._prepare(written), self._query.probe
        if comparisons := comparisons_in(node, self._query.release):
            if any(each.reaches_outside(probe) for each in comparisons):
                yield f"{tree.quoted(written)} reaches outside {_range(column)}. {_unseen(column)}"
            cuts = {each.cuts_a_cell(probe) for each in comparisons if column.is_wide}
            if cuts - {False}:
                yield self._cut(column, written, "" if True in cuts else None)
            return
        if column.is_wide and (label := self._split_cell(column, node)) != "":
            yield self._cut(column, written, label)
        if isinstance(node, ast.ColumnRef):
            return
        at_null = sampling.applied(node, column.cast(None))
        if probe.attempt(tree.statement("SELECT value IS NOT NULL", value=at_null)) == (True,):
            yield self._missing(column)
        elif (
            is_condition
            and (self._sampled <= _MOST_SAMPLED or not column.is_wide)
            and probe.type_of(node) == "boolean"
            and sampling.holds_nowhere(self._query, column, node)
        ):
            yield f"{tree.quoted(written)} matches no cell within {_range(column)}. {_unseen(column)}"

    def _split_cell(self, column: Column, node: ast.Node) -> str | None:
        """The label of a cell that the expression splits. Empty for none; None if it cannot be told."""
        if isinstance(node, ast.NullTest) and isinstance(node.arg, ast.ColumnRef):
            return ""
        self._sampled += 1
        if column.is_ordered_text or not can_list_cells([column]) or self._sampled > _MOST_SAMPLED:
            return None
        found = sampling.split_cell(self._query, column, node)
        return None if isinstance(found, psycopg.DataError) else found or ""

    def _cut(self, column: Column, written: ast.Node, label: str | None) -> str:
        name = shown(column.name)
        example = f", such as {label}" if label else ""
        if isinstance(written, ast.ColumnRef):
            return f"The cells of {name} are wider than one value{example}. {_AS_LOWER_BOUND}."
        verb = "may cut" if label is None else "cuts"
        edges = (
            f"Its cells are {column.step} wide" if column.step else "overlook.column_cells lists its cells"
        )
        return f"{tree.quoted(written)} {verb} through a cell of {name}{example}. {_AS_LOWER_BOUND}. {edges}."

    def _about_aggregate(self, call: ast.FuncCall) -> Iterator[str]:
        atoms = list(self._atoms(*call.args or ()))
        function = "private_sum" if tree.builtin(call.funcname) == "sum" else "private_mean"
        for column, atom in atoms:
            if not isinstance(atom, ast.ColumnRef) and self._query.probe.type_of(atom) == "boolean":
                yield from self._about_atom(column, atom, is_condition=True)
            elif is_count(call):
                yield self._missing(column)
                if not isinstance(atom, ast.ColumnRef):  # such as count(NULLIF(x, 5))
                    yield from self._about_atom(
                        column, tree.expression("x IS NULL", x=atom), is_condition=False
                    )
            elif column.is_wide and self._split_cell(column, self._prepare(atom)) != "":
                yield (
                    f"{tree.quoted(call)} and its interval use the lower bound of each cell of"
                    f" {shown(column.name)}, and the cells are wider than one value."
                    f" {function} allows for their width."
                )

    def _about_open_ends(self, calls: list[ast.FuncCall]) -> Iterator[str]:
        query, where = self._query, self._query.select.whereClause
        columns = list(reach.open_ended(query.release, where, *query.grouping_keys()))
        for call in calls:
            columns += reach.open_ended(query.release, tree.all_of(where, call.agg_filter), *call.args or ())
        return (self._missing(column) for column in columns if self._rows_missing_in(column))

    def _rows_missing_in(self, column: Column) -> int | None:
        """The noisy count of the missing cell, where noise alone cannot explain it."""
        if column.name not in self._missing_rows:
            source = from_item(self._query.release.call("private_null_count", column.name, confidence=0.9999))
            select = tree.changed(tree.statement("SELECT count WHERE ci_low > 0"), fromClause=(source,))
            [self._missing_rows[column.name]] = self._query.probe.row(select) or [None]
        return self._missing_rows[column.name]

    def _missing(self, column: Column) -> str:
        rows = self._rows_missing_in(column)
        size = f" (about {rows:,} rows in all)" if rows else ""
        return (
            f"Values outside {_range(column)} read as NULL: they share its missing cell with the true"
            f" NULLs{size}."
        )

    def _about_people(self) -> Iterator[str]:
        release = self._query.release
        if release.privacy_unit is not None:
            yield (
                f"The release keeps at most {release.max_rows:,} of the rows of each"
                f" {shown(release.privacy_unit)}, and no row without one."
            )

    def _about_guards(self, *nodes: ast.Node | None) -> Iterator[str]:
        for node in tree.walk(*nodes):
            if guards.risk(node, self._query.probe):
                yield f"{tree.quoted(node)} gives NULL, not an error, for a cell where it is undefined."

    def _about_enums(self) -> Iterator[str]:
        for column in self._query.columns:
            if column.type == "enum" and column.source_type is None:
                yield f"{shown(column.name)} is compared and sorted as text: its enum type is out of reach."


def _range(column: Column) -> str:
    name = shown(column.name)
    if column.kind == "values":
        return f"the listed values of {name}"
    end = "" if column.high is None else f" {'through' if column.includes_high else 'up to'} {column.high}"
    return f"the range of {name} (from {column.low}{end})"


def _unseen(column: Column) -> str:
    return f"Rows out there are in the missing cell, where {shown(column.name)} reads as NULL."


def _no_interval(output: ast.Node) -> str:
    return (
        f"{tree.quoted(output)} has no interval, and may be mostly noise where there are few rows."
        " Select the counts that it rests on, to see theirs."
    )
