"""What the catalogue cannot show: real noise, intervals, sessions and sources."""

from datetime import datetime
from zoneinfo import ZoneInfo

import psycopg
import pytest

from overlook_pg import Client, InvalidArgument, UnknownColumn, UnsupportedQuery

BY_MONTH = """
    SELECT origin, date_trunc('month', time_hour), count(*) FROM flights
    WHERE origin <> 'LGA' GROUP BY 1, 2 HAVING count(*) > 100 ORDER BY 3 DESC LIMIT 10
"""


def test_counts_and_intervals_are_those_of_the_functions(flights):
    result = flights.sql(BY_MONTH, confidence=0.9)
    assert result.columns == ("origin", "date_trunc", "count", "ci_low", "ci_high")
    assert [row[2] for row in result] == sorted((row[2] for row in result), reverse=True)
    assert len(result) == 10
    for origin, month, *noisy in result:
        assert (month.day, month.hour, month.tzinfo) == (1, 0, ZoneInfo("America/New_York"))
        end = datetime(month.year + month.month // 12, month.month % 12 + 1, 1)
        filter = {"origin": origin, "time_hour": {">=": month, "<": end}}
        assert [tuple(noisy)] == flights.count("flights", filter=filter, confidence=0.9).rows


def test_each_of_several_counts_gets_its_own_interval(flights):
    result = flights.sql(
        "SELECT count(*) FILTER (WHERE dep_delay >= 15) AS late, avg(dep_delay), count(dep_delay),"
        " count(DISTINCT dest) FROM flights"
    )
    [row] = result.to_dicts()
    assert list(row)[:4] == ["late", "avg", "count", "count_2"]
    for name, expected in [
        ("late", flights.count("flights", filter={"dep_delay": {">=": 15}})),
        ("count", flights.count("flights", filter={"dep_delay": {"!=": None}})),
        ("count_2", flights.distinct_count("flights", "dest")),
    ]:
        assert [(row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"])] == expected.rows


def test_a_group_for_each_cell_has_the_intervals_of_the_heat_map(flights):
    query = (
        "SELECT count(*), count(*) FILTER (WHERE dep_delay < 0) AS early FROM flights"
        " WHERE origin IS NOT NULL AND dep_delay BETWEEN -20 AND 19 GROUP BY origin, dep_delay"
        " ORDER BY origin, dep_delay"
    )
    expected = flights.heatmap("flights", "origin", "dep_delay", y_edges=range(-20, 21), confidence=0.9)
    for row, cell in zip(flights.sql(query, confidence=0.9), expected.to_dicts(), strict=True):
        noisy = (cell["count"], cell["ci_low"], cell["ci_high"])
        assert (row[0], *row[2:4]) == noisy
        assert (row[1], *row[4:]) == (noisy if int(cell["y_low"]) < 0 else (0, 0, 0))


def test_the_intervals_of_counts_come_first_and_keep_their_names(client):
    result = client.sql("SELECT round(avg(delay), 1) AS mean, sum(km), count(*), 100 / count(*) FROM trips")
    assert result.columns[4:] == (
        *("ci_low", "ci_high"),
        *("mean_ci_low", "mean_ci_high"),
        *("sum_ci_low", "sum_ci_high"),
    )
    assert result.notices[-1].startswith("`100 / count(*)` has no interval")
    assert client.sql("SELECT avg(delay) FROM trips").columns == ("avg", "ci_low", "ci_high")


@pytest.mark.parametrize(("aggregate", "method"), [("sum", "sum"), ("avg", "mean")])
def test_sums_and_means_have_the_intervals_of_the_functions(flights, aggregate, method):
    query = f"SELECT origin, {aggregate}(dep_delay) FROM flights WHERE origin IS NOT NULL GROUP BY 1"
    for origin, *noisy in flights.sql(query, confidence=0.9):
        [expected] = getattr(flights, method)(
            "flights", "dep_delay", filter={"origin": origin}, confidence=0.9
        )
        assert list(map(float, noisy)) == pytest.approx(expected, rel=1e-4)


def test_the_mean_of_a_small_group_is_possible_and_has_a_wide_interval(flights):
    query = "SELECT avg((dep_delay >= 15)::int) FROM flights WHERE carrier = 'OO' AND dep_delay >= 0"
    [(mean, low, high)] = flights.sql(query, confidence=0.9999)
    assert mean is None or 0 <= mean <= 1
    assert (low, high) == (0, 1)


def test_a_scaled_aggregate_has_the_scaled_interval(flights):
    [row] = flights.sql(
        "SELECT avg(dep_delay), round(60 * avg(dep_delay), 1), (avg(dep_delay) / 2)::numeric(4, 2)"
        " FROM flights"
    )
    ends = list(map(float, row[3:]))
    assert ends[0] < row[0] < ends[1]
    assert ends[2:] == pytest.approx([end * factor for factor in (60, 0.5) for end in ends[:2]], abs=0.051)


def test_a_zone_other_than_the_sessions_is_named_where_it_matters(client):
    [notice] = client.sql("SELECT at::date, count(*) FROM trips GROUP BY 1").notices
    assert "America/New_York, not in the session's, Pacific/Honolulu" in notice
    assert not client.sql("SELECT count(*) FROM trips GROUP BY extract(epoch FROM at) >= 0").notices


def test_a_cap_on_each_persons_rows_is_named(db):
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS person, 1 AS x FROM generate_series(1, 9)")
    unit = {"column": "person", "max_rows": 2}
    db.publish("t", "t", {"epsilon": 1e6, "columns": {"x": {"values": [1]}}, "privacy_unit": unit})
    result = Client(db.analyst).sql("SELECT count(*) FROM t")
    assert result.rows == [(2, 2, 2)]
    assert 'at most 2 of the rows of each "person"' in result.notices[0]


def test_negative_counts_raise_nothing(flights):
    result = flights.sql(
        "SELECT count(*), sqrt(count(*)), ln(count(*)), avg(dep_delay) FROM flights"
        " WHERE dep_delay >= 1200 GROUP BY dep_delay"
    )
    negative = [row[1:4] for row in result if row[0] < 0]
    assert set(negative) == {(None, None, None)}


@pytest.mark.parametrize("setting", ["TimeZone = 'Asia/Tokyo'", "search_path = ''"])
def test_the_explained_statement_runs_by_itself_in_any_session(listed_flights_db, flights, setting):
    query = BY_MONTH.replace("WHERE", "WHERE time_hour > '2013-03-01' AND")
    statement = flights.explain(query)
    assert statement.startswith("-- `time_hour > '2013-03-01'` cuts through")
    session = listed_flights_db.connect("analyst")
    session.execute(f"SET {setting}")
    assert session.execute(statement).fetchall() == flights.sql(query).rows


def test_each_column_is_read_in_its_own_zone(trips, client):
    query = (
        "SELECT at::date, abroad::date, count(*) FROM trips GROUP BY 1, 2 HAVING count(*) > 0 ORDER BY 1, 2"
    )
    expected = trips.curator.execute(
        "SELECT (at AT TIME ZONE 'America/New_York')::date, (abroad AT TIME ZONE 'Europe/Berlin')::date,"
        " count(*) FROM overlook_quantized.trips GROUP BY 1, 2 ORDER BY 1, 2"
    )
    result = client.sql(query)
    assert [row[:3] for row in result] == expected.fetchall()
    assert not any("cuts" in notice for notice in result.notices)


def test_at_local_is_the_columns_zone_on_any_server(client):
    query = "SELECT at AT {}, count(*) FROM trips GROUP BY 1"
    assert client.sql(query.format("LOCAL")).rows == client.sql(query.format("TIME ZONE 'EST5EDT'")).rows


def test_a_callers_transaction_is_left_as_it_was(trips):
    connection = trips.connect("analyst")
    connection.execute("SET TimeZone = 'Asia/Tokyo'")
    with connection.transaction():
        with pytest.raises(UnknownColumn):
            Client(connection).sql("SELECT count(*) FROM trips GROUP BY nothing")
        Client(connection).sql("SELECT count(*) FROM trips WHERE at < '2021-03-01'")
        settings = "SELECT current_setting('TimeZone'), current_setting('transaction_read_only')"
        assert connection.execute(settings).fetchone() == ("Asia/Tokyo", "off")


@pytest.mark.parametrize("confidence", [0, 1, 95, float("nan"), "high"])
def test_a_bad_confidence_is_refused(client, confidence):
    with pytest.raises(InvalidArgument):
        client.explain("SELECT sum(km) FROM trips", confidence=confidence)


def test_backslashes_are_never_read_as_escapes(trips):
    connection = trips.connect("analyst")
    connection.execute("SET standard_conforming_strings = off")
    with pytest.raises(UnsupportedQuery, match="standard_conforming_strings"):
        Client(connection).sql(r"SELECT count(*) FROM trips WHERE city = 'a\'")


def test_awkward_names(bare_db):
    db = bare_db.install(schema="Private API")
    db.curator.execute(
        '''CREATE TABLE "Søme ""T""" AS SELECT 1 AS "cell", 2 AS "it's 100%", 'é' AS "count"'''
    )
    columns = {
        "cell": {"values": [1]},
        "it's 100%": {"min": 0, "max": 9, "step": 1},
        "count": {"values": ["é"]},
    }
    policy = {
        "epsilon": 1e6,
        "columns": columns,
        "synopses": [{"columns": list(columns)}],
        "distinct": [{"column": "count"}],
    }
    db.publish("My 'release'", '"Søme ""T"""', policy)
    client = Client(db.analyst)
    for table in ['''"My 'release'"''', '"Søme ""T"""', 'public."Søme ""T"""']:
        query = f"""SELECT cell, count, sum("it's 100%"), count(*) FROM {table}"""
        query += " GROUP BY 1, 2 HAVING count(*) > 0"
        assert [row[:4] for row in client.sql(query)] == [(1, "é", 2, 1)]
        assert client.sql(f"SELECT count(DISTINCT count) FROM {table}").rows[0][0] == 1


def test_an_enum_that_is_gone_keeps_its_order(db):
    db.curator.execute("CREATE TYPE size AS ENUM ('s', 'l'); CREATE TABLE t AS SELECT 's'::size AS x")
    db.publish("t", "t", {"epsilon": 1e6, "columns": {"x": {"values": ["s", "l"]}}})
    query = "SELECT x, count(*) FROM t WHERE x IS NOT NULL GROUP BY 1 ORDER BY 1"
    assert [row[0] for row in Client(db.analyst).sql(query)] == ["s", "l"]
    db.curator.execute("DROP TABLE t; DROP TYPE size CASCADE")
    result = Client(db.analyst).sql(query)
    assert [row[0] for row in result] == ["s", "l"]
    assert not any("as text" in notice for notice in result.notices)


def test_the_analyst_who_gets_these_answers_cannot_read_the_source(trips):
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        trips.analyst.execute("SELECT count(*) FROM trips")


def test_virtual_storage_answers_too(db):
    db.curator.execute("CREATE TABLE t AS SELECT generate_series(1, 9) AS x")
    columns = {"x": {"min": 1, "max": 8, "step": 1}}
    db.publish("t", "t", {"epsilon": 1e6, "columns": columns, "storage": "virtual"})
    result = Client(db.analyst).sql("SELECT count(*), avg(x) FROM t WHERE x > 5")
    assert result.rows == [(3, 7, 3, 3, 7, 7)]
    assert "missing cell" in result.notices[0]


@pytest.mark.parametrize("columns", [{"x": {"values": [1]}}, {}])
def test_a_column_with_only_a_distinct_count(db, columns):
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS x, n AS id FROM generate_series(1, 9) AS n")
    db.publish("t", "t", {"epsilon": 1e6, "columns": columns, "distinct": [{"column": "id"}]})
    client = Client(db.analyst)
    assert client.sql("SELECT count(DISTINCT t.id) FROM t HAVING count(DISTINCT id) > 1").rows == [(9, 9, 9)]
    with pytest.raises(UnknownColumn, match="only count"):
        client.sql("SELECT count(id) FROM t")
    with pytest.raises(UnknownColumn, match="only count"):
        client.sql("SELECT count(*) FROM t GROUP BY id")


def test_past_thirty_expressions_a_cut_is_assumed(client):
    conditions = " OR ".join(f"km / 20 + {n} = {n}" for n in range(31))
    [notice] = client.sql(f"SELECT count(*) FROM trips WHERE {conditions}").notices
    assert "+ 30 = 30` may cut" in notice
