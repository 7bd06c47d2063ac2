"""The migration runner. Until there is a second format, a made-up one exercises it."""

import hashlib
import re
import subprocess

import pytest

from overlook_pg.errors import OverlookError
from overlook_pg.install import install, package, status
from tests.operations.releases import everything, publish_all

RELEASED = package.migrations()
NEXT = """ALTER TABLE overlook_private.releases ADD note text;
          CREATE TABLE overlook_private.notes (note text);"""


def use(monkeypatch, migrations):
    monkeypatch.setattr(package, "migrations", lambda: migrations)


def schema_of(cluster, db):
    command = [cluster.program("pg_dump"), "--schema-only", "-d", db.dsn()]
    dump = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return sorted(re.sub(r"(?m)^\\(un)?restrict .*", "", dump).splitlines())


def test_released_migrations_are_never_edited():
    assert [hashlib.sha256(each.encode()).hexdigest()[:16] for each in RELEASED] == ["2fe8a0f66397b9cf"]


def test_a_migrated_schema_equals_a_fresh_one(new_cluster, monkeypatch):
    cluster, migrations = new_cluster(), [*RELEASED, NEXT]
    schemas = []
    for first in range(1, len(migrations) + 1):
        db = cluster.database().server.create_database(f"from_format_{first}")
        for count in (first, len(migrations)):
            use(monkeypatch, migrations[:count])
            assert install(db.admin).format == count
        schemas.append(schema_of(cluster, db))
    assert any("overlook_private.notes" in line for line in schemas[-1])
    assert all(schema == schemas[-1] for schema in schemas)


def test_a_migration_keeps_every_answer(db, monkeypatch):
    answers = everything(publish_all(db).analyst)
    use(monkeypatch, [*RELEASED, NEXT])
    install(db.admin)
    assert everything(db.connect("analyst")) == answers


def test_a_failed_migration_changes_nothing(db, monkeypatch):
    use(monkeypatch, [*RELEASED, NEXT, "SELECT 1 / 0"])
    with pytest.raises(OverlookError, match="division"):
        install(db.admin)
    assert status(db.admin).installation.format == len(RELEASED)
    use(monkeypatch, [*RELEASED, NEXT])
    assert install(db.admin).format == len(RELEASED) + 1


@pytest.mark.parametrize("newer", ["format = format + 1", "version = '999.0'"])
def test_an_older_installer_refuses_a_newer_schema(db, newer):
    db.admin.execute(f"UPDATE overlook_private.installation SET {newer}")
    with pytest.raises(OverlookError, match=r"(?s)newer.*Upgrade"):
        install(db.admin)
