"""Gets the server parts that this machine lacks, on Debian and Ubuntu."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from overlook_pg.errors import OverlookError
from overlook_pg.sandbox import apt
from overlook_pg.sandbox.programs import (
    OLDEST_MAJOR,
    PYTHON_PARTS,
    WHAT_TO_INSTALL,
    Programs,
    find_programs,
    installations,
    unpacked_root,
)

Say = Callable[[str], None]


def provision(say: Say) -> Programs:
    """An installation that lacks nothing. `say` is told of each step before it is taken."""
    found = list(installations())
    if any(not programs.missing for programs in found):
        return find_programs()
    lacking = "This machine lacks " + ", ".join(found[0].missing if found else ["a PostgreSQL server"])
    if not apt.available():
        raise OverlookError(lacking[0].lower() + lacking[1:], WHAT_TO_INSTALL)
    say(f"{lacking}.")
    if os.geteuid() != 0:
        _unpack(say, "Without root")
    elif apt.running_system_servers():
        _unpack(say, "Since apt could restart the PostgreSQL that runs here")
    else:
        _install(say)
    return find_programs()


def server_packages(manager: apt.Apt) -> list[str]:
    """For a version that is already installed if apt has its PL/Python, else for the system's default."""
    majors = [programs.major for programs in installations()] + [manager.default_postgresql() or 0]
    for major in majors:
        if major >= OLDEST_MAJOR and manager.offers(f"postgresql-plpython3-{major}"):
            server = [f"postgresql-{major}", f"postgresql-client-{major}", f"postgresql-plpython3-{major}"]
            return server + [f"python3-{name}" for name in PYTHON_PARTS]
    raise OverlookError(
        f"apt offers no PostgreSQL {OLDEST_MAJOR} or later with PL/Python",
        "Check that `apt-get update` works. On an old system, add the PostgreSQL project's apt repository.",
    )


def _install(say: Say) -> None:
    manager = apt.Apt()
    say("Running: apt-get update")
    manager.update()
    packages = server_packages(manager)
    say(f"Running: apt-get install {' '.join(packages)} (no system-wide server is left running)")
    manager.install(packages)


def _unpack(say: Say, reason: str) -> None:
    root = unpacked_root()
    if not Path("/usr/share/zoneinfo/UTC").exists():  # Debian's server looks nowhere else
        raise OverlookError("this machine has no time zone data", "As root, run: apt-get install tzdata")
    say(f'{reason}, a private copy is downloaded with apt and unpacked in "{root}".')
    try:
        root.parent.mkdir(parents=True, exist_ok=True)
        root.parent.chmod(0o755)
        with tempfile.TemporaryDirectory(prefix="download-", dir=root.parent) as workspace:
            manager = apt.Apt(Path(workspace))
            manager.update()
            packages = server_packages(manager)
            say(f"Downloading: {' '.join(packages)}")
            manager.unpack(packages, Path(workspace, "server"))
            shutil.rmtree(root, ignore_errors=True)
            Path(workspace, "server").rename(root)
    except OSError as error:
        raise OverlookError(
            f'cannot unpack into "{root}": {error.strerror}',
            "Set XDG_CACHE_HOME to a folder you can write to.",
        ) from error
