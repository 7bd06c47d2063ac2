from decimal import Decimal
from importlib.metadata import version

import pytest

from tests.cli.running import fails, succeeds


def test_install_is_repeatable_and_uninstall_undoes_it(bare_db):
    admin = ["-d", bare_db.dsn()]
    assert "overlook install" in fails("status", *admin)
    first = succeeds("install", "--schema", "My API", *admin).out
    assert 'in the schema "My API"' in first
    assert succeeds("install", *admin).out == first
    assert succeeds("status", *admin).out.startswith(first)
    assert succeeds("status", "--format", "json", *admin).json()["releases"] == []
    assert "is removed" in succeeds("uninstall", *admin).out
    assert "not installed" in fails("uninstall", *admin)


def test_roles_only_installs_nothing(bare_db):
    admin = ["-d", bare_db.dsn()]
    assert "only one" in fails("install", "--roles-only", "--schema", "api", *admin)
    succeeds("install", "--roles-only", *admin)
    assert bare_db.admin.execute("SELECT FROM pg_roles WHERE rolname = 'overlook_analyst'").rowcount
    assert "not installed" in fails("status", *admin)


@pytest.mark.parametrize("command", ["install", "uninstall"])
def test_only_a_superuser_installs_and_uninstalls(module_db, command):
    assert "needs a superuser" in fails(command, "-d", module_db.dsn("curator"))


def test_uninstall_destroys_releases_only_when_forced(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    assert "--force" in fails("uninstall", "-d", curator.dsn())
    succeeds("histogram", "visits", "age")
    succeeds("uninstall", "--force", "-d", curator.dsn())
    assert "not installed" in fails("histogram", "visits", "age")
    assert curator.curator.execute("SELECT count(*) FROM visits").fetchone() == (1003,)


def test_status_lists_the_releases_to_those_who_may_see_them(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    assert succeeds("status").out.splitlines()[-1].split()[:4] == [
        "visits",
        "public.visits",
        "1.5",
        "snapshot",
    ]
    assert [row["release"] for row in succeeds("status", "--format", "csv").csv()] == ["visits"]
    report = succeeds("status", "--format", "json", "-d", curator.dsn("analyst")).json()
    assert (report["version"], report["releases"][0]["epsilon"]) == (version("overlook-pg"), Decimal("1.5"))
    outsider = succeeds("status", "--format", "json", "-d", curator.dsn("outsider"))
    assert outsider.json()["releases"] is None
    assert "overlook_analyst" in outsider.err


def test_status_warns_of_another_version(db):
    assert succeeds("status", "-d", db.dsn()).err == ""
    db.admin.execute("UPDATE overlook_private.installation SET version = '0.0.1'")
    assert "`overlook install` upgrades" in succeeds("status", "-d", db.dsn()).err
