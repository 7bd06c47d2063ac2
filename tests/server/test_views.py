"""The noisy views, the functions under them, and the quantized views."""

import pytest

from tests.server.helpers import DIGITS, column, publish_digits, publish_query, refused, rows, value


def test_sums_equal_the_functions_counts(listed_flights_db):
    analyst = listed_flights_db.analyst
    grouped = """SELECT sum(count) FROM overlook_views.flights_by_origin_dep_delay
                 WHERE origin IS NOT NULL AND dep_delay >= 0 AND dep_delay < 90
                 GROUP BY origin, dep_delay / 15
                 ORDER BY origin, dep_delay / 15"""
    heat_map = "SELECT count FROM private_heatmap('flights', 'origin', 'dep_delay', y_edges => %s::int[])"
    assert column(analyst, grouped) == column(analyst, heat_map, list(range(0, 91, 15)))
    two_trees = (
        "SELECT sum(count) FROM overlook_views.flights_by_distance_air_time WHERE distance > 777 "
        "AND air_time IS NULL"
    )
    filter = {"distance": {">": 777}, "air_time": None}
    assert value(analyst, two_trees) == value(
        analyst, "SELECT count FROM private_count('flights', %s)", filter
    )


def test_a_margin_of_cells_is_that_of_the_same_filter(listed_flights_db):
    margin = """SELECT overlook.margin('flights', '{origin,dep_delay}', array_agg(cell))
                FROM overlook.cells('flights', '{origin,dep_delay}') WHERE x <> 'JFK'
                AND y::int BETWEEN 7 AND 99"""
    filter = {"origin": {"!=": "JFK"}, "dep_delay": {">=": 7, "<=": 99}}
    expected = value(
        listed_flights_db.analyst, "SELECT ci_high - count FROM private_count('flights', %s)", filter
    )
    assert value(listed_flights_db.analyst, margin) == expected


def test_cell_margins_are_those_of_each_cell_alone(listed_flights_db):
    query = """SELECT (overlook.cell_margins('flights', names))[cell + 1] AS listed,
                      overlook.margin('flights', names, ARRAY[cell]) AS alone
               FROM (SELECT ARRAY['air_time', 'distance']) AS given(names),
                    unnest('{0,17,500,501,9999,72644}'::int8[]) AS cell"""
    assert all(row.listed == row.alone > 0 for row in rows(listed_flights_db.analyst, query))


def test_calendar_groups(listed_flights_db):
    query = """SELECT sum(count) FROM overlook_views.flights_by_time_hour WHERE time_hour IS NOT NULL
               GROUP BY extract(isodow FROM time_hour AT TIME ZONE 'America/New_York') ORDER BY 1"""
    by_weekday = column(listed_flights_db.analyst, query)
    assert len(by_weekday) == 7
    assert abs(by_weekday[0] - 38_720) < 2000  # Saturdays


def test_columns_keep_their_types_for_bi_tools(db):
    db.curator.execute("CREATE TYPE mood AS ENUM ('sad', 'ok')")
    columns = {
        "m": {"values": ["ok", "sad"]},
        "r": {"min": 0, "max": 0.2, "step": 0.1},
        "d": {"boundaries": ["2013-01-01"]},
    }
    query = "SELECT 'ok'::mood AS m, 0.15::real AS r, date '2014-01-01' AS d"
    publish_query(db, "t", query, columns, synopses=[{"columns": list(columns)}, {"columns": []}])
    types = (
        "SELECT udt_name FROM information_schema.columns WHERE table_name = 't_by_m_r_d' "
        "ORDER BY ordinal_position"
    )
    assert column(db.analyst, types) == ["mood", "float4", "date", "int8"]
    assert value(db.analyst, "SELECT count(*) FROM overlook_views.t_by_m_r_d") == 3 * 4 * 2
    assert (
        value(db.analyst, "SELECT v::text FROM overlook_views.t_by_m_r_d AS v WHERE count > 0")
        == "(ok,0.1,2013-01-01,1)"
    )
    assert column(db.analyst, "TABLE overlook_views.t_total") == [1]


def test_long_names_do_not_collide_and_large_synopses_have_no_view(db):
    long = "x" * 62
    columns = {f"{long}a": DIGITS, f"{long}b": DIGITS, "big": {"min": 0, "max": 10**6, "step": 1}}
    publish_query(db, "t", f"SELECT 1 AS {long}a, 2 AS {long}b, 3 AS big", columns)
    first, second, big = column(db.analyst, "SELECT view_name FROM overlook.synopses ORDER BY synopsis")
    assert [column(db.analyst, f"SELECT * FROM {each} WHERE count = 1") for each in (first, second)] == [
        [1],
        [2],
    ]
    assert big is None
    with refused("OV006", "1,000,000"):
        db.analyst.execute("SELECT * FROM overlook.cells('t', '{big}')")


@pytest.mark.parametrize("cells", ["{-1}", "{11}", "{1,1}", "{NULL}", "{{1},{2}}"])
def test_a_margin_refuses_bad_cell_numbers(module_db, cells):
    if not rows(module_db.analyst, "TABLE overlook.releases"):
        publish_digits(module_db)
    with refused("OV002", "cells"):
        rows(module_db.analyst, "SELECT overlook.margin('t', '{x}', %s)", cells)


def test_a_margin_reads_any_flat_list_up_to_the_limit(listed_flights_db):
    margin = "SELECT overlook.margin('flights', '{{origin}}', {})".format
    same = ["'{1,2}'", "'[5:6]={1,2}'", "('{NULL,1,2}'::int8[])[2:3]"]
    assert len({value(listed_flights_db.analyst, margin(cells)) for cells in same}) == 1
    assert value(listed_flights_db.analyst, margin("'{}'")) == 0
    with refused("OV006", "32,000,000"):
        value(listed_flights_db.analyst, margin("array_fill(1::int8, '{3000000}')"))


def test_a_quantized_view_is_for_those_who_can_read_the_source(db):
    publish_query(db, "t", "SELECT unnest('{7,12,99}'::int[]) AS x", {"x": {"min": 0, "max": 19, "step": 5}})
    assert column(db.curator, "TABLE overlook_quantized.t") == [5, 10, None]
    other = db.create_login("other_curator", "overlook_curator")
    for connection in (db.analyst, other):
        with refused("42501"):
            connection.execute("TABLE overlook_quantized.t")
    db.curator.execute("GRANT SELECT ON t TO other_curator")
    assert len(rows(other, "TABLE overlook_quantized.t")) == 3


def test_a_quantized_view_follows_its_source_and_never_holds_it(db):
    publish_digits(db)
    db.curator.execute("ALTER TABLE t RENAME TO u; DELETE FROM u WHERE id > 1")
    assert column(db.curator, "TABLE overlook_quantized.t") == [0, 1]
    db.curator.execute("ALTER TABLE u RENAME x TO y")
    with refused("OV008", '"x"'):
        db.curator.execute("TABLE overlook_quantized.t")
    db.curator.execute("DROP TABLE u")
    with refused("OV008", "public.u", "dropped"):
        db.curator.execute("TABLE overlook_quantized.t")


def test_a_weighted_margin_is_that_of_the_same_sum(listed_flights_db):
    def margin(weight, center=0):
        return value(
            listed_flights_db.analyst,
            f"""SELECT overlook.weighted_margin('flights', '{{dep_delay}}', array_agg(cell),
                array_agg({weight}), %s)
                FROM overlook.cells('flights', '{{dep_delay}}') WHERE x IS NOT NULL""",
            center,
        )

    expected = value(
        listed_flights_db.analyst, "SELECT ci_high - value FROM private_sum('flights', 'dep_delay')"
    )
    assert margin("x::float8") == margin("x::float8 + 5", 5) == pytest.approx(expected)
    assert (margin("3", 3), margin("'NaN'::float8")) == (0, None)
    assert (
        value(listed_flights_db.analyst, "SELECT overlook.weighted_margin('flights', '{origin}', NULL, NULL)")
        == 0
    )
    with refused("OV002", "weights"):
        margin("NULL::float8")
