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

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def __call__(self, notice: "Diagnostic") -> None:
        message = notice.message_primary or ""
        if message not in self._printed:
            self._printed.add(message)
            (warn if notice.severity_nonlocalized == "WARNING" else note)(message)
            if notice.message_hint:
                note(f"Hint: {notice.message_hint}")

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
    from overlook_pg.database import open_connection, require_installation

    with open_connection(dsn) as connection:
        connection.add_notice_handler(notices or Notices())
        set_json_loads(load_json, connection)
        connection.execute("SET DateStyle = ISO")  # psycopg reads times in no other style
        if installed:
            require_installation(connection)
        yield connection


def confirm(question: str, yes: bool) -> None:
    """Returns only on a yes. Without a terminal it refuses, since nobody is there to answer."""
    from overlook_pg.errors import OverlookError

    if yes:
        return
    if sys.stdin is None or not sys.stdin.isatty():
        raise OverlookError(
            "this needs your confirmation, and there is no terminal to ask on",
            "Nothing was changed. Add --yes to go ahead.",
        )
    print(f"{plain(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise OverlookError("not confirmed", "Nothing was changed. Answer y, or add --yes, to go ahead.")
