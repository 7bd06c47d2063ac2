"""A release with readers is closed to every other analyst, on every route."""

import json
import subprocess

import httpx
import psycopg
import pytest

from overlook_pg.audit import audit
from overlook_pg.client import Client
from overlook_pg.errors import UnknownRelease
from overlook_pg.export import export_release
from overlook_pg.install import create_roles, install
from overlook_pg.web import serving
from tests.server.helpers import DIGITS, EXACT, column, counts, notices, publish_digits, refused, rows, value

POLICY = {"epsilon": EXACT, "columns": {"x": DIGITS}, "distinct": [{"column": "x"}]}
CALLS = [
    *(f"private_{what}('pay', 'x')" for what in ("histogram", "null_count", "distinct_count", "quantiles")),
    *(f"private_{what}('pay', 'x')" for what in ("mean", "sum")),
    "private_count('pay')",
    "overlook.column_cells('pay', 'x')",
    "overlook.cells('pay', '{x}')",
    "overlook.cell_margins('pay', '{x}')",
    "overlook.margin('pay', '{x}', '{1}')",
    "overlook.weighted_margin('pay', '{x}', '{1}', '{1}')",
    "overlook._ask('count', 'pay', '{\"filter\": null, \"confidence\": 0.9}')",
]
CATALOG = ["releases", "columns", "synopses", "ledger", "history", "budgets"]


def publish_pay(db, readers, **policy):
    db.curator.execute("CREATE TABLE pay AS SELECT n % 10 AS x FROM generate_series(0, 99) AS n")
    statement = "SELECT overlook.publish('pay', 'pay', %s, readers => %s::text[])"
    db.curator.execute(statement, [json.dumps(POLICY | policy), readers])


def reads(connection):
    """The functions and the catalog must agree."""
    try:
        with connection.transaction():
            answered = bool(counts(connection, "pay"))
    except psycopg.Error as error:
        if error.sqlstate != "OV003":
            raise
        answered = False
    assert answered == bool(rows(connection, "SELECT FROM overlook.releases WHERE release = 'pay'"))
    return answered


def readers(db):
    return value(db.curator, "SELECT readers FROM overlook.releases WHERE release = 'pay'")


@pytest.fixture(scope="module")
def published(module_db):
    db = module_db
    db.create_login("Human Resources")
    db.hr = db.create_login("hr_person", "Human Resources", "overlook_analyst")
    db.stranger = db.create_login("another_curator", "overlook_curator")
    db.admin.execute("GRANT CREATE ON SCHEMA public TO analyst, hr_person")
    publish_digits(db, "open")
    publish_pay(db, ["Human Resources"])
    return db


@pytest.mark.parametrize("call", CALLS)
def test_functions(published, call):
    query = f"SELECT * FROM {call}"
    assert rows(published.hr, query) == rows(published.curator, query) == rows(published.admin, query) != []
    for other in (published.analyst, published.stranger):
        with refused("OV003", "does not exist", hint='The releases are "open".'):
            other.execute(query)


@pytest.mark.parametrize("view", CATALOG)
def test_catalog_views(published, view):
    def seen(connection):
        return str(rows(connection, f"SELECT v::text FROM overlook.{view} AS v"))

    assert "pay" in seen(published.hr)
    assert "open" in seen(published.analyst)
    assert "pay" not in seen(published.analyst)
    assert ("pay" in seen(published.stranger)) == (view == "budgets")


@pytest.mark.parametrize("view", CATALOG)
def test_an_analysts_own_function_is_shown_no_hidden_row(published, view):
    analyst = published.connect("analyst")
    analyst.execute("""CREATE FUNCTION pg_temp.tell(text) RETURNS bool COST 0.0001 LANGUAGE plpgsql
                       AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$""")
    with notices(analyst) as said:
        rows(
            analyst,
            f"SELECT FROM overlook.{view} WHERE pg_temp.tell({'source' if view == 'budgets' else 'release'})",
        )
    assert {each.removeprefix("public.") for each in said} == {"open"}


def test_noisy_views(published):
    assert value(published.hr, "SELECT sum(count) FROM overlook_views.pay_by_x") == 100
    listed = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'overlook_views'"
    assert column(published.analyst, listed) == ["open_by_x"]
    with refused("42501"):
        published.analyst.execute("TABLE overlook_views.pay_by_x")
    published.hr.execute(
        "CREATE VIEW passed_on AS TABLE overlook_views.pay_by_x; GRANT SELECT ON passed_on TO PUBLIC"
    )
    everything = published.create_login("reads_all", "pg_read_all_data", "overlook_analyst")
    for connection, view in [
        (published.analyst, "passed_on"),
        (everything, "overlook_views.pay_by_x"),
        (published.stranger, "overlook_views.pay_by_x"),
        (published.stranger, "overlook_quantized.pay"),
    ]:
        with refused("OV003"):
            connection.execute(f"TABLE {view}")


def test_plain_sql_and_export(published, server):
    assert Client(published.hr).sql("SELECT count(*) FROM pay").rows[0][0] == 100
    with server.create_database() as target:
        for route in (
            lambda: Client(published.analyst).sql("SELECT count(*) FROM public.pay"),
            lambda: Client(published.analyst).columns("pay"),
            lambda: export_release(published.analyst, "pay", target.admin),
        ):
            with pytest.raises(UnknownRelease) as caught:
                route()
            assert caught.value.hint == 'The releases are "open".'
        assert export_release(published.hr, "pay", target.admin).rows_by_table["pay_by_x"] == 11


def test_the_analysts_page(published):
    for login, names in [("analyst", ["open"]), ("hr_person", ["open", "pay"])]:
        with (
            serving(published.dsn(login)) as address,
            httpx.Client(base_url=address, trust_env=False) as page,
        ):
            assert [
                each["release"] for each in page.post("/api/releases", json={}).json()["releases"]
            ] == names
            for route in ("release", "count"):
                answer = page.post(f"/api/{route}", json={"release": "pay"})
                assert ("rows" in answer.json(), "no release" in answer.text) == (
                    "pay" in names,
                    "pay" not in names,
                )


def test_an_audit_says_what_it_could_not_see(published):
    for connection, blind in [(published.stranger, True), (published.curator, False)]:
        assert any("may not read pay" in each.problem for each in audit(connection)) == blind


def test_the_current_user_counts_and_not_the_login(published):
    admin = published.connect("admin")
    for role, expected in [("analyst", False), ("hr_person", True), ("overlook_analyst", False)]:
        admin.execute(f"SET ROLE {role}")
        assert reads(admin) == expected
    published.analyst.execute("""CREATE FUNCTION lure() RETURNS bigint SECURITY DEFINER
                                 RETURN (SELECT count FROM public.private_count('pay'))""")
    with refused("OV003"):
        published.hr.execute("SELECT lure()")


def test_a_curator_who_cannot_see_a_release_cannot_touch_it(published):
    for call in ["set_readers('pay', NULL)", "retract('pay')", "dependents('pay')"]:
        with refused("OV003"):
            published.stranger.execute(f"SELECT overlook.{call}")
    with refused("42501", "readers"):
        published.stranger.execute("SELECT overlook.set_readers('open', '{}')")
    published.admin.execute("CREATE TABLE theirs (x int); GRANT SELECT ON theirs TO another_curator")
    with refused("OV011"):
        rows(published.stranger, "SELECT overlook.publish('pay', 'theirs', %s)", POLICY)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("{nobody}", "does not exist"),
        ("{public}", "does not exist"),
        ("{ANALYST}", "does not exist"),
        ("{overlook_owner}", "internal"),
        ("{analyst,NULL}", "NULL"),
        ("{{analyst}}", "flat"),
    ],
)
def test_bad_readers_change_and_spend_nothing(published, names, words):
    before = rows(published.curator, "TABLE overlook.history")
    with refused("OV002", words):
        rows(published.curator, "SELECT overlook.set_readers('pay', %s)", names)
    with refused("OV002", words):
        rows(published.curator, "SELECT overlook.publish('more', 'pay', %s, %s)", POLICY, names)
    assert rows(published.curator, "TABLE overlook.history") == before


@pytest.mark.parametrize("storage", ["snapshot", "virtual"])
def test_a_change_holds_at_once_in_an_open_transaction_with_warm_caches(db, storage):
    publish_pay(db, None, storage=storage)
    db.curator.execute("SET lock_timeout = '2s'")
    with db.analyst.transaction():
        for names, expected in [
            (None, True),
            ([], False),
            (["analyst"], True),
            (["curator"], False),
            (None, True),
        ]:
            db.curator.execute("SELECT overlook.set_readers('pay', %s::text[])", [names])
            assert (reads(db.analyst), readers(db)) == (expected, names)
            assert (
                value(db.analyst, "SELECT has_table_privilege('overlook_views.pay_by_x', 'SELECT')")
                == expected
            )
            if expected:
                assert len(rows(db.analyst, "TABLE overlook_views.pay_by_x")) == 11


def test_a_reader_must_be_an_analyst_too(db):
    with notices(db.curator) as said:
        publish_pay(db, ["outsider"])
    assert 'neither the role "outsider" nor any of its members is an analyst' in said
    with refused("42501"):
        counts(db.outsider, "pay")


def test_readers_follow_a_role_and_not_its_name(db):
    first = db.create_login("team", "overlook_analyst")
    publish_pay(db, ["team"])
    db.admin.execute("ALTER ROLE team RENAME TO old_team")
    namesake = db.create_login("team", "overlook_analyst")
    install(db.admin)
    assert (reads(first), reads(namesake), readers(db)) == (True, False, ["old_team"])
    first.close()
    db.admin.execute("DROP OWNED BY old_team; DROP ROLE old_team")
    install(db.admin)
    assert (reads(db.analyst), reads(namesake), readers(db)) == (False, False, [])


def test_which_curators_oversee_a_release(db):
    other = db.create_login("second_curator", "overlook_curator")
    publish_pay(db, [])
    db.curator.execute("GRANT SELECT ON pay TO second_curator")
    assert reads(other)
    db.curator.execute("ALTER TABLE pay ENABLE ROW LEVEL SECURITY")
    assert not reads(other)
    db.curator.execute("DROP TABLE pay; SELECT overlook.set_readers('pay', '{second_curator}')")
    assert reads(other)
    with refused("42501"):
        other.execute("SELECT overlook.set_readers('pay', NULL)")


def test_a_retracted_release_stays_hidden_and_frees_its_readers(db):
    db.create_login("passing", "overlook_analyst").close()
    publish_pay(db, ["passing"])
    db.curator.execute("SELECT overlook.retract('pay')")
    db.admin.execute("DROP ROLE passing")
    assert not rows(db.analyst, "TABLE overlook.ledger")
    assert column(db.curator, "SELECT readers FROM overlook.history ORDER BY entry") == [["passing"], None]


def test_readers_survive_a_restore_or_the_release_stays_closed(new_cluster):
    old, new = new_cluster(), new_cluster()
    source, target = old.database().install(), new.database()
    create_roles(target.admin)
    for db, names in [(source, ["hr", "analyst"]), (target, ["analyst", "hr"])]:  # their OIDs differ
        db.server.create_login("curator", "overlook_curator")
        for name in names:
            db.server.create_login(name, "overlook_analyst")
    publish_pay(source, ["hr"])
    dump = subprocess.run([old.program("pg_dump"), "-Fc", "-d", old.dsn()], check=True, capture_output=True)
    for options in ([], ["--no-owner"], ["--no-privileges"]):
        db = target.server.create_database()
        db.admin.execute("ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO analyst")
        subprocess.run([new.program("pg_restore"), *options, "-d", db.dsn()], input=dump.stdout, check=True)
        with notices(db.admin) as said:
            install(db.admin)
        lost = options == ["--no-privileges"]
        assert (reads(db.connect("hr")), reads(db.analyst)) == (not lost, False)
        assert any("has lost its readers" in each for each in said) == lost
        if not lost:
            assert len(rows(db.connect("hr"), "TABLE overlook_views.pay_by_x")) == 11
        db.close()


def test_the_ledger_shows_who_did_what(db):
    other = db.create_login("second_curator", "overlook_curator")
    publish_digits(db, epsilon=1)
    db.curator.execute("GRANT SELECT ON t TO second_curator; SELECT overlook.set_budget('t', 2)")
    other.execute("SELECT overlook.set_budget('t', 3); SELECT overlook.set_readers('t', NULL)")
    db.admin.execute("SELECT overlook.retract('t')")
    assert rows(db.analyst, "SELECT published_by, budget_set_by, retracted_by FROM overlook.ledger") == [
        ("curator", "second_curator", "postgres")
    ]
    assert rows(
        db.analyst, "SELECT curator, action, release, budget FROM overlook.history ORDER BY entry"
    ) == [
        ("curator", "publish", "t", 1),
        ("curator", "set_budget", None, 2),
        ("second_curator", "set_budget", None, 3),
        ("second_curator", "set_readers", "t", 3),
        ("postgres", "retract", "t", 3),
    ]
