"""Restarts, standbys and dumps give the same answers."""

import itertools
import subprocess

import pytest

from overlook_pg.install import create_roles, differences, install
from tests.operations.releases import POLICY, everything, publish_all
from tests.server import growing
from tests.server.helpers import counts, refused, rows, value, wait_until
from tests.support.clusters import local_cluster

GRANTS = """
    SELECT oid::regprocedure::text, proowner::regrole::text, ARRAY(
        SELECT unnest(coalesce(proacl, acldefault('f', proowner)))::text ORDER BY 1)
    FROM pg_proc WHERE pronamespace::regnamespace::text ~ '^(overlook|public)'
    UNION SELECT oid::regclass::text, relowner::regrole::text, ARRAY(
        SELECT unnest(coalesce(relacl, acldefault('r', relowner)))::text ORDER BY 1)
    FROM pg_class WHERE relnamespace::regnamespace::text ~ '^overlook' AND relkind IN ('r', 'v') ORDER BY 1"""


@pytest.fixture(scope="module")
def original():
    with local_cluster() as cluster:
        db = publish_all(cluster.database().install())
        yield cluster, db, everything(db.analyst)
        db.close()


def restore(original, target, *options, leave_out=None):
    cluster, _, _ = original
    db = target.database()
    create_roles(db.admin)
    db.server.create_login("curator", "overlook_curator")
    db.server.create_login("analyst", "overlook_analyst")
    db.admin.execute("CREATE TABLE shifts_the_oids AS SELECT 1; DROP TABLE shifts_the_oids")
    command = [
        cluster.program("pg_dump"),
        "-Fc",
        "-d",
        cluster.dsn(),
        *(["-T", leave_out] if leave_out else []),
    ]
    dump = subprocess.run(command, check=True, capture_output=True).stdout
    subprocess.run(
        [target.program("pg_restore"), *options, "-d", target.dsn()], input=dump, check=not leave_out
    )
    return db


def test_a_restart(original):
    cluster, db, answers = original
    db.close()
    cluster.restart()
    assert everything(db.analyst) == answers


def test_a_dump_restored_into_a_new_cluster(original, new_cluster):
    _, source, answers = original
    db = restore(original, new_cluster())
    assert everything(db.analyst) == answers
    assert rows(db.admin, GRANTS) == rows(source.admin, GRANTS)
    assert differences(db.admin) == []
    with refused("OV007"):
        db.publish("again", "renamed_rows", POLICY)
    with refused("OV009"):
        db.curator.execute("DELETE FROM virtual_rows")
    db.curator.execute("SELECT overlook.set_budget('snapshot_rows', 2), overlook.retract('virtual')")
    db.publish("again", "snapshot_rows", POLICY)
    assert value(db.analyst, "SELECT spent FROM overlook.ledger WHERE release = 'again'") == 2


def test_a_dump_that_leaves_one_source_out_keeps_the_others_budgets(original, new_cluster):
    db = restore(original, new_cluster(), leave_out="people_rows")
    with refused("OV007"):
        db.publish("again", "renamed_rows", POLICY)
    install(db.admin)
    assert everything(db.analyst)[:-5] == original[2][:-5]  # the views no longer link the source that is gone


def test_a_restore_without_owners_fails_closed_until_it_is_repaired(original, new_cluster):
    db = restore(original, new_cluster(), "--no-owner")
    with refused("OV012", "overlook_owner", hint="overlook install"):
        counts(db.analyst, "snapshot")
    install(db.admin)
    assert everything(db.analyst) == original[2]


def test_installing_over_an_install(original):
    _, db, answers = original
    grants = rows(db.admin, GRANTS)
    install(db.admin)
    assert everything(db.connect("analyst")) == answers
    assert rows(db.admin, GRANTS) == grants


def test_a_hot_standby(new_cluster):
    primary = new_cluster()
    db = publish_all(primary.database().install())
    standby = new_cluster(standby_of=primary).database()
    assert value(standby.analyst, "SELECT pg_is_in_recovery()")
    assert everything(standby.analyst) == everything(db.analyst)
    db.curator.execute("SELECT overlook.retract('snapshot')")
    wait_until(lambda: not rows(standby.analyst, "SELECT FROM overlook.releases WHERE release = 'snapshot'"))
    with refused("OV003"):
        counts(standby.analyst, "snapshot")


def test_a_growing_release_on_a_standby_that_is_then_promoted_and_in_a_restored_dump(new_cluster):
    """Each copy closes the third week for itself. Under the same noise, hardly any count would differ."""
    primary = new_cluster()
    db = primary.database().install()
    growing.publish_visits(db, "2024-01-08", **growing.NOISY["gaussian"])
    standby = new_cluster(standby_of=primary).database()
    assert growing.total(standby.analyst) == growing.total(db.analyst)
    growing.refresh(db.curator, "2024-01-15")
    wait_until(lambda: len(rows(standby.analyst, "TABLE overlook.closings")) == 2)
    assert growing.total(standby.analyst) == growing.total(db.analyst)
    copies = [db, standby, restore((primary, None, None), new_cluster())]
    standby.admin.execute("SELECT pg_promote()")
    before, third_weeks = growing.answers(db.analyst, "2024-01-15"), []
    for copy in copies:
        growing.refresh(copy.curator, "2024-01-22")
        assert growing.answers(copy.analyst, "2024-01-15") == before
        third_weeks.append(growing.third_week(copy.analyst))
    assert all(growing.differing(*pair) > 15 for pair in itertools.combinations(third_weeks, 2))
