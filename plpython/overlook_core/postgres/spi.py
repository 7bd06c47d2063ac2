"""The thin adapter over plpy."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any, NoReturn, TypeVar

from overlook_core.errors import BrokenInstallation, NotAllowed, Refusal

Row = dict[str, Any]
T = TypeVar("T")

OWNER, SCANNER = "overlook_owner", "overlook_scanner"
_DOORS = {OWNER: "SELECT overlook._as_owner()", SCANNER: "SELECT overlook_private.as_scanner()"}
_READ_ONLY_DOORS = {OWNER: "SELECT overlook._read_as_owner()"}
_waiting: dict[str, Callable[[], None]] = {}

# Cancels, timeouts, lock failures and lack of resources. Their texts quote no row.
_OPERATIONAL_CLASSES = ("40", "53", "57")
_LOCK_NOT_AVAILABLE = "55P03"


def _plpy() -> Any:
    return sys.modules["plpy"]


@lru_cache(maxsize=128)
def _plan(statement: str, types: tuple[str, ...]) -> Any:
    if not statement.isascii() and not _is_utf8():  # see _run_as_value
        raise ValueError("a fixed statement takes names and text as arguments")
    return _plpy().prepare(statement, list(types))


def query(statement: str, *arguments: tuple[str, object]) -> list[Row]:
    """Runs a fixed statement, whose plan is kept. Each argument is (its SQL type, its value)."""
    plan = _plan(statement, tuple(kind for kind, _ in arguments))
    return list(plan.execute([value for _, value in arguments]))


def lock_by_name(relation: str) -> None:
    """Parsing takes a reader's lock, and neither plans nor runs anything.
    Unlike LOCK, it suits any relation."""
    statement = f"SELECT FROM ONLY {relation}"
    if _is_utf8():
        _plpy().prepare(statement)
    else:
        from uuid import uuid4  # only these databases pay for the import

        name = f"overlook_{uuid4().hex}"
        _run_as_value(f"PREPARE {name} AS {statement}; DEALLOCATE {name}")


def run(statement: str) -> list[Row]:
    """For a statement that gives at most one row. Unlike a prepared one, it may get a parallel plan."""
    return list(_plpy().execute(statement)) if _is_utf8() else _run_as_value(statement)


@cache
def _is_utf8() -> bool:
    return bool(query("SELECT WHERE getdatabaseencoding() = 'UTF8'"))


def _run_as_value(statement: str) -> list[Row]:
    """PL/Python takes a statement's text and an error's for UTF-8, whatever the database's encoding."""
    is_query = statement.lstrip().startswith(("SELECT", "WITH"))
    (row,) = query("SELECT overlook._run($1, $2) AS outcome", ("text", statement), ("bool", is_query))
    outcome = row["outcome"]
    if outcome and "failed_with" in outcome:
        error = _plpy().SPIError(outcome["message"])
        error.sqlstate, error.detail, error.hint = outcome["failed_with"], outcome["detail"], outcome["hint"]
        raise error
    return [] if outcome is None else [outcome]


def check_for_cancel() -> None:
    """PostgreSQL cannot interrupt Python, but it does look for a cancel in any statement."""
    query("SELECT")


def warn(message: str, hint: str) -> None:
    _plpy().warning(message, hint=hint)


def note(message: str, hint: str | None) -> None:
    _plpy().info(message, **({"hint": hint} if hint else {}))


def fail(refusal: Refusal) -> NoReturn:
    _plpy().error(refusal.message, hint=refusal.hint, sqlstate=refusal.sqlstate)
    raise refusal


def server_error(error: BaseException) -> Row | None:
    """The parts of an error that PostgreSQL raised, or None for any other."""
    if not isinstance(error, _plpy().SPIError):
        return None
    _, detail, hint, *_ = getattr(error, "spidata", None) or (
        None,
        getattr(error, "detail", None),
        getattr(error, "hint", None),
    )
    return {
        "sqlstate": getattr(error, "sqlstate", "XX000"),
        "message": str(error),
        "detail": detail,
        "hint": hint,
    }


def sqlstate_of(error: BaseException) -> str:
    """Empty for an error that PostgreSQL did not raise."""
    return str((server_error(error) or {}).get("sqlstate", ""))


def is_operational(error: BaseException) -> bool:
    state = sqlstate_of(error)
    return state.startswith(_OPERATIONAL_CLASSES) or state == _LOCK_NOT_AVAILABLE


@contextmanager
def atomically() -> Iterator[None]:
    with _plpy().subtransaction():
        yield


class _Done(Exception):
    pass


def rolled_back(work: Callable[[], T]) -> T:
    """Keeps only the result of `work`, and so lets go of its locks before the caller's transaction ends."""
    results: list[T] = []
    with suppress(_Done), atomically():
        results.append(work())
        raise _Done
    return results.pop()


def current_user() -> str:
    return str(query("SELECT current_user AS name")[0]["name"])


def require_role(role: str, actual: str) -> None:
    """A restore without owners would leave our functions running as a superuser."""
    if actual != role:
        raise BrokenInstallation(
            f"overlook-pg's functions do not belong to the role {role}",
            "Run `overlook install` as a superuser to repair owners and grants.",
        )


def as_role(role: str, work: Callable[[], T], read_only: bool = False) -> T:
    """Runs `work` inside the role's SECURITY DEFINER function. Work that only reads sees one snapshot.

    That function takes no argument. The work reaches it through this process's memory, where no SQL can put
    any, so whoever calls it directly gains nothing.
    """
    results: list[T] = []
    errors: list[Exception] = []

    def attempt() -> None:
        try:
            require_role(role, current_user())
            results.append(work())
        except Exception as error:
            errors.append(error)

    _waiting[role] = attempt
    try:
        query((_READ_ONLY_DOORS if read_only else _DOORS)[role])
    finally:
        _waiting.pop(role, None)
    if errors:
        raise errors.pop()
    return results.pop()


def run_waiting(role: str) -> None:
    if role not in _waiting:
        fail(
            NotAllowed(
                "this function is internal to overlook-pg", "Call overlook.publish or overlook.retract."
            )
        )
    _waiting.pop(role)()
