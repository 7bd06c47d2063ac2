"""Publishing anew under the same name."""

import pytest

from tests.server.helpers import DIGITS, EXACT, column, counts, publish_digits, refused, rows, value

IDS = {"id": {"min": 0, "max": 199, "step": 10}}
PAIR = {"columns": {"x": DIGITS} | IDS, "synopses": [{"columns": ["id", "x"]}, {"columns": ["x"]}]}


def replace(connection, more="", **policy):
    policy = {"epsilon": EXACT, "columns": {"x": DIGITS}} | policy
    rows(connection, f"SELECT overlook.publish('t', 't', %s, replace => true {more})", policy)


@pytest.fixture
def digits(db):
    db.curator.execute("CREATE TABLE t AS SELECT n % 10 AS x, n AS id FROM generate_series(0, 99) AS n")
    db.publish("t", "t", {"epsilon": EXACT} | PAIR)
    db.curator.execute(
        f"INSERT INTO t SELECT x, id + 100 FROM t; SELECT overlook.set_budget('t', {9 * EXACT})"
    )
    return db


def test_views_grants_and_readers_stay(digits):
    db = digits
    reader = db.create_login("reader", "overlook_analyst")
    db.curator.execute("""
        SELECT overlook.set_readers('t', '{reader}');
        CREATE VIEW pairs AS SELECT sum(count) FROM overlook_views.t_by_id_x;
        CREATE VIEW direct AS SELECT count FROM private_count('t', '{"x": 1}');
        CREATE VIEW quantized AS SELECT count(x) FROM overlook_quantized.t""")
    db.admin.execute("GRANT SELECT ON overlook_views.t_by_x TO outsider")
    assert counts(reader) == [10] * 10
    with reader.transaction():
        rows(reader, "TABLE overlook_views.t_by_x")  # an open transaction holds nothing up
        replace(db.curator, columns=PAIR["columns"], together=2)
    assert counts(reader) == [20] * 10
    assert [value(db.curator, f"TABLE {view}") for view in ("pairs", "direct", "quantized")] == [200, 20, 200]
    assert value(reader, "SELECT sum(count) FROM overlook_views.t_by_id_x") == 200
    assert value(db.admin, "SELECT has_table_privilege('outsider', 'overlook_views.t_by_x', 'SELECT')")
    with refused("OV003"):
        counts(db.analyst)
    ledger = "SELECT spent, retracted_at IS NULL AS current FROM overlook.ledger ORDER BY entry"
    assert rows(db.curator, ledger) == [(EXACT, False), (2 * EXACT, True)]
    db.install()
    assert value(db.curator, "TABLE pairs") == 200
    db.curator.execute("SELECT overlook.retract('t')")
    assert not rows(db.admin, "SELECT FROM pg_views WHERE schemaname ~ 'overlook_(views|quantized|readers)'")


@pytest.mark.parametrize(
    ("query", "policy"),
    [
        ("TABLE overlook_views.t_by_id_x", {"columns": PAIR["columns"]}),
        ("SELECT id FROM overlook_quantized.t", {}),
        ("SELECT * FROM private_histogram('t', 'id')", {}),
        (
            """SELECT * FROM private_histogram('t', 'id', filter => '{"x": 1}')""",
            {"columns": PAIR["columns"]},
        ),
    ],
)
def test_a_view_that_would_break_is_named_before_anything_is_spent(digits, query, policy):
    digits.curator.execute(f"CREATE VIEW mine AS {query}")
    with refused("2BP01", "view public.mine", hint="Nothing has been spent"):
        replace(digits.curator, **policy)
    assert value(digits.curator, "SELECT spent FROM overlook.budgets") == EXACT
    assert rows(digits.curator, "TABLE mine")
    digits.curator.execute("DROP VIEW mine")
    replace(digits.curator, **policy)
    assert counts(digits.analyst) == [20] * 10
    assert "t_by_id_x" not in column(digits.admin, "SELECT viewname FROM pg_views")


def test_a_column_may_be_added_or_retyped(db):
    publish_digits(db)
    db.curator.execute(f"""SELECT overlook.set_budget('t', {9 * EXACT});
                           CREATE VIEW mine AS SELECT count(x) FROM overlook_quantized.t""")
    replace(db.curator, **PAIR)
    assert (
        value(db.curator, "TABLE mine")
        == value(db.curator, "SELECT count(id) FROM overlook_quantized.t")
        == 100
    )
    db.curator.execute("DROP VIEW mine; ALTER TABLE t ALTER x TYPE bigint")
    replace(db.curator)
    assert value(db.analyst, "SELECT DISTINCT pg_typeof(x)::text FROM overlook_views.t_by_x") == "bigint"


def test_it_costs_the_new_release_and_needs_the_right_to_retract(db):
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS x")
    replace(db.curator, storage="virtual")  # with nothing to replace, it publishes
    with refused("OV007"):
        replace(db.curator)
    with refused("OV011", hint="replace => true"):
        db.publish("t", "t", {"epsilon": 1, "columns": {"x": DIGITS}})
    other = db.create_login("other_curator", "overlook_curator")
    db.admin.execute("CREATE TABLE theirs AS SELECT 1 AS x; GRANT SELECT ON theirs TO other_curator")
    with refused("42501", "replace"):
        rows(
            other,
            "SELECT overlook.publish('t', 'theirs', %s, replace => true)",
            {"epsilon": 1, "columns": {"x": DIGITS}},
        )
    db.curator.execute(f"SELECT overlook.set_budget('t', {2 * EXACT})")
    replace(db.curator, ", readers => '{curator}'")
    db.curator.execute("DELETE FROM t")  # no longer frozen
    assert value(db.curator, "SELECT readers FROM overlook.releases") == ["curator"]
