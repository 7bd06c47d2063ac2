"""Empty groups, unknown means and the coverage of intervals, under real noise."""

import json

import pytest

from overlook_pg import Client
from overlook_pg.cli.main import run

RANKED = "SELECT dest, origin, {0} FROM flights GROUP BY 1, 2 ORDER BY {0} {1} LIMIT 50"


@pytest.fixture(scope="module")
def routes(flights_db):
    return set(flights_db.curator.execute("SELECT DISTINCT dest, origin FROM flights"))


@pytest.mark.parametrize("mode", ["last", "keep", "hide"])
@pytest.mark.parametrize(
    ("aggregate", "way"), [("avg(dep_delay)", "DESC"), ("count(*)", "ASC"), ("sum(distance)", "ASC")]
)
def test_empty_groups_never_win_a_ranking(demo, routes, aggregate, way, mode):
    result = demo.sql(RANKED.format(aggregate, way), empty_groups=mode)
    assert len(result) == 50
    assert sum(row[:2] not in routes or row[2] is None for row in result) <= 1  # one query in 100 has a stray
    assert (
        "that noise could explain are " + ("left out" if mode == "hide" else "listed last")
        in result.notices[-1]
    )


def test_they_are_listed_only_by_the_outermost_aggregate(demo, routes):
    grouped = "SELECT dest, origin, count(*) FROM flights GROUP BY 1, 2"
    assert len(demo.sql(grouped)) == 106 * 4
    for query in [f"SELECT * FROM ({grouped}) AS q", "SELECT DISTINCT dest, origin FROM flights"]:
        result = demo.sql(query)
        assert len({row[:2] for row in result} - routes) <= 1
        assert len(result) > 150
        assert f"{106 * 4 - len(result)} groups that noise could explain are left out" in result.notices[-1]
        assert len(demo.sql(query, empty_groups="keep")) == 106 * 4


def test_the_table_hides_them_and_files_list_them(flights_db, capsys):
    command = [
        "sql",
        "SELECT origin, avg(dep_delay) FROM flights GROUP BY 1",
        "-d",
        flights_db.dsn("analyst"),
    ]
    assert run(command) == 0
    out, err = capsys.readouterr()
    assert [line.split()[0] for line in out.splitlines()[2:5]] == ["EWR", "JFK", "LGA"]
    assert all(
        len(number.partition(".")[2]) <= 3 for line in out.splitlines()[2:5] for number in line.split()
    )
    assert len(out.splitlines()) == 6 or "1 group that noise could explain is left out. --empty-groups" in err
    assert run([*command, "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["origin"] for row in rows] == ["EWR", "JFK", "LGA", None]
    assert rows[0]["avg"] != round(rows[0]["avg"], 4)


def test_the_mean_of_rows_that_noise_could_explain_is_null(demo):
    for argument in ["dep_delay", "hour"]:  # a measure, and cells
        rows = demo.sql(f"SELECT avg({argument}) FROM flights WHERE dest = 'ANC' GROUP BY carrier").rows
        assert sum(row[0] is not None for row in rows) <= 1


def test_counts_and_measures_agree_with_the_functions(demo):
    query = (
        "SELECT count(*), sum(dep_delay), avg(dep_delay::float8) FROM flights"
        " WHERE carrier = 'UA' AND distance >= 730"
    )
    filter = {"carrier": "UA", "distance": {">=": 730}}
    [row] = demo.sql(query).rows
    assert (row[0], *row[3:5]) == demo.count("flights", filter=filter).rows[0]
    assert (row[1], *row[5:7]) == pytest.approx(
        demo.sum("flights", "dep_delay", filter=filter).rows[0], abs=1
    )
    assert (row[2], *row[7:]) == pytest.approx(demo.mean("flights", "dep_delay", filter=filter).rows[0])


def test_three_columns_of_any_size_add_up_to_the_total(demo):
    query = "SELECT dep_delay / 200, arr_delay / 200, distance / 1000, count(*) FROM flights GROUP BY 1, 2, 3"
    assert sum(row[3] for row in demo.sql(query)) == demo.count("flights").value


def test_an_argument_of_one_column_stays_out_of_the_product(demo):
    query = "SELECT dest, month, sum({}) FROM flights GROUP BY 1, 2"  # 2 million combinations of cells
    size, positive, negative = (
        demo.sql(query.format(each), empty_groups="hide")
        for each in ["abs(dep_delay)", "greatest(dep_delay, 0)", "least(dep_delay, 0)"]
    )
    assert len(size) > 500
    assert [row[2] for row in size] == [a[2] - b[2] for a, b in zip(positive, negative, strict=True)]


def test_a_difference_comes_from_the_two_measures(flights_db, demo):
    query = "SELECT origin, avg(arr_delay - dep_delay) FROM flights GROUP BY 1 ORDER BY 1"
    rows = demo.sql(query, confidence=0.9999).rows
    for (_, truth), (_, mean, low, high) in zip(flights_db.curator.execute(query), rows, strict=False):
        assert low < mean < high < low + 3
        assert abs(mean - truth) < 1.5


AGGREGATES = [
    "count(*) FILTER (WHERE x % 3 = 0 OR flag)",
    "sum(x)",
    "avg(x)",
    "avg(measured * 2 + 1)",
    "sum(x * flag::int)",
    "avg(measured * (x - 9))",
    "stddev(x)",
    "percentile_cont(0.8) WITHIN GROUP (ORDER BY x)",
]


def test_intervals_cover_as_often_as_they_say(db):
    """Each of the 200 groups has noise of its own, and the same rows."""
    db.curator.execute("""CREATE TABLE t AS SELECT g, n * n % 40 AS x, n % 17 AS measured, n % 4 = 0 AS flag
                          FROM generate_series(1, 200) AS g, generate_series(1, 600) AS n""")
    columns = {"g": {"values": list(range(1, 201))}, "x": {"min": 0, "max": 39, "step": 1}}
    policy = {"epsilon": 2, "delta": 1e-6, "columns": columns | {"flag": {"values": [False, True]}}}
    db.publish("t", "t", policy | {"measures": {"measured": {"min": 0, "max": 20}}, "together": 3})
    for aggregate in AGGREGATES:
        query = f"SELECT {aggregate} FROM t WHERE g > 0 GROUP BY g"
        [truth] = db.curator.execute(query).fetchone()
        covered = sum(low <= truth <= high for _, low, high in Client(db.analyst).sql(query, confidence=0.7))
        is_cautious = aggregate.startswith(("stddev", "percentile"))
        assert 105 <= covered <= (200 if is_cautious else 175), aggregate


@pytest.mark.parametrize(
    "aggregate", ["avg(x)", "sum(x)", "avg(x * 2 - 1)", "avg(sqrt(x))", "sum(x * y)", "stddev(x)"]
)
@pytest.mark.parametrize("source", ["bounded", "endless"])
def test_intervals_cover_the_width_of_long_tailed_cells(tailed, aggregate, source):
    query = f"SELECT {aggregate} FROM {source}"
    [truth] = tailed.curator.execute(query).fetchone()
    result = Client(tailed.analyst).sql(query)
    [(value, low, high)] = result
    assert low <= truth <= high
    assert value != truth
    assert "lower bound" in result.notices[0]


@pytest.fixture(scope="module")
def tailed(module_db):
    for name, end in [("bounded", {"max": 10**5}), ("endless", {})]:
        module_db.curator.execute(
            f"CREATE TABLE {name} AS SELECT exp(n / 90.0)::int AS x, n % 7 AS y"
            " FROM generate_series(1, 1000) AS n"
        )
        columns = {"x": {"boundaries": [0, 10, 100, 1000], **end}, "y": {"min": 0, "max": 7, "step": 2}}
        module_db.publish(name, name, {"epsilon": 1e6, "columns": columns, "together": 2})
    return module_db
