"""The last stage: the SELECT itself, on its groups. PostgreSQL does HAVING, windows, order and limits."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

from pglast import ast
from pglast.enums import FRAMEOPTION_RANGE

from overlook_pg.errors import OverlookError, UnsupportedQuery
from overlook_pg.rewriter import scaling, tree
from overlook_pg.rewriter.addends import addends
from overlook_pg.rewriter.aggregates import COUNTS, Aggregate, aggregate_of, within_measure
from overlook_pg.rewriter.enums import in_enum_order, order_of
from overlook_pg.rewriter.groups import Groups
from overlook_pg.rewriter.guards import guard
from overlook_pg.rewriter.probe import ENDS
from overlook_pg.rewriter.question import Question, release_in
from overlook_pg.rewriter.remarks import Remark, said
from overlook_pg.rewriter.scopes import output_name
from overlook_pg.rewriter.zones import Zones

_NESTED = (
    "Only the aggregates of the outermost SELECT get columns for their intervals."
    " Elsewhere, select ci_low(count(*)) and ci_high(count(*)), or the like."
)


class Interval(NamedTuple):
    """Places among the output columns, from 0. The upper end follows the lower."""

    value: int
    low: int
    is_count: bool


class Answer:
    def __init__(self, question: Question, sql: Callable[..., str], is_outermost: bool) -> None:
        self._question, self._select, self._is_outermost = question, question.select, is_outermost
        self._options, self.zones = question.statement.options, Zones(question)
        self._prepared: dict[Hashable, ast.Node] = {}
        self._groups = Groups(question, self._prepare, sql)
        self._places: dict[Hashable, int] = {}
        self._notices: list[str] = []
        self._ranks = False
        self.intervals: list[Interval] = []

    def _prepare(self, node: ast.Node) -> ast.Node:
        """The expression as it will run."""
        if (key := tree.fingerprint(node)) not in self._prepared:
            ordered = in_enum_order(self.zones.pin(node), self._question)
            self._prepared[key] = guard(ordered, self._question.probe)
        return self._prepared[key]

    def select(self) -> Any:
        select, question = self._select, self._question
        hides = self._hides()
        if question.keys and (hides or self._ranked_items()):
            self._add_presence()
        written = [each.val for each in select.targetList or ()]
        names = list(map(output_name, select.targetList or ()))
        targets = [
            *map(tree.target, map(self._output, written), names),
            *self._interval_targets(written, names),
        ]
        conditions = [select.havingClause and self._output(select.havingClause)]
        if hides:
            conditions.append(tree.expression("NOT doubt", doubt=self._group_doubt()))
        answer = tree.changed(
            select,
            targetList=tuple(targets) or None,
            whereClause=tree.all_of(*conditions),
            groupClause=None,
            groupDistinct=False,
            havingClause=None,
            distinctClause=tree.mapped(select.distinctClause, self._output),
            windowClause=tree.mapped(select.windowClause, self._on_groups),
            sortClause=self._order(select.sortClause, written, may_add=not select.distinctClause),
        )
        if not self._groups.aggregates:  # HAVING alone, or GROUP BY ()
            self._groups.aggregates.append(Aggregate("count"))
        groups = self._groups.sql(self._wishes(hides), self._last_remarks)
        return tree.changed(answer, fromClause=(question.statement.fragment(groups),))

    def _hides(self) -> bool:
        question, mode = self._question, self._options.empty_groups
        if not question.keys or mode != "last":
            return bool(question.keys) and mode == "hide"
        has_window = any(
            isinstance(each, ast.WindowDef) for each in tree.walk(*question.outputs, subqueries=False)
        )
        return not self._is_outermost or not question.calls or has_window or bool(self._select.distinctClause)

    def _add_presence(self) -> None:
        """The first aggregate tells whether a group has rows. It serves as count(*) too."""
        found = [aggregate_of(call, self._question) for call in self._question.calls if call.agg_distinct]
        is_all_distinct = (
            found and len(found) == len(self._question.calls) and all(each.distinct for each in found)
        )
        presence = Aggregate("presence", distinct=found[0].distinct if is_all_distinct else None)
        self._groups.aggregates.append(within_measure(presence, self._question))

    def _has_presence(self) -> bool:
        return any(each.function == "presence" for each in self._groups.aggregates)

    def _has_grouping_sets(self) -> bool:
        return any(isinstance(each, ast.GroupingSet) for each in self._select.groupClause)

    def _group_doubt(self) -> Any:
        doubt, keys = self._groups.doubt(0), self._question.keys
        if not self._has_grouping_sets():
            return doubt
        # The grand total is a row even of an empty table.
        grouping = self._groups.carried(tree.changed(tree.expression("GROUPING(a)"), args=tuple(keys[:30])))
        return tree.expression(
            "doubt AND level < top", doubt=doubt, level=grouping, top=2 ** len(keys[:30]) - 1
        )

    def _wishes(self, hides: bool) -> dict[str, Any]:
        if not hides:
            return {"doubtful": "listed last."} if self._ranks and self._has_presence() else {}
        others = self._groups.aggregates[1:]
        # An outer query could rank a NULL first, and would not know that noise is its reason.
        needs_an_answer = not self._is_outermost and 0 not in self._places.values()
        needs_an_answer = needs_an_answer and all(
            each.may_be_unknown and not each.condition for each in others
        )
        return {
            "doubtful": f"left out. {self._options.keep_hint}",
            "hides": not self._has_grouping_sets(),  # whether no doubtful group needs its values
            "needs_an_answer": needs_an_answer,
        }

    def _last_remarks(self) -> list[Remark]:
        return list(map(said, [*self._notices, *self.zones.notices()]))

    def _place(self, call: Any) -> int:
        """Among the groups' aggregates."""
        if (key := tree.fingerprint(call)) not in self._places:
            found, known = aggregate_of(call, self._question), self._groups.aggregates
            if (
                self._has_presence()
                and replace(found, function="presence", call=None) == known[0]
                and found.function == "count"
            ):
                self._places[key] = 0
            else:
                self._places[key] = len(known)
                known.append(found)
        return self._places[key]

    def _aggregates(self, call: Any) -> list[tuple[int, Aggregate]]:
        """Those that a call adds up, each with its place."""
        places = [self._place(each) for each in addends(call, self._question)]
        return [(place, self._groups.aggregates[place]) for place in places]

    def _added(self, call: Any, field: Callable[[int, ast.Node], ast.Node]) -> ast.Node:
        """The sum of the addends' margins is a margin of their sum, however their errors are related."""
        fields = (field(self._place(each), each) for each in addends(call, self._question))
        return reduce(lambda a, b: tree.expression("a + b", a=a, b=b), fields)

    def _output(self, node: ast.Node) -> ast.Node:
        return self._prepare(self._on_groups(node))

    def _on_groups(self, node: Any) -> Any:
        """With the groups' columns in place of keys and aggregates."""
        question, groups = self._question, self._groups
        if (
            isinstance(node, tree.EXPRESSIONS)
            and not isinstance(node, ast.A_Const)
            and (key := groups.key(node))
        ):
            return key
        if question.is_aggregate(node):
            if node.agg_within_group and isinstance(fractions := (node.args or [None])[0], ast.A_ArrayExpr):
                return tree.map_children(
                    fractions, lambda each: self._on_groups(tree.changed(node, args=(each,)))
                )
            return self._added(node, groups.value)
        if tree.function_name(node) in ENDS:
            return self._end(node)
        if isinstance(node, ast.SelectStmt):
            return tree.map_references(node, self._on_groups)
        if isinstance(node, ast.WindowDef):
            by_offset = (node.frameOptions or 0) & FRAMEOPTION_RANGE and (node.startOffset or node.endOffset)
            rest = tree.map_children(tree.changed(node, orderClause=None), self._on_groups)
            return tree.changed(rest, orderClause=self._order(node.orderClause, None, may_add=not by_offset))
        if question.column(node):
            name = question.columns_in(node)[0].name
            raise OverlookError(
                f'column "{name}" must appear in the GROUP BY clause or be used in an aggregate function',
                "PostgreSQL would refuse this query on the source too.",
                sqlstate="42803",
            )
        if isinstance(node, ast.GroupingFunc) or (
            isinstance(node, ast.ColumnRef) and question.names_in(node)
        ):
            return groups.carried(node)
        return tree.map_children(node, self._on_groups)

    def _ranked_items(self) -> bool:
        written = [each.val for each in self._select.targetList or ()]
        windows = (
            each
            for each in tree.walk(*self._question.outputs, subqueries=False)
            if isinstance(each, ast.WindowDef)
        )
        items = [
            *(self._select.sortClause or ()),
            *(item for each in windows for item in each.orderClause or ()),
        ]
        return any(self._calls_in(_sorted_by(item, written)) for item in items)

    def _calls_in(self, node: ast.Node) -> list[ast.Node]:
        return [each for each in tree.walk(node, subqueries=False) if self._question.is_aggregate(each)]

    def _order(self, items: Any, written: list[ast.Node] | None, may_add: bool) -> Any:
        """Before it ranks by an aggregate, it puts last the groups where noise could explain that."""
        result = []
        for item in items or ():
            value = _sorted_by(item, written)
            if may_add and self._question.keys and (calls := self._calls_in(value)):
                doubts = [
                    self._groups.doubt(place)
                    for call in calls
                    if not _has_several_fractions(call)
                    for place, aggregate in self._aggregates(call)
                    if aggregate.may_be_unknown
                ]
                for doubt in [*[self._group_doubt()] * (not self._hides()), *doubts]:
                    result.append(tree.changed(tree.statement("SELECT ORDER BY 1").sortClause[0], node=doubt))
                self._ranks = True
            if order_of(value, self._question) and may_add:
                result.append(in_enum_order(tree.changed(item, node=self._on_groups(value)), self._question))
            elif value is not item.node:
                result.append(item)
            else:  # a window's expressions are prepared with its function
                result.append(
                    tree.changed(
                        item, node=self._on_groups(value) if written is None else self._output(value)
                    )
                )
        return tuple(result) or None

    def _with_interval(self, output: ast.Node) -> Any:
        """The aggregate whose interval gives that of an output."""
        call: Any = scaling.aggregate_under(output, self._question.is_aggregate)
        if call is None or _has_several_fractions(call):
            return None
        return call if all(each.has_interval for _, each in self._aggregates(call)) else None

    def _end(self, node: Any) -> Any:
        if len(node.args or ()) != 1 or not (call := self._with_interval(node.args[0])):
            raise UnsupportedQuery(
                f"{self._question.quoted(node)} cannot be answered: its argument has no interval",
                "Give it one count, sum, mean, deviation or percentile, as in ci_low(count(*)).",
            )
        return self._scaled_end(node.args[0], call, tree.words(node.funcname)[-1])

    def _scaled_end(self, output: ast.Node, call: ast.Node, end: str) -> Any:
        return scaling.scaled_like(output, self._added(call, partial(self._groups.end, end=end)))

    def _interval_targets(self, written: list[ast.Node], names: list[str]) -> list[ast.ResTarget]:
        """Those of plain counts come first, and a sole one needs no prefix."""
        has_ends = any(tree.function_name(each) in ENDS for each in tree.walk(*written))
        if not self._options.intervals or not any(map(self._calls_in, written)):
            return []
        if not self._is_outermost or self._select.distinctClause:
            around = self._question.selects[:-1]
            is_used_by_another = any(release_in(each, self._question.statement) for each in around)
            self._notices += [_NESTED] * (not has_ends and not is_used_by_another)
            return []
        calls = {place: call for place, each in enumerate(written) if (call := self._with_interval(each))}
        for place, output in enumerate(written):
            is_extreme = (
                self._question.is_aggregate(output)
                and not _has_several_fractions(output)
                and self._aggregates(output)[0][1].function == "first"
            )
            if (
                place not in calls
                and self._calls_in(output)
                and not is_extreme
                and tree.function_name(output) not in ENDS
            ):
                self._notices.append(
                    f"{self._question.quoted(output)} has no interval, and may be mostly noise where"
                    " there are few rows. Select the counts that it rests on, to see theirs."
                )
        counts = [place for place in calls if tree.function_name(written[place]) in COUNTS]
        own: list[str] = []
        for name in names:
            own.append(tree.unused(name, [*names, *own]) if name in own else name)
        shown, targets = list(names), []
        for place in sorted(calls, key=lambda place: place not in counts):
            prefix = "" if (counts or list(calls)) == [place] else f"{tree.clipped(own[place], 50)}_"
            self.intervals.append(Interval(place, len(shown), place in counts))
            for end in ENDS:
                shown.append(tree.unused(prefix + end, shown))
                targets.append(tree.target(self._scaled_end(written[place], calls[place], end), shown[-1]))
        return targets


def _sorted_by(item: Any, written: list[ast.Node] | None) -> Any:
    """In a window there are no places of output columns."""
    place = tree.integer_of(item.node)
    return written[place - 1] if place and written else item.node


def _has_several_fractions(call: Any) -> bool:
    return bool(call.agg_within_group and call.args and isinstance(call.args[0], ast.A_ArrayExpr))
