"""Plain SQL on clamped columns, "other", measures, capped people and releases that grow."""

import pytest
from psycopg.types.json import Jsonb

from overlook_pg import Client, InvalidArgument, NotPublished
from overlook_pg.errors import translated
from tests.server.growing import publish_visits, refresh


@pytest.fixture(scope="module")
def clamped(module_db):
    module_db.curator.execute("""
        CREATE TABLE t AS SELECT n - 20 AS x, n AS m, (ARRAY['a', 'b', 'rare', 'odd'])[1 + n % 4] AS kind,
            (n % 10 / 10.0)::real AS part FROM generate_series(0, 99) AS n""")
    columns = {
        "x": {"min": 0, "max": 49, "step": 1, "clamp": True},
        "kind": {"values": ["a", "b"], "other": True},
        "part": {"min": 0, "max": 0.9, "step": 0.1},
    }
    measures = {"m": {"min": 10, "max": 60}}
    module_db.publish("t", "t", {"epsilon": 1e6, "columns": columns, "measures": measures, "together": 2})
    return module_db


@pytest.mark.parametrize(
    ("clause", "piece"),
    [
        ("WHERE x >= 5", None),
        ("WHERE x < 49 AND x > 0 AND x IS NOT NULL", None),
        ("WHERE x BETWEEN 1 AND 9 GROUP BY x / 2", None),
        ("WHERE x >= 0", "cuts through"),
        ("WHERE x = 49", "cuts through"),
        ("WHERE x > 70", "first or last cell"),
        ("WHERE x % 2 = 0", "first or last cell"),
        ("GROUP BY x", "first or last cell"),
        ("WHERE kind = 'a' OR kind NOT IN ('a', 'b')", None),
        ("WHERE kind = 'rare'", 'count as "other"'),
        ("WHERE kind = 'other'", 'count as "other"'),
        ("WHERE kind < 'p'", 'count as "other"'),
        ("WHERE kind LIKE 'r%'", 'count as "other"'),
        ("GROUP BY kind", 'count as "other"'),
        ("WHERE part < 0.3 OR part >= '0.7'", None),
        ("WHERE part >= 0.7", "cuts through"),  # as a real, 0.7 is a little less
    ],
)
def test_an_answer_is_the_sources_or_says_why_not(clamped, clause, piece):
    query = f"SELECT count(*) FROM t {clause}"
    result = Client(clamped.analyst).sql(query)
    if piece:
        assert any(piece in notice for notice in result.notices), result.notices
    else:
        assert not result.notices
        assert sorted(row[:1] for row in result) == sorted(clamped.curator.execute(query))


def test_a_measure_gives_the_clamped_values_and_says_so(clamped):
    result = Client(clamped.analyst).sql("SELECT sum(m), avg(m / 10.0) FROM t WHERE kind = 'a'")
    query = (
        "SELECT sum(m), avg(m / 10.0) FROM (SELECT least(greatest(m, 10), 60) AS m FROM t WHERE kind = 'a') q"
    )
    assert result.rows[0][:2] == clamped.curator.execute(query).fetchone()
    assert result.notices == (
        'Values of "m" are clamped to [10, 60]: one outside that range counts as its nearer end.',
    )


def test_people_are_counted_by_group_and_the_cap_is_named_where_it_cuts(db):
    db.curator.execute(
        "CREATE TABLE t AS SELECT n % 10 AS person, n % 2 AS x, n % 3 AS y FROM generate_series(1, 60) n"
    )
    policy = {
        "epsilon": 1e6,
        "columns": {"x": {"values": [0, 1]}, "y": {"values": [0, 1, 2]}},
        "distinct": [{"column": "person", "by": by} for by in (["x"], ["x", "y"])] + [{"column": "person"}],
    }
    db.publish("t", "t", policy | {"privacy_unit": {"column": "person", "max_rows": 6}})
    client = Client(db.analyst)
    query = "SELECT x, y, count(DISTINCT person) FROM t GROUP BY ROLLUP (x, y) ORDER BY 1, 2"
    result = client.sql(query, empty_groups="hide")
    assert [row[:3] for row in result] == db.curator.execute(query).fetchall()
    assert "at most 6 of the rows" in result.notices[0]
    assert client.sql("SELECT count(person) FROM t").rows == [(60, 60, 60)]
    assert not client.sql("SELECT count(DISTINCT person) FROM t").notices
    with pytest.raises(NotPublished, match="do not add up"):
        client.sql("SELECT count(DISTINCT person) FROM t WHERE x = 1 OR y = 1")


def test_the_period_is_a_further_column_and_open_connections_see_new_ones(db):
    publish_visits(db)
    db.curator.execute("SET TimeZone = 'America/New_York'")
    client = Client(db.connect("analyst"))
    query = (
        "SELECT date_trunc('week', at), colour, count(*) FROM t WHERE x < 5 {} GROUP BY 1, 2 ORDER BY 1, 2"
    )
    statement = client.sql(query.format(""), empty_groups="hide").sql
    for through, end in [("2024-01-16", "2024-01-15"), ("2024-02-01", "2024-01-29")]:
        refresh(db.curator, through)
        expected = db.curator.execute(query.format(f"AND at < '{end}'")).fetchall()
        assert [row[:3] for row in db.analyst.execute(statement)] == expected
        for condition, is_past in [("", True), (f"AND at <= '{end}'", True), (f"AND at < '{end}'", False)]:
            result = client.sql(query.format(condition), empty_groups="hide")
            assert [row[:3] for row in result] == expected
            assert any(f"before {end}" in notice for notice in result.notices) == is_past
    assert all(row[0] for row in client.sql("SELECT at, avg(price) FROM t GROUP BY 1"))
    assert client.sql("SELECT count(*), avg(price) FROM t WHERE at >= '2024-06-03'").rows[0][:2] == (0, None)


@pytest.mark.parametrize(
    ("request_", "lists"),
    [
        ({"columns": ["x"]}, None),
        (
            {"columns": ["x"], "aggregates": [{"function": "count", "axes": [0], "values": 0, "text": 0}]},
            "0 99,|0,",
        ),
        (
            {"columns": ["x"], "aggregates": [{"function": "count", "axes": [0], "values": 0, "text": 0}]},
            "0 9,|7,",
        ),
        (
            {"columns": ["x"], "aggregates": [{"function": "sum", "axes": [0], "values": 1, "text": 0}]},
            "0 9,|0 x,",
        ),
        (
            {
                "arguments": ["x"],
                "aggregates": [
                    {"function": "sum", "values": 0, "text": 0, "argument": 0, "argument_values": 1}
                ],
            },
            "0 9,|1,2,|,",
        ),
        ({"aggregates": [{"function": "drop", "text": 0}]}, ","),
        ({"aggregates": [], "remarks": [{"kind": "compared", "column": "x", "comparisons": [{}]}]}, ","),
    ],
)
def test_the_server_refuses_a_request_that_the_rewriter_would_not_make(clamped, request_, lists):
    with pytest.raises(InvalidArgument), translated():
        clamped.analyst.execute("SELECT overlook._estimates('t', %s, NULL, %s)", [Jsonb(request_), lists])
