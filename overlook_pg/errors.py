"""One root exception, with a subclass for each SQLSTATE that overlook-pg raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import psycopg

from overlook_core.errors import Refusal


class OverlookError(Exception):
    """What went wrong, and a hint at the fix. `sqlstate` is None where no server was involved."""

    code: ClassVar[str | None] = None

    def __init__(
        self, message: str, hint: str | None = None, detail: str | None = None, sqlstate: str | None = None
    ) -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint
        self.detail = detail
        self.sqlstate = sqlstate or self.code

    def __str__(self) -> str:
        notes = [f"{name}: {text}" for name, text in [("DETAIL", self.detail), ("HINT", self.hint)] if text]
        return "\n".join([self.message, *notes])


class InvalidPolicy(OverlookError):
    code = "OV001"


class InvalidArgument(OverlookError):
    code = "OV002"


class UnknownRelease(OverlookError):
    code = "OV003"


class UnknownColumn(OverlookError):
    code = "OV004"


class NotPublished(OverlookError):
    code = "OV005"


class LimitExceeded(OverlookError):
    code = "OV006"


class BudgetExceeded(OverlookError):
    code = "OV007"


class SourceChanged(OverlookError):
    code = "OV008"


class SourceFrozen(OverlookError):
    code = "OV009"


class UnsupportedSource(OverlookError):
    code = "OV010"


class ReleaseExists(OverlookError):
    code = "OV011"


class BrokenInstallation(OverlookError):
    code = "OV012"


class NotAllowed(OverlookError):
    code = "42501"


class UnsupportedQuery(OverlookError):
    """Plain SQL that no synopsis can answer."""

    code = "0A000"


class ConnectionFailed(OverlookError):
    code = "08001"


class NotInstalled(OverlookError):
    pass


_BY_SQLSTATE = {kind.code: kind for kind in OverlookError.__subclasses__() if kind.code}
_HINTS = {
    "08001": "Set PGHOST, PGPORT, PGUSER and PGDATABASE as for psql, or give a DSN (-d on the command line).",
    "22P05": "The database's encoding lacks this character. Remove it, or use a UTF8 database.",
    "42501": (
        "Analysts need the role overlook_analyst. Curators need overlook_curator and SELECT on the source."
    ),
    "42P01": "Check the name. Quote it as in SQL if it has capitals or spaces: '\"My Table\"'.",
}
_ATTACH_AGAIN = "The far table's enum has a new label. As a superuser, run the same `overlook attach` again."


def translate(error: psycopg.Error | Refusal) -> OverlookError:
    if isinstance(error, Refusal):
        return _BY_SQLSTATE[error.sqlstate](error.message, error.hint, error.detail)
    sqlstate = error.sqlstate or ("08001" if isinstance(error, psycopg.OperationalError) else "")
    message = error.diag.message_primary or str(error).strip()
    is_stale = sqlstate == "22P02" and "overlook_attached." in message
    return _BY_SQLSTATE.get(sqlstate, OverlookError)(
        message,
        error.diag.message_hint or (_ATTACH_AGAIN if is_stale else _HINTS.get(sqlstate)),
        error.diag.message_detail,
        sqlstate or None,
    )


@contextmanager
def translated() -> Iterator[None]:
    """Raises the errors of psycopg and of overlook_core as OverlookError."""
    try:
        yield
    except (psycopg.Error, Refusal) as error:
        raise translate(error) from error
