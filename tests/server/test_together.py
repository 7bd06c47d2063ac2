"""`together`, `measures`, `clamp`, `delta` and `by`, through SQL."""

import itertools
from decimal import Decimal

import pytest

from tests.server.helpers import EXACT, column, notices, publish_query, refused, rows, value

ORDERS = """
    SELECT n % 700 AS customer, (ARRAY['red', 'green', 'blue', 'rare', NULL])[1 + n * 7 % 5] AS colour,
           nullif(n * 13 % 260 - 30, 0) AS delay, date '2024-01-01' + n * 11 % 366 AS day, n % 3 = 0 AS paid,
           CASE n % 97 WHEN 0 THEN 'NaN' WHEN 1 THEN NULL ELSE n * 37 % 9000 / 100.0 END::numeric(6, 2)
               AS price,
           CASE n % 89 WHEN 0 THEN 'Infinity' WHEN 1 THEN '-Infinity' ELSE sqrt(n) END::float8 AS weight
    FROM generate_series(1, 6000) AS n"""
COLUMNS = {
    "paid": {"values": [False, True]},
    "day": {"min": "2024-01-01", "max": "2024-12-31", "step": "1 day"},
    "delay": {"min": 0, "max": 199, "step": 1, "clamp": True},
    "colour": {"values": ["red", "green", "blue"], "other": True},
}
MEASURES = {
    "delay": {"min": -10, "max": 150},
    "price": {"min": 5, "max": 80.5},
    "weight": {"min": 2, "max": 70},
}
PLANS = {
    "together": {"together": 3},
    "listed": {"synopses": [{"columns": ["colour", "paid", "delay"], "measures": list(MEASURES)}]},
}
PLANS["virtual"] = PLANS["listed"] | {"storage": "virtual"}


@pytest.fixture(scope="module")
def shop(module_db):
    for name, plan in PLANS.items():
        publish_query(module_db, name + "_exact", ORDERS, COLUMNS, measures=MEASURES, **plan)
    for name, delta in {"pure": {}, "gaussian": {"delta": 1e-6}}.items():
        publish_query(module_db, name, ORDERS, COLUMNS, 2, measures=MEASURES, together=3, **delta)
    return module_db


@pytest.mark.parametrize("plan", PLANS)
def test_clamped_and_other_values_count_in_labelled_cells(shop, plan):
    found = rows(
        shop.analyst,
        """SELECT x_label, y_label, count FROM private_heatmap(
               %s, 'delay', 'colour', x_edges => ARRAY[0, 1, 199, 200], filter => '{"paid": true}')""",
        f"{plan}_exact",
    )
    expected = column(
        shop.curator,
        """SELECT count(*) FROM pure WHERE paid AND delay IS NOT NULL AND colour IS NOT NULL
           GROUP BY width_bucket(delay, ARRAY[1, 199]), array_position('{red,green,blue,rare}', colour)
           ORDER BY width_bucket(delay, ARRAY[1, 199]), array_position('{red,green,blue,rare}', colour)""",
    )
    assert [row.count for row in found if row.count] == expected
    assert [row.y_label for row in found[:4]] == ["red", "green", "blue", "other"]
    assert (found[0].x_label, found[-1].x_label) == ("<= 0", ">= 199")
    nulls = value(shop.analyst, "SELECT count FROM private_null_count(%s, 'delay')", f"{plan}_exact")
    assert nulls == value(shop.curator, "SELECT count(*) - count(delay) FROM pure")


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("plan", PLANS)
def test_sums_and_means_are_those_of_the_clamped_values(shop, plan, measure):
    clamped = "greatest(least({0}, {max}), {min})".format(measure, **MEASURES[measure])
    expected = rows(
        shop.curator,
        f"""SELECT sum({clamped})::float8, avg({clamped})::float8 FROM pure
            WHERE colour = 'red' AND {measure}::float8 < 'NaN' GROUP BY paid ORDER BY paid""",
    )
    arguments = f"{plan}_exact", measure, {"colour": "red"}
    found = rows(
        shop.analyst,
        "SELECT sum, mean FROM overlook.measure_buckets(%s, %s, 'paid', filter => %s)",
        *arguments,
    )
    # A row weighs as many units as the range has, so a fine unit leaves a trace of noise even here.
    tolerance = 1e-12 if measure == "delay" else 1e-4
    assert [*itertools.chain(*found)] == pytest.approx([*itertools.chain(*expected)], rel=tolerance)
    with notices(shop.analyst) as said:
        mean = value(
            shop.analyst,
            "SELECT value FROM private_mean(%s, %s, %s)",
            *arguments[:2],
            {"colour": "red", "paid": True},
        )
    assert mean == pytest.approx(expected[1].avg, rel=tolerance)
    assert "clamped" in said[0]


@pytest.mark.parametrize("release", ["pure", "gaussian"])
def test_every_chart_and_view_has_the_same_total(shop, release):
    total = value(shop.analyst, "SELECT count FROM private_count(%s)", release)
    for view in column(
        shop.analyst,
        "SELECT view_name FROM overlook.synopses WHERE release = %s AND view_name IS NOT NULL",
        release,
    ):
        assert value(shop.analyst, f"SELECT sum(count) FROM {view}") == total
    for names in (["paid", "day"], ["delay", "colour"], ["colour", "day", "paid"]):
        assert value(shop.analyst, "SELECT sum(count) FROM overlook.cells(%s, %s)", release, names) == total
    red = {"colour": "red", "delay": {">=": 17, "<": 133}}
    parts = """SELECT (SELECT sum(count) FROM private_histogram(%s, 'day', filter => %s)) + count
               FROM private_null_count(%s, 'day', %s)"""
    assert value(shop.analyst, parts, release, red, release, red) == value(
        shop.analyst, "SELECT count FROM private_count(%s, %s)", release, red
    )


def test_the_catalogs_show_the_new_keys_and_few_views(shop):
    (release,) = rows(shop.analyst, "SELECT * FROM overlook.releases WHERE release = 'gaussian'")
    assert (release.delta, release.noise, release.together) == (Decimal("1e-6"), "gaussian", 3)
    assert column(
        shop.analyst,
        "SELECT delta_spent FROM overlook.ledger WHERE release IN ('pure', 'gaussian') ORDER BY entry",
    ) == [0, Decimal("1e-6")]
    listed = "SELECT column_name FROM overlook.{} WHERE release = 'pure' ORDER BY position"
    assert column(shop.analyst, listed.format("columns")) == ["colour", "delay", "day", "paid"]
    assert column(shop.analyst, listed.format("measures")) == ["delay", "price", "weight"]
    (synopses,) = rows(
        shop.analyst,
        "SELECT count(*), count(view_name) AS views, sum(epsilon) FROM overlook.synopses"
        " WHERE release = 'pure'",
    )
    assert synopses == (48, 5, pytest.approx(2))


def test_a_fourth_axis_is_refused_with_the_rule(shop):
    three = {"colour": "red", "paid": True, "delay": 5}
    with refused("OV005", "together", hint="any 3"):
        rows(shop.analyst, "SELECT private_histogram('pure', 'day', filter => %s)", three)
    with refused("OV005", "measure", hint="any 2"):
        rows(shop.analyst, "SELECT private_mean('pure', 'price', %s)", three)
    with refused("OV004", "price", hint="only a measure"):
        rows(shop.analyst, "SELECT private_histogram('pure', 'price')")


def test_a_mean_of_rows_that_noise_could_explain_is_null_in_buckets(shop):
    means = column(
        shop.analyst, "SELECT mean FROM overlook.measure_buckets('pure', 'price', 'day', 'delay', 50, 50)"
    )
    assert means.count(None) > 0.95 * len(means)


def test_the_stored_size_owes_nothing_to_the_values(db):
    sizes = []
    for name, query in {
        "varied": ORDERS,
        "alike": f"SELECT one.* FROM ({ORDERS} LIMIT 1) AS one, generate_series(1, 6000)",
    }.items():
        publish_query(db, name, query, COLUMNS, measures=MEASURES, together=3)
        stored = """SELECT array_agg(octet_length(sealed) ORDER BY synopsis, chunk)
                    FROM overlook_private.counts JOIN overlook_private.releases ON id = release_id
                    WHERE name = %s"""
        sizes.append(value(db.admin, stored, name))
    assert sizes[0] == sizes[1]


def test_people_are_counted_in_each_cell_of_a_grouping(db):
    distinct = [{"column": "customer"}, {"column": "customer", "by": ["colour", "paid"]}]
    unit = {"column": "customer", "max_rows": 9}
    publish_query(db, "t", ORDERS, COLUMNS, distinct=distinct, privacy_unit=unit)
    ask = "SELECT count FROM private_distinct_count('t', 'customer', %s)"
    assert value(db.analyst, ask, None) == 700
    truth = "SELECT count(DISTINCT customer) FROM t WHERE colour = 'blue' AND paid"
    assert value(db.analyst, ask, {"colour": "blue", "paid": True}) == value(db.curator, truth)
    with refused("OV005", "do not add up"):
        rows(db.analyst, ask, {"colour": ["red", "blue"], "paid": True})
    with refused("OV005", 'by "colour"', hint='by "colour" and "paid"'):
        rows(db.analyst, ask, {"colour": "blue"})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delta": 0}, "delta"),
        ({"delta": 1e-4}, "delta"),
        ({"delta": "1e-6"}, "delta"),
        ({"together": 4}, "together"),
        ({"together": 2, "storage": "virtual"}, "snapshot"),
        ({"measures": {"colour": {"min": 0, "max": 1}}}, "text"),
        ({"measures": {"price": {"min": 2, "max": 1}}}, "above max"),
        ({"measures": {"price": {"min": 2}}}, "max"),
        ({"synopses": [{"columns": ["paid"], "measures": ["price"]}]}, "price"),
        ({"distinct": [{"column": "customer", "by": ["price"]}]}, "price"),
        ({"columns": {"colour": {"values": ["other"], "other": True}}}, "other"),
    ],
)
def test_a_bad_policy_is_refused_with_its_cause(shop, change, words):
    with refused("OV001", words):
        rows(
            shop.curator,
            "SELECT overlook.check_policy('pure', %s)",
            {"epsilon": 1, "columns": COLUMNS} | change,
        )


def test_too_many_synopses_are_refused_with_what_to_drop(db):
    columns = {f"c{n}": {"values": [0, 1]} for n in range(30)}
    db.curator.execute(f"CREATE TABLE t ({', '.join(f'{name} int' for name in columns)})")
    with refused("OV006", "4,526 synopses", hint="Drop 8 of the 30 columns"):
        db.publish("t", "t", {"epsilon": EXACT, "columns": columns, "together": 3})


@pytest.mark.parametrize("together", [None, 1, 3])
def test_a_lone_measure_of_reals_keeps_every_digit(db, together):
    query, measures = (
        "SELECT 1234564::real AS m FROM generate_series(1, 1000)",
        {"m": {"min": 1234500, "max": 1234600}},
    )
    publish_query(db, "t", query, {}, measures=measures, together=together)
    assert value(db.analyst, "SELECT count FROM private_count('t')") == 1000
    assert value(db.analyst, "SELECT value FROM private_mean('t', 'm')") == pytest.approx(1234564, abs=1e-3)
