import math

import pytest

from tests.server.helpers import EXACT, column, publish_query, refused, rows, value

ROWS = """
    SELECT n * n % 1009 AS x, sqrt(n) AS root, n::int8 * n * n * 99 AS huge, n AS open, n % 4 = 0 AS flag,
           date '2013-01-01' + n % 200 AS day, (ARRAY[30, 10, 20])[n % 3 + 1] AS listed
    FROM generate_series(1, 2000) AS n"""
COLUMNS = {
    "x": {"min": 0, "max": 1499, "step": 1},
    "root": {"min": 0, "max": 49, "step": 5},
    "huge": {"min": 0, "max": 2**40 - 1, "step": 1},
    "open": {"boundaries": [0, 100, 1000]},
    "flag": {"values": [True, False]},
    "day": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 day"},
    "listed": {"values": [30, 10, 20]},
}
FRACTIONS = "'{0, 0.01, 0.25, 0.5, 0.9, 1}'::float8[]"


@pytest.fixture(scope="module")
def db(module_db):
    publish_query(module_db, "exact", ROWS, COLUMNS, EXACT)
    publish_query(module_db, "few", f"{ROWS} LIMIT 3", COLUMNS, 0.1)
    return module_db


@pytest.mark.parametrize("name", ["x", "huge", "day", "listed"])
def test_without_noise_quantiles_are_those_of_percentile_disc(db, name):
    truth = f"SELECT unnest(percentile_disc({FRACTIONS}) WITHIN GROUP (ORDER BY {name}))::text FROM exact"
    found = rows(
        db.analyst, f"SELECT value, ci_low, ci_high FROM private_quantiles('exact', '{name}', {FRACTIONS})"
    )
    assert found == [(each,) * 3 for each in column(db.curator, truth)]


@pytest.mark.parametrize("name", ["x", "listed", "flag"])
def test_cells_of_one_value_give_exact_sums_and_means(db, name):
    for ours, plain in [("sum", "sum"), ("mean", "avg")]:
        truth = value(db.curator, f"SELECT {plain}({name}::int)::float8 FROM exact")
        assert rows(db.analyst, f"SELECT * FROM private_{ours}('exact', '{name}')")[0] == pytest.approx(
            [truth] * 3
        )


@pytest.mark.parametrize("name", ["root", "huge", "open"])
def test_intervals_cover_the_width_of_the_cells(db, name):
    for ours, plain in [
        (f"sum('exact', '{name}')", f"sum({name})"),
        (f"mean('exact', '{name}')", f"avg({name})"),
        (f"quantiles('exact', '{name}', '{{0.3}}')", f"percentile_disc(0.3) WITHIN GROUP (ORDER BY {name})"),
    ]:
        (row,) = rows(
            db.analyst, f"SELECT value::float8, ci_low::float8, ci_high::float8 FROM private_{ours}"
        )
        assert row.ci_low <= value(db.curator, f"SELECT {plain}::float8 FROM exact") <= row.ci_high
        assert row.ci_low <= row.value <= row.ci_high


def test_the_interval_is_as_wide_as_a_cell(db):
    assert value(db.analyst, "SELECT ci_high - ci_low FROM private_mean('exact', 'root')") == pytest.approx(5)
    assert value(db.analyst, "SELECT ci_high FROM private_mean('exact', 'open')") == math.inf


def test_too_little_data_gives_a_wide_interval(db):
    (mean,) = rows(db.analyst, "SELECT * FROM private_mean('few', 'x', confidence => 0.9999)")
    assert 0 <= mean.ci_low <= mean.value <= mean.ci_high <= 1499
    assert mean.ci_high - mean.ci_low > 750
    (median,) = rows(db.analyst, "SELECT * FROM private_quantiles('few', 'x', '{0.5}', confidence => 0.9999)")
    assert int(median.ci_high) - int(median.ci_low) > 750


def test_rows_in_one_corner_of_a_huge_domain(db):
    columns = {
        "x": {"min": 0, "max": 10**9, "step": 1},
        "y": {"min": 0, "max": 10**5, "step": 1, "branching": 5000},
    }
    publish_query(db, "corner", "SELECT 100 AS x, 100 AS y FROM generate_series(1, 50)", columns)
    for name in columns:
        assert rows(db.analyst, "SELECT * FROM private_mean('corner', %s)", name) == [(100, 100, 100)]
        assert column(db.analyst, "SELECT value FROM private_quantiles('corner', %s)", name) == ["100"] * 3


def test_a_sum_past_the_largest_float_is_no_error(db):
    publish_query(
        db,
        "vast",
        "SELECT 1.0 AS x",
        {"x": {"min": 0, "max": 1e299, "step": 1e298}},
        0.0001,
        privacy_unit={"column": "x", "max_rows": 400_000},
    )
    (row,) = rows(db.analyst, "SELECT * FROM private_sum('vast', 'x')")
    assert row.ci_low <= row.value <= row.ci_high
    assert math.isinf(row.ci_low) or math.isinf(row.ci_high)


def test_the_real_flights(listed_flights_db):
    medians = column(
        listed_flights_db.analyst, "SELECT value FROM private_quantiles('flights', 'dep_delay', '{0.5}')"
    )
    assert medians == ["-2"]
    (mean,) = rows(listed_flights_db.analyst, "SELECT * FROM private_mean('flights', 'dep_delay')")
    assert abs(mean.value - 12.639) < mean.ci_high - mean.ci_low < 2


@pytest.mark.parametrize(
    ("call", "sqlstate", "word"),
    [
        ("mean('exact', 'day')", "OV002", "date"),
        ("quantiles('exact', 'x', '{50}')", "OV002", "fractions"),
        ("quantiles('exact', 'x', '{NaN}')", "OV002", "fractions"),
        ("quantiles('exact', 'x', NULL)", "OV002", "fractions"),
        ("quantiles('exact', 'x', array_fill(0.5, '{101}'))", "OV006", "100"),
    ],
)
def test_bad_arguments(db, call, sqlstate, word):
    with refused(sqlstate, word):
        db.analyst.execute(f"SELECT * FROM private_{call}")


@pytest.mark.parametrize("name", ["x", "huge", "listed"])
def test_a_quantile_is_the_same_alone_and_among_others(db, name):
    query = f"SELECT * FROM private_quantiles('few', '{name}', %s::float8[])"
    fractions = [0.9, 0.0, 0.5, 0.5, 0.51, 1.0]
    assert rows(db.analyst, query, fractions) == [rows(db.analyst, query, [each])[0] for each in fractions]


def test_the_limit_on_nodes_is_for_all_quantiles_together(db):
    query = "SELECT n * 268001 AS x, n * 134001 AS y FROM generate_series(1, 1000) AS n"
    columns = {name: {"min": 0, "max": 2**bits - 1, "step": 1} for name, bits in [("x", 28), ("y", 27)]}
    publish_query(db, "pair", query, columns, synopses=[{"columns": ["x", "y"]}])
    query = "SELECT value FROM private_quantiles('pair', 'x', %s::float8[], %s)"
    within = {"y": {">=": 1234567, "<": 98765431}}
    assert column(db.analyst, query, [0.5], within) == [str(373 * 268001)]
    with refused("OV006", "nodes", hint="fewer quantiles"):
        rows(db.analyst, query, [each / 100 for each in range(100)], within)
