"""Sources that share one budget."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from tests.server.helpers import DIGITS, column, refused, rows, wait_until_blocked

BUDGETS = "SELECT budget, spent, remaining, pool FROM overlook.budgets ORDER BY source"


def publish(connection, name, table, epsilon):
    policy = {"epsilon": epsilon, "delta": 1e-8, "columns": {"x": DIGITS}}
    rows(connection, "SELECT overlook.publish(%s, %s::regclass, %s)", name, table, policy)


@pytest.fixture
def pooled(db):
    db.curator.execute("CREATE TABLE a (x int); CREATE TABLE b (x int); CREATE TABLE c (x int)")
    publish(db.curator, "first", "a", 1)
    db.curator.execute(
        "SELECT overlook.set_budget(source, 3, pool => 'people') FROM unnest('{a,b}'::regclass[]) AS source"
    )
    return db


def test_what_one_spends_counts_for_all(pooled):
    publish(pooled.curator, "second", "b", 1.5)
    assert rows(pooled.analyst, BUDGETS) == [(3, 2.5, 0.5, "people")] * 2
    assert column(pooled.analyst, "SELECT spent FROM overlook.ledger ORDER BY entry") == [1, 2.5]
    assert column(pooled.analyst, "SELECT delta_spent FROM overlook.budgets") == [Decimal("2e-8")] * 2
    pooled.curator.execute("SELECT overlook.retract('second'); DROP TABLE b")
    with refused("OV007", 'pool "people"', hint="3.5"):
        publish(pooled.curator, "third", "a", 1)
    pooled.curator.execute("SELECT overlook.set_budget('a', 3.5)")
    publish(pooled.curator, "third", "a", 1)
    assert rows(pooled.curator, BUDGETS) == [(3.5, 3.5, 0, "people")] * 2


def test_joining_brings_what_was_spent_and_leaving_refunds_nothing(pooled):
    publish(pooled.curator, "second", "c", 2.5)
    with refused("OV002", "3.5", 'pool "people"'):
        pooled.curator.execute("SELECT overlook.set_budget('c', 3, 'people')")
    with refused("OV002", "stays in it"):
        pooled.curator.execute("SELECT overlook.set_budget('a', 3, 'others')")
    with refused("OV002", "pool must be a name"):
        pooled.curator.execute("SELECT overlook.set_budget('c', 3, '')")
    pooled.curator.execute("SELECT overlook.set_budget('b', 9, 'others')")
    assert column(pooled.curator, "SELECT remaining FROM overlook.budgets ORDER BY source") == [2, 9, 0]


def test_a_pool_is_set_only_by_a_curator_who_can_read_all_of_it(pooled):
    other = pooled.create_login("other_curator", "overlook_curator")
    pooled.curator.execute("GRANT SELECT ON c TO other_curator")
    with refused("42501", "in the pool"):
        other.execute("SELECT overlook.set_budget('c', 99, 'people')")
    pooled.curator.execute("GRANT SELECT ON b TO other_curator")
    with refused("42501", 'in the pool "people"'):
        other.execute("SELECT overlook.set_budget('b', 99, 'others')")


@pytest.mark.parametrize(
    ("isolation", "sqlstate"), [("READ COMMITTED", "OV007"), ("REPEATABLE READ", "40001")]
)
def test_two_sources_cannot_spend_the_same_remainder_at_once(pooled, isolation, sqlstate):
    other = pooled.connect("curator")
    other.execute(f"SET default_transaction_isolation = '{isolation}'")
    with ThreadPoolExecutor() as pool:
        with pooled.curator.transaction():
            publish(pooled.curator, "second", "a", 2)
            third = pool.submit(publish, other, "third", "b", 2)
            wait_until_blocked(pooled, other)
        with refused(sqlstate):
            third.result()
