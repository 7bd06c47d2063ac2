import threading
from decimal import Decimal

import pytest

from tests.server.helpers import (
    DIGITS,
    EXACT,
    column,
    counts,
    notices,
    publish_digits,
    publish_query,
    refused,
    rows,
    value,
)

POLICY = {"epsilon": EXACT, "columns": {"x": DIGITS}}


def test_the_public_views_describe_the_release(listed_flights_db):
    analyst = listed_flights_db.analyst
    (release,) = rows(analyst, "TABLE overlook.releases")
    assert release[:4] == ("flights", "public.flights", 4, "snapshot")
    assert release.published_by == "curator"
    (delay,) = rows(analyst, "SELECT * FROM overlook.columns WHERE column_name = 'dep_delay'")
    assert (delay.type, delay.cells, delay.low, delay.high, delay.step) == (
        "integer",
        1440,
        "-60",
        "1380",
        "1",
    )
    assert value(analyst, "SELECT sum(epsilon) FROM overlook.synopses") == 4
    assert rows(analyst, "SELECT release, epsilon, spent FROM overlook.ledger") == [("flights", 4, 4)]


def test_epsilon_is_shared_out_exactly(db):
    synopses = [{"columns": ["x"], "epsilon": 0.1}, {"columns": []}]
    publish_digits(db, epsilon=0.3, synopses=synopses, distinct=[{"column": "id"}])
    assert column(db.analyst, "SELECT epsilon FROM overlook.synopses") == [Decimal("0.1")] * 3


def test_a_snapshot_outlives_its_table(db):
    publish_digits(db, epsilon=1)
    before = counts(db.analyst)
    db.curator.execute("DELETE FROM t; ALTER TABLE t ALTER x TYPE text; ALTER TABLE t DROP x; DROP TABLE t")
    assert counts(db.connect("analyst")) == before
    assert rows(db.analyst, "SELECT source, relation FROM overlook.releases") == [("public.t", None)]


def test_each_release_has_a_key_of_its_own(db):
    publish_digits(db, "one", epsilon=0.01)
    publish_digits(db, "two", epsilon=0.01)
    assert counts(db.analyst, "one") != counts(db.analyst, "two")


def test_a_rolled_back_publish_leaves_nothing(db):
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS x")
    with db.curator.transaction(force_rollback=True):
        db.publish("t", "t", POLICY)
    assert not rows(db.analyst, "SELECT FROM overlook.releases UNION ALL SELECT FROM overlook.ledger")
    db.publish("t", "t", POLICY)


def test_all_synopses_see_the_same_rows(db):
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS x, 1 AS y, 1 AS z FROM generate_series(1, 100000)")
    db.curator.execute("SELECT overlook.set_budget('t', 1e9)")
    writer, stop = db.connect("curator"), threading.Event()

    def write():
        while not stop.is_set():
            writer.execute("INSERT INTO t VALUES (1, 1, 1)")

    thread = threading.Thread(target=write)
    thread.start()
    try:
        for name in "abc":
            db.publish(name, "t", {"epsilon": EXACT, "columns": dict.fromkeys("xyz", DIGITS)})
    finally:
        stop.set()
        thread.join()
    totals = [{sum(counts(db.analyst, name, each)) for each in "xyz"} for name in "abc"]
    assert [len(each) for each in totals] == [1, 1, 1]
    assert totals[0] != totals[2]


def test_a_view_that_differs_on_each_read_is_read_once(db):
    db.curator.execute(
        "CREATE VIEW t AS SELECT 1 AS x, 1 AS y FROM generate_series(1, 9999) WHERE random() < 0.5"
    )
    db.publish("t", "t", {"epsilon": EXACT, "columns": {"x": DIGITS, "y": DIGITS}})
    assert counts(db.analyst, "t", "x") == counts(db.analyst, "t", "y")


def test_a_curator_publishes_only_what_it_can_read(db):
    db.admin.execute("CREATE TABLE t AS SELECT 1 AS x, 2 AS secret")
    with refused("42501", "public.t", hint="SELECT"):
        db.publish("t", "t", POLICY)
    db.admin.execute("GRANT SELECT (x) ON t TO curator")
    with refused("42501"):
        db.publish("t", "t", POLICY | {"distinct": [{"column": "secret"}]})
    db.publish("t", "t", POLICY)
    assert sum(counts(db.analyst)) == 1


def test_row_level_security_binds_the_curator(db):
    db.admin.execute("""
        CREATE TABLE t AS SELECT generate_series(0, 9) AS x; GRANT SELECT ON t TO curator;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (x < 3)""")
    with notices(db.curator) as said:
        db.publish("t", "t", POLICY)
    assert counts(db.analyst) == [1] * 3 + [0] * 7
    assert any("row-level security" in each for each in said)


def test_a_curators_code_runs_as_the_curator(db):
    db.curator.execute("""
        CREATE FUNCTION who() RETURNS text VOLATILE LANGUAGE plpgsql AS 'BEGIN RETURN current_user; END';
        CREATE VIEW t AS SELECT public.who() AS x""")
    db.publish("t", "t", {"epsilon": EXACT, "columns": {"x": {"values": ["curator", "overlook_owner"]}}})
    assert counts(db.analyst) == [1, 0]


SHAPES = {
    "partitioned": """CREATE TABLE t (x int) PARTITION BY RANGE (x);
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (2); CREATE TABLE rest PARTITION OF t DEFAULT;
        INSERT INTO t VALUES (1), (2), (2)""",
    "inherited": """CREATE TABLE t (x int); CREATE TABLE child (extra int) INHERITS (t);
        CREATE TABLE twice () INHERITS (t, child);
        INSERT INTO t VALUES (1); INSERT INTO child VALUES (2); INSERT INTO twice VALUES (2)""",
    "a dropped column": (
        "CREATE TABLE t AS SELECT 0 AS gone, unnest('{1,2,2}'::int[]) AS x; ALTER TABLE t DROP gone"
    ),
    "a generated column": """CREATE TABLE t (n int, x int GENERATED ALWAYS AS (n + 1) STORED);
        INSERT INTO t VALUES (0), (1), (1)""",
    "materialized": "CREATE MATERIALIZED VIEW t AS SELECT unnest('{1,2,2}'::int[]) AS x",
}


@pytest.mark.parametrize("storage", ["snapshot", "virtual"])
@pytest.mark.parametrize("shape", SHAPES)
def test_table_shapes(db, shape, storage):
    db.curator.execute(SHAPES[shape])
    db.publish("t", "t", POLICY | {"storage": storage})
    assert counts(db.analyst)[:4] == [0, 1, 2, 0]


@pytest.mark.parametrize("storage", ["snapshot", "virtual"])
def test_awkward_names(db, storage):
    db.admin.execute('CREATE SCHEMA "Ma Schéma" AUTHORIZATION curator')
    db.curator.execute(
        r"""CREATE TABLE "Ma Schéma"."1 ""T""; --" AS SELECT 3 AS "l'Été\ %s", 'a''\' AS count"""
    )
    columns = {"l'Été\\ %s": DIGITS, "count": {"values": ["a'\\", "%s"]}}
    policy = {
        "epsilon": EXACT,
        "columns": columns,
        "synopses": [{"columns": list(columns)}],
        "storage": storage,
    }
    db.publish('R\'é "x"', '"Ma Schéma"."1 ""T""; --"', policy)
    assert counts(db.analyst, 'R\'é "x"', "l'Été\\ %s")[3] == 1
    assert counts(db.analyst, 'R\'é "x"', "count") == [1, 0]
    view = value(db.analyst, "SELECT view_name FROM overlook.synopses")
    assert db.analyst.execute(f"SELECT * FROM {view} WHERE count > 0").fetchall() == [(3, "a'\\", 1)]
    db.curator.execute("SELECT overlook.retract(%s)", ['R\'é "x"'])


def test_an_empty_table_gives_noisy_rows(db):
    publish_query(db, "t", "SELECT 1 AS x WHERE false", {"x": DIGITS}, epsilon=0.01)
    found = counts(db.analyst)
    assert len(found) == 10
    assert len(set(found)) > 3


def test_a_weak_epsilon_warns(db):
    with notices(db.curator) as said:
        publish_digits(db, "strong", epsilon=10)
        assert said == []
        publish_digits(db, "weak", epsilon=10.5)
    assert "10.5 is above 10" in said[0]


def test_a_name_is_used_once(db):
    publish_digits(db)
    with refused("OV011", '"t"'):
        db.publish("t", "t", POLICY)


def test_sources_that_cannot_be_published(db):
    db.curator.execute("CREATE TEMP TABLE gone (x int); CREATE SEQUENCE s; CREATE TABLE t (x int[])")
    for source, word in [("gone", "temporary"), ("s", "not a table"), ("t", 'column "x"')]:
        with refused("OV010", word):
            db.publish("t", source, POLICY)


def test_a_renamed_column_is_named(db):
    db.curator.execute("CREATE TABLE t (xx int)")
    with refused("OV004", '"x"', hint='"xx"'):
        db.publish("t", "t", POLICY)
