"""Finds the PostgreSQL installations on this machine."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Programs:
    """One installation: where its programs are, and the variables they need to run."""

    bin: Path
    major: int
    variables: dict[str, str] = field(default_factory=dict)

    def environment(self) -> dict[str, str]:
        # Nothing is inherited: with a virtual environment on PATH, PL/Python would adopt its packages.
        return {"PATH": "/usr/bin:/bin", "LC_ALL": "C", **self.variables}


def find_programs() -> Programs:
    return Programs(Path("/usr/lib/postgresql/15/bin"), 15)
