"""Cancels, timeouts and killed backends."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.server.helpers import (
    DIGITS,
    counts,
    publish_digits,
    publish_query,
    refused,
    rows,
    wait_until,
    wait_until_blocked,
)

LEFTOVERS = """
    SELECT FROM overlook_private.releases UNION ALL SELECT FROM overlook_private.ledger
    UNION ALL SELECT FROM overlook_private.keys UNION ALL SELECT FROM overlook_private.sources
    UNION ALL SELECT FROM pg_views WHERE schemaname IN ('overlook_views', 'overlook_quantized')
    UNION ALL SELECT FROM pg_trigger WHERE tgrelid = 't'::regclass"""
STOPS = {"pg_cancel_backend": "57014", "pg_terminate_backend": "57P01"}


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize(
    ("storage", "held"),
    [
        ("snapshot", "t"),
        ("snapshot", "overlook_private.counts"),
        ("virtual", "overlook_private.fingerprints"),
    ],
)
def test_a_stopped_publish_leaves_nothing(db, stop, storage, held):
    """A lock holds it up at its scan, or at its very last write."""
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS x")
    policy, holder = {"epsilon": 1, "columns": {"x": DIGITS}, "storage": storage}, db.connect("admin")
    with ThreadPoolExecutor() as pool, holder.transaction():
        holder.execute(f"LOCK {held}")
        publishing = pool.submit(db.publish, "t", "t", policy)
        wait_until_blocked(db, db.curator)
        db.admin.execute(f"SELECT {stop}(%s)", [db.curator.info.backend_pid])
        with refused(STOPS[stop]):
            publishing.result()
    assert not rows(db.admin, LEFTOVERS)
    db.publish("t", "t", policy)


@pytest.fixture(scope="module")
def long_query(module_db):
    """Near the limit of nodes: seconds of work in Python, with no statement of its own to wait on."""
    wide = {"min": 0, "max": 2**27, "step": 1}
    publish_query(
        module_db, "w", "SELECT 1 AS x, 1 AS y", {"x": wide, "y": wide}, 1, synopses=[{"columns": ["x", "y"]}]
    )
    rows(module_db.analyst, "SELECT private_count('w')")
    return "SELECT count(*) FROM private_heatmap('w', 'x', 'y', 70, 70)"


def test_a_long_query_answers_to_statement_timeout(module_db, long_query):
    with refused("57014", "statement timeout"), module_db.analyst.transaction():
        module_db.analyst.execute("SET LOCAL statement_timeout = 50")
        module_db.analyst.execute(long_query)
    assert rows(module_db.analyst, "SELECT private_count('w')")


def test_a_long_query_answers_to_cancel(module_db, long_query):
    running = (
        "SELECT FROM pg_stat_activity WHERE state = 'active' AND query = %s AND now() - query_start > '50 ms'"
    )
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(module_db.analyst.execute, long_query)
        wait_until(lambda: rows(module_db.admin, running, long_query))
        module_db.analyst.cancel()
        with refused("57014", "user request"):
            asking.result()


def test_a_virtual_scan_that_times_out_is_not_taken_for_a_change(db):
    publish_digits(db, storage="virtual")
    db.analyst.execute("SET lock_timeout = 20")
    with db.curator.transaction(), refused("55P03"):
        db.curator.execute("LOCK t")
        counts(db.analyst)
    assert counts(db.analyst) == [10] * 10
