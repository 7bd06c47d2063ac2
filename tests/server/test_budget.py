"""Budgets, the ledger and retraction."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import psycopg
import pytest

from tests.server.helpers import (
    DIGITS,
    column,
    counts,
    publish_digits,
    refused,
    rows,
    value,
    wait_until_blocked,
)


def policy(epsilon):
    return {"epsilon": epsilon, "columns": {"x": DIGITS}}


def test_a_second_release_needs_a_higher_budget(db):
    publish_digits(db, epsilon=0.1)
    with refused("OV007", "0.1 of 0.1", hint="overlook.set_budget('public.t', 0.3)"):
        db.publish("again", "t", policy(0.2))
    db.curator.execute("SELECT overlook.set_budget('t', 0.3)")
    db.publish("again", "t", policy(0.2))
    assert column(db.analyst, "SELECT spent FROM overlook.ledger") == [Decimal("0.1"), Decimal("0.3")]
    with refused("OV007"):
        db.publish("third", "t", policy(0.0001))


def test_a_budget_can_come_first(db):
    db.curator.execute("CREATE TABLE t (x int); SELECT overlook.set_budget('t', 1)")
    with refused("OV007"):
        db.publish("t", "t", policy(2))


@pytest.mark.parametrize("budget", ["0.5", "-1", "'NaN'", "'Infinity'", "NULL"])
def test_a_budget_is_a_number_no_less_than_what_is_spent(db, budget):
    publish_digits(db, epsilon=1)
    with refused("OV002", "epsilon"):
        db.curator.execute(f"SELECT overlook.set_budget('t', {budget})")


def test_renaming_moving_or_rewriting_a_table_keeps_its_budget(db):
    publish_digits(db, epsilon=1)
    db.admin.execute("CREATE SCHEMA elsewhere AUTHORIZATION curator")
    db.curator.execute("ALTER TABLE t RENAME TO u; ALTER TABLE u SET SCHEMA elsewhere")
    db.curator.execute("VACUUM FULL elsewhere.u")
    with refused("OV007", "elsewhere.u"):
        db.publish("again", "elsewhere.u", policy(1))
    assert column(db.analyst, "SELECT source FROM overlook.ledger") == ["elsewhere.u"]


def test_a_table_swapped_under_a_publish_is_not_counted_for_free(db):
    db.curator.execute("CREATE TABLE t (x int); CREATE TABLE other (x int)")
    swapper = db.connect("curator")
    with ThreadPoolExecutor() as pool:
        with swapper.transaction():
            swapper.execute("ALTER TABLE t RENAME TO old; ALTER TABLE other RENAME TO t")
            publishing = pool.submit(db.publish, "t", "t", policy(1))
            wait_until_blocked(db, db.curator)
        with refused("OV008", "replaced", hint="again"):
            publishing.result()


def test_the_ledger_keeps_the_privacy_unit_of_a_retracted_release(db):
    publish_digits(db, privacy_unit={"column": "id", "max_rows": 3})
    db.curator.execute("SELECT overlook.retract('t')")
    assert rows(db.analyst, "SELECT privacy_unit, max_rows FROM overlook.ledger") == [("id", 3)]


def test_retracting_destroys_the_release_and_refunds_nothing(db):
    publish_digits(db, epsilon=1)
    assert len(counts(db.analyst)) == 10
    db.analyst.execute("CREATE TEMP VIEW mine AS TABLE overlook_views.t_by_x")
    db.curator.execute("SELECT overlook.retract('t')")
    with refused("OV003"):
        counts(db.analyst)
    assert not rows(
        db.admin, "SELECT FROM overlook_private.keys UNION ALL SELECT FROM overlook_private.counts"
    )
    assert not rows(
        db.admin, "SELECT FROM pg_views WHERE schemaname IN ('overlook_views', 'overlook_quantized')"
    )
    assert rows(db.analyst, "SELECT spent, retracted_at IS NOT NULL AS gone FROM overlook.ledger") == [
        (1, True)
    ]
    with refused("OV007"):
        db.publish("t", "t", policy(1))


def test_a_name_that_is_used_again_never_shows_the_old_release(db):
    publish_digits(db)
    assert counts(db.analyst) == [10] * 10
    db.curator.execute("SELECT overlook.retract('t'); DROP TABLE t; CREATE TABLE t (x int)")
    db.publish("t", "t", policy(1_000_000))
    assert counts(db.analyst) == [0] * 10


def test_a_curator_without_rights_on_the_source_changes_nothing(db):
    publish_digits(db, epsilon=1)
    other = db.create_login("other_curator", "overlook_curator")
    for call in ("retract('t')", "set_budget('t', 5)"):
        with refused("42501", "permission denied"):
            other.execute(f"SELECT overlook.{call}")


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
@pytest.mark.parametrize("budget_set", [True, False])
def test_two_publishes_at_once_cannot_overspend(db, isolation, budget_set):
    db.curator.execute("CREATE TABLE t (x int)")
    if budget_set:
        db.curator.execute("SELECT overlook.set_budget('t', 1.5)")
    rival = db.connect("curator")
    rival.execute(f"SET default_transaction_isolation = '{isolation}'")
    with ThreadPoolExecutor() as pool:
        with db.curator.transaction():
            db.publish("first", "t", policy(1))
            second = pool.submit(rows, rival, "SELECT overlook.publish('second', 't', %s)", policy(1))
            wait_until_blocked(db, rival)
        assert isinstance(second.exception(), psycopg.Error)
    assert second.exception().sqlstate in ("OV007", "40001")
    assert value(db.analyst, "SELECT sum(epsilon) FROM overlook.ledger") == 1


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM overlook_private.ledger",
        "UPDATE overlook_private.ledger SET epsilon = 0.1",
        "TRUNCATE overlook_private.ledger",
        "UPDATE overlook_private.keys SET key = sha256('')",
        "UPDATE overlook_private.releases SET policy = '{}'",
        "UPDATE overlook_private.counts SET chunk = 1",
    ],
)
def test_not_even_a_superuser_rewrites_history_by_accident(db, statement):
    publish_digits(db, epsilon=1)
    with refused("42501", "not allowed", hint="never changes"):
        db.admin.execute(statement)
