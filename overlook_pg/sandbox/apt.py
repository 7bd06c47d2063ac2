"""Debian's package manager: installing as root, or unpacking into a folder as anyone."""

import os
import re
import shlex
import shutil
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from overlook_pg.errors import OverlookError

_NO_MAIN_CLUSTER = Path("/etc/postgresql-common/createcluster.d/overlook-pg.conf")
_INSTALL = ["install", "--yes", "--no-install-recommends", "--no-remove"]


class Apt:
    """With a `workspace`, it keeps its lists and downloads there and changes nothing else."""

    def __init__(self, workspace: Path | None = None) -> None:
        self._workspace = workspace
        self._options = ["-o", "DPkg::Lock::Timeout=300"]
        if workspace:
            for name in ("lists/partial", "archives/partial"):
                (workspace / name).mkdir(parents=True)
            self._options = [
                *("-o", f"Dir::State::Lists={workspace}/lists"),
                *("-o", f"Dir::Cache={workspace}"),
                *("-o", f"Dir::Cache::Archives={workspace}/archives"),
                *("-o", "Debug::NoLocking=true"),
            ]

    def update(self) -> None:
        # One unreachable source fails the update, yet the others may well have what we need.
        _run(["apt-get", *self._options, "update"], check=False)

    def offers(self, package: str) -> bool:
        policy = _run(["apt-cache", *self._options, "policy", package], check=False)
        return bool(re.search(r"^\s*Candidate: \d", policy, re.MULTILINE))

    def default_postgresql(self) -> int | None:
        depends = _run(["apt-cache", *self._options, "depends", "postgresql"], check=False)
        major = re.search(r"Depends: postgresql-(\d+)", depends)
        return int(major[1]) if major else None

    def install(self, packages: Sequence[str]) -> None:
        _run(["apt-get", *self._options, *_INSTALL, "--download-only", *packages])
        with _no_system_server():
            # An interrupted dpkg would leave the system's packages half configured.
            _run(["apt-get", *self._options, *_INSTALL, *packages], interruptible=False)

    def unpack(self, packages: Sequence[str], root: Path) -> None:
        """Unpacks the packages, and those of their dependencies that the system lacks."""
        assert self._workspace
        _run(["apt-get", *self._options, *_INSTALL, "--download-only", "--reinstall", *packages])
        root.mkdir(mode=0o755)
        for archive in sorted(self._workspace.glob("archives/*.deb")):
            if not archive.name.startswith("libc6_"):  # it only works with the loader of its own version
                _run(["dpkg-deb", "--extract", str(archive), str(root)])


def available() -> bool:
    return all(shutil.which(program) for program in ("apt-get", "apt-cache", "dpkg-deb"))


def running_system_servers() -> set[tuple[str, str]]:
    """The version and name of each running cluster that Debian's tools manage."""
    if not shutil.which("pg_lsclusters"):
        return set()
    rows = [line.split() for line in _run(["pg_lsclusters", "--no-header"], check=False).splitlines()]
    return {(row[0], row[1]) for row in rows if len(row) > 3 and row[3].startswith("online")}


@contextmanager
def _no_system_server() -> Iterator[None]:
    """Debian's package makes and starts a system-wide cluster, and an upgrade starts a stopped one."""
    before = running_system_servers()
    _NO_MAIN_CLUSTER.parent.mkdir(parents=True, exist_ok=True)
    _NO_MAIN_CLUSTER.write_text("create_main_cluster = false\n")
    try:
        yield
    finally:
        _NO_MAIN_CLUSTER.unlink(missing_ok=True)
        for version, name in running_system_servers() - before:
            _run(["pg_ctlcluster", version, name, "stop"])


def _run(command: Sequence[str], check: bool = True, interruptible: bool = True) -> str:
    path = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"  # dpkg needs these, and `su` omits them
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        env={**os.environ, "DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C", "PATH": path},
        umask=0o022,
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate()[0]
        except BaseException:
            if interruptible:
                os.killpg(process.pid, signal.SIGTERM)
            process.communicate()
            raise
    if check and process.returncode:
        raise OverlookError(
            f"this command failed: {shlex.join(command)}",
            "Mend what it reports, or install those packages yourself, then run this again.",
            "\n".join(output.splitlines()[-8:]),
        )
    return output
