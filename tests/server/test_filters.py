"""Filters, routing and heat maps."""

import psycopg
import pytest

from tests.server.helpers import EXACT, column, notices, publish_query, refused, rows, value

ROWS = """
    SELECT nullif(n * 7 % 131, 5) - 10 AS x, (n * 11 % 990) / 10.0 AS y, n % 3 = 0 AS flag, n % 37 AS raw,
           (ARRAY['EWR', 'JFK', 'LGA', 'other', NULL])[n % 5 + 1] AS origin,
           date '2013-01-01' + n % 365 AS day
    FROM generate_series(1, 5000) AS n"""
COLUMNS = {
    "x": {"min": 0, "max": 99, "step": 1},
    "y": {"min": 0, "max": 89.5, "step": 0.5},
    "flag": {"values": [True, False]},
    "origin": {"values": ["LGA", "JFK", "EWR"]},
    "day": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 month"},
}
SETS = [["x"], ["origin", "x", "y"], ["origin", "day"], ["flag", "origin"], []]
POLICY = {
    "synopses": [{"columns": each} for each in SETS],
    "distinct": [{"column": "raw"}, {"column": "origin"}],
}


@pytest.fixture(scope="module")
def analyst(module_db):
    publish_query(module_db, "exact", ROWS, COLUMNS, EXACT, **POLICY)
    publish_query(module_db, "noisy", ROWS, COLUMNS, 1, **POLICY)
    return module_db.analyst


FILTERS = [
    ({}, "true"),
    ({"origin": "JFK"}, "origin = 'JFK'"),
    ({"origin": ["JFK", "EWR", "JFK"]}, "origin IN ('JFK', 'EWR')"),
    ({"origin": []}, "false"),
    ({"origin": None}, "origin IS NULL"),
    ({"origin": ["LGA", None]}, "origin = 'LGA' OR origin IS NULL"),
    ({"origin": {"!=": "LGA"}}, "origin <> 'LGA'"),
    ({"origin": {"!=": None}}, "origin IS NOT NULL"),
    ({"origin": {">": "F"}}, "origin > 'F'"),
    ({"x": 17}, "x = 17"),
    ({"x": "17"}, "x = 17"),
    ({"x": [1, 2, 50, None]}, "x IN (1, 2, 50) OR x IS NULL"),
    ({"x": {">=": 15, "<": 60, "!=": [20, 30]}}, "x >= 15 AND x < 60 AND x NOT IN (20, 30)"),
    ({"x": {">": 14.5, "<=": 1e30}}, "x > 14.5"),
    ({"x": {">": 60, "<": 15}}, "false"),
    ({"y": {">": 10.2, "<=": 20.2}}, "y > 10.2 AND y <= 20.2"),
    ({"y": 10.5, "x": {"<": 50}, "origin": "EWR"}, "y = 10.5 AND x < 50 AND origin = 'EWR'"),
]


@pytest.mark.parametrize(
    ("filter", "where"),
    [*FILTERS, ({"flag": True}, "flag"), ({"day": {">=": "2013-06-15"}}, "day >= '2013-06-15'")],
)
def test_a_count_equals_that_of_the_quantized_rows(analyst, module_db, filter, where):
    truth = value(module_db.curator, f"SELECT count(*) FROM overlook_quantized.exact WHERE {where}")
    assert rows(analyst, "SELECT * FROM private_count('exact', %s)", filter) == [(truth, truth, truth)]


@pytest.mark.parametrize(("filter", "where"), FILTERS)
def test_every_function_takes_a_filter(analyst, module_db, filter, where):
    kept = f"(SELECT * FROM overlook_quantized.exact WHERE {where}) AS kept"
    (truth,) = rows(
        module_db.curator,
        f"""SELECT count(x) AS inside, count(*) - count(x) AS missing, count(x + y) AS pairs,
                   coalesce(sum(x), 0) AS sum, avg(x)::float8 AS mean,
                   percentile_disc(0.5) WITHIN GROUP (ORDER BY x) AS median FROM {kept}""",
    )

    def ask(what, call):
        return value(analyst, f"SELECT {what} FROM private_{call}, filter => %s)", filter)

    assert ask("coalesce(sum(count), 0)", "histogram('exact', 'x', 7") == truth.inside
    assert ask("coalesce(sum(count), 0)", "heatmap('exact', 'y', 'x'") == truth.pairs
    assert ask("count", "null_count('exact', 'x'") == truth.missing
    assert ask("value", "sum('exact', 'x'") == truth.sum
    if truth.inside:
        assert ask("value", "mean('exact', 'x'") == pytest.approx(truth.mean)
        assert ask("value::int", "quantiles('exact', 'x', '{0.5}'") == truth.median


def test_a_heat_map_equals_the_quantized_rows(analyst, module_db):
    found = rows(
        module_db.curator,
        """SELECT x_bucket, y_bucket, count, (
               SELECT count(*) FROM exact WHERE y >= x_low::numeric AND y < x_high::numeric
                                            AND x >= y_low::int AND x < y_high::int) AS truth
           FROM private_heatmap('exact', 'y', 'x', x_buckets => 4, y_edges => ARRAY[0, 13, 50, 77])""",
    )
    assert [row[:2] for row in found] == [(x, y) for x in range(1, 5) for y in range(1, 4)]
    assert all(row.count == row.truth > 0 for row in found)


def test_each_axis_takes_edges_of_its_own_type(analyst):
    query = "SELECT y_low FROM private_heatmap('exact', 'origin', 'day', y_edges => %s) WHERE x_label = 'JFK'"
    assert column(analyst, query.replace("%s", "ARRAY[date '2013-02-01', '2013-04-01']")) == ["2013-02-01"]
    both = (
        "SELECT * FROM private_heatmap('exact', 'x', 'y', x_edges => ARRAY[1, 2], y_edges => ARRAY[0.5, 2])"
    )
    assert [(row.x_label, row.y_label) for row in rows(analyst, both)] == [("1", "[0.5, 2)")]


@pytest.mark.parametrize("axes", ["'x', 'y'", "'y', 'x', 7, 13", "'origin', 'x'"])
def test_a_noisy_heat_map_adds_up_exactly_to_the_count(analyst, axes):
    filter = {"x": {">=": 3, "<": 91}, "y": {">=": 0}, "origin": ["JFK", "EWR"]}
    total = value(analyst, f"SELECT sum(count) FROM private_heatmap('noisy', {axes}, filter => %s)", filter)
    assert total == value(analyst, "SELECT count FROM private_count('noisy', %s)", filter)


def test_a_filter_that_no_row_matches_gives_noise_like_any_other(analyst):
    found = rows(
        analyst, "SELECT * FROM private_histogram('noisy', 'x', filter => %s)", {"y": 0, "origin": "LGA"}
    )
    assert len(found) == 50
    assert all(row.ci_low < row.count < row.ci_high for row in found)


def test_a_filter_that_no_cell_matches_says_so(analyst):
    with notices(analyst) as said:
        assert value(analyst, "SELECT count FROM private_count('noisy', %s)", {"y": 10.2}) == 0
    assert "no cell starts at 10.2" in said[0]


@pytest.mark.parametrize(
    ("filter", "cell"),
    [
        ({"y": {">=": 10.2}}, "10"),
        ({"y": {">": 10}}, "10"),
        ({"y": {"<=": 10}}, "10"),
        ({"y": [10, 11]}, "10"),
        ({"y": {"!=": 10}}, "10"),
        ({"y": {"<": 89.9}}, "89.5"),
        ({"day": {"<": "2013-03-31"}}, "2013-03-01"),
        ({"day": {"<=": "2013-03-30"}}, "2013-03-01"),
        ({"day": {"<=": "2013-03-31"}}, None),
        ({"day": {"<": "infinity"}}, None),
        ({"y": {">=": 10, "<": 90}}, None),
        ({"y": {">": -1, "<=": 90}}, None),
        ({"x": {">": 10, "<=": 20.5, "!=": 15}}, None),
        ({"origin": {">": "F"}, "x": [3, None]}, None),
    ],
)
def test_a_filter_warns_if_and_only_if_it_cuts_through_a_cell(analyst, filter, cell):
    with notices(analyst) as said:
        value(analyst, "SELECT count FROM private_count('noisy', %s)", filter)
    assert [f'all of whose rows count as "{cell}"' in each for each in said] == [True] * bool(cell)


def test_the_least_noisy_synopsis_answers(analyst):
    def margin(filter):
        return value(analyst, "SELECT ci_high - count FROM private_count('noisy', %s)", filter)

    listed = "SELECT cell_margin FROM overlook.synopses WHERE release = 'noisy' AND columns = '{}'"
    assert margin({}) == value(analyst, listed) < margin({"origin": "JFK"}) < margin({"y": {">=": 0}})
    by_view = "SELECT sum(count) FROM overlook_views.noisy_by_flag_origin WHERE origin = 'JFK'"
    assert value(analyst, "SELECT count FROM private_count('noisy', %s)", {"origin": "JFK"}) == value(
        analyst, by_view
    )


def test_distinct_counts_are_of_raw_values(analyst):
    assert value(analyst, "SELECT count FROM private_distinct_count('exact', 'raw')") == 37
    assert value(analyst, "SELECT count FROM private_distinct_count('exact', 'origin')") == 4
    assert value(analyst, "SELECT ci_high - count FROM private_distinct_count('noisy', 'raw')") in (32, 33)


@pytest.mark.parametrize(
    ("call", "sqlstate", "word", "hint"),
    [
        ("heatmap('exact', 'x', 'day')", "OV005", '"day" and "x"', "(origin, x, y)"),
        ("""histogram('exact', 'x', filter => '{"flag": true}')""", "OV005", "together", "(flag, origin)"),
        ("heatmap('exact', 'x', 'x')", "OV002", "same column", "private_histogram"),
        ("heatmap('exact', 'x', 'y', 2, x_edges => ARRAY[1, 2])", "OV002", "x_buckets", "Leave one out"),
        ("distinct_count('exact', 'x')", "OV005", '"x"', '"raw"'),
        ("distinct_count('exact', 'none')", "OV004", '"none"', "columns"),
        ("""distinct_count('exact', 'raw', '{"x": 1}')""", "OV005", "filtered", "Leave the filter out"),
        ("count('exact', '[1]')", "OV002", "object", "For example"),
        ("""count('exact', '{"raw": 1}')""", "OV004", '"raw"', "published columns"),
        ("""count('exact', '{"origin": "JKF"}')""", "OV002", '"JKF"', 'Did you mean "JFK"'),
        ("""count('exact', '{"x": {"=>": 1}}')""", "OV002", '"=>"', ">="),
        ("""count('exact', '{"x": {"<": null}}')""", "OV002", "filter.x", "integer"),
        ("""count('exact', '{"x": [[1]]}')""", "OV002", "filter.x", "integer"),
        ("""count('exact', '{"x": 1e100000}')""", "OV002", "filter.x", "integer"),
        ("""count('exact', '{"day": "2013-02-30"}')""", "OV002", "filter.day", "ISO 8601"),
        ("count('exact', jsonb_build_object('x', array_fill(1, '{10001}')))", "OV006", "10,000", "range"),
    ],
)
def test_bad_arguments(analyst, call, sqlstate, word, hint):
    with refused(sqlstate, word, hint=hint):
        analyst.execute(f"SELECT * FROM private_{call}")


@pytest.mark.parametrize("depth", [500, 5000, 10_000])
@pytest.mark.parametrize("shape", ["@", '{"x": @}', '{"x": {"<": @}}'])
def test_deep_nesting_is_refused_however_deep_the_servers_python_can_parse(analyst, shape, depth):
    with pytest.raises(psycopg.Error) as raised:
        analyst.execute("SELECT private_count('exact', %s)", [shape.replace("@", "[" * depth + "]" * depth)])
    assert raised.value.sqlstate in ("OV002", "OV006")
    assert raised.value.diag.message_hint
