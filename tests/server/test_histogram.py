import pytest

from tests.server.helpers import EXACT, column, counts, publish_query, refused, rows, value

NEW_YORK = {"timezone": "America/New_York"}
ROWS = """
    SELECT n % 200 - 20 AS x, (n % 12 + 1)::smallint AS month, n / 1000.0 AS price, n % 7 AS one,
           '2013-01-01 00:00-05'::timestamptz + n * interval '3 hours' AS at,
           date '2013-01-01' + n % 400 AS day,
           (ARRAY['EWR', 'JFK', 'other', NULL])[n % 4 + 1] AS origin, chr(65 + n % 30) || 'x' AS word,
           n::int8 << 28 AS huge
    FROM generate_series(0, 2999) AS n"""
COLUMNS = {
    "x": {"min": -10, "max": 149, "step": 1},
    "month": {"min": 1, "max": 12, "step": 1},
    "price": {"boundaries": [0, 0.5, 1, 2.5], "max": 2.75},
    "one": {"min": 3, "max": 3, "step": 1},
    "at": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 day"} | NEW_YORK,
    "day": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 month"},
    "origin": {"values": ["LGA", "JFK", "EWR"]},
    "word": {"boundaries": ["A", "G", "M", "S"]},
    "huge": {"min": 0, "max": 2**40 - 1, "step": 1},
}


@pytest.fixture(scope="module")
def analyst(module_db):
    publish_query(module_db, "exact", ROWS, COLUMNS, EXACT)
    publish_query(module_db, "noisy", ROWS, COLUMNS, 1)
    return module_db.analyst


def edges(analyst, arguments):
    found = rows(analyst, f"SELECT * FROM private_histogram('exact', {arguments})")
    assert [row.bucket for row in found] == list(range(1, len(found) + 1))
    assert [row.low for row in found[1:]] == [row.high for row in found[:-1]]
    return [row.low for row in found] + [found[-1].high]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("'x'", range(-10, 151, 5)),
        ("'x', 4", [-10, 30, 70, 110, 150]),
        ("'x', buckets => 1", [-10, 150]),
        ("'x', 0, 30, 3", [0, 10, 20, 30]),
        ("'x', 0, 10, 3", [0, 4, 7, 10]),
        ("'x', 0.5, 3.5", [1, 2, 3, 4]),
        ("'x', 0::smallint, 2::float8", [0, 1, 2]),
        ("'x', '0', '3'", [0, 1, 2, 3]),
        ("'x', 0, 3, 99999", [0, 1, 2, 3]),
        ("'x', 147, NULL::int", [147, 148, 149, 150]),
        ("'x', -500, 500, 2", [-10, 0, 150]),
        ("'x', ARRAY[0, 15, 60, 180]", [0, 15, 60, 150]),
        ("'x', ARRAY['-infinity', 0, 'infinity']::float8[]", [-10, 0, 150]),
        ("""'x', filter => '{"x": {">=": 5, "<": 8}}'""", [5, 6, 7, 8]),
        ("'month'", range(1, 14)),
        ("'one'", [3, 4]),
        ("'price'", [0, 0.5, 1, 2.5, 2.75]),
        ("'word'", ["A", "G", "M", "S", None]),
        ("'word', 'G', 'S'", ["G", "M", "S"]),
        ("'day', 2", ["2013-01-01", "2013-07-01", "2014-01-01"]),
        ("'day', date '2013-06-01', date '2013-08-01'", ["2013-06-01", "2013-07-01", "2013-08-01"]),
        ("'at', '2013-03-10', '2013-03-11'", ["2013-03-10 00:00:00-05", "2013-03-11 00:00:00-04"]),
        (
            "'at', ARRAY['2013-06-01 04:00Z', '2013-07-01 04:00Z']::timestamptz[]",
            ["2013-06-01 00:00:00-04", "2013-07-01 00:00:00-04"],
        ),
        ("'huge', 2", [0, 2**39, 2**40]),
    ],
)
def test_each_form_gives_its_edges(analyst, arguments, expected):
    assert edges(analyst, arguments) == [None if each is None else str(each) for each in expected]


@pytest.mark.parametrize("name", [name for name in COLUMNS if name != "origin"])
def test_without_noise_each_bucket_holds_the_rows_between_its_edges(analyst, module_db, name):
    kind = value(
        analyst, "SELECT type FROM overlook.columns WHERE release = 'exact' AND column_name = %s", name
    )
    order, last = (' COLLATE "C"' if kind == "text" else ""), "price = 2.75 AND high = '2.75'"
    found = rows(
        module_db.curator,
        f"""SELECT count, ci_low, ci_high, (
                SELECT count(*) FROM exact WHERE {name}{order} >= low::{kind}
                AND ({name}{order} < high::{kind} OR high IS NULL OR {last})) AS truth
            FROM private_histogram('exact', '{name}')""",
    )
    assert 1 <= len(found) <= 50
    assert all(len(set(row)) == 1 for row in found)
    missing = value(analyst, "SELECT count FROM private_null_count('exact', %s)", name)
    assert missing + sum(row.count for row in found) == 3000


def test_categories_keep_their_order_and_the_empty_ones(analyst):
    found = rows(analyst, "SELECT label, count FROM private_histogram('exact', 'origin')")
    assert found == [("LGA", 0), ("JFK", 750), ("EWR", 750)]
    assert value(analyst, "SELECT count FROM private_null_count('exact', 'origin')") == 1500
    assert value(analyst, "SELECT count FROM private_count('exact')") == 3000


def test_the_cdf_rises_to_one(analyst):
    assert column(analyst, "SELECT cdf FROM private_histogram('exact', 'x', 4)") == [0.25, 0.5, 0.75, 1]
    noisy = column(analyst, "SELECT cdf FROM private_histogram('noisy', 'x', 160)")
    assert noisy == sorted(noisy)
    assert (noisy[0] >= 0, noisy[-1]) == (True, 1)


def test_intervals_follow_the_confidence(analyst):
    query = (
        "SELECT ci_high - count AS up, count - ci_low AS down "
        "FROM private_histogram('noisy', 'one', confidence => %s)"
    )
    (low,), (high,) = rows(analyst, query, 0.9), rows(analyst, query, 0.999)
    assert 0 < low[0] == low[1] < high[0] == high[1]


def test_counts_may_be_negative(analyst):
    assert min(column(analyst, "SELECT count FROM private_histogram('noisy', 'huge', 0, 1000, 1000)")) < 0


@pytest.mark.parametrize(
    ("name", "a", "b", "c"), [("x", -3, 41, 137), ("huge", 12345, 2**33 + 7, 2**39 + 99)]
)
def test_ranges_add_up_exactly(analyst, name, a, b, c):
    def count(low, high):
        return value(analyst, f"SELECT count FROM private_histogram('noisy', '{name}', {low}, {high}, 1)")

    filtered = value(analyst, "SELECT count FROM private_count('noisy', %s)", {name: {">=": a, "<": c}})
    assert count(a, c) == count(a, b) + count(b, c) == filtered


def test_answers_are_the_same_on_every_call_connection_and_setting(analyst, module_db):
    def everything(connection):
        query = "SELECT * FROM public.private_histogram('noisy', %s)"
        return [rows(connection, query, name) for name in COLUMNS] + rows(
            connection, "SELECT * FROM public.private_histogram('noisy', 'at', '2013-06-01', '2013-07-01')"
        )

    other = module_db.connect("analyst")
    other.execute("""
        SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'German, DMY'; SET IntervalStyle = sql_standard;
        SET search_path = ''; SET standard_conforming_strings = off; SET array_nulls = off;
        SET bytea_output = escape; SET transform_null_equals = on; SET default_transaction_read_only = on""")
    assert everything(analyst) == everything(analyst) == everything(other)


def test_a_moment_falls_on_the_date_that_it_has_for_the_caller(analyst, module_db):
    other = module_db.connect("analyst")
    other.execute("SET TimeZone = 'America/New_York'")
    june = "date_trunc('month', date '2013-06-15')"
    assert edges(other, f"'day', {june}, {june} + '1 month'") == ["2013-06-01", "2013-07-01"]


def test_the_real_flights(flights_db):
    found = rows(
        flights_db.analyst, "SELECT * FROM private_histogram('flights', 'origin', confidence => 0.9999)"
    )
    truth = {"EWR": 120_835, "JFK": 111_279, "LGA": 104_662}
    assert all(abs(row.count - truth[row.label]) <= 3 * (row.ci_high - row.count) < 3000 for row in found)
    assert len(counts(flights_db.analyst, "flights", "dep_delay")) == 48


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "word", "hint"),
    [
        ("'exakt', 'x'", "OV003", '"exakt"', 'Did you mean "exact"'),
        ("NULL, 'x'", "OV003", "NULL", "exact"),
        ("'exact', 'Month'", "OV004", '"Month"', 'Did you mean "month"'),
        ("'exact', NULL", "OV004", "NULL", "month"),
        ("'exact', 'x', 0", "OV002", "buckets", "from 1"),
        ("'exact', 'x', 5, 5", "OV002", "low (5)", "[low, high)"),
        ("'exact', 'x', 900, 999", "OV002", "no cell", "[-10, 150)"),
        ("'exact', 'x', 'a', 'b'", "OV002", "low", "integer"),
        ("'exact', 'x', 0, 'NaN'::float8", "OV002", "high", "integer"),
        ("'exact', 'at', '01/06/2013', '2014-01-01'", "OV002", "low", "ISO 8601"),
        ("'exact', 'x', ARRAY[5, 1]", "OV002", "rising", "Sort"),
        ("'exact', 'x', ARRAY[1]", "OV002", "edges", "ARRAY"),
        ("'exact', 'x', ARRAY[1, NULL]", "OV002", "edges[2]", "integer"),
        ("'exact', 'x', ARRAY[[1, 2], [3, 4]]", "OV002", "edges[1]", "integer"),
        ("'exact', 'origin', ARRAY['A', 'B']", "OV002", "categories", "filter"),
        ("'exact', 'x', confidence => 99", "OV002", "confidence", "0.95"),
        ("'exact', 'x', confidence => NULL", "OV002", "confidence", "0.95"),
        ("'exact', 'huge', 10001", "OV006", "10,000", "fewer"),
        ("'exact', 'huge', 2000000000", "OV006", "10,000", "fewer"),
        ("'exact', 'huge', ARRAY(SELECT generate_series(0, 10001))", "OV006", "10,000", "fewer"),
    ],
)
def test_bad_arguments(analyst, arguments, sqlstate, word, hint):
    with refused(sqlstate, word, hint=hint):
        analyst.execute(f"SELECT * FROM private_histogram({arguments})")
