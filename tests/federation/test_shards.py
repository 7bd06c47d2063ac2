"""Shards on separate servers count their own rows."""

import re
from contextlib import ExitStack

import pytest

from tests.federation.shards import attach_shard
from tests.server.helpers import EXACT, column, counts, refused, rows, value
from tests.support.clusters import local_cluster

TABLE = (
    "t (part int, x int, f float8, n numeric, at timestamptz, day date, word text, flag boolean, person int)"
)
ROWS = """
    SELECT n % 3, nullif(n % 120, 3), n / 700.0, n / 100.0, timestamptz '2013-01-01Z' + n * interval '1 hour',
           date '2013-01-01' + n % 400, (ARRAY['a', 'A', 'é', 'Z', NULL])[n % 5 + 1], n % 7 = 0, n % 100
    FROM generate_series(1, 9000) AS n"""
COLUMNS = {
    "x": {"min": 0, "max": 99, "step": 10},
    "f": {"min": 0, "max": 9.9, "step": 0.1},
    "n": {"boundaries": [0, 10.5, 50]},
    "at": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 week"},
    "day": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 month"},
    "word": {"boundaries": ["A", "a"]},
    "flag": {"values": [True, False]},
}
SETS = [*([name] for name in COLUMNS), ["x", "word"], []]
POLICY = {"epsilon": EXACT, "columns": COLUMNS, "synopses": [{"columns": each} for each in SETS]}
EXPLAIN = {
    "shared_preload_libraries": "auto_explain",
    "auto_explain.log_min_duration": 0,
    "auto_explain.log_nested_statements": "on",
    "auto_explain.log_analyze": "on",
    "auto_explain.log_verbose": "on",
}


@pytest.fixture(scope="module")
def clusters():
    with ExitStack() as stack:
        yield [stack.enter_context(local_cluster(settings)) for settings in (EXPLAIN, None, None)]


@pytest.fixture(scope="module")
def db(clusters):
    """Two shards and one local partition, beside the same rows in one table."""
    db = clusters[0].database().install()
    db.curator.execute(f"""
        CREATE TABLE {TABLE} PARTITION BY LIST (part); CREATE TABLE here PARTITION OF t FOR VALUES IN (2);
        CREATE TABLE whole (LIKE t); INSERT INTO whole {ROWS};
        INSERT INTO t SELECT * FROM whole WHERE part = 2;
        SELECT overlook.set_budget('t', 1e9), overlook.set_budget('whole', 1e9)""")
    for part, shard in enumerate(clusters[1:]):
        shard.database().admin.execute(f"""
            CREATE TABLE {TABLE}; INSERT INTO t {ROWS} WHERE n % 3 = {part};
            CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
            ALTER TABLE t ALTER word TYPE text COLLATE any_case""")
        attach_shard(db, shard, f"shard{part}", f"FOR VALUES IN ({part})")
    yield db
    db.close()


def test_the_counts_equal_those_of_one_table(db):
    for table in ("t", "whole"):
        db.publish(table, table, POLICY | {"distinct": [{"column": "word"}]})
    cells = "SELECT * FROM overlook.cells(%s, %s) ORDER BY cell"
    for columns in SETS:
        assert rows(db.analyst, cells, "t", columns) == rows(db.analyst, cells, "whole", columns)
    assert value(db.analyst, "SELECT count FROM private_count('t')") == 9000
    assert value(db.analyst, "SELECT count FROM private_distinct_count('t', 'word')") == 4


def test_shards_work_at_once_and_send_only_cell_counts(db, clusters):
    start = clusters[0].log.stat().st_size
    db.publish("pushed", "t", POLICY | {"distinct": [{"column": "word"}, {"column": "person"}]})
    plan = clusters[0].log.read_bytes()[start:].decode()
    scans = re.findall(r"(Async )?Foreign Scan .*actual .*rows=(\d+)[. ]", plan)
    scanned = len(SETS) - 3  # (x), (word) and the row count are summed from (x, word)
    assert len(re.findall(r"Remote SQL: SELECT .*count\(\*\)", plan)) == 2 * scanned
    assert len(scans) == 2 * (scanned + 2)
    assert all(concurrent and int(sent) <= 101 for concurrent, sent in scans), plan


def test_a_person_is_capped_across_shards(db):
    db.publish("people", "t", POLICY | {"privacy_unit": {"column": "person", "max_rows": 2}})
    assert sum(counts(db.analyst, "people", "flag")) == 200


def test_virtual_storage_is_refused(db):
    with refused("OV010", "foreign table"):
        db.publish("virtual", "t", POLICY | {"storage": "virtual"})


def test_a_shard_that_is_down_fails_the_publish_with_nothing_stored(db, clusters):
    ledger = rows(db.analyst, "TABLE overlook.ledger")
    clusters[2].stop()
    try:
        with refused("08001", "shard1"):
            db.publish("partial", "t", POLICY)
    finally:
        clusters[2].start()
    assert rows(db.analyst, "TABLE overlook.ledger") == ledger
    assert "partial" not in column(db.analyst, "SELECT release FROM overlook.releases")


def test_a_growing_release_asks_each_shard_only_for_the_new_periods(db, clusters):
    policy = POLICY | {"synopses": [{"columns": ["x"]}], "growth": {"column": "day"}}
    for table in ("t", "whole"):
        rows(
            db.curator,
            "SELECT overlook.publish(%s, %s::regclass, %s, through => '2013-03-01')",
            f"{table}_grows",
            table,
            policy,
        )
        assert value(db.curator, "SELECT overlook.refresh(%s, '2013-06-01')", f"{table}_grows")["closed"] == 3
    grid = "SELECT * FROM private_heatmap(%s, 'day', 'x')"
    assert rows(db.analyst, grid, "t_grows") == rows(db.analyst, grid, "whole_grows")
    assert value(db.analyst, "SELECT count FROM private_count('t_grows')") == value(
        db.curator, "SELECT count(*) FROM whole WHERE day < '2013-06-01'"
    )
    assert re.search(
        r"Remote SQL: .*day >= '2013-03-01'.*day < '2013-06-01'.*GROUP BY", clusters[0].log.read_text()
    )


def test_discovery_finds_over_shards_what_it_finds_in_one_table(db):
    found = []
    for table in ("t", "whole"):
        db.publish("found", table, {"epsilon": EXACT, "delta": 1e-8, "columns": "auto", "together": 1})
        found += column(db.analyst, "SELECT policy FROM overlook.releases WHERE release = 'found'")
        db.curator.execute("SELECT overlook.retract('found')")
    assert found[0] == found[1]
    assert found[0]["columns"]["word"]["values"] == ["A", "Z", "a", "é"]
