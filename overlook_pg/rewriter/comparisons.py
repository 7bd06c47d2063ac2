"""Conditions that compare a column with constants, and how those constants meet the cells."""

from dataclasses import dataclass
from typing import Any

import psycopg
from pglast import ast
from pglast.enums import A_Expr_Kind

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import Column, Release
from overlook_pg.rewriter.probe import Probe

_MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


@dataclass(frozen=True)
class Comparison:
    release: str
    column: Column
    operator: str
    values: tuple[ast.Node, ...]  # several for IN and NOT IN

    def cuts_a_cell(self, probe: Probe) -> bool | None:
        """Whether a constant splits the values of a cell. None if that cannot be told."""
        column, value = self.column, tree.reference("value")
        # `first` is the least value on the upper side of "< value", and `after` of "<= value".
        if column.places is not None:
            floor = column.floor(value)
            after = tree.expression("floor + unit", floor=floor, unit=column.unit)
            first = tree.expression(
                "CASE WHEN floor = value THEN floor ELSE after END", floor=floor, after=after
            )
            splits_before = tree.expression("bound < value", bound=self._bound(first))
            splits_after = tree.expression("bound <= value", bound=self._bound(after))
        else:
            splits_before = tree.expression("bound <> value", bound=self._bound(value))
            splits_after = tree.expression("true")
        inside = "CASE WHEN value >= low AND (value < high) IS NOT FALSE THEN splits END"
        splits = {
            "<": splits_before,
            ">=": splits_before,
            "<=": splits_after,
            ">": splits_after,
        }.get(self.operator) or tree.expression("a OR b", a=splits_before, b=splits_after)
        condition = tree.expression(inside, splits=splits, **self._ends())
        if column.includes_high and self.operator not in ("<=", ">"):
            condition = tree.expression(
                "a OR value = high AND b", a=condition, b=splits_before, **self._ends()
            )
        return self._any_value(probe, condition)

    def reaches_outside(self, probe: Probe) -> bool:
        """Whether the condition speaks of values that lie in no cell."""
        column = self.column
        if column.kind == "values":
            if self.operator not in ("=", "<>") or column.lists_every_value:
                return False
            test = tree.expression(
                "value NOT IN (SELECT listed FROM overlook.column_cells(release, name))",
                listed=column.cast(tree.reference("low")),
                release=self.release,
                name=column.name,
            )
        else:
            tests = ["value < low", "value > high"]
            if self.operator == "<":
                tests.append("value = low")
            if self.operator == ">":
                stops_short = column.places is not None and not column.includes_high
                tests.append("value >= high - unit" if stops_short else "value = high")
            if self.operator != "<" and not column.includes_high:
                tests.append("value = high")
            test = tree.expression(" OR ".join(tests), unit=column.unit, **self._ends())
        return bool(self._any_value(probe, test))

    def _any_value(self, probe: Probe, test: ast.Node) -> bool | None:
        template = "SELECT FROM unnest(list) AS value WHERE test LIMIT 1"
        found = probe.attempt(tree.statement(template, list=self.values, test=test))
        return None if isinstance(found, psycopg.DataError) else found is not None

    def _ends(self) -> dict[str, ast.Node]:
        return {
            "low": self.column.cast_plainly(self.column.low),
            "high": self.column.cast_plainly(self.column.high),
        }

    def _bound(self, value: ast.Node) -> ast.Node:
        plain = self.column.cast_plainly(value)
        return tree.expression("overlook.quantize(value, spec)", value=plain, spec=self.column.spec)


def comparisons_in(node: ast.Node, release: Release) -> list[Comparison]:
    """The comparisons that together make up this condition. None, if it is of any other form."""
    if not isinstance(node, ast.A_Expr):
        return []
    subject: Any = node.lexpr
    others: Any = node.rexpr
    operator = tree.builtin(node.name) or ""
    if node.kind == A_Expr_Kind.AEXPR_BETWEEN:
        parts = [(">=", others[:1]), ("<=", others[1:])]
    elif node.kind == A_Expr_Kind.AEXPR_IN:
        parts = [(operator, others)]
    elif node.kind == A_Expr_Kind.AEXPR_OP and operator in _MIRRORED:
        if tree.column_name(others):
            subject, others, operator = others, subject, _MIRRORED[operator]
        parts = [(operator, (others,))]
    else:
        return []
    name = tree.column_name(subject)
    if name is None or any(tree.columns_in(*values) for _, values in parts):
        return []
    column = release.columns[name]
    return [
        Comparison(release.name, column, each, tuple(_typed(value, column) for value in values))
        for each, values in parts
    ]


def _typed(value: ast.Node, column: Column) -> ast.Node:
    """A quoted literal takes the type of the column that it is compared with."""
    if not (isinstance(value, ast.A_Const) and (value.isnull or isinstance(value.val, ast.String))):
        return value
    return column.cast(value) if column.type == "enum" else column.cast_plainly(value)
