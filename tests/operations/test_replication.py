"""Installing must not stop a logical subscriber, or send it the keys."""

import pytest

from overlook_pg.audit import audit
from tests.cli.running import fails, succeeds
from tests.operations.releases import POLICY, SOURCE
from tests.server.helpers import rows, value, wait_until
from tests.support.clusters import local_cluster

TABLES = 'CREATE SCHEMA "My Sales"; CREATE TABLE "My Sales".orders (id int PRIMARY KEY)'
OPTIONS = "SELECT to_jsonb(pg_publication) - 'oid' - 'puballtables' FROM pg_publication"


@pytest.fixture(scope="module")
def logical_server():
    with local_cluster({"wal_level": "logical", "wal_retrieve_retry_interval": "100ms"}) as cluster:
        yield cluster.database().server


@pytest.fixture
def db(logical_server):
    with logical_server.create_database() as database:
        database.admin.execute(TABLES)
        yield database


@pytest.fixture
def subscriber(db):
    db.admin.execute(
        """CREATE PUBLICATION "My feed" FOR ALL TABLES
           WITH (publish = 'insert, delete', publish_via_partition_root)"""
    )
    # Within one cluster, a subscription cannot make its own slot.
    db.admin.execute("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')")
    with db.server.create_database() as database:
        database.admin.execute(TABLES)
        database.admin.execute(
            f"""CREATE SUBSCRIPTION copy CONNECTION '{db.dsn()}' PUBLICATION "My feed"
                WITH (create_slot = false, copy_data = false)"""
        )
        yield database
        database.admin.execute("DROP SUBSCRIPTION copy")


def assert_replicated(db, subscriber, order):
    db.admin.execute('INSERT INTO "My Sales".orders VALUES (%s)', [order])
    wait_until(lambda: value(subscriber.admin, 'SELECT max(id) FROM "My Sales".orders') == order)


def test_a_first_install_is_refused_and_its_way_out_keeps_the_subscriber_going(db, subscriber):
    options = rows(db.admin, OPTIONS)
    said = fails("install", "-d", db.dsn())
    assert '"My feed"' in said.splitlines()[0]
    assert "not installed" in fails("status", "-d", db.dsn())
    assert_replicated(db, subscriber, 1)

    db.admin.execute(said[said.index("BEGIN;") :])
    assert rows(db.admin, OPTIONS) == options
    db.install()
    db.curator.execute("CREATE TYPE mood AS ENUM ('sad', 'ok')")
    db.curator.execute(f"CREATE MATERIALIZED VIEW source AS {SOURCE}")
    db.publish("release", "source", POLICY)
    assert_replicated(db, subscriber, 2)
    assert not any(finding.is_exposure for finding in audit(db.admin))


def test_an_upgrade_warns_of_a_publication_made_later(db):
    assert "publication" not in succeeds("install", "-d", db.dsn()).err
    db.admin.execute("CREATE PUBLICATION later FOR ALL TABLES")
    assert "the publication later sends overlook_private.keys" in succeeds("install", "-d", db.dsn()).err


def test_a_slot_that_heeds_no_publication_is_named(db):
    db.admin.execute(
        "SELECT pg_create_logical_replication_slot('changes', 'test_decoding', temporary => true)"
    )
    assert "slot changes decodes every table" in succeeds("install", "-d", db.dsn()).err
    assert any("slot changes" in finding.problem for finding in audit(db.admin))
    decoded = rows(db.admin, "SELECT data FROM pg_logical_slot_get_changes('changes', NULL, NULL)")
    assert any("overlook_private" in change for (change,) in decoded)
    db.admin.execute("SELECT pg_drop_replication_slot('changes')")
