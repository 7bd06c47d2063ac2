"""The fixtures' own promises. CI also runs this file against the container."""

import os
from pathlib import Path

import docker
import psycopg
import pytest

from tests.support import servers
from tests.support.system_packages import not_installed


def test_the_server_is_of_the_kind_asked_for(server, bare_db):
    assert server.kind == os.environ.get("OVERLOOK_TEST_SERVER", server.kind)
    (data,) = bare_db.admin.execute("SHOW data_directory").fetchone()
    assert (Path(data) == Path("/var/lib/postgresql/data")) == (server.kind == "container")


def test_the_server_wants_a_password(bare_db):
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(bare_db.dsn(), password="wrong")


@pytest.mark.parametrize(
    ("role", "expected"),
    [("curator", (True, True)), ("analyst", (False, True)), ("outsider", (False, False))],
)
def test_roles_are_real_logins_with_no_other_power(db, role, expected):
    row = getattr(db, role).execute("""
        SELECT session_user, rolsuper OR rolcreaterole OR rolbypassrls,
               pg_has_role('overlook_curator', 'MEMBER'), pg_has_role('overlook_analyst', 'MEMBER')
        FROM pg_roles WHERE rolname = current_user
    """)
    assert row.fetchone() == (role, False, *expected)


def test_a_database_takes_its_connections_and_logins_with_it(server, bare_db):
    with server.create_database('Büro "1"') as database:
        connection = database.create_login("Zoë O'Neil")
        assert connection.info.dbname == database.env()["PGDATABASE"] == 'Büro "1"'
    assert connection.closed
    assert not bare_db.admin.execute("SELECT FROM pg_database WHERE datname LIKE 'Büro%'").rowcount
    assert not bare_db.admin.execute("SELECT FROM pg_roles WHERE rolname LIKE 'Zoë%'").rowcount


def test_a_standby_holds_the_primarys_rows(new_cluster):
    primary = new_cluster()
    with psycopg.connect(primary.dsn()) as connection:
        connection.execute("CREATE TABLE copied AS SELECT 7 AS seven")
    with psycopg.connect(new_cluster(standby_of=primary).dsn()) as connection:
        assert connection.execute("SELECT seven, pg_is_in_recovery() FROM copied").fetchone() == (7, True)


@pytest.fixture
def broken_engine(monkeypatch):
    def fail():
        raise docker.errors.DockerException("no base image")

    monkeypatch.setattr(servers, "engine_answers", lambda: True)
    monkeypatch.setattr(servers, "container_server", fail)


def test_a_failed_container_gives_way_to_a_private_cluster(broken_engine, monkeypatch):
    monkeypatch.delenv("OVERLOOK_TEST_SERVER", raising=False)
    with pytest.warns(UserWarning, match="no base image"), servers.any_server() as server:
        assert server.kind == "local"


def test_insisting_on_a_container_never_falls_back(broken_engine, monkeypatch):
    monkeypatch.setenv("OVERLOOK_TEST_SERVER", "container")
    with pytest.raises(docker.errors.DockerException), servers.any_server():
        pass


def test_an_absent_engine_does_not_answer(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/absent.sock")
    assert not servers.engine_answers()


def test_only_absent_packages_are_installed(monkeypatch, tmp_path):
    query = tmp_path / "dpkg-query"
    query.write_text("#!/bin/sh\necho 'installed kept'; echo 'config-files removed'; exit 1\n")
    query.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert not_installed(["kept", "removed", "unknown"]) == ["removed", "unknown"]
