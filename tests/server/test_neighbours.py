"""Other people's DDL waits only for scans of its own table, and is never a deadlock's victim."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from overlook_pg.install import install
from tests.server.helpers import (
    DIGITS,
    column,
    counts,
    publish_digits,
    refused,
    rows,
    value,
    wait_until,
    wait_until_blocked,
)

POLICY = {"epsilon": 1, "columns": {"x": DIGITS}}
VIRTUAL = POLICY | {"storage": "virtual"}
TABLES = """
    CREATE SCHEMA s; CREATE SCHEMA other; CREATE SCHEMA elsewhere;
    CREATE TABLE s.parent (x int, part int) PARTITION BY LIST (part);
    CREATE TABLE s.t PARTITION OF s.parent FOR VALUES IN (1) PARTITION BY LIST (x);
    CREATE TABLE s.one PARTITION OF s.t FOR VALUES IN (1); CREATE TABLE s.two PARTITION OF s.t DEFAULT;
    CREATE MATERIALIZED VIEW s.m AS SELECT 1 AS x;
    CREATE TABLE other.a (x int); CREATE TABLE other.b (x int); CREATE TABLE other.snapshot (x int);
    CREATE TABLE elsewhere.v (x int)"""
ON_THE_SOURCE = [
    ("t", "CREATE INDEX ON s.two ((x + 1))"),
    ("t", "CREATE INDEX ON s.parent (x) WHERE x > 1"),
    ("t", "CREATE STATISTICS s.stats ON (x + 1) FROM s.one"),
    ("t", "ALTER SCHEMA s RENAME TO r"),
    ("t", "SELECT overlook.retract('t')"),
    ("m", "CREATE INDEX ON s.m ((x + 1))"),
]
ON_SOMETHING_ELSE = [
    "CREATE INDEX ON other.a ((x + 1))",
    "CREATE INDEX ON other.snapshot (x) WHERE x > 1",
    "CREATE STATISTICS other.stats ON (x + 1) FROM other.a",
    "ALTER TABLE other.a RENAME TO c",
    "ALTER TABLE other.snapshot RENAME TO renamed",
    "DROP TABLE other.a, other.snapshot",
    "ALTER SCHEMA other RENAME TO another",
]


def make_tables(db):
    db.admin.execute(f"GRANT CREATE ON DATABASE {db.name} TO curator")
    db.curator.execute(TABLES)


@pytest.fixture(scope="module")
def shared(module_db):
    make_tables(module_db)
    for name, source in {"t": "s.t", "m": "s.m", "v": "elsewhere.v"}.items():
        module_db.publish(name, source, VIRTUAL)
    module_db.publish("snapshot", "other.snapshot", POLICY)
    return module_db


@pytest.fixture
def published(shared):
    yield shared
    shared.close()


def migration(db, isolation="READ COMMITTED"):
    """An open transaction that fails where it would wait. It is never committed."""
    connection = db.connect("curator")
    connection.execute(f"SET lock_timeout = '500ms'; BEGIN ISOLATION LEVEL {isolation}; SELECT")
    return connection


@contextmanager
def a_scan_under_way(db):
    with db.admin.transaction():
        db.admin.execute("SELECT FROM overlook_private.scan_gate")
        yield


def wait_until_it_stands_back(db, connection):
    asleep = "SELECT wait_event = 'PgSleep' FROM pg_stat_activity WHERE pid = %s"
    wait_until(lambda: value(db.admin, asleep, connection.info.backend_pid))


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
def test_two_migrations_do_not_meet_in_our_triggers(published, isolation):
    first, second = migration(published, isolation), migration(published, isolation)
    first.execute("CREATE INDEX ON other.a ((x + 1)); CREATE INDEX ON s.one ((x + 1))")
    second.execute("CREATE INDEX ON other.b ((x + 1)); CREATE INDEX ON elsewhere.v ((x + 1))")
    first.execute("ALTER TABLE other.snapshot RENAME TO renamed")
    second.execute("ALTER SCHEMA other RENAME TO another; COMMENT ON TABLE another.b IS 'still here'")
    assert len(counts(published.analyst, "m")) == 10


def test_an_index_is_built_concurrently_beside_a_migration(db):
    db.curator.execute("CREATE TABLE a (t text); CREATE TABLE b (t text); SET lock_timeout = '2s'")
    first = migration(db)
    first.execute("CREATE INDEX ON a (lower(t))")
    db.curator.execute("CREATE INDEX CONCURRENTLY by_t ON b (lower(t))")
    first.execute("INSERT INTO b VALUES ('x')")
    assert value(db.curator, "SELECT indisvalid FROM pg_index WHERE indexrelid = 'by_t'::regclass")


@pytest.mark.parametrize("change", ON_SOMETHING_ELSE)
def test_ddl_on_anything_else_waits_for_no_scan_and_no_curator(published, change):
    busy = migration(published)
    busy.execute("SELECT overlook.set_budget('other.snapshot', 5), overlook.set_readers('snapshot', '{}')")
    with a_scan_under_way(published):
        migration(published).execute(change)


def test_a_migration_of_a_source_holds_up_no_curator_and_no_analyst(published):
    migration(published).execute("; ".join(ON_SOMETHING_ELSE[:3]) + "; DROP TABLE other.snapshot")
    curator = migration(published)
    curator.execute("SELECT overlook.set_budget('other.b', 1), overlook.retract('snapshot')")
    assert len(counts(published.analyst, "t")) == 10


def test_ddl_does_not_queue_behind_an_install_that_waits_for_an_analyst(published):
    installing = published.connect("admin")
    with ThreadPoolExecutor() as pool:
        with published.analyst.transaction():
            published.analyst.execute("TABLE overlook.budgets")
            done = pool.submit(install, installing)
            wait_until_blocked(published, installing)
            with migration(published) as other:
                other.execute("; ".join(ON_SOMETHING_ELSE[:5]) + "; DROP TABLE other.renamed; ROLLBACK")
        done.result()


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
@pytest.mark.parametrize(("release", "change"), ON_THE_SOURCE)
def test_ddl_that_waits_for_no_reader_cannot_come_between_a_check_and_its_scan(
    published, release, change, isolation
):
    with a_scan_under_way(published), refused("55P03"):
        migration(published, isolation).execute(change)
    changing = migration(published, isolation)
    changing.execute(change)
    with ThreadPoolExecutor() as pool:
        try:
            asking = pool.submit(counts, published.analyst, release)
            wait_until_it_stands_back(published, published.analyst)
            assert len(counts(published.connect("analyst"), "v")) == 10
        finally:
            changing.rollback()
        assert len(asking.result()) == 10


@pytest.mark.parametrize("change", ["CREATE INDEX ON s.one ((x + 1))", "ALTER SCHEMA s RENAME TO r"])
def test_a_snapshot_older_than_the_release_stops_at_the_gate_too(db, change):
    make_tables(db)
    early = migration(db, "REPEATABLE READ")
    db.publish("t", "s.t", VIRTUAL)
    with a_scan_under_way(db), refused("55P03"):
        early.execute(change)


@pytest.mark.parametrize("source", ["s.one", "s.m"])
def test_ddl_that_began_before_the_release_is_waited_for(db, source):
    make_tables(db)
    early = migration(db)
    early.execute(f"CREATE INDEX ON {source} ((x + 1))")
    with ThreadPoolExecutor() as pool:
        publishing = pool.submit(db.publish, "t", source, VIRTUAL)
        wait_until_blocked(db, db.curator)
        early.commit()
        with refused("OV008", "altered"):
            publishing.result()
    assert not rows(db.curator, "TABLE overlook.ledger")


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ("LOCK s.two", "LOCK s.one; LOCK s.t"),
        ("LOCK s.t", "CREATE STATISTICS s.stats ON (x + 1) FROM s.one"),
        ("CREATE INDEX ON s.one ((x + 1))", "ALTER TABLE s.parent ADD y int"),
        ("CREATE INDEX plain ON s.two (x); COMMIT; BEGIN; REINDEX INDEX s.plain", "LOCK s.t"),
    ],
)
def test_a_waiting_scan_holds_nothing_that_the_migration_needs_next(published, first, then):
    changing = migration(published)
    changing.execute(first)
    with ThreadPoolExecutor() as pool:
        try:
            asking = pool.submit(counts, published.analyst)
            wait_until_it_stands_back(published, published.analyst)
            changing.execute(f"SET LOCAL lock_timeout = '10s'; {then}")
        finally:
            changing.rollback()
        assert len(asking.result()) == 10


def test_an_analyst_who_is_in_the_way_gives_way(published):
    changing, analyst = migration(published), published.analyst
    changing.execute("SET LOCAL lock_timeout = 0; LOCK s.t")
    analyst.execute("BEGIN; SELECT pg_advisory_xact_lock(1)")
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(counts, analyst)
        wait_until_it_stands_back(published, analyst)
        changing.execute("SELECT pg_advisory_xact_lock(1)")
        with refused("55P03", "waiting for this one", hint="ask again"):
            asking.result()


def test_a_waiting_scan_heeds_the_analysts_timeouts(published):
    migration(published).execute("LOCK s.t")
    for setting, error in [("lock_timeout", "55P03"), ("statement_timeout", "57014")]:
        analyst = published.connect("analyst")
        counts(analyst, "v")
        analyst.execute(f"SET {setting} = '200ms'")
        with refused(error):
            counts(analyst)


def test_a_waiting_scan_ends_even_if_postgresql_has_lost_the_statements_timer(published):
    migration(published).execute("LOCK s.t")
    with refused("57014", "statement_timeout has passed"):  # set within a statement, it starts no timer
        published.analyst.execute(
            "DO $$ BEGIN SET LOCAL statement_timeout = '200ms'; PERFORM private_count('t'); END $$"
        )


def test_a_scan_leaves_the_analysts_lock_timeout_as_it_was(published):
    with published.analyst.transaction():
        published.analyst.execute("SET LOCAL lock_timeout = '7s'")
        counts(published.analyst)
        assert value(published.analyst, "SHOW lock_timeout") == "7s"


def test_a_standbys_scan_stands_back_too(new_cluster):
    primary = new_cluster()
    db = primary.database().install()
    publish_digits(db, storage="virtual")
    standby = new_cluster(standby_of=primary).database()
    changing = migration(db)
    changing.execute("CREATE INDEX ON t ((x + 1))")
    db.curator.execute("CREATE TABLE sent ()")
    wait_until(lambda: value(standby.admin, "SELECT to_regclass('sent')"))
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(counts, standby.analyst)
        wait_until_it_stands_back(standby, standby.analyst)
        changing.commit()
        with refused("OV008", "expression"):
            asking.result()


def test_a_source_is_followed_through_renames_to_its_end(db):
    make_tables(db)
    db.publish("t", "other.snapshot", POLICY)
    db.curator.execute("ALTER TABLE other.snapshot RENAME TO u; ALTER SCHEMA other RENAME TO another")
    db.admin.execute("DELETE FROM overlook_private.source_relations")  # as a partial restore leaves it
    install(db.admin)
    assert column(db.curator, "SELECT relation::text FROM overlook.budgets") == ["another.u"]
    db.curator.execute("DROP TABLE another.u; CREATE TABLE another.u (x int)")
    install(db.admin)
    assert rows(db.curator, "SELECT source, relation FROM overlook.budgets") == [("another.u", None)]
