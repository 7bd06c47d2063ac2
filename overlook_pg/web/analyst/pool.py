"""Connections that have already paid for their first private query."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import psycopg
from psycopg_pool import ConnectionPool, PoolTimeout

from overlook_pg.client import Client
from overlook_pg.database import CONNECTION_OPTIONS, conninfo
from overlook_pg.errors import ConnectionFailed, OverlookError, translated

SIZE = 4
WAIT_SECONDS = 10
_RELEASES_WARMED = 3


class _Connection(psycopg.Connection[tuple[Any, ...]]):
    @cached_property
    def client(self) -> Client:
        return Client(self)


class Pool:
    def __init__(self, dsn: str | None) -> None:
        self._pool = ConnectionPool(
            conninfo(dsn),
            connection_class=_Connection,
            kwargs=dict(CONNECTION_OPTIONS),
            min_size=SIZE,
            configure=_warm,
            check=self._check,
            timeout=WAIT_SECONDS,
            open=False,
        )

    def __enter__(self) -> "Pool":
        self._pool.open()
        with suppress(PoolTimeout), self._pool.connection(timeout=3 * WAIT_SECONDS):
            pass  # one warm connection is enough to start; a role may be limited to fewer than SIZE
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()

    @contextmanager
    def client(self) -> Iterator[Client]:
        with translated():
            try:
                with self._pool.connection() as connection:
                    yield connection.client
            except PoolTimeout:
                raise ConnectionFailed(
                    "the database does not answer", "It may be busy or restarting. Try again in a moment."
                ) from None

    def _check(self, connection: _Connection) -> None:
        try:
            ConnectionPool.check_connection(connection)
        except psycopg.Error:
            self._pool.check()  # after a restart all are dead, and the pool would back off between each
            raise


def _warm(connection: _Connection) -> None:
    client = connection.client
    releases = sorted(client.releases().to_dicts(), key=lambda row: row["storage"] != "snapshot")
    for release in releases[:_RELEASES_WARMED]:
        with suppress(OverlookError):  # the page reports a broken release when it is opened
            client.histogram(release["release"], client.columns(release["release"]).rows[0][0])
        if release["storage"] != "snapshot":
            break  # each of these is a scan
