"""The third stage: SQL that merges each column's cells into the classes that the query cannot tell apart.

An *atom* is a largest part of an expression that uses one column. It runs on that column's cells alone, and
the cells that give every atom the same value form a class. The rest runs on the product of the classes.
"""

import json
from collections.abc import Callable, Collection
from typing import Any

from pglast import ast

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import Column
from overlook_pg.rewriter.comparisons import Comparison, comparisons_in, is_null_test
from overlook_pg.rewriter.question import Question

Printer = Callable[[ast.Node], str]

_FEW_CELLS = 40  # are listed sooner than the constants that they are compared with are sent


class Facts:
    """Values that PostgreSQL works out when the statement runs. A request names each by its place."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}

    def add(self, sql: str) -> int:
        return self._places.setdefault(f"to_jsonb({sql})", len(self._places))

    def sql(self) -> str:
        return f"ARRAY[{', '.join(self._places)}]" if self._places else "NULL"


def request(content: dict[str, Any]) -> str:
    return tree.string(json.dumps(content, ensure_ascii=False))


class Axis:
    """One column. Its *pieces* are runs of cells: single ones, unless it is only compared with constants."""

    def __init__(self, question: Question, column: Column, suffix: str, sql: Printer) -> None:
        self._question, self.column, self._sql = question, column, sql
        self.pieces, self.classes = f"_pieces{suffix}", f"_classes{suffix}"
        self.conditions: list[str] = []
        self._atoms: dict[str, str] = {}
        self._comparisons: list[tuple[Comparison, bool]] = []
        self._every_cell = column.is_listed or column.cells <= _FEW_CELLS
        self._samples: list[str] | None = None

    @property
    def is_narrowed(self) -> bool:
        """Whether the pieces may leave out cells that WHERE rules out."""
        return self.column.cells > _FEW_CELLS and any(required for _, required in self._comparisons)

    def at(self, node: ast.Node, value: str = "_value") -> str:
        """An atom's SQL, on a value of the pieces."""
        question = self._question
        table = "_points" if value == "_point" else self.pieces

        def replace(each: ast.Node) -> ast.Node:
            is_own = tree.qualifier(each) == question.alias
            return question.statement.standing_for(each, table, value) if is_own else each

        return self._sql(tree.map_references(node, replace))

    def narrow(self, condition: ast.Node) -> None:
        self.look_at(condition, required=True)
        self.conditions.append(f"({self.at(condition)})")

    def atom(self, node: ast.Node, at_top: bool = False) -> ast.Node:
        self.look_at(node)
        if at_top:
            self.sample()
        return self._field(node, self.at(node, "_top" if at_top else "_value"))

    def is_last(self) -> ast.Node:
        return self._field(tree.expression("true"), f"_span LIKE '{self.column.cells - 1} %'")

    def _field(self, node: ast.Node, sql: str) -> ast.Node:
        name = self._atoms.setdefault(sql, f"_e{len(self._atoms) + 1}")
        return self._question.statement.standing_for(node, self.classes, name)

    def look_at(self, node: ast.Node, required: bool = False) -> None:
        """Makes the pieces fine enough for an expression."""
        if comparisons := comparisons_in(node, self._question):
            self._comparisons += [(each, required and each.is_necessary) for each in comparisons]
        elif isinstance(node, ast.ColumnRef | ast.SelectStmt):
            self._every_cell |= bool(self._question.names_in(node))
        elif not is_null_test(node, self._question):
            for child in tree.children(node):
                self.look_at(child)

    def sample(self, numbers: Collection[str] = ()) -> None:
        """Gives each piece `_inside`: some values in its cell, with any of these. The first is `_top`."""
        self._every_cell, self._samples = True, [*(self._samples or ()), *numbers]

    def definitions(self) -> list[str]:
        column, facts = self.column, Facts()
        wanted: dict[str, Any] = {
            "column": column.name,
            "every_cell": self._every_cell,
            "samples": self._samples,
        }
        if not column.is_listed and column.cells > _FEW_CELLS:
            wanted["comparisons"] = [
                {"sign": each.sign, "constants": facts.add(self._sql(each.constants())), "required": required}
                for each, required in self._comparisons
                if required or not self._every_cell
            ]
        values = f"span AS _span, {column.typed('low')} AS _value"
        if self._samples is not None:
            values += f", points::{column.sql_type}[] AS _inside, {column.typed('points[1]')} AS _top"
        call = (
            f"overlook._pieces({tree.string(self._question.release.name)}, {request(wanted)}, {facts.sql()})"
        )
        atoms = "".join(f", {sql} AS {name}" for sql, name in self._atoms.items())
        # Values that a collation takes for equal may still differ to the rest of the query.
        keys = [*map(str, range(2, len(self._atoms) + 2)), *["_span"] * (not column.equates_only_itself)]
        merged = f"SELECT string_agg(_span, '') AS _spans{atoms} FROM {self.pieces}"
        merged += f" WHERE {' AND '.join(self.conditions)}" * bool(self.conditions)
        merged += f" GROUP BY {', '.join(keys)}" if keys else " HAVING count(*) > 0"
        numbered = f"SELECT (row_number() OVER () - 1) || ' ' AS _class, * FROM (\n    {merged}) AS merged"
        return [
            f"{self.pieces} AS MATERIALIZED (\n    SELECT {values}\n    FROM {call})",
            f"{self.classes} AS MATERIALIZED ({numbered})",
        ]


class Axes:
    def __init__(self, question: Question, suffix: str, sql: Printer) -> None:
        self._question, self._suffix, self._sql = question, suffix, sql
        self.by_name: dict[str, Axis] = {}

    def of(self, column: Column) -> Axis:
        if column.name not in self.by_name:
            suffix = f"{self._suffix}_{len(self.by_name) + 1}"
            self.by_name[column.name] = Axis(self._question, column, suffix, self._sql)
        return self.by_name[column.name]

    def lifted(self, node: Any, at_top: Collection[str] = (), in_subquery: bool = False) -> Any:
        """The expression on the classes. The columns `at_top` take the greatest value of their cells."""
        if not self._question.names_in(node):
            return node
        is_whole = isinstance(node, tree.EXPRESSIONS) and not isinstance(
            node, ast.RowExpr | ast.CollateClause
        )
        may_be_atom = isinstance(node, ast.ColumnRef) or (is_whole and not in_subquery)
        if may_be_atom and (column := self._question.only_column(node)):
            return self.of(column).atom(node, column.name in at_top)
        in_subquery = in_subquery or isinstance(node, ast.SelectStmt)
        return tree.map_children(node, lambda child: self.lifted(child, at_top, in_subquery))
