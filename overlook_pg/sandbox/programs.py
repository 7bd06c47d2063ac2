"""Finds the PostgreSQL installations on this machine, the unpacked private copy included."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from overlook_pg.errors import OverlookError

OLDEST_MAJOR = 15
PYTHON_PARTS = ("numpy", "cryptography")
WHAT_TO_INSTALL = (
    f"Install PostgreSQL {OLDEST_MAJOR} or later with PL/Python 3 and put its `initdb` on PATH. "
    "Install numpy and cryptography for the Python that it embeds."
)


@dataclass(frozen=True)
class Programs:
    """One installation: where its programs are, the variables they need, and the parts it lacks."""

    bin: Path
    major: int
    variables: dict[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] = ()

    def environment(self) -> dict[str, str]:
        # Nothing is inherited: with a virtual environment on PATH, PL/Python would adopt its packages.
        return {"PATH": "/usr/bin:/bin", "LC_ALL": "C", **self.variables}

    def launcher(self, name: str, folder: Path) -> Path:
        """A path that runs a client program from any shell. An unpacked copy gets a script in `folder`."""
        program = self.bin / name
        if not (libraries := self.variables.get("LD_LIBRARY_PATH")):
            return program
        script = folder / name
        command = f'LD_LIBRARY_PATH={shlex.quote(libraries)} exec {shlex.quote(str(program))} "$@"'
        script.write_bytes(os.fsencode(f"#!/bin/sh\n{command}\n"))
        script.chmod(0o700)
        return script


def unpacked_root() -> Path:
    if os.geteuid() == 0:
        return Path("/var/cache/overlook-pg/server")  # the server's account cannot enter root's home
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "overlook-pg/server"


def find_programs() -> Programs:
    """The first installation that lacks nothing. It installs nothing: `provision` does that."""
    for programs in installations():
        if not programs.missing:
            return programs
    raise OverlookError(
        "no PostgreSQL with PL/Python, numpy and cryptography was found",
        f"On Debian or Ubuntu, `overlook demo` gets them. Elsewhere: {WHAT_TO_INSTALL}",
    )


def installations() -> Iterator[Programs]:
    yield from debian_installations(Path("/"))
    yield from debian_installations(unpacked_root())
    yield from _on_path()


def debian_installations(root: Path) -> list[Programs]:
    """The servers in a tree laid out by Debian's packages, newest first."""
    found = []
    for initdb in root.glob("usr/lib/postgresql/*/bin/initdb"):
        home = initdb.parents[1]
        if home.name.isdigit() and int(home.name) >= OLDEST_MAJOR:
            missing = [] if (home / "lib/plpython3.so").exists() else ["PL/Python"]
            missing += [name for name in PYTHON_PARTS if not _has_module(root, name)]
            found.append(Programs(initdb.parent, int(home.name), _relocation(root), tuple(missing)))
    return sorted(found, key=lambda programs: -programs.major)


def _module_folders(root: Path) -> list[Path]:
    return [base / "usr/lib/python3/dist-packages" for base in (root, Path("/"))]


def _has_module(root: Path, name: str) -> bool:
    return any((folder / name / "__init__.py").exists() for folder in _module_folders(root))


def _relocation(root: Path) -> dict[str, str]:
    if root == Path("/"):
        return {}
    patterns = ["lib/*-linux-*", "usr/lib/*-linux-*", "usr/lib/*-linux-*/blas", "usr/lib/*-linux-*/lapack"]
    variables = {
        "LD_LIBRARY_PATH": ":".join(str(folder) for pattern in patterns for folder in root.glob(pattern)),
        "PYTHONPATH": ":".join(map(str, _module_folders(root))),
    }
    if any(root.glob("usr/lib/python3.*/os.py")):
        variables["PYTHONHOME"] = str(root / "usr")
    return variables


def _on_path() -> Iterator[Programs]:
    """Its layout is unknown, so it is taken to be whole: the installer says if it is not."""
    initdb = shutil.which("initdb")
    if initdb is None:
        return
    folder = Path(initdb).resolve().parent
    if folder.is_relative_to("/usr/lib/postgresql"):
        return
    answer = subprocess.run([initdb, "--version"], capture_output=True, text=True, check=False)
    version = re.search(r"\) (\d+)", answer.stdout)
    if version and int(version[1]) >= OLDEST_MAJOR:
        yield Programs(folder, int(version[1]))
