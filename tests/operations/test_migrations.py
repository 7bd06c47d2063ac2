"""The migration runner. A made-up format stands for the next one."""

import hashlib
import json
import lzma
import re
import subprocess

import pytest

from overlook_pg.errors import OverlookError
from overlook_pg.install import install, package, status
from tests.operations.released.record import FOLDER
from tests.operations.releases import everything, publish_all

TODAYS = package.migrations()
NEXT = """ALTER TABLE overlook_private.releases ADD note text;
          CREATE TABLE overlook_private.notes (note text);"""


def use(monkeypatch, migrations):
    monkeypatch.setattr(package, "migrations", lambda: migrations)


def schema_of(cluster, db):
    command = [
        cluster.program("pg_dump"),
        "--schema-only",
        "--schema=(overlook|overlook_private)",
        "-d",
        db.dsn(),
    ]
    dump = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return sorted(re.sub(r"(?m)^\\(un)?restrict .*", "", dump).splitlines())


def test_released_migrations_are_never_edited():
    assert [hashlib.sha256(each.encode()).hexdigest()[:16] for each in TODAYS[:1]] == ["2fe8a0f66397b9cf"]


def test_a_migrated_schema_equals_a_fresh_one(new_cluster):
    cluster = new_cluster()
    server = cluster.database().server
    fresh, migrated = server.create_database("fresh").install(), server.create_database("migrated")
    recording = json.loads(lzma.decompress((FOLDER / "27967d0.json.xz").read_bytes()))
    migrated.connect("admin").execute(recording["dump"])
    install(migrated.admin)
    assert any("overlook_private.frozen_tables" in line for line in schema_of(cluster, fresh))
    assert schema_of(cluster, migrated) == schema_of(cluster, fresh)


def test_a_migration_keeps_every_answer(db, monkeypatch):
    answers = everything(publish_all(db).analyst)
    use(monkeypatch, [*TODAYS, NEXT])
    install(db.admin)
    assert everything(db.connect("analyst")) == answers


def test_a_failed_migration_changes_nothing(db, monkeypatch):
    use(monkeypatch, [*TODAYS, NEXT, "SELECT 1 / 0"])
    with pytest.raises(OverlookError, match="division"):
        install(db.admin)
    assert status(db.admin).installation.format == len(TODAYS)
    use(monkeypatch, [*TODAYS, NEXT])
    assert install(db.admin).format == len(TODAYS) + 1


@pytest.mark.parametrize("newer", ["format = format + 1", "version = '999.0'"])
def test_an_older_installer_refuses_a_newer_schema(db, newer):
    db.admin.execute(f"UPDATE overlook_private.installation SET {newer}")
    with pytest.raises(OverlookError, match=r"(?s)newer.*Upgrade"):
        install(db.admin)
