"""Dumps by logins that are no superuser, and dumps that leave things out. The commands are the manual's."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from overlook_pg.install import differences, install
from tests.cli.running import fails, succeeds
from tests.operations.releases import everything, publish_all
from tests.server.helpers import rows, value
from tests.support.clusters import local_cluster

MANUAL = (Path(__file__).parents[2] / "docs/operations.md").read_text()


def manuals(piece):
    [block] = [each for each in re.findall(r"(?s)```\w+\n(.*?)```", MANUAL) if piece in each]
    return block


@pytest.fixture(scope="module")
def cluster():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def db(cluster):
    """It belongs to the curator, as an application's database belongs to its login."""
    with cluster.database().server.create_database("shop") as database:
        publish_all(database.install())
        database.admin.execute("ALTER DATABASE shop OWNER TO curator")
        database.curator.execute("CREATE FUNCTION private_note(text) RETURNS text RETURN $1")
        yield database


@pytest.fixture
def copy(db):
    with db.server.create_database() as database:
        yield database


@pytest.fixture
def shell(cluster, db, copy, tmp_path):
    def run(script, role="admin", check=True):
        path = f"{Path(cluster.program('pg_dump')).parent}:{os.environ['PATH']}"
        variables = os.environ | {"PATH": path, "OLD": db.dsn(role), "NEW": copy.dsn()}
        command = ["bash", "-euo", "pipefail", "-c", script]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done

    return run


def test_the_owners_dump_fails_and_install_says_how_it_goes_on(db, copy, shell):
    assert "permission denied" in shell('pg_dump "$OLD"', "curator", check=False).stderr
    [option] = re.findall(r"pg_dump (--exclude-schema\S+)", succeeds("install", "-d", db.dsn()).err)
    shell(manuals(option), "curator")
    for table in ("snapshot_rows", "virtual_rows"):
        assert rows(copy.admin, f"TABLE {table}") == rows(db.admin, f"TABLE {table}")
    assert value(copy.curator, "SELECT private_note('kept')") == "kept"
    assert copy.curator.execute("DELETE FROM virtual_rows").rowcount == 3000
    install(copy.admin)


def test_a_backup_login_dumps_everything(db, copy, shell):
    db.admin.execute(manuals("BYPASSRLS"))
    db.admin.execute(f"ALTER ROLE example_backup PASSWORD '{db.env()['PGPASSWORD']}'")
    shell('pg_dump -Fc "$OLD" | pg_restore --exit-on-error -d "$NEW"', "example_backup")
    assert everything(copy.analyst) == everything(db.analyst)


@pytest.mark.parametrize("option", ["--schema-only", "--enable-row-security"])
def test_a_copy_without_our_rows_is_explained_and_can_start_afresh(db, copy, shell, option):
    db.server.create_login("reader", "pg_read_all_data")
    shell(f'pg_dump -Fc {option} "$OLD" | pg_restore --exit-on-error -d "$NEW"', "reader")
    assert option in fails("install", "-d", copy.dsn())
    succeeds("uninstall", "-d", copy.dsn())
    succeeds("install", "-d", copy.dsn())
    assert differences(copy.admin) == []
    copy.curator.execute("INSERT INTO virtual_rows (x) VALUES (1)")


def test_a_schema_of_our_name_is_left_alone(copy):
    copy.admin.execute("CREATE SCHEMA overlook_views")
    assert '"overlook_views" already exists' in fails("install", "-d", copy.dsn())
    assert "not installed" in fails("uninstall", "--force", "-d", copy.dsn())


def test_a_dump_without_a_sources_rows_holds_its_values_only_with_statistics(db, shell):
    db.curator.execute(
        "CREATE TABLE notes AS SELECT 'a secret' AS note FROM generate_series(1, 9); ANALYZE notes"
    )
    dump = 'pg_dump --exclude-table-data=notes "$OLD"'
    assert "a secret" not in shell(dump).stdout
    if db.admin.info.server_version >= 180000:
        assert "a secret" in shell(f"{dump} --statistics").stdout
