"""What an audit reports."""

from collections.abc import Iterable
from typing import NamedTuple

_LISTED = 5


class Finding(NamedTuple):
    is_exposure: bool  # else a note, which does not fail the audit
    kind: str
    problem: str
    fix: str  # SQL for a superuser, if it ends in a semicolon


def listed(names: Iterable[str]) -> str:
    ordered = sorted(set(names))
    rest = len(ordered) - _LISTED
    return ", ".join(ordered[:_LISTED]) + (f" and {rest} more" if rest > 0 else "")
