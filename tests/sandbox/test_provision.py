"""Getting the server's parts, with stand-ins for apt's programs so that the machine stays as it is."""

import os
import subprocess

import pytest

from overlook_pg.errors import OverlookError
from overlook_pg.sandbox import apt, programs, provision

PARTS = [
    "usr/lib/postgresql/16/bin/initdb",
    "usr/lib/postgresql/16/lib/plpython3.so",
    "usr/lib/python3/dist-packages/numpy/__init__.py",
    "usr/lib/python3/dist-packages/cryptography/__init__.py",
    "usr/lib/x86_64-linux-gnu/blas/libblas.so.3",
]
PACKAGES = "postgresql-16 postgresql-client-16 postgresql-plpython3-16 python3-numpy python3-cryptography"


def lay_out(root, files):
    for name in files:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


class Machine:
    """A Debian without PostgreSQL, whose programs record how they were called."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.cache = folder / "cache/server"
        self.system = folder / "system"
        self.drop_in = folder / "createcluster.d/ours.conf"
        self.said = []
        lay_out(folder / "package", PARTS)
        lay_out(folder, ["calls", "clusters"])
        (folder / "bin").mkdir()
        for name in ("cp", "cat", "touch"):
            (folder / "bin" / name).symlink_to(f"/bin/{name}")
        self.script("apt-cache", "echo '  Depends: postgresql-16'; echo '  Candidate: 16.4'")
        self.script("dpkg-deb", 'cp -r package/. "$3"')
        self.script("pg_lsclusters", "cat clusters")
        self.script("pg_ctlcluster", ": > clusters")
        self.script(
            "apt-get",
            """for word; do case $word in Dir::Cache::Archives=*) archives=${word#*=};; esac; done
            case $* in
                *--reinstall*) touch "$archives/postgresql_16.deb" "$archives/libc6_2.deb";;
                *--download-only*) ;;
                *install*) cp -r package system; cp createcluster.d/ours.conf seen
                    echo '14 old 5432 online' > clusters;;
            esac""",
        )
        monkeypatch.setenv("PATH", str(folder / "bin"))
        monkeypatch.setattr(apt, "_NO_MAIN_CLUSTER", self.drop_in)
        monkeypatch.setattr(provision, "unpacked_root", lambda: self.cache)
        for module in (programs, provision):
            monkeypatch.setattr(module, "installations", self.installations)

    def installations(self):
        return programs.debian_installations(self.system) + programs.debian_installations(self.cache)

    def script(self, name, body):
        path = self.folder / "bin" / name
        path.write_text(f'#!/bin/sh\ncd "{self.folder}"\necho {name} "$@" >> calls\n{body}\n')
        path.chmod(0o755)

    def provision(self, monkeypatch, user):
        with monkeypatch.context() as patch:
            patch.setattr(os, "geteuid", lambda: user)
            return provision.provision(self.said.append)

    def calls(self):
        return (self.folder / "calls").read_text()


@pytest.fixture
def machine(tmp_path, monkeypatch):
    return Machine(tmp_path, monkeypatch)


def test_root_installs_and_leaves_no_system_server(machine, monkeypatch):
    assert machine.provision(monkeypatch, user=0).bin.is_relative_to(machine.system)
    assert PACKAGES in machine.calls()
    assert PACKAGES in machine.said[-1]
    assert (machine.folder / "seen").read_text() == "create_main_cluster = false\n"
    assert not machine.drop_in.exists()
    assert "pg_ctlcluster 14 old stop" in machine.calls()


def test_an_ordinary_user_unpacks_a_copy_once(machine, monkeypatch):
    found = machine.provision(monkeypatch, user=1000)
    assert found.bin.is_relative_to(machine.cache)
    assert f"{machine.cache}/usr/lib/x86_64-linux-gnu/blas" in found.environment()["LD_LIBRARY_PATH"]
    assert "libc6" not in machine.calls()
    assert os.listdir(machine.cache.parent) == ["server"]
    calls = machine.calls()
    assert machine.provision(monkeypatch, user=1000) == found
    assert machine.calls() == calls


def test_an_unpacked_client_runs_from_any_shell(tmp_path):
    root = tmp_path / "Zoë's $cache"
    lay_out(root, PARTS)
    (found,) = programs.debian_installations(root)
    (found.bin / "psql").write_text('#!/bin/sh\necho "$LD_LIBRARY_PATH|$1"')
    (found.bin / "psql").chmod(0o755)
    printed = subprocess.check_output([found.launcher("psql", tmp_path), "a b"], env={}, text=True)
    assert printed == f"{found.environment()['LD_LIBRARY_PATH']}|a b\n"


def test_root_does_not_risk_restarting_a_running_server(machine, monkeypatch):
    (machine.folder / "clusters").write_text("16 main 5432 online postgres\n")
    assert machine.provision(monkeypatch, user=0).bin.is_relative_to(machine.cache)
    assert not machine.system.exists()
    assert "pg_ctlcluster" not in machine.calls()


def test_the_missing_part_is_named(machine, monkeypatch):
    lay_out(machine.system, PARTS[:1] + PARTS[2:])
    machine.provision(monkeypatch, user=1000)
    assert machine.said[0] == "This machine lacks PL/Python."


@pytest.mark.parametrize("user", [0, 1000])
def test_a_failure_of_apt_is_quoted_and_leaves_nothing(machine, monkeypatch, user):
    machine.script("apt-get", "echo 'E: the disk is full'; exit 100")
    with pytest.raises(OverlookError, match="the disk is full"):
        machine.provision(monkeypatch, user)
    assert not machine.drop_in.exists()
    assert list(machine.cache.parent.glob("*")) == []


def test_an_old_system_is_told_where_to_look(machine, monkeypatch):
    machine.script("apt-cache", "echo '  Depends: postgresql-12'; echo '  Candidate: 12.4'")
    with pytest.raises(OverlookError, match="apt repository"):
        machine.provision(monkeypatch, user=0)


def test_other_systems_are_told_what_to_install(machine, monkeypatch):
    (machine.folder / "bin/apt-get").unlink()
    with pytest.raises(OverlookError, match="lacks a PostgreSQL server") as refusal:
        machine.provision(monkeypatch, user=0)
    assert all(part in refusal.value.hint for part in ("PL/Python", "numpy", "cryptography"))


def test_a_server_on_the_path_is_found(tmp_path, monkeypatch):
    (tmp_path / "initdb").write_text("#!/bin/sh\necho 'initdb (PostgreSQL) 17.2 (a build)'")
    (tmp_path / "initdb").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert list(programs.installations())[-1] == programs.Programs(tmp_path, 17)
