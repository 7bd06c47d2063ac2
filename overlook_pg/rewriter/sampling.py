"""Tries an expression of one column on values inside each cell, to see whether it tells them apart."""

from decimal import Decimal, InvalidOperation

import psycopg
from pglast import ast

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import NUMBERS, Column
from overlook_pg.rewriter.query import Query

_POINTS = 200_000  # in all, so that a column of many cells gets only a few in each
_PER_CELL = 24
_LITERALS = 10

# A value `part` of the way through a cell. A cell with no end is tried a long way up.
_SECONDS = (
    "low + make_interval(secs => floor(part * COALESCE(extract(epoch FROM high - low), 4e7) * 1e6) / 1e6)"
)
_NUMBER = "low::numeric + part * COALESCE(high::numeric - low::numeric, abs(low::numeric) + 1000)"
_POINT = {
    **dict.fromkeys(NUMBERS, _NUMBER),
    "date": "low + floor(part * COALESCE(high - low, 400))::integer",
    "time": "low + part * (COALESCE(high, '24:00') - low)",
    "timestamp": _SECONDS,
    "timestamptz": _SECONDS,
}
_SPLIT_CELL = """
    SELECT label
    FROM (SELECT cell, label, typed_low AS low, typed_high AS high, includes_high
          FROM overlook.column_cells(release, name)) AS cells,
         LATERAL (SELECT inside FROM unnest(shifted || ARRAY[0.0001, 0.9999]) AS part
                  UNION ALL SELECT unnest(extra)) AS points(point)
    WHERE CASE WHEN point > low AND (high IS NULL OR point < high OR includes_high AND point = high)
               THEN at_point IS DISTINCT FROM at_low END
    LIMIT 1
"""


def split_cell(query: Query, column: Column, node: ast.Node) -> str | psycopg.DataError | None:
    """The label of a cell that the expression cuts through."""
    count = max(2, min(_PER_CELL, _POINTS // column.cells))
    # Each cell is tried at other places, so that a pattern such as "minute 30" is met in some cell.
    shifted = tree.expression(
        "ARRAY(SELECT (step + mod(cell * 0.618034, 1)) / count FROM generate_series(0, count - 1) AS step)",
        count=count,
    )
    extra = [column.floor(tree.constant(str(each))) for each in _literals(node, column)]
    select = tree.statement(
        _SPLIT_CELL,
        release=query.release.name,
        name=column.name,
        typed_low=column.cast_plainly(tree.reference("low")),
        typed_high=column.cast_plainly(tree.reference("high")),
        inside=column.floor(tree.expression(_POINT[column.type])),
        shifted=shifted,
        extra=[*extra, tree.reference("high")],
        at_point=applied(node, tree.reference("point")),
        at_low=applied(node, tree.reference("low")),
    )
    found = query.probe.attempt(select)
    return found[0] if isinstance(found, tuple) else found


def holds_nowhere(query: Query, column: Column, condition: ast.Node) -> bool:
    select = tree.statement(
        "SELECT true FROM overlook.column_cells(release, name) WHERE test LIMIT 1",
        release=query.release.name,
        name=column.name,
        test=applied(condition, column.cast(tree.reference("low"))),
    )
    return query.probe.attempt(select) is None


def applied(node: ast.Node, value: ast.Node) -> ast.Node:
    """An expression of one column, with a value in the column's place."""
    if isinstance(node, ast.ColumnRef):
        return value
    return tree.map_operands(node, lambda each: applied(each, value))


def _literals(node: ast.Node, column: Column) -> list[Decimal]:
    """The expression's own numbers are the likeliest values for it to single out."""
    if column.type not in NUMBERS:
        return []
    numbers = []
    for each in tree.walk(node):
        if isinstance(each, ast.Integer | ast.Float):
            try:
                numbers.append(Decimal(str(each.ival if isinstance(each, ast.Integer) else each.fval)))
            except InvalidOperation:  # such as 0x100000000
                continue
    low, high = Decimal(column.low or "-Infinity"), Decimal(column.high or "Infinity")
    return [each for each in numbers if low <= each < high][:_LITERALS]
