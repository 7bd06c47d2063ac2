"""A numeric(p, s) column has a unit, as an integer has, and its values keep their scale on every route."""

import pytest

from overlook_pg.client import Client
from overlook_pg.export import export_release
from tests.server.helpers import column, notices, publish_query, rows, value

ROWS = """
    SELECT (20 + n % 40)::numeric(3, 0) AS age, (n % 300 / 100.0 - 1)::numeric(5, 2) AS price,
           (n % 300 / 100.0)::fee AS fee, (n % 30 * 100)::numeric(4, -2) AS pay,
           (n % 9)::numeric(3, 0) AS halves, (n % 90)::numeric(3, 0) AS band,
           (n % 2 + 0.5)::numeric(5, 2) AS listed, (n % 10)::numeric AS free
    FROM generate_series(1, 1000) AS n"""
COLUMNS = {
    "age": {"min": 0, "max": 119, "step": 1},
    "price": {"min": -1, "max": 1.99, "step": 0.01},
    "fee": {"min": 0, "max": 2.99, "step": 0.5},
    "pay": {"min": 0, "max": 2900, "step": 100},
    "halves": {"min": 0, "max": 9, "step": 0.5},
    "band": {"boundaries": [-0.5, 17.5, 64.5], "max": 89.5},
    "listed": {"values": [0.5, 1.5]},
    "free": {"min": 0, "max": 9, "step": 1},
}


@pytest.fixture(scope="module")
def db(module_db):
    module_db.curator.execute("CREATE DOMAIN cents AS numeric(5, 2); CREATE DOMAIN fee AS cents")
    publish_query(module_db, "t", ROWS, COLUMNS)
    return module_db


def test_the_scale_is_found_through_domains(db):
    scales = column(db.analyst, "SELECT scale FROM overlook.columns WHERE release = 't' ORDER BY position")
    assert scales == [0, 2, 2, -2, 0, 0, 2, None]


@pytest.mark.parametrize("name", ["age", "price", "pay", "halves"])
def test_cells_of_one_value_give_exact_statistics(db, name):
    for ours, plain in [("sum", "sum"), ("mean", "avg")]:
        truth = value(db.curator, f"SELECT {plain}({name})::float8 FROM t")
        assert rows(db.analyst, f"SELECT * FROM private_{ours}('t', '{name}')")[0] == pytest.approx(
            [truth] * 3
        )
    median = value(db.curator, f"SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY {name})::text FROM t")
    assert (
        rows(db.analyst, f"SELECT * FROM private_quantiles('t', '{name}', '{{0.5}}')")[0][1:] == (median,) * 3
    )


def test_a_wide_cell_runs_from_its_least_value_to_its_greatest(db):
    mean = "SELECT * FROM private_mean('t', %s, %s)"
    assert rows(db.analyst, mean, "band", {"band": 17.5})[0] == pytest.approx((41, 18, 64))
    assert rows(db.analyst, mean, "fee", {"fee": 1})[0] == pytest.approx((1.245, 1, 1.49))


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("age", ["0", "1"]),
        ("price", ["-1.00", "-0.99"]),
        ("fee", ["[0.00, 0.50)", "[0.50, 1.00)"]),
        ("pay", ["0", "100"]),
        ("band", ["[-0.5, 17.5)", "[17.5, 64.5)"]),
        ("listed", ["0.50", "1.50"]),
        ("free", ["[0, 1)", "[1, 2)"]),
    ],
)
def test_labels(db, name, labels):
    assert column(db.analyst, "SELECT label FROM overlook.column_cells('t', %s) LIMIT 2", name) == labels


def test_whole_bounds_are_divided_into_fractions(db):
    lows = column(db.analyst, "SELECT low FROM private_histogram('t', 'price', 0, 1, 4)")
    assert lows == ["0.00", "0.25", "0.50", "0.75"]


@pytest.mark.parametrize(
    ("name", "sign", "number", "cuts"),
    [
        ("age", "=", 30, False),
        ("age", "<=", 30, False),
        ("age", ">", 30.5, False),
        ("price", "=", 0.25, False),
        ("pay", "<=", 250, False),
        ("fee", "<=", 0.99, False),
        ("fee", "<=", 0.98, True),
        ("band", ">=", 17.5, False),
        ("band", "<=", 64, False),
        ("band", ">=", 18, True),
        ("free", "=", 3, True),
    ],
)
def test_only_a_real_cut_is_warned_of(db, name, sign, number, cuts):
    with notices(db.analyst) as warnings:
        count = value(db.analyst, "SELECT count FROM private_count('t', %s)", {name: {sign: number}})
    query = f"SELECT count(*) FROM t WHERE {name} {sign} {number}"
    answer = Client(db.analyst).sql(query)
    assert bool(warnings) == any("through a cell" in each for each in answer.notices) == cuts
    assert answer.rows[0][0] == count
    assert cuts or count == value(db.curator, query)


def test_plain_sql_tries_expressions_only_on_values_that_the_type_has(db):
    client = Client(db.analyst)
    assert not client.sql("SELECT avg(age) FROM t").notices
    assert not client.sql("SELECT round(fee + 0.001, 2) >= 1, count(*) FROM t GROUP BY 1").notices
    assert client.sql("SELECT round(fee, 1), count(*) FROM t GROUP BY 1").notices


@pytest.mark.parametrize("name", ["price", "pay", "listed"])
def test_values_keep_their_scale_in_views_plain_sql_and_exports(db, name):
    def texts(connection, relation):
        return column(connection, f"SELECT {name}::text FROM {relation} GROUP BY 1 ORDER BY min({name})")

    truth = texts(db.curator, "t")
    assert texts(db.curator, "overlook_quantized.t") == truth
    assert texts(db.analyst, f"overlook_views.t_by_{name} WHERE count > 0") == truth
    answer = Client(db.analyst).sql(
        f"SELECT {name}, count(*) FROM t GROUP BY 1 HAVING count(*) > 0 ORDER BY 1"
    )
    assert [str(row[0]) for row in answer] == truth
    export_release(db.analyst, "t", db.admin, schema=name)
    assert texts(db.admin, f"{name}.t_by_{name} WHERE count > 0") == truth


def test_a_release_stored_without_a_scale_keeps_its_answers(db):
    publish_query(db, "old", "SELECT 30::numeric(3, 0) AS age", {"age": COLUMNS["age"]})
    db.admin.execute("""
        ALTER TABLE overlook_private.releases DISABLE TRIGGER USER;
        UPDATE overlook_private.releases SET layout = layout #- '{columns,0,scale}' WHERE name = 'old'""")
    assert rows(db.connect("analyst"), "SELECT * FROM private_mean('old', 'age')") == [(30.5, 30, 31)]
