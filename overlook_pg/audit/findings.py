"""What an audit reports."""

from collections.abc import Iterable
from typing import NamedTuple

from overlook_pg.curator.wording import some_of


class Finding(NamedTuple):
    is_exposure: bool  # else a note, which does not fail the audit
    kind: str
    problem: str
    fix: str  # SQL for a superuser, if it ends in a semicolon


def listed(names: Iterable[str]) -> str:
    return some_of(sorted(set(names)))
