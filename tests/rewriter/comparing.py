"""Holds a private answer against the same query on rows."""

import re
from decimal import Decimal

import psycopg
import pytest

from overlook_pg.rewriter import rewrite


def on_quantized_rows(query):
    return re.sub(r"FROM trips\b", "FROM overlook_quantized.trips", query, flags=re.IGNORECASE)


def assert_same_answer(result, cursor, query):
    """Equal apart from empty groups, which only a release lists."""
    names = [column.name for column in cursor.description]
    expected, rows = cursor.fetchall(), result.rows
    assert list(result.columns[: len(names)]) == names, query
    if "GROUP BY" in query and "HAVING" not in query:
        count = names.index("count") if "count" in names else -1
        expected, rows = ([row for row in each if row[: len(names)][count]] for each in (expected, rows))
    for row in rows:
        _assert_covered(row[: len(names)], row[len(names) :], query)
    rows, expected = ([tuple(map(_unpadded, row[: len(names)])) for row in each] for each in (rows, expected))
    if "ORDER BY" not in query or "WITH TIES" in query:
        expected, rows = sorted(expected, key=_sort_key), sorted(rows, key=_sort_key)
    assert rows == [tuple(map(_roughly, row)) for row in expected], query


def _assert_covered(own, ends, query):
    if None in own:
        return  # the mean of no rows could be anything
    numbers = [float(value) for value in own if isinstance(value, int | float | Decimal)]
    for low, high in zip(ends[::2], ends[1::2], strict=True):
        if isinstance(low, int | float | Decimal):
            slack = 1e-5 * abs(float(low))
            assert any(float(low) - slack <= number <= float(high) + slack for number in numbers), query


def _unpadded(value):
    """The quantized view gives char(n) as text."""
    return value.rstrip(" ") if isinstance(value, str) else value


def _sort_key(row):
    return [(value is None, value) for value in row]


def _roughly(value):
    """Floats are added in another order."""
    return pytest.approx(value, rel=1e-5, abs=1e-9) if isinstance(value, float) else value


def assert_sources_answer(database, query, ordered=False, parameters=()):
    """As the gateway asks: exactly the source's columns, types and rows."""
    cursors = [psycopg.RawCursor(each) for each in (database.curator, database.analyst)]
    expected = cursors[0].execute(query, parameters or None)
    adapter = psycopg.adapt.Transformer()
    adapter.dump_sequence(parameters, [psycopg.adapt.PyFormat.AUTO] * len(parameters))
    rewritten = rewrite(query, asking(database.analyst), parameter_types=adapter.types)
    found = cursors[1].execute(rewritten.sql, parameters or None)
    columns = [[(each.name, each.type_code) for each in cursor.description] for cursor in (found, expected)]
    assert columns[0] == columns[1], query
    rows = [[tuple(map(_comparable, row)) for row in cursor] for cursor in (found, expected)]
    if not ordered:
        rows = [sorted(each, key=repr) for each in rows]
    assert rows[0] == rows[1], query
    return rows[0]


def asking(connection):
    return lambda select: connection.execute(f"SELECT ({select})::text").fetchone()[0]


def _comparable(value):
    if isinstance(value, list):
        return list(map(_comparable, value))
    return float(f"{float(value):.9g}") + 0 if isinstance(value, float | Decimal) else value
