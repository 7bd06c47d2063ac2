"""Person-level privacy, and the preview."""

import pytest

from tests.server.helpers import DIGITS, EXACT, column, counts, publish_query, refused, rows, value

VISITS = """SELECT * FROM (VALUES ('ann', 1), ('ann', 1), ('ann', 1), ('ann', 1), ('bo', 2), (NULL, 3),
            ('cy', 77),
                                 ('di', NULL)) AS visits(person, x)"""


def unit(max_rows):
    return {"privacy_unit": {"column": "person", "max_rows": max_rows}}


def test_each_person_keeps_at_most_max_rows_and_rows_of_no_one_are_dropped(db):
    publish_query(db, "t", VISITS, {"x": DIGITS}, **unit(2))
    assert counts(db.analyst)[:4] == [0, 2, 1, 0]
    assert rows(db.analyst, "SELECT privacy_unit, max_rows FROM overlook.releases") == [("person", 2)]


def test_kept_rows_are_unbiased_the_same_for_all_synopses_and_deaf_to_setseed(db):
    query = (
        "SELECT md5((n / 10)::text)::uuid AS person, n % 10 AS x, n % 10 AS y "
        "FROM generate_series(0, 49999) AS n"
    )
    for name in ("t", "u"):
        db.curator.execute("SELECT setseed(0)")
        publish_query(db, name, query, {"x": DIGITS, "y": DIGITS}, **unit(3))
    kept = counts(db.analyst)
    assert sum(kept) == 15_000
    assert all(abs(each - 1500) < 7 * 32.4 for each in kept)  # seven standard deviations
    assert kept == counts(db.analyst, "t", "y") != counts(db.analyst, "u")


def test_the_noise_grows_with_max_rows(db):
    columns = {"x": {"values": list(range(4000))}}
    publish_query(db, "t", VISITS, columns, 2, distinct=[{"column": "x"}], **unit(50))
    assert 0.88 < value(db.analyst, "SELECT avg(abs(count)) / 50 FROM private_histogram('t', 'x')") < 1.12
    assert column(db.analyst, "SELECT cell_margin FROM overlook.synopses") == [pytest.approx(230, abs=4)] * 2


def test_distinct_counts_are_of_the_kept_rows(db):
    query = "SELECT 1 AS person, generate_series(1, 50) AS x"
    publish_query(db, "t", query, {"x": DIGITS}, distinct=[{"column": "x"}], **unit(4))
    assert value(db.analyst, "SELECT count FROM private_distinct_count('t', 'x')") == 4


def test_a_preview_counts_what_is_lost(db):
    db.curator.execute(f"CREATE TABLE t AS {VISITS}")
    policy = {"epsilon": 1, "columns": {"x": DIGITS}} | unit(1)
    assert value(db.curator, "SELECT overlook.preview_rows('t', %s)", policy) == {
        "rows": 8,
        "without_person": 1,
        "over_cap": 3,
        "columns": {"x": {"null": 1, "outside": 1}},
    }


def preview(db, epsilon, rescan=True):
    policy = {"epsilon": epsilon, "columns": {"x": DIGITS}}
    return rows(db.curator, "SELECT * FROM overlook.preview('t', %s, 'x', rescan => %s)", policy, rescan)


def test_a_preview_spends_nothing_and_its_key_is_thrown_away(db):
    db.curator.execute(f"CREATE TABLE t AS {VISITS}")
    first, second = preview(db, 0.01), preview(db, 0.01)
    assert [row.true_count for row in first][:4] == [0, 4, 1, 1]
    assert not rows(db.analyst, "SELECT FROM overlook.budgets UNION ALL SELECT FROM overlook.releases")
    db.publish("t", "t", {"epsilon": 0.01, "columns": {"x": DIGITS}})
    assert (
        len({tuple(row.count for row in each) for each in (first, second)} | {tuple(counts(db.analyst))}) == 3
    )


def test_moving_epsilon_needs_no_new_scan(db):
    db.curator.execute(f"CREATE TABLE t AS {VISITS}")
    preview(db, 1)
    db.curator.execute("DELETE FROM t")
    assert sum(row.count for row in preview(db, EXACT, rescan=False)) == 6
    assert sum(row.count for row in preview(db, EXACT)) == 0


def test_a_remembered_scan_still_needs_the_right_to_read(db):
    db.admin.execute(f"CREATE TABLE t AS {VISITS}; GRANT SELECT ON t TO curator")
    preview(db, 1)
    db.admin.execute("REVOKE SELECT ON t FROM curator")
    with refused("42501"):
        preview(db, 1, rescan=False)


@pytest.mark.parametrize("kind", ["pair", "pair_domain"])
def test_a_composite_with_a_null_field_is_a_person_and_a_value(db, kind):
    db.curator.execute("CREATE TYPE pair AS (site int, id int); CREATE DOMAIN pair_domain AS pair")
    people = ["(1,1)", "(1,)", "(1,)", "(1,)", "(,1)", "(,)", None]
    db.curator.execute(f"CREATE TABLE t (person {kind}, x int); SELECT overlook.set_budget('t', 1e9)")
    db.curator.execute(f"INSERT INTO t SELECT each::{kind}, 0 FROM unnest(%s::text[]) AS each", [people])
    policy = {"epsilon": EXACT, "columns": {"x": DIGITS}, "distinct": [{"column": "person"}]}
    db.publish("t", "t", policy | unit(2))
    lost = value(db.curator, "SELECT overlook.preview_rows('t', %s)", policy | unit(2))
    assert (lost["rows"], lost["without_person"], lost["over_cap"], counts(db.analyst)[0]) == (7, 2, 1, 4)
    db.publish("everyone", "t", policy)
    distinct = "SELECT count FROM private_distinct_count(%s, 'person')"
    assert value(db.analyst, distinct, "t") == 3
    assert (
        value(db.analyst, distinct, "everyone")
        == value(db.curator, "SELECT count(DISTINCT person) FROM t")
        == 4
    )


@pytest.mark.parametrize("kind", ["json", "json[]", "point", "box", "xml", "holds_json", "xid"])
def test_a_type_without_the_operators_is_refused_by_name(module_db, kind):
    module_db.curator.execute(f"""
        DROP TABLE IF EXISTS t, holds_json; CREATE TABLE holds_json (id int, about json);
        CREATE TABLE t (person {kind}, x int)""")
    policy, check = {"epsilon": 1, "columns": {"x": DIGITS}}, "SELECT overlook.check_policy('t', %s)"
    with refused("OV010", "privacy_unit", '"person"', kind, "sorted", hint="Cast it"):
        rows(module_db.curator, check, policy | unit(1))
    policy["distinct"] = [{"column": "person"}]
    if kind == "xid":  # equal or not is all that a distinct count asks
        module_db.publish("t", "t", policy)
    else:
        with refused("OV010", "distinct", '"person"', kind, "equality"):
            module_db.publish("t", "t", policy)
