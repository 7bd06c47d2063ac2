"""One connection that threads take turns on."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock

import psycopg

from overlook_pg.database import Connection, open_connection
from overlook_pg.errors import translated


class Line:
    """Not a pool: the server keeps a preview's scan in the backend that made it."""

    def __init__(self, dsn: str | None) -> None:
        self._dsn = dsn
        self._connection = open_connection(dsn)
        self._turn = Lock()

    @contextmanager
    def taken(self, afresh: bool = False) -> Iterator[Connection]:
        with self._turn, translated():
            if afresh or not self._answers():
                self._connection.close()
                self._connection = open_connection(self._dsn)
            yield self._connection

    def close(self) -> None:
        if self._turn.locked():
            with suppress(psycopg.Error):
                self._connection.cancel_safe(timeout=2)
        with self._turn:
            self._connection.close()

    def _answers(self) -> bool:
        try:
            self._connection.execute("")
        except psycopg.OperationalError:
            return False
        return True
