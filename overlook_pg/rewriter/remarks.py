"""Where the answer on cells may differ from the answer on rows by more than the noise.

Most of that turns on constants, parameters and noisy counts, so the statement only carries *remarks*.
When it runs, the server decides which of them become notices.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal

from pglast import ast

from overlook_core.errors import shown
from overlook_pg.rewriter import guards, reach, tree
from overlook_pg.rewriter.aggregates import COUNTS, Aggregate
from overlook_pg.rewriter.classes import Axes, Facts, Printer
from overlook_pg.rewriter.columns import NUMBERS, Column
from overlook_pg.rewriter.comparisons import Comparison, comparisons_in, is_null_test, only_compared
from overlook_pg.rewriter.question import Question

Remark = dict[str, Any]
_Role = Literal["condition", "key", "argument"]

_MOST_SAMPLED = 30  # expressions in one query: each takes a pass over its column's cells
_LITERALS = 10
_TAILS = {
    "first": "min and max leave out as many rows at each end as noise could explain, up to half of them."
    " The true extremes may lie far beyond.",
    **dict.fromkeys(
        ["var_pop", "var_samp"],
        "A deviation or a variance clamps the tails that noise could explain, so it tends to be too low.",
    ),
}


class Remarks:
    def __init__(
        self,
        question: Question,
        axes: Axes,
        facts: Facts,
        prepare: Callable[[ast.Node], ast.Node],
        sql: Printer,
    ) -> None:
        """`prepare` gives an expression as it will run. Messages quote it as it was written."""
        self._question, self._axes, self._facts, self._prepare, self._sql = (
            question,
            axes,
            facts,
            prepare,
            sql,
        )
        self._sampled = 0

    def all(self, aggregates: list[Aggregate]) -> list[Remark]:
        question = self._question
        where = [question.select.whereClause, *question.join_conditions]
        conditions, values = (
            [*where, *(each.condition for each in aggregates)],
            [each.value for each in aggregates],
        )
        found = [
            *map(said, question.notices),
            *self._about(conditions, "condition"),
            *self._about([*question.keys, *question.joined], "key"),
            *self._about(values, "argument"),
            *self._about_open_ends(aggregates),
            *self._about_guards(*conditions, *question.keys, *values),
            *self._about_enums(),
            self._about_release(aggregates),
        ]
        return [each for place, each in enumerate(found) if each not in found[:place]]

    def _about(self, nodes: list[Any], role: _Role) -> Iterator[Remark]:
        for column, written in self._atoms(nodes):
            yield from self._about_atom(column, written, role)

    def _atoms(self, nodes: list[Any]) -> Iterator[tuple[Column, ast.Node]]:
        """The largest parts that use one column. AND, OR and a CASE of comparisons are taken apart."""
        question = self._question
        for node in nodes:
            if node is None or not (columns := question.columns_in(node)):
                continue
            if not isinstance(node, tree.EXPRESSIONS):  # a subquery, or a joined table
                yield from ((each, tree.reference(question.alias, each.name)) for each in columns)
            elif not question.only_column(node) or isinstance(node, ast.BoolExpr | ast.RowExpr):
                yield from self._atoms([*tree.operands(node), getattr(node, "subselect", None)])
            elif comparisons_in(node, question) or is_null_test(node, question):
                yield columns[0], node
            elif only_compared(node, columns[0], question):
                yield from self._atoms(tree.operands(node))
            else:
                yield columns[0], node

    def _about_atom(self, column: Column, written: ast.Node, role: _Role) -> Iterator[Remark]:
        question, node = self._question, self._prepare(written)
        about = {"column": column.name, "quoted": question.quoted(written)}
        comparisons = comparisons_in(node, question)
        if is_null_test(node, question):
            yield {"kind": "missing", "column": column.name}
            return
        if (
            column.type != "enum"
            and not (comparisons[0].column if comparisons else column).compares_as_source
        ):
            yield said(_other_collation(column))
        if comparisons:
            yield about | {"kind": "compared", "comparisons": list(map(self._comparison, comparisons))}
        elif isinstance(node, ast.ColumnRef):
            if column.is_wide:
                yield about | ({"kind": "lower"} if role == "argument" else {"kind": "split", "quoted": ""})
        else:
            yield from self._about_expression(column, node, about, role)

    def _about_expression(
        self, column: Column, node: ast.Node, about: Remark, role: _Role
    ) -> Iterator[Remark]:
        """It is tried on the pieces. Outside WHERE, only on those that WHERE keeps."""
        axis = self._axes.of(column)
        axis.look_at(node)
        value, kept = axis.at(node), " AND ".join(["true", *axis.conditions * (role != "condition")])
        self._sampled += column.is_wide
        if column.is_wide and (column.is_ordered_text or self._sampled > _MOST_SAMPLED):
            yield about | {"kind": "unsure"}
        elif column.is_wide:
            axis.sample(_literals(node) if column.type in NUMBERS else ())
            points = f"{axis.pieces}, unnest(_inside) AS _points(_point)"
            differs = f"CASE WHEN {kept} THEN ({axis.at(node, '_point')}) IS DISTINCT FROM ({value}) END"
            cell = self._facts.add(f"(SELECT _value FROM {points} WHERE {differs} LIMIT 1)")
            yield about | {"kind": "lower" if role == "argument" else "split", "if": cell}
        at_null = f"CASE WHEN _value IS NULL AND {kept} THEN ({value}) IS NOT NULL END"
        uses_null = f"EXISTS (SELECT FROM {axis.pieces} WHERE {at_null})"
        yield {"kind": "missing", "column": column.name, "if": self._facts.add(uses_null)}
        is_condition = role == "condition" and self._sampled <= _MOST_SAMPLED and not axis.is_narrowed
        if is_condition and self._question.probe.type_of(node) == "boolean":
            nowhere = f"NOT {uses_null} AND NOT EXISTS (SELECT FROM {axis.pieces} WHERE {value})"
            yield about | {"kind": "nowhere", "if": self._facts.add(nowhere)}

    def _comparison(self, comparison: Comparison) -> Remark:
        constants = self._facts.add(self._sql(comparison.constants()))
        return {"column": comparison.column.name, "sign": comparison.sign, "constants": constants}

    def _about_open_ends(self, aggregates: list[Aggregate]) -> Iterator[Remark]:
        question, where = self._question, self._question.row_condition
        columns = list(reach.open_ended(question, where, *question.keys, *question.joined))
        for condition in question.join_conditions:
            columns += reach.open_ended(question, tree.all_of(where, condition))
        for place, each in enumerate(aggregates):
            condition = tree.all_of(where, each.condition)
            if each.condition or each.value:
                columns += reach.open_ended(question, condition, *filter(None, [each.value]))
            if each.line:
                column = each.line.column
                is_open = column in reach.open_ended(
                    question, condition, tree.reference(question.alias, column.name)
                )
                quoted = question.quoted(each.call) if each.call else ""
                is_open = is_open or each.function in COUNTS
                yield {"kind": "aggregate", "aggregate": place, "quoted": quoted, "open": is_open}
            if each.function in _TAILS:
                yield {"kind": "if noisy", "quoted": _TAILS[each.function], "aggregate": place}
        yield from ({"kind": "open", "column": column.name} for column in columns)

    def _about_guards(self, *nodes: ast.Node | None) -> Iterator[Remark]:
        for node in tree.walk(*nodes, subqueries=False):
            if guards.risk(node, self._question.probe):
                quoted = self._question.quoted(node)
                yield said(f"{quoted} gives NULL, not an error, for a cell where it is undefined.")

    def _about_enums(self) -> Iterator[Remark]:
        for axis in self._axes.by_name.values():
            name = shown(axis.column.name)
            if axis.column.type == "enum" and not axis.column.compares_as_source:
                yield said(f"{name} is compared and sorted as text: its enum type is out of reach.")
            elif axis.column.order and len(self._question.selects) > 1:
                yield said(
                    f"Outside its own SELECT, {name} is sorted as text: its enum type is out of reach."
                )

    def _about_release(self, aggregates: list[Aggregate]) -> Remark:
        question = self._question
        parts = tree.conjuncts(question.select.whereClause)
        bounds = [
            self._comparison(each)
            for part in parts
            if question.release.period in question.names_in(part)
            for each in comparisons_in(self._prepare(part), question)
            if each.is_necessary
        ]
        # The cap takes rows from a person, and never the person from the total.
        counts_people = all(
            each.distinct and each.distinct.name == question.release.person for each in aggregates
        )
        return {"kind": "release", "bounds": bounds, "capped": not counts_people or bool(self._axes.by_name)}


def said(notice: str) -> Remark:
    return {"kind": "text", "quoted": notice}


def _other_collation(column: Column) -> str:
    name = shown(column.name)
    if column.is_listed:
        return f"{name} is compared under the database's collation: its own is out of reach."
    return (
        f'The cells of {name} follow code points, as under COLLATE "C", where "Z" comes before "a".'
        " The source's collation may put rows on the other side of an edge."
    )


def _literals(node: ast.Node) -> list[str]:
    """The expression's own numbers are the likeliest values for it to single out."""
    numbers = (each for each in tree.walk(node) if isinstance(each, ast.Integer | ast.Float))
    texts = (str(each.ival if isinstance(each, ast.Integer) else each.fval) for each in numbers)
    return [text for text in texts if len(text) < 40 and not set(text.lower()) & set("_xob")][:_LITERALS]
