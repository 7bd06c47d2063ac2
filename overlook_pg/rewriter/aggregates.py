"""What the server is to work out for each aggregate, and the SQL that turns its reply into a typed value."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from pglast import ast
from pglast.enums import SortByDir

from overlook_core.errors import shown
from overlook_pg.errors import NotPublished, OverlookError, UnsupportedQuery
from overlook_pg.rewriter import refusals, tree
from overlook_pg.rewriter.catalog import AGGREGATES
from overlook_pg.rewriter.columns import FLOATS, NUMBERS, TIMES, Column
from overlook_pg.rewriter.probe import CLOCK, UNKNOWN
from overlook_pg.rewriter.question import Question
from overlook_pg.rewriter.scaling import Line, line_of, weighted_measure

_FUNCTIONS = {
    **dict.fromkeys(["min", "max", "bool_and", "bool_or", "every", "any_value"], "first"),
    **dict.fromkeys(["stddev", "stddev_samp", "variance"], "var_samp"),
    "stddev_pop": "var_pop",
}
_SPANS = ("interval", CLOCK)  # added up as seconds
_SUM_TYPES = {"smallint": "bigint", "integer": "bigint", "bigint": "numeric"}
COUNTS = ("count", "presence")


@dataclass(frozen=True)
class Aggregate:
    """Of the rows that meet `condition`. It takes `line` from the server's cells or measure, or `value`
    from each combination of cells, or the product of both."""

    function: str  # as the server knows it
    call: Any = None
    condition: ast.Node | None = None
    line: Line | None = None
    value: ast.Node | None = None
    type: str = "bigint"  # of the argument
    distinct: Column | None = None
    fraction: ast.Node | None = None
    is_descending: bool = False
    is_zero_if_null: bool = False

    @property
    def is_sorted(self) -> bool:
        """Whether SQL sorts the values, and the server only picks a place among them."""
        is_pick = self.function == "first" or (
            self.function == "percentile_disc" and self.type not in NUMBERS
        )
        return self.value is not None and is_pick

    @property
    def has_interval(self) -> bool:
        return self.function != "first" and not self.is_sorted and self.type not in _SPANS

    @property
    def may_be_unknown(self) -> bool:
        """Whether it is NULL where noise could explain its rows."""
        return self.function not in (*COUNTS, "sum")

    def number(self) -> Any:
        """`value` as the server reads it."""
        if self.type in _SPANS:
            return tree.expression("extract(epoch FROM value::interval)", value=self.value)
        return self.value

    def picked(self, values: str, place: str) -> str:
        """From the sorted values. PostgreSQL has no min or max of varchar, and takes that of text."""
        is_text = self.function == "first" and self.type in ("text", "character varying", "name")
        return f"{values}[{place}::integer + 1]" + "::text" * is_text

    def result(self, dividend: str, divisor: str) -> str:
        if self.function in COUNTS:
            return f"{dividend}::bigint"
        if self.function in ("first", "percentile_disc") and self.type not in NUMBERS:
            return f"{dividend}::{self.type}"
        number = f"{dividend}::numeric"
        if self.function in ("avg", "var_pop", "var_samp"):
            number = f"({number} / {divisor}::numeric)"
        return self._typed(f"COALESCE({number}, 0)" if self.is_zero_if_null else number)

    def end(self, field: str, value: str, may_be_infinite: bool) -> str:
        """Of the interval. The server leaves out one that is the value itself."""
        if self.function in COUNTS or self.type not in NUMBERS:
            return f"COALESCE({field}::{self.type}, {value})"
        number = f"{field}::numeric"
        if self.function != "sum":
            return (
                f"COALESCE({number if may_be_infinite and self._is_pick else self._typed(number)}, {value})"
            )
        if self.type not in FLOATS:
            number = f"round({number}, scale({value}))"
        return f"COALESCE({number if may_be_infinite else self._typed(number)}, {value}, 0)"

    @property
    def _is_pick(self) -> bool:
        return self.function in ("first", "percentile_disc")

    def _typed(self, number: str) -> str:
        """In the type of PostgreSQL's own aggregate."""
        if self.type in _SPANS:
            return f"{number} * interval '1 second'"
        if self.function == "sum" or self._is_pick:
            return f"{number}::{self.type if self._is_pick else _SUM_TYPES.get(self.type, self.type)}"
        if self.type in FLOATS or self.function == "percentile_cont":
            number += "::float8"
        return f"sqrt({number})" if (tree.function_name(self.call) or "").startswith("stddev") else number


def aggregate_of(call: Any, question: Question) -> Aggregate:
    return within_measure(_aggregate_of(call, question), question)


def within_measure(found: Aggregate, question: Question) -> Aggregate:
    """For a question of only the rows that have a value of some measure."""
    measure = question.only_with
    if not measure or (found.line and found.line.column == measure):
        return found
    if found.function not in COUNTS or found.line or found.distinct:
        raise refusals.unknown_column(measure.name, question.release)
    return replace(found, line=Line(measure))


def _aggregate_of(call: Any, question: Question) -> Aggregate:
    name = tree.function_name(call) or ""
    if name not in AGGREGATES:
        raise _unanswerable(call, question)
    plain, adds_zeros = _as_filter(call, question)
    argument, function = _argument(plain, question), _FUNCTIONS.get(name, name)
    found = Aggregate(
        function, call, plain.agg_filter, is_descending=name in ("max", "bool_or"), is_zero_if_null=adds_zeros
    )
    if call.agg_distinct and function != "first":
        return replace(found, distinct=_distinct_column(plain, question))
    if function == "count":
        return _count(found, argument, question)
    if call.agg_within_group:
        is_descending = call.agg_order[0].sortby_dir == SortByDir.SORTBY_DESC
        found = replace(found, fraction=call.args[0], is_descending=is_descending)
        if question.names_in(found.fraction) or question.probe.type_of(call.args[0]).endswith("[]"):
            hint = "Write a constant, or several as ARRAY[0.25, 0.75]."
            raise UnsupportedQuery(f"the fraction of {question.quoted(call)} cannot be answered", hint)
    kind = question.probe.type_of(argument)
    found = replace(found, type="text" if kind == UNKNOWN else kind)
    _check_type(found, question)
    column = question.column(argument)
    if column and column.type in TIMES and not column.is_listed and function in ("first", "percentile_disc"):
        return replace(found, line=Line(column))
    if line := line_of(argument, question):
        if not line.column.cells and function not in ("sum", "avg"):
            raise refusals.unknown_column(line.column.name, question.release)
        return replace(found, line=line)
    if function in ("sum", "avg") and (weighted := weighted_measure(argument, question)):
        return replace(found, line=weighted[0], value=weighted[1])
    return replace(found, value=argument)


def _argument(call: Any, question: Question) -> Any:
    arguments = list(call.args or ())
    is_percentile = (tree.function_name(call) or "").startswith("percentile")
    if call.agg_star and tree.function_name(call) == "count":
        return tree.constant(1)
    if any(isinstance(each, ast.RowExpr) for each in arguments):
        raise UnsupportedQuery(
            f"{question.quoted(call)} takes a row, which cannot be answered",
            "GROUP BY its columns, with count(*).",
        )
    if (
        len(arguments) != 1
        or len(call.agg_order or ()) != is_percentile
        or bool(call.agg_within_group) != is_percentile
        or (is_percentile and call.agg_order[0].useOp)
        or call.func_variadic
        or isinstance(arguments[0], ast.NamedArgExpr)
    ):
        raise UnsupportedQuery(
            f"{question.quoted(call)} cannot be answered", "Give the aggregate one plain argument."
        )
    return call.agg_order[0].node if is_percentile else arguments[0]


def _check_type(found: Aggregate, question: Question) -> None:
    name = tree.function_name(found.call)
    if name in ("bool_and", "bool_or", "every"):
        allowed = found.type == "boolean"
    elif found.function in ("first", "percentile_disc"):
        allowed = not found.type.endswith("[]")
    else:
        allowed = found.type in NUMBERS or (
            found.type in _SPANS and name in ("sum", "avg", "percentile_cont")
        )
    if found.type == "money" or found.type.endswith("[]"):
        message = f"{question.quoted(found.call)} takes values of type {found.type}"
        raise UnsupportedQuery(message, "Cast them to numeric.")
    if not allowed:
        hint = "PostgreSQL would refuse this query on the source too."
        raise OverlookError(f"function {name}({found.type}) does not exist", hint, sqlstate="42883")


def _count(found: Aggregate, argument: ast.Node, question: Question) -> Aggregate:
    release, name = question.release, tree.column_name(argument)
    is_unpublished = tree.qualifier(argument) == question.alias and not (
        name in release.columns and (release.columns[name].cells or release.columns[name].is_measure)
    )
    if (is_unpublished and name in release.never_null) or (
        isinstance(argument, ast.A_Const) and not argument.isnull
    ):
        return found
    column = question.column(argument)
    if column and column.is_measure:
        return replace(found, line=Line(column))
    has_value = tree.expression("value IS NOT NULL", value=argument)
    return replace(found, condition=tree.all_of(found.condition, has_value))


def _as_filter(call: Any, question: Question) -> tuple[Any, bool]:
    """Tools write sum(x) FILTER (WHERE c) as sum(CASE WHEN c THEN x ELSE 0 END), and wrap x in COALESCE.

    That matters where x needs no cells. Also tells whether the other rows add a 0.
    """
    name, argument = tree.function_name(call), _argument(call, question)
    if name not in ("count", "sum", "avg"):
        return call, False
    if isinstance(argument, ast.CaseExpr):
        results: list[Any] = [*(arm.result for arm in argument.args or ()), argument.defresult]
    elif isinstance(argument, ast.CoalesceExpr) and question.names_in(*tree.operands(argument)[:1]):
        results = tree.operands(argument)
    else:
        return call, False
    zeros = [name == "sum" and _is_zero(each) for each in results]
    counted = [not zero and not tree.is_null(each) for each, zero in zip(results, zeros, strict=True)]
    values = {tree.fingerprint(each): each for each in compress(results, counted)}
    if len(values) != 1 or not _needs_no_cells(value := values.popitem()[1], call, question):
        return call, False
    if name != "count" and question.probe.type_of(value) != (kind := question.probe.type_of(argument)):
        value = tree.expression(f"value::{kind}", value=value)
    condition = _picks(argument, counted) if isinstance(argument, ast.CaseExpr) else None
    return tree.changed(call, args=(value,), agg_filter=tree.all_of(call.agg_filter, condition)), any(zeros)


def _is_zero(node: ast.Node | None) -> bool:
    if isinstance(node, ast.TypeCast):
        return _is_zero(node.arg)
    return isinstance(node, ast.A_Const) and tree.text(node) in ("0", "0.0", "0.00")


def _needs_no_cells(value: ast.Node, call: Any, question: Question) -> bool:
    if tree.function_name(call) != "count":
        line = line_of(value, question)
        return line is not None and line.column.is_measure
    column = question.release.columns.get(tree.column_name(value) or "")
    return tree.qualifier(value) == question.alias and (call.agg_distinct or not (column and column.cells))


def _picks(case: Any, counted: list[bool]) -> Any:
    """The condition under which a CASE takes one of these arms. The last is ELSE."""
    if counted == [True, False] and not case.arg:
        return case.args[0].expr
    *results, otherwise = (tree.expression(str(each)) for each in counted)
    arms = tuple(tree.changed(arm, result=each) for arm, each in zip(case.args, results, strict=True))
    return tree.changed(case, args=arms, defresult=otherwise)


def _distinct_column(call: Any, question: Question) -> Column:
    release, argument = question.release, call.args[0]
    table, value = tree.identifier(release.name), question.quoted(argument).strip("`")
    listing = f"SELECT count(*) FROM (SELECT DISTINCT {value} FROM {table}) AS listed"
    instead = f"This counts the values that have more rows than noise could explain: {listing}"
    if tree.function_name(call) != "count" or tree.qualifier(argument) != question.alias:
        raise UnsupportedQuery(
            f"{question.quoted(call)} cannot be answered: DISTINCT works only in count(DISTINCT column)",
            "Aggregate over a subquery with SELECT DISTINCT, which leaves out what noise could explain.",
        )
    name = str(tree.column_name(argument))
    column = release.columns.get(name)
    if not column or not column.distinct_by:
        if not column and name not in release.unpublished:
            question.column(argument)
        entry = f'{{"column": {shown(name)}'
        if by := [each for each in question.names_in(*question.keys, question.select.whereClause) if each]:
            entry += f', "by": [{", ".join(map(shown, by))}]'
        ask = f'A curator publishes it with "distinct": [{entry}}}].'
        others = ", ".join(shown(each.name) for each in release.columns.values() if each.distinct_by)
        raise NotPublished(
            f"no distinct count of {shown(name)} was published",
            f"{ask} {instead}" if column and column.cells else ask,
            f"There are distinct counts of {others}." if others else None,
        )
    if column.distinct_by == [[]] and question.names_in(
        call.agg_filter, question.select.whereClause, *question.keys
    ):
        raise UnsupportedQuery(
            f"{question.quoted(call)} was published for the whole release only",
            'Remove WHERE, FILTER and GROUP BY, or ask the curator for it with "by".'
            + " Or count the rows of a subquery with SELECT DISTINCT." * bool(column.cells),
        )
    return column


def _unanswerable(call: Any, question: Question) -> UnsupportedQuery:
    name = tree.words(call.funcname)[-1]
    values = [each.node for each in call.agg_order] if call.agg_within_group else call.args or ()
    names = [each for each in question.names_in(*values) if each in question.release.columns]
    column, table = tree.identifier(names[0]) if names else "x", tree.identifier(question.release.name)
    if name == "median":
        hint = f"Try: SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY {column}) FROM {table}"
    elif name == "mode":
        hint = f"Try: SELECT {column} FROM {table} GROUP BY 1 ORDER BY count(*) DESC LIMIT 1"
    elif name.startswith(("corr", "covar", "regr")):
        hint = "Build it from avg and stddev_pop: the covariance is avg(x * y) - avg(x) * avg(y)."
    else:
        hint = "Apply it in an outer query, to the groups of a subquery with GROUP BY or DISTINCT."
    return UnsupportedQuery(
        f"{name}() cannot be answered: the aggregates are count, sum, avg, min, max, stddev, variance"
        " and percentiles",
        hint,
    )
