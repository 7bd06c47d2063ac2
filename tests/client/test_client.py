import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import overlook_pg
from overlook_pg import Client

JFK = {"origin": "JFK"}

# A call, and the SQL that it must equal.
CALLS = [
    (lambda c: c.histogram("flights", "dep_delay"), "histogram('flights', 'dep_delay')"),
    (lambda c: c.histogram("flights", "dep_delay", np.int64(7)), "histogram('flights', 'dep_delay', 7)"),
    (
        lambda c: c.histogram("flights", "dep_delay", 30, low=-30, high=120.0, filter=JFK, confidence=0.9),
        """histogram('flights', 'dep_delay', -30, 120, 30, '{"origin": "JFK"}', 0.9)""",
    ),
    (lambda c: c.histogram("flights", "dep_delay", high=0), "histogram('flights', 'dep_delay', -60, 0)"),
    (
        lambda c: c.histogram("flights", "dep_delay", edges=np.array([0, 15, 60])),
        "histogram('flights', 'dep_delay', ARRAY[0, 15, 60])",
    ),
    (
        lambda c: c.histogram("flights", "time_hour", low=date(2013, 6, 1), high=pd.Timestamp("2013-07-01")),
        "histogram('flights', 'time_hour', '2013-06-01', '2013-07-01')",
    ),
    (
        lambda c: c.heatmap("flights", "origin", "dep_delay", y_buckets=4),
        "heatmap('flights', 'origin', 'dep_delay', y_buckets => 4)",
    ),
    (
        lambda c: c.heatmap("flights", "dep_delay", "distance", x_edges=range(0, 30, 10), y_edges=["0", 500]),
        "heatmap('flights', 'dep_delay', 'distance', x_edges => ARRAY[0, 10, 20], y_edges => ARRAY[0, 500])",
    ),
    (
        lambda c: c.count("flights", filter={"origin": {"JFK", None}, "dep_delay": {">=": Decimal("14.5")}}),
        """count('flights', '{"origin": ["JFK", null], "dep_delay": {">=": 15}}')""",
    ),
    (lambda c: c.count("flights", filter='{"origin": "JFK"}'), """count('flights', '{"origin": "JFK"}')"""),
    (lambda c: c.null_count("flights", "dep_delay"), "null_count('flights', 'dep_delay')"),
    (lambda c: c.distinct_count("flights", "dest"), "distinct_count('flights', 'dest')"),
    (lambda c: c.quantiles("flights", "dep_delay"), "quantiles('flights', 'dep_delay')"),
    (lambda c: c.quantiles("flights", "distance", [1]), "quantiles('flights', 'distance', '{1}')"),
    (lambda c: c.mean("flights", "distance"), "mean('flights', 'distance')"),
    (
        lambda c: c.sum("flights", "dep_delay", filter=JFK),
        """sum('flights', 'dep_delay', '{"origin": "JFK"}')""",
    ),
]

REFUSALS = [
    (lambda c: c.count("flight"), overlook_pg.UnknownRelease),
    (lambda c: c.columns("flight"), overlook_pg.UnknownRelease),
    (lambda c: c.synopses("'; --"), overlook_pg.UnknownRelease),
    (lambda c: c.histogram("flights", "tailnum"), overlook_pg.UnknownColumn),
    (lambda c: c.heatmap("flights_pure", "origin", "distance"), overlook_pg.NotPublished),
    (lambda c: c.quantiles("flights", "dep_delay", [0.5] * 101), overlook_pg.LimitExceeded),
    (lambda c: c.sql("SELECT * FROM flights"), overlook_pg.UnsupportedQuery),
    (lambda c: c.count("flights", confidence=95), overlook_pg.InvalidArgument),
    (lambda c: c.count("flights\0"), overlook_pg.InvalidArgument),
    (lambda c: c.count("\ud800"), overlook_pg.InvalidArgument),
    (lambda c: c.count(None), overlook_pg.InvalidArgument),
    (lambda c: c.count("flights", filter=["origin"]), overlook_pg.InvalidArgument),
    (lambda c: c.count("flights", filter="{origin: JFK}"), overlook_pg.InvalidArgument),
    (lambda c: c.count("flights", filter={"origin": object()}), overlook_pg.InvalidArgument),
    (lambda c: c.count("flights", filter={"origin": [[[["JFK"]]]]}), overlook_pg.InvalidArgument),
    (lambda c: c.count("flights", filter={"dep_delay": float("nan")}), overlook_pg.InvalidArgument),
    (lambda c: c.histogram("flights", "dep_delay", 2.5), overlook_pg.InvalidArgument),
    (lambda c: c.histogram("flights", "dep_delay", 3, edges=[1, 2]), overlook_pg.InvalidArgument),
    (lambda c: c.histogram("flights", "dep_delay", edges=[]), overlook_pg.InvalidArgument),
    (lambda c: c.quantiles("flights", "dep_delay", 0.5), overlook_pg.InvalidArgument),
]


@pytest.fixture(scope="module")
def client(flights_db):
    with overlook_pg.connect(flights_db.dsn("analyst")) as client:
        yield client


@pytest.mark.parametrize(("call", "function"), CALLS, ids=[function for _, function in CALLS])
def test_a_method_equals_its_function_and_its_own_sql(flights_db, client, call, function):
    result = call(client)
    assert result.rows
    assert result.rows == flights_db.analyst.execute(f"SELECT * FROM private_{function}").fetchall()
    assert result.rows == flights_db.analyst.execute(result.sql).fetchall()


@pytest.mark.parametrize(("call", "kind"), REFUSALS)
def test_a_refusal_has_its_class_and_a_hint(client, call, kind):
    with pytest.raises(kind) as refusal:
        call(client)
    assert refusal.value.sqlstate == kind.code
    assert refusal.value.hint


def test_an_estimate_names_its_parts(client):
    count = client.count("flights", confidence=0.9999)
    assert count.ci_low < count.value < count.ci_high
    assert abs(count.value - 336_776) < 3 * (count.ci_high - count.value)


def test_the_catalog(client):
    assert [row["release"] for row in client.releases().to_dicts()] == ["flights", "flights_pure"]
    columns = client.columns("flights").to_pandas().set_index("column_name")
    assert columns.loc["time_hour", "timezone"] == "America/New_York"
    assert ["origin", "dep_delay"] in list(client.synopses("flights_pure").to_pandas()["columns"])


def test_each_answer_keeps_its_own_notices_across_threads(client):
    bounds = [0, 5000] * 10
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda low: client.count("flights", filter={"dep_delay": {">": low}}), bounds)
    assert [["matches no cell" in each for each in result.notices] for result in results] == [[], [True]] * 10


def test_charts_draw_themselves(client):
    for result in [client.histogram("flights", "origin"), client.heatmap("flights", "origin", "carrier")]:
        assert "JFK" in result._repr_mimebundle_()["image/svg+xml"]


def test_a_chart_shows_its_notices(client):
    result = client.histogram("flights", "origin", filter={"dep_delay": 0.5})
    assert "no cell starts at 0.5" in result._repr_mimebundle_()["image/svg+xml"]
    assert result.to_pandas().attrs["notices"] == list(result.notices)


def test_the_sql_reads_as_a_person_would_write_it(client):
    written = "SELECT * FROM public.private_histogram('flights', 'dep_delay', -30, 120, buckets => 3)"
    assert client.histogram("flights", "dep_delay", 3, low=-30, high=120).sql == written


def test_connecting_by_the_environment_with_unusual_styles(flights_db, monkeypatch):
    options = "-c DateStyle=German -c IntervalStyle=iso_8601"
    for name, value in {**flights_db.env("analyst"), "PGOPTIONS": options}.items():
        monkeypatch.setenv(name, value)
    with overlook_pg.connect() as client:
        query = (
            "SELECT time_hour, time_hour - '2013-01-01', count(*) FROM flights GROUP BY 1 ORDER BY 1 LIMIT 2"
        )
        day, since, *_ = client.sql(query).rows[1]
    assert (day.date(), since.days) == (date(2013, 1, 2), 1)
    with pytest.raises(overlook_pg.ConnectionFailed):
        client.count("flights")


def test_connecting_fails_clearly(bare_db, flights_db, tmp_path):
    with pytest.raises(overlook_pg.NotInstalled):
        overlook_pg.connect(bare_db.dsn())
    with pytest.raises(overlook_pg.NotAllowed):
        Client(flights_db.outsider).count("flights")
    with pytest.raises(overlook_pg.ConnectionFailed):
        overlook_pg.connect(f"host={tmp_path}")


def test_functions_are_found_in_the_installed_schema(bare_db):
    db = bare_db.install(schema='My "API"')
    db.curator.execute("CREATE TABLE t AS SELECT true AS flag, 0.3::float8 AS x")
    columns = {"flag": {"values": [False, True]}, "x": {"min": 0, "max": 1, "step": 0.1}}
    db.publish("100% t", "t", {"epsilon": 1e6, "columns": columns})
    client = Client(db.analyst)
    assert client.count("100% t", filter={"flag": np.True_}).value == 1
    assert client.count("100% t", filter={"x": np.float32(0.3)}).value == 1
    assert client.count("100% t", filter={"x": {">": 0.3}}).value == 0


def test_importing_the_package_loads_nothing_heavy():
    script = """
import sys, overlook_pg
assert "psycopg" not in sys.modules
for name in overlook_pg.__all__:
    getattr(overlook_pg, name)
assert not {"pandas", "numpy", "pglast", "vl_convert"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_measures_and_grouped_distinct_counts(db):
    db.curator.execute("CREATE TABLE t AS SELECT n % 2 AS side, n AS pay FROM generate_series(1, 10) AS n")
    columns, measures = {"side": {"values": [0, 1]}}, {"pay": {"min": 0, "max": 6}}
    policy = {"epsilon": 1e6, "delta": 1e-9, "columns": columns, "measures": measures, "together": 2}
    db.publish("t", "t", policy | {"distinct": [{"column": "pay", "by": ["side"]}]})
    client = Client(db.analyst)
    [release] = client.releases().to_dicts()
    assert (release["delta"], release["noise"], release["together"]) == (Decimal("1e-9"), "laplace", 2)
    assert client.measures("t").rows == [("pay", "integer", 0, 6, 1)]
    assert [row["by"] for row in client.synopses("t").to_dicts() if row["kind"] == "distinct"] == [["side"]]
    assert client.distinct_count("t", "pay", filter={"side": 1}).value == 5
    buckets = client.measure_buckets("t", "pay", "side")
    assert [(row["sum"], row["mean"]) for row in buckets.to_dicts()] == [(24, 4.8), (21, 4.2)]
    assert "clamped to [0, 6]" in buckets.notices[0]
    db.curator.execute("SELECT overlook.set_budget('t', 2e6)")
    db.publish("bare", "t", {"epsilon": 1, "columns": columns})
    assert client.measures("bare").rows == []
    with pytest.raises(overlook_pg.UnknownRelease):
        client.measures("absent")
