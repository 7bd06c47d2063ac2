"""Which calls mean the same on a cell as on each of its rows."""

from pglast import ast

from overlook_core.errors import shown
from overlook_pg.database import Connection
from overlook_pg.errors import NotPublished, UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import Release

_QUANTILES = {"min": 0.01, "max": 0.99, "median": 0.5, "percentile_cont": 0.5, "percentile_disc": 0.5}
_SPREADS = ("stddev", "stddev_pop", "stddev_samp", "variance", "var_pop", "var_samp")

# A name is refused if any of its overloads would be.
_TRAITS = """
    SELECT bool_or(prokind <> 'f'), bool_or(proretset), bool_or(provolatile = 'v')
    FROM pg_catalog.pg_proc JOIN pg_catalog.pg_namespace ON pg_namespace.oid = pronamespace
    WHERE proname = %(name)s
      AND (nspname = %(schema)s OR %(schema)s IS NULL AND nspname = ANY (current_schemas(true)))
"""


def check_functions(connection: Connection, select: ast.SelectStmt, release: Release) -> None:
    checked = set()
    for call in tree.walk(select):
        if not isinstance(call, ast.FuncCall):
            continue
        if tree.is_aggregate(call):
            _check_aggregate(call, select, release)
        elif (name := tree.words(call.funcname)) not in checked:
            checked.add(name)
            _check_function(connection, call, release)


def _check_function(connection: Connection, call: ast.FuncCall, release: Release) -> None:
    *qualifiers, name = tree.words(call.funcname)
    traits = connection.execute(_TRAITS, {"name": name, "schema": qualifiers[-1] if qualifiers else None})
    aggregates, returns_set, volatile = traits.fetchone() or (None, None, None)
    if aggregates or (aggregates is None and name in _QUANTILES):
        raise UnsupportedQuery(
            f"{name}() cannot be answered: the aggregates are count, sum and avg", _instead(call, release)
        )
    if returns_set:
        raise UnsupportedQuery(
            f"{name}() returns a set of rows", "Write a list as IN (...), or call the function in psql."
        )
    if volatile:
        raise UnsupportedQuery(
            f"{name}() is volatile: it would run once for each cell, not once for each row",
            "Leave it out, or use a function that is declared STABLE or IMMUTABLE.",
        )


def _instead(call: ast.FuncCall, release: Release) -> str:
    name = tree.words(call.funcname)[-1]
    column = min(tree.columns_in(*(call.agg_order or call.args or ())), default=None)
    if column and name in _QUANTILES and release.columns[column].kind != "values":
        fraction: object = call.args[0] if call.agg_within_group and call.args else _QUANTILES[name]
        fractions = fraction if isinstance(fraction, ast.A_ArrayExpr) else [fraction]
        reason = "One row decides an extreme, so noise hides it. " if name in ("min", "max") else ""
        return f"{reason}Try: {release.example('private_quantiles', column, fractions)}"
    if column and name in _SPREADS:
        variance = tree.expression("avg(value ^ 2) - avg(value) ^ 2", value=(call.args or ())[0])
        return f"Write the variance as {tree.text(variance)}, and the deviation as its sqrt()."
    if column:
        return f"Count the rows of each value. Try: {release.example('private_histogram', column)}"
    return "Use count(*) with GROUP BY or FILTER."


def _check_aggregate(call: ast.FuncCall, select: ast.SelectStmt, release: Release) -> None:
    if (
        call.agg_order
        or call.func_variadic
        or any(isinstance(each, ast.NamedArgExpr) for each in call.args or ())
    ):
        raise UnsupportedQuery(
            f"{tree.quoted(call)} cannot be answered", "Give the aggregate one plain argument."
        )
    if any(isinstance(each, ast.RowExpr) for each in call.args or ()):
        raise UnsupportedQuery(
            f"{tree.quoted(call)} takes a row, which cannot be answered",
            "GROUP BY its columns, with count(*).",
        )
    if call.agg_distinct:
        _check_distinct(call, select, release)


def _check_distinct(call: ast.FuncCall, select: ast.SelectStmt, release: Release) -> None:
    column = tree.column_name((call.args or ())[0])
    instead = "GROUP BY the value with count(*), and see how many groups have a ci_low above 0."
    if tree.builtin(call.funcname) != "count" or column is None:
        raise UnsupportedQuery(
            f"{tree.quoted(call)} cannot be answered: DISTINCT works only in count(DISTINCT column)", instead
        )
    if column not in release.distinct:
        others = ", ".join(map(shown, release.distinct))
        raise NotPublished(
            f"no distinct count of {shown(column)} was published",
            instead,
            f"There are distinct counts of {others}." if others else None,
        )
    if call.agg_filter or select.whereClause or select.groupClause:
        raise UnsupportedQuery(
            f"{tree.quoted(call)} was published for the whole release only",
            f"Remove WHERE, FILTER and GROUP BY. Or {instead}",
        )
