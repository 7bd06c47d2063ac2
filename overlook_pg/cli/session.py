"""A command's connection, and its questions to the user."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from overlook_pg.cli.output import note, plain, warn

if TYPE_CHECKING:
    from psycopg.errors import Diagnostic

    from overlook_pg.database import Connection


class Notices:
    """Prints what the server says besides its answers, each thing once."""

    def __init__(self, held: bool = False) -> None:
        """If `held`, nothing is printed before `print_held`."""
        self._held = held
        self._waiting: list[tuple[bool, str, str | None]] = []
        self._printed: set[str] = set()

    def __call__(self, notice: "Diagnostic") -> None:
        is_warning = notice.severity_nonlocalized == "WARNING"
        self._waiting.append((is_warning, notice.message_primary or "", notice.message_hint))
        if not self._held:
            self.print_held()

    def print_held(self, subject: str = "") -> None:
        while self._waiting:
            is_warning, message, hint = self._waiting.pop(0)
            if message not in self._printed:
                self._printed.add(message)
                (warn if is_warning else note)(subject + message)
                if hint:
                    note(f"Hint: {hint}")

    def forget(self) -> None:
        self._waiting.clear()
        self._printed.clear()

    def warn_of(self, warnings: list[str]) -> None:
        """Prints a report's warnings, which the server may send as notices too."""
        for warning in warnings:
            if warning not in self._printed:
                self._printed.add(warning)
                warn(warning)


@contextmanager
def connected(
    dsn: str | None, *, installed: bool = True, notices: Notices | None = None
) -> Iterator["Connection"]:
    """On Ctrl-C, psycopg cancels the running statement in the server and waits for it to end."""
    from psycopg.types.json import set_json_loads

    from overlook_pg.curator.json_text import load_json
    from overlook_pg.database import require_installation

    with open_asking_for_password(dsn) as connection:
        connection.add_notice_handler(notices or Notices())
        set_json_loads(load_json, connection)
        connection.execute("SET DateStyle = ISO")  # psycopg reads times in no other style
        if installed:
            require_installation(connection)
        yield connection


@contextmanager
def connected_to_current(dsn: str | None, notices: Notices | None = None) -> Iterator["Connection"]:
    from overlook_pg.database import require_current

    with connected(dsn, installed=False, notices=notices) as connection:
        require_current(connection)
        yield connection


def is_curator(connection: "Connection") -> bool:
    [(found,)] = connection.execute("SELECT pg_has_role('overlook_curator', 'USAGE')")
    return bool(found)


def open_asking_for_password(dsn: str | None) -> "Connection":
    """As psql does, it asks only once the server has wanted a password and none was at hand."""
    from getpass import getpass

    from psycopg.conninfo import make_conninfo

    from overlook_pg.database import conninfo, open_connection
    from overlook_pg.errors import ConnectionFailed

    try:
        return open_connection(dsn)
    except ConnectionFailed as error:
        attempt = getattr(error.__cause__, "pgconn", None)
        if not (attempt and attempt.needs_password and _has_terminal()):
            raise
        try:
            password = getpass(f"Password for user {plain(attempt.user.decode(errors='replace'))}: ")
        except EOFError:
            raise error from None
    return open_connection(make_conninfo(conninfo(dsn), password=password))


def _has_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def confirm(question: str, yes: bool) -> None:
    """Returns only on a yes. Without a terminal it refuses, since nobody is there to answer."""
    from overlook_pg.errors import OverlookError

    if yes:
        return
    if not _has_terminal():
        raise OverlookError(
            "this needs your confirmation, and there is no terminal to ask on",
            "Nothing was changed. Add --yes to go ahead.",
        )
    print(f"{plain(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = ""
    try:
        answer = sys.stdin.readline()
    finally:
        if not answer.endswith("\n"):  # Ctrl-C and Ctrl-D leave the cursor on the question's line
            note()
    if answer.strip().lower() not in ("y", "yes"):
        raise OverlookError("not confirmed", "Nothing was changed. Answer y, or add --yes, to go ahead.")
