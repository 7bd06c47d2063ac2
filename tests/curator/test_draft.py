from decimal import Decimal

import psycopg
import pytest

from overlook_core.choosing.catalog import is_named_like_an_identifier
from overlook_pg.curator.draft import draft_policy
from tests.cli.running import fails, succeeds


@pytest.fixture
def table(module_db):
    """Makes the table `t` from the given SQL."""
    yield module_db.curator.execute
    module_db.curator.execute("DROP TABLE IF EXISTS t CASCADE")


def draft(db, *options):
    """The drafted columns, and the notes."""
    outcome = succeeds("policy", "init", "t", *options, "-d", db.dsn("curator"))
    if "FILL IN" not in outcome.out:
        db.curator.execute("SELECT overlook.check_policy('t', %s)", [outcome.out])
    return outcome.json()["columns"], outcome.err


def steps(low, high, step, **rest):
    return {"min": low, "max": high, "step": step, **rest}


@pytest.mark.parametrize(
    ("definition", "spec"),
    [
        ("boolean", {"values": [False, True]}),
        ("time", steps("00:00:00", "23:59:59", "15 minutes")),
        ("int CHECK (x BETWEEN 1 AND 12)", steps(1, 12, 1)),
        ("smallint CHECK (x > -3) CHECK (120 > x)", steps(-2, 119, 1)),
        ("int CHECK (x > 0.5 AND x < 9.5 AND x <= 100)", steps(1, 9, 1)),
        ("bigint CHECK (x IS NULL OR x BETWEEN 0 AND 5000000000)", steps(0, 5 * 10**9, 5 * 10**6)),
        ("numeric(3, 1) CHECK (x >= 0 AND x <= 10)", steps(0, 10, Decimal("0.1"))),
        ("real CHECK (x >= -0.5 AND x <= 0.5)", steps(Decimal("-0.5"), Decimal("0.5"), Decimal("0.0005"))),
        ("int CHECK (x IN (5, -1, 3))", {"values": [-1, 3, 5]}),
        ("varchar(9) CHECK (x IN ('z', 'it''s', 'a\\b'))", {"values": ["z", "it's", "a\\b"]}),
        ("char(2) CHECK (x = 'F' OR x = 'M' OR x IS NULL)", {"values": ["F", "M"]}),
        ("text CHECK (x IN ('a', 'b', 'c')) CHECK (x IN ('b', 'c', 'd'))", {"values": ["b", "c"]}),
        ("date CHECK (x >= '2020-01-01' AND x < '2021-01-01')", steps("2020-01-01", "2020-12-31", "1 day")),
        (
            "timestamptz CHECK (x >= '2020-01-01 00:00+01' AND x < '2020-02-01 00:00+01')",
            steps("2019-12-31T23:00:00", "2020-01-31T22:59:59", "1 hour", timezone="UTC"),
        ),
    ],
)
def test_types_and_constraints_give_the_cells(module_db, table, definition, spec):
    table(f"CREATE TABLE t (x {definition})")
    assert draft(module_db)[0] == {"x": spec}


def test_enums_and_domains_give_the_cells(module_db, table):
    table("""
        CREATE TYPE mood AS ENUM ('sad', 'glad'); ALTER TYPE mood ADD VALUE 'fine' BEFORE 'glad';
        CREATE DOMAIN feeling AS mood;
        CREATE DOMAIN positive AS int CHECK (VALUE > 0);
        CREATE DOMAIN percent AS positive CHECK (VALUE <= 100);
        CREATE TABLE t (gone int, "Ça va" feeling, score percent CHECK (score <= 50), share percent);
        ALTER TABLE t DROP gone""")
    assert draft(module_db)[0] == {
        "Ça va": {"values": ["sad", "fine", "glad"]},
        "score": steps(1, 50, 1),
        "share": steps(1, 100, 1),
    }


@pytest.mark.parametrize(
    "check",
    [
        "x < 0 OR x > 10",
        "abs(x) <= 5",
        "x <= y",
        "NOT x > 5",
        "x NOT IN (1, 2)",
        "x::int <= 5",
        "y <= 5",
        "x::text <= '5'",
    ],
)
def test_a_constraint_that_states_no_bound_is_passed_over(module_db, table, check):
    table(f"CREATE TABLE t (x real, y real, CHECK ({check}))")
    assert all(str(value).startswith("FILL IN") for value in draft(module_db)[0]["x"].values())


def test_the_sessions_settings_change_nothing_and_are_kept(module_db, table):
    table("CREATE TABLE t (x timestamptz CHECK (x BETWEEN '2020-03-04Z' AND '2020-05-06Z'))")
    odd = module_db.connect("curator")
    odd.execute("SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Tokyo'")
    assert draft_policy(odd, "t").policy["columns"] == draft(module_db)[0]
    assert odd.execute("SHOW TimeZone").fetchone() == ("Asia/Tokyo",)


def test_no_row_is_read_without_from_data(module_db, table):
    table("CREATE TABLE t (); CREATE VIEW v AS SELECT 1 / (count(*))::int AS x FROM t")
    assert draft_policy(module_db.curator, "v").unfilled == ["columns.x.min", "columns.x.max"]


@pytest.mark.parametrize("kind", ["int", "real", "date", "timestamptz", "text"])
def test_an_unfilled_draft_is_refused_with_the_fields_name(module_db, table, tmp_path, kind):
    table(f"CREATE TABLE t (x {kind})")
    field, file = "columns.x." + ("values" if kind == "text" else "min"), tmp_path / "p.json"
    assert field in succeeds("policy", "init", "t", "-o", file, "-d", module_db.dsn("curator")).err
    assert field in fails("policy", "check", file)
    assert field in fails("publish", "t", "--policy", file, "--yes", "-d", module_db.dsn("curator"))
    with pytest.raises(psycopg.Error, match=field):
        module_db.publish("draft", "t", file.read_text())


def test_keys_identifiers_and_odd_types_are_left_out_with_the_reason(module_db, table):
    table('CREATE TABLE t (n serial, code text UNIQUE, "homePhone" text, notes jsonb, tags int[], ok bool)')
    columns, notes = draft(module_db)
    assert list(columns) == ["ok"]
    for reason in [
        '"n": it is a key',
        '"code": it is a key',
        '"homePhone": its name',
        "type jsonb",
        "integer[]",
    ]:
        assert reason in notes


def test_names_that_identify():
    assert all(map(is_named_like_an_identifier, ["id", "PatientID", "E-Mail", "last name", "card_no", "ip"]))
    assert not any(map(is_named_like_an_identifier, ["paid", "zip", "city_name", "phone_calls", "valid"]))


def test_from_data_rounds_ranges_and_warns(module_db, table):
    table("""
        CREATE TABLE t AS SELECT 1 + n % 12 AS month, 18 + n % 67 AS age, (n / 997.0 + 0.013)::real AS ratio,
               date '2021-03-17' + n % 200 AS day,
               timestamptz '2021-03-17 10:11Z' + n * interval '1 hour' AS at, 7 AS constant
        FROM generate_series(1, 1000) AS n""")
    columns, notes = draft(module_db, "--from-data")
    assert columns == {
        "month": steps(1, 12, 1),
        "age": steps(10, 90, 1),
        "ratio": steps(0, Decimal("1.1"), Decimal("0.001")),
        "day": steps("2021-03-01", "2021-10-31", "1 day"),
        "at": steps("2021-03-17T00:00:00", "2021-04-28T23:59:59", "1 hour", timezone="UTC"),
        "constant": steps(7, 7, 1),
    }
    assert "not private" in notes


def test_from_data_names_no_rare_category_and_hides_the_ranking(module_db, table):
    table("""CREATE TABLE t AS SELECT x
             FROM (VALUES ('b', 90), ('a', 30), ('rare', 19), (NULL, 500)) AS _(x, n),
             generate_series(1, n)""")
    columns, notes = draft(module_db, "--from-data")
    assert columns == {"x": {"values": ["a", "b"]}}
    assert "19 rows" in notes


def test_from_data_leaves_out_what_is_spread_like_an_identifier(module_db, table):
    table("""CREATE TABLE t AS SELECT n AS serial, md5(n::text) AS code, 'plane' || n % 500 AS tail,
             4000000000 + n * 7919::bigint AS account, n * 97 AS salary FROM generate_series(1, 2000) AS n""")
    assert list(draft(module_db, "--from-data")[0]) == ["salary"]


def test_special_and_far_values_do_not_set_the_range(module_db, table):
    table("""
        CREATE TABLE t AS SELECT (n % 100)::float8 AS x, date '2020-01-01' + n % 20 AS day
        FROM generate_series(1, 1000) AS n;
        INSERT INTO t VALUES ('NaN', 'infinity'), ('-Infinity', '9999-12-31'), (1e300, '0044-03-15 BC'),
                             (999999, '1900-01-01')""")
    columns, notes = draft(module_db, "--from-data")
    assert columns == {"x": steps(0, 100, Decimal("0.05")), "day": steps("2020-01-01", "2020-01-31", "1 day")}
    assert "far values" in notes


def test_from_data_on_an_empty_table_leaves_the_marks(module_db, table):
    table("CREATE TABLE t (x int, y text)")
    assert draft_policy(module_db.curator, "t", from_data=True).unfilled == [
        "columns.x.min",
        "columns.x.max",
        "columns.y.values",
    ]


def test_a_table_that_gives_no_draft_is_refused_with_the_reason(module_db, table):
    table("CREATE TABLE t (x uuid)")
    assert "type uuid" in fails("policy", "init", "t", "-d", module_db.dsn("curator"))
    assert "may not read public.t" in fails("policy", "init", "t", "-d", module_db.dsn("analyst"))
    for name in ["absent", "a.b.c.d", "", '"', "no schema.t"]:
        assert "there is no table" in fails("policy", "init", name, "-d", module_db.dsn("curator"))


def test_an_existing_file_is_replaced_only_when_forced(module_db, table, tmp_path):
    table("CREATE TABLE t (x boolean)")
    (file := tmp_path / "p.json").write_text("my work")
    command = ["policy", "init", "t", "-o", file, "-d", module_db.dsn("curator")]
    assert "--force" in fails(*command)
    assert file.read_text() == "my work"
    succeeds(*command, "--force")
    succeeds("policy", "check", file)
