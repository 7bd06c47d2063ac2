"""The fourth stage: a subquery with a row for each group, which has its keys and its aggregates' estimates.

PostgreSQL groups the product of the classes as it would group rows. It sends the server each group's
combinations of classes, in the form that overlook_core/analysis/lists.py describes.
"""

from collections.abc import Callable, Hashable
from itertools import combinations
from typing import Any

from pglast import ast

from overlook_pg.rewriter import enums, tree
from overlook_pg.rewriter.aggregates import Aggregate
from overlook_pg.rewriter.classes import Axes, Axis, Facts, request
from overlook_pg.rewriter.columns import Column
from overlook_pg.rewriter.comparisons import only_compared
from overlook_pg.rewriter.question import Question, is_table
from overlook_pg.rewriter.remarks import Remark, Remarks

_FIELDS = 5  # in the reply, for each aggregate: dividend, divisor, low, high and doubtful
_MOST_COMBINATIONS, _MOST_WITH_VALUES = 2_250_000, 1_400_000
_COMMA = "','"


class Groups:
    def __init__(
        self, question: Question, prepare: Callable[[ast.Node], ast.Node], sql: Callable[..., str]
    ) -> None:
        self._question, self._prepare, self._sql = question, prepare, sql
        self._number = question.statement.next_number()
        self.name = f"_answer{self._number}"
        self._axes, self._facts = Axes(question, str(self._number), sql), Facts()
        self._apart: list[tuple[Axis, list[str]]] = []  # arguments of one column, and their two lists
        self._keys = {tree.fingerprint(key): place for place, key in enumerate(question.keys, 1)}
        self._carried: dict[Hashable, tuple[str, ast.Node]] = {}
        self._lists: dict[str, int] = {}
        self._sorted: dict[int, str] = {}
        self.aggregates: list[Aggregate] = []
        self._ends: set[int] = set()

    def key(self, node: ast.Node) -> ast.Node | None:
        place = self._keys.get(tree.fingerprint(node))
        return self._field(node, f"_k{place}") if place else None

    def carried(self, node: ast.Node) -> ast.Node:
        """What only the grouping itself can give: GROUPING(), or a column that a grouped key determines."""
        name, _ = self._carried.setdefault(tree.fingerprint(node), (f"_c{len(self._carried) + 1}", node))
        return self._field(node, name)

    def value(self, place: int, call: ast.Node) -> ast.Node:
        return self._field(call, f"_a{place}")

    def end(self, place: int, call: ast.Node, end: str) -> ast.Node:
        self._ends.add(place)
        return self._field(call, f"_{end}{place}")

    def doubt(self, place: int) -> ast.Node:
        """Whether noise could explain the rows of an aggregate."""
        return self._field(tree.expression("true"), f"_doubt{place}")

    def _field(self, node: ast.Node, name: str) -> ast.Node:
        return self._question.statement.standing_for(node, self.name, name)

    def sql(self, wishes: dict[str, Any], last_remarks: Callable[[], list[Remark]]) -> str:
        """`wishes` go into the request. `last_remarks` is called once every expression has been prepared."""
        question = self._question
        conditions = [f"({self._sql(self._on_classes(each))})" for each in self._narrow(self._axes)]
        keys = [self._sql(self._on_classes(key)) for key in question.keys]
        shared = question.columns_in(
            question.select.whereClause, *question.join_conditions, *question.keys, *question.joined
        )
        for column in (
            *shared,
            *(each for one in self.aggregates for each in question.columns_in(one.condition, one.value)),
        ):
            self._axes.of(column)
        asked = [self._asked(place, [each.name for each in shared]) for place in range(len(self.aggregates))]
        grouping = self._grouping(keys, conditions)
        remarks = Remarks(question, self._axes, self._facts, self._prepare, self._sql).all(self.aggregates)
        axes = list(self._axes.by_name.values())
        wanted = wishes | {
            "columns": [axis.column.name for axis in axes],
            "arguments": [axis.column.name for axis, _ in self._apart],
            "aggregates": asked,
            "confidence": question.statement.options.confidence,
            "remarks": remarks + last_remarks(),
        }
        lists = [f"(SELECT string_agg(_spans, ';') FROM {axis.classes})" for axis in axes]
        lists += [each for _, own in self._apart for each in own]
        lists += [
            f"(SELECT string_agg(COALESCE(_list{each}, ' '), ';') FROM _groups)"
            for each in self._lists.values()
        ]
        # A call takes at most 100 arguments.
        parts = (", '|', ".join(lists[start : start + 40]) for start in range(0, len(lists), 40))
        joined = " || '|' || ".join(f"concat({part})" for part in parts)
        definitions = [
            *(each for axis in axes for each in axis.definitions()),
            *(each for axis, _ in self._apart for each in axis.definitions()),
            f"_groups AS MATERIALIZED ({grouping})",
        ]
        arguments = [
            tree.string(question.release.name),
            request(wanted),
            self._facts.sql(),
            joined,
        ]
        definition, call = ",\n  ".join(definitions), ",\n    ".join(arguments)
        # A full join is never a nested loop, and OFFSET keeps it one.
        return (
            f"(\n  WITH {definition}\n  SELECT {', '.join(self._outputs())}\n"
            f"  FROM (SELECT row_number() OVER () AS _place, * FROM _groups) AS _numbered\n"
            f"  FULL JOIN overlook._estimates({call})\n"
            f"    WITH ORDINALITY AS _reply(_fields, _place) USING (_place) OFFSET 0\n) AS {self.name}"
        )

    def _on_classes(self, node: Any) -> Any:
        return self._axes.lifted(self._prepare(node))

    def _narrow(self, axes: Axes, only: Column | None = None) -> list[ast.Node]:
        """A condition on one column picks its cells before they are merged. Gives the other conditions."""
        rest = []
        for condition in tree.conjuncts(self._question.select.whereClause):
            if (column := self._question.only_column(condition)) and only in (None, column):
                axes.of(column).narrow(self._prepare(condition))
            else:
                rest.append(condition)
        return rest

    def _sole_column(self, aggregate: Aggregate) -> Column | None:
        """Of an argument whose classes the server can cross with the groups, so that SQL need not."""
        is_number = aggregate.value and not aggregate.is_sorted and not aggregate.line
        return self._question.only_column(aggregate.number()) if is_number else None

    def _argument_apart(self, aggregate: Aggregate, column: Column, with_ends: bool) -> dict[str, int]:
        axes = Axes(self._question, f"{self._number}_a{len(self._apart) + 1}", self._sql)
        self._narrow(axes, column)
        axis, numbers = axes.of(column), self._numbers(aggregate, axes, with_ends)
        rows = f"FROM {axis.classes} WHERE ({numbers[0]}) IS NOT NULL"
        values = f"string_agg(concat_ws(' ', {', '.join(numbers)}) || ',', '')"
        self._apart.append((axis, [f"(SELECT string_agg(_spans, ';') {rows})", f"(SELECT {values} {rows})"]))
        return {"argument": len(self._apart) - 1, "argument_values": len(numbers)}

    def _grouping(self, keys: list[str], conditions: list[str]) -> str:
        question, axes = self._question, self._axes.by_name.values()
        items = ", ".join(self._sql(self._item(each), "SELECT FROM ") for each in question.select.fromClause)
        if len(axes) > 1:
            sizes = " * ".join(f"(SELECT count(*)::numeric FROM {axis.classes})" for axis in axes)
            has_values = any(each.value and not self._sole_column(each) for each in self.aggregates)
            limit = _MOST_WITH_VALUES if has_values else _MOST_COMBINATIONS
            conditions = [f"(SELECT overlook._few_enough({sizes}, {limit}))", *conditions]
        outputs = [f"{key} AS _k{place}" for place, key in enumerate(keys, 1)]
        outputs += [f"{self._carried_sql(node)} AS {name}" for name, node in self._carried.values()]
        outputs += [f"{sql} AS _list{place}" for sql, place in self._lists.items()]
        outputs += [f"{sql} AS _sorted{place}" for place, sql in self._sorted.items()]
        select = (
            f"SELECT {', '.join(outputs)}\n    FROM {items}"
            + f" WHERE {' AND '.join(conditions)}" * bool(conditions)
        )
        if clause := question.select.groupClause:
            places = tree.changed(
                tree.statement("SELECT"),
                groupDistinct=question.select.groupDistinct,
                groupClause=tree.mapped(clause, self._place),
            )
            select += tree.text(places).removeprefix("SELECT")
            select += f" ORDER BY {', '.join(map(str, self._keys.values()))}" * bool(keys)
        return f"\n    {select}"

    def _place(self, node: ast.Node) -> ast.Node:
        if isinstance(node, ast.GroupingSet | ast.RowExpr):
            return tree.map_children(node, self._place)
        return tree.constant(self._keys[tree.fingerprint(node)])

    def _carried_sql(self, node: ast.Node) -> str:
        return self._sql(tree.map_operands(node, self._on_classes))

    def _item(self, item: Any) -> Any:
        if isinstance(item, ast.JoinExpr):
            larg, rarg, quals = self._item(item.larg), self._item(item.rarg), self._on_classes(item.quals)
            return tree.changed(item, larg=larg, rarg=rarg, quals=quals)
        if not is_table(item, self._question.alias):
            return self._axes.lifted(item, in_subquery=True)
        classes = [axis.classes for axis in self._axes.by_name.values()]
        product = f"({' CROSS JOIN '.join(classes)})" if classes[1:] else "".join(classes)
        return self._question.statement.fragment(product or "(SELECT) AS _everything")

    def _asked(self, place: int, shared: list[str]) -> dict[str, Any]:
        aggregate, question = self.aggregates[place], self._question
        sole = self._sole_column(aggregate)
        used = {*shared, *question.names_in(aggregate.condition, None if sole else aggregate.value)}
        axes = list(self._axes.by_name.values())
        own = [axis for axis in axes if axis.column.name in used]
        asked: dict[str, Any] = {
            "function": aggregate.function,
            "axes": [axes.index(axis) for axis in own],
            "values": 0,
        }
        asked |= {"interval": place in self._ends, "descending": aggregate.is_descending}
        box, order = [f"{axis.classes}._class" for axis in own], ""
        # A column that only other aggregates use would repeat each combination.
        tests = [f"{axis.classes}._class = '0 '" for axis in axes if axis not in own]
        if aggregate.condition:
            tests.append(f"({self._sql(self._on_classes(aggregate.condition))})")
        if sole:
            asked |= self._argument_apart(aggregate, sole, place in self._ends)
        elif aggregate.value:
            value = self._sql(self._on_classes(aggregate.value))
            tests.append(f"({value}) IS NOT NULL")
            if aggregate.is_sorted:
                labels = enums.order_of(aggregate.value, question)
                rank = (
                    self._sql(enums.rank(self._on_classes(aggregate.value), labels))
                    if labels
                    else f"COALESCE({value})"
                )
                order, asked["sorted"] = f" ORDER BY {rank}", True
                self._sorted[place] = (
                    f"array_agg(COALESCE({value}){order}) FILTER (WHERE {' AND '.join(tests)})"
                )
            else:
                numbers = self._numbers(aggregate, self._axes, place in self._ends)
                box, asked["values"] = [*box, f"concat_ws(' ', {', '.join(numbers)})"], len(numbers)
        listed = f"string_agg({' || '.join([*box, _COMMA])}, ''{order})"
        listed += f" FILTER (WHERE {' AND '.join(tests)})" * bool(tests)
        return (
            asked
            | self._read_by_server(aggregate)
            | {"text": self._lists.setdefault(listed, len(self._lists))}
        )

    def _read_by_server(self, aggregate: Aggregate) -> dict[str, Any]:
        asked: dict[str, Any] = {}
        if aggregate.distinct:
            asked["distinct"] = aggregate.distinct.name
        if aggregate.fraction:
            asked["fraction"] = self._facts.add(f"({self._sql(aggregate.fraction)})::float8")
        if line := aggregate.line:
            asked["column"] = line.column.name
            if line.offset and line.factor:
                scale = f"ARRAY[{self._sql(line.offset)}, {self._sql(line.factor)}]::numeric[]::text[]"
                asked["scale"] = self._facts.add(scale)
        return asked

    def _numbers(self, aggregate: Aggregate, axes: Axes, with_ends: bool) -> list[str]:
        """The value. For an interval, also the least and the greatest at the corners of the cells."""
        number, question = aggregate.number(), self._question
        value = self._sql(axes.lifted(self._prepare(number)))
        wide = [
            column
            for column in question.columns_in(number)
            if column.is_wide and not column.is_ordered_text and not only_compared(number, column, question)
        ]
        if not with_ends or not wide:
            return [value]
        names = [column.name for column in wide]
        tops = (each for size in range(len(names)) for each in combinations(names, size + 1))
        corners = ", ".join([value, *(self._sql(axes.lifted(self._prepare(number), each)) for each in tops)])
        ends = {"-Infinity": f"LEAST({corners})", "Infinity": f"GREATEST({corners})"}
        if endless := " OR ".join(self._sql(axes.of(each).is_last()) for each in wide if each.is_endless):
            template = "CASE WHEN ({0}) AND {1} <> ({2}) THEN '{3}' ELSE {1}::text END"
            return [
                value,
                *(template.format(endless, end, value, infinity) for infinity, end in ends.items()),
            ]
        return [value, *ends.values()]

    def _outputs(self) -> list[str]:
        outputs = [f"_k{place}" for place in self._keys.values()] + [
            name for name, _ in self._carried.values()
        ]
        for place, aggregate in enumerate(self.aggregates):
            dividend, divisor, low, high, doubt = (
                f"_fields[{place * _FIELDS + each + 1}]" for each in range(_FIELDS)
            )
            value = (
                aggregate.picked(f"_sorted{place}", dividend)
                if aggregate.is_sorted
                else aggregate.result(dividend, divisor)
            )
            outputs += [f"{value} AS _a{place}", f"{doubt} IS NOT DISTINCT FROM 'True' AS _doubt{place}"]
            if place in self._ends:
                columns = self._question.columns_in(aggregate.value)
                columns += [aggregate.line.column] if aggregate.line else []
                is_endless = any(column.is_endless for column in columns)
                outputs.append(f"{aggregate.end(low, value, is_endless)} AS _ci_low{place}")
                outputs.append(f"{aggregate.end(high, value, is_endless)} AS _ci_high{place}")
        return outputs
