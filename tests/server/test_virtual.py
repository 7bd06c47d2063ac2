"""Virtual storage: the published counts or a refusal, and never a curator's code with our rights."""

import psycopg
import pytest

from tests.server.helpers import (
    DIGITS,
    column,
    counts,
    publish_digits,
    publish_query,
    refused,
    rows,
    value,
)

PARTITIONED = """
    CREATE TYPE mood AS ENUM ('sad', 'ok');
    CREATE TABLE t (x int, m mood, part int) PARTITION BY LIST (part);
    CREATE TABLE one PARTITION OF t FOR VALUES IN (1); CREATE TABLE two PARTITION OF t FOR VALUES IN (2);
    INSERT INTO t SELECT n % 10, 'sad', n % 2 + 1 FROM generate_series(0, 99) AS n"""
POLICY = {
    "epsilon": 1,
    "columns": {"x": DIGITS, "m": {"values": ["sad", "ok"]}},
    "synopses": [{"columns": ["x", "m"]}],
    "storage": "virtual",
}
# Raises an error unless the curator runs it.
TRAP = """CREATE FUNCTION public.trap(anyelement) RETURNS anyelement IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
    IF current_user <> 'curator' THEN RAISE SQLSTATE '57999'; END IF; RETURN $1; END $$;"""


@pytest.fixture
def published(db):
    db.curator.execute(PARTITIONED)
    db.publish("t", "t", POLICY)
    return db


def test_the_same_key_gives_the_same_answers_as_a_snapshot(db):
    db.admin.execute(
        """CREATE OR REPLACE FUNCTION overlook_private.random_key() RETURNS bytea RETURN sha256('')"""
    )
    db.curator.execute("""
        CREATE TABLE t AS SELECT nullif(n % 300, 7) AS x, n / 7.0::float8 AS y
        FROM generate_series(1, 9999) AS n;
        SELECT overlook.set_budget('t', 2)""")
    columns = {"x": {"min": 0, "max": 250, "step": 1}, "y": {"min": 0, "max": 999, "step": 0.1}}
    policy = {
        "epsilon": 1,
        "columns": columns,
        "synopses": [{"columns": ["x", "y"]}],
        "distinct": [{"column": "x"}],
    }
    for storage in ("snapshot", "virtual"):
        db.publish(storage, "t", policy | {"storage": storage})
    for call in [
        "histogram(%s, 'x')",
        "heatmap(%s, 'x', 'y')",
        "count(%s)",
        "distinct_count(%s, 'x')",
        "quantiles(%s, 'y')",
    ]:
        query = f"SELECT * FROM private_{call}"
        assert rows(db.analyst, query, "virtual") == rows(db.analyst, query, "snapshot")
    stored = (
        "SELECT DISTINCT name FROM overlook_private.counts JOIN overlook_private.releases ON id = release_id"
    )
    assert column(db.admin, stored) == ["snapshot"]


@pytest.mark.parametrize(
    "write",
    [
        "INSERT INTO t VALUES (1, 'ok', 1)",
        "INSERT INTO one VALUES (1, 'ok', 1)",
        "UPDATE t SET x = 1",
        "DELETE FROM two",
        "TRUNCATE t",
        "MERGE INTO t USING (SELECT 1 AS x) AS s ON s.x = t.x WHEN MATCHED THEN DELETE",
    ],
)
def test_writes_are_refused_with_a_hint(published, write):
    with refused("OV009", "frozen", hint="overlook.retract('t')"):
        published.curator.execute(write)


def test_an_empty_table_matches_its_fingerprints(db):
    synopses = [{"columns": each} for each in (["x", "y", "z"], ["z", "x"], [])]
    publish_query(
        db,
        "t",
        "SELECT 1 AS x, 1 AS y, 1 AS z WHERE false",
        dict.fromkeys("xyz", DIGITS),
        synopses=synopses,
        storage="virtual",
    )
    assert counts(db.analyst) == [0] * 10
    assert value(db.analyst, "SELECT count FROM private_count('t')") == 0


def test_retracting_the_last_virtual_release_thaws_the_table(published):
    curator = published.curator
    curator.execute("SELECT overlook.set_budget('t', 2)")
    published.publish("again", "t", POLICY)
    curator.execute("SELECT overlook.retract('t')")
    assert len(counts(published.analyst, "again")) == 10
    with refused("OV009"):
        curator.execute("DELETE FROM t")
    curator.execute("SELECT overlook.retract('again')")
    assert curator.execute("DELETE FROM t").rowcount == 100
    assert not value(curator, "SELECT has_table_privilege('overlook_scanner', 'one', 'SELECT')")


HARMLESS = {
    "a rename": "ALTER TABLE t RENAME TO u",
    "a rewrite": "CREATE INDEX by_x ON one (x); CLUSTER one USING by_x; ANALYZE t",
    "a new column": "ALTER TABLE t ADD extra int DEFAULT 1",
    "a new table under the old name": "ALTER TABLE t RENAME TO u; CREATE TABLE t AS TABLE one",
    "a new enum label": "ALTER TYPE mood ADD VALUE 'first' BEFORE 'sad'",
    "a cast of the curator's": f"""{TRAP} CREATE FUNCTION say(mood) RETURNS text RETURN trap(text 'ok');
        CREATE CAST (mood AS text) WITH FUNCTION say AS IMPLICIT""",
    "an operator of the curator's": f"""{TRAP} CREATE FUNCTION same(mood, mood) RETURNS bool
                        RETURN trap(true);
        CREATE OPERATOR = (FUNCTION = same, LEFTARG = mood, RIGHTARG = mood)""",
    "a check of the curator's": f"{TRAP} ALTER TABLE one ADD CHECK (x < trap(99))",
}
HARMFUL = {
    "disabled triggers": "ALTER TABLE one DISABLE TRIGGER USER; DELETE FROM one WHERE x = 2",
    "an attached partition": """CREATE TABLE three AS SELECT 1 AS x, 'ok'::mood AS m, 3 AS part;
        GRANT SELECT ON three TO PUBLIC; ALTER TABLE t ATTACH PARTITION three FOR VALUES IN (3)""",
    "a new partition, written directly": (
        "CREATE TABLE rest PARTITION OF t DEFAULT; INSERT INTO rest VALUES (1)"
    ),
    "an empty partition that was never frozen": (
        "CREATE TABLE rest PARTITION OF t DEFAULT; GRANT SELECT ON rest TO PUBLIC"
    ),
    "a detached partition": "ALTER TABLE t DETACH PARTITION one",
    "a dropped partition": "DROP TABLE one",
    "a rewritten column": "ALTER TABLE t ALTER x TYPE int USING 9 - x / 2",
    "a new type": "ALTER TABLE t ALTER x TYPE text",
    "a swapped column": "ALTER TABLE t RENAME x TO old; ALTER TABLE t ADD x int DEFAULT 1",
    "a renamed column": "ALTER TABLE t RENAME x TO y",
    "a renamed enum label": "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
    "a swapped table": "CREATE TABLE u AS TABLE one; DROP TABLE t; ALTER TABLE u RENAME TO t",
    "a revoked grant": "REVOKE SELECT ON one FROM overlook_scanner",
    "row-level security": (
        f"{TRAP} ALTER TABLE one ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON one USING (trap(true))"
    ),
    "an index of the curator's": f"{TRAP} CREATE INDEX ON one ((x + trap(1)))",
    "a partial index of the curator's": f"{TRAP} CREATE INDEX ON one (x) WHERE x > trap(1)",
    "a built-in function that leads to the curator's": f"""{TRAP}
        CREATE TABLE h (x int) PARTITION BY HASH ((x + trap(1)));
        CREATE INDEX ON one (x) WHERE satisfies_hash_partition('h'::regclass, 1, 0, 1)""",
    "statistics of the curator's": f"{TRAP} CREATE STATISTICS s ON (x + trap(1)) FROM one; ANALYZE one",
}


@pytest.mark.parametrize("change", HARMLESS)
def test_a_change_that_leaves_the_rows_keeps_the_answer(published, change):
    before = counts(published.analyst)
    published.curator.execute(HARMLESS[change])
    assert counts(published.analyst) == counts(published.connect("analyst")) == before


@pytest.mark.parametrize("change", HARMFUL)
def test_any_other_change_is_refused(published, change):
    for _ in range(3):  # by then its estimate is kept
        counts(published.analyst)
    published.curator.execute(HARMFUL[change])
    with refused("OV008", "has changed", hint="retract"):
        counts(published.analyst)


def test_an_analysts_open_transaction_holds_nothing_back(published):
    with published.analyst.transaction():
        counts(published.analyst)
        published.curator.execute("SET lock_timeout = '10s'; CREATE INDEX ON one ((x + 1)); DROP TABLE t")
        with refused("OV008", "dropped"):
            counts(published.analyst)


def test_a_refreshed_materialized_view(db):
    db.curator.execute("CREATE TABLE base AS SELECT 1 AS x; CREATE MATERIALIZED VIEW t AS TABLE base")
    db.publish("t", "t", {"epsilon": 1, "columns": {"x": DIGITS}, "storage": "virtual"})
    before = counts(db.analyst)
    db.curator.execute("INSERT INTO base VALUES (2); REFRESH MATERIALIZED VIEW t")
    with refused("OV008"):
        counts(db.analyst)
    db.curator.execute("DELETE FROM base WHERE x = 2; REFRESH MATERIALIZED VIEW t")
    assert counts(db.analyst) == before


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("CREATE VIEW t AS SELECT 1 AS x", "view"),
        ("CREATE TABLE t (x int); ALTER TABLE t ENABLE ROW LEVEL SECURITY", "row-level security"),
        (f"{TRAP} CREATE TABLE t (x int); CREATE INDEX ON t (trap(x))", "expression"),
        (f"{TRAP} CREATE TABLE t (x int) PARTITION BY LIST ((x + trap(1)))", "expression"),
    ],
)
def test_sources_that_could_run_a_curators_code_are_refused(db, source, reason):
    db.curator.execute(source)
    with refused("OV010", reason, hint="snapshot"):
        db.publish("t", "t", {"epsilon": 1, "columns": {"x": DIGITS}, "storage": "virtual"})


def test_only_the_owner_freezes_a_table(db):
    db.admin.execute("CREATE TABLE t (x int); GRANT SELECT ON t TO curator")
    with refused("42501", "own", hint="snapshot"):
        db.publish("t", "t", {"epsilon": 1, "columns": {"x": DIGITS}, "storage": "virtual"})


def test_an_old_snapshot_is_refused(db):
    publish_digits(db, storage="virtual")
    db.analyst.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
    with refused("OV002", "READ COMMITTED"), db.analyst.transaction():
        counts(db.analyst)
