"""A client's session, dressed as a psycopg connection, so that the audit can run on it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from psycopg import sql
from psycopg.adapt import Transformer
from psycopg.pq import Format

from overlook_pg.database import Connection
from overlook_pg.gateway import messages
from overlook_pg.gateway.messages import Reader
from overlook_pg.gateway.relay import Relay

Row = tuple[Any, ...]


@contextmanager
def borrowed(relay: Relay) -> Iterator[Connection]:
    """As the login itself, whatever role it has asked for. Nothing that is done on it lasts."""
    relay.ask(messages.query(b"BEGIN; SET LOCAL client_encoding = UTF8; SET LOCAL ROLE NONE"))
    yield cast(Connection, _Borrowed(relay))
    relay.ask(messages.query(b"ROLLBACK"))


class _Rows(list[Row]):
    @property
    def rowcount(self) -> int:
        return len(self)

    def fetchall(self) -> list[Row]:
        return self

    def fetchone(self) -> Row | None:
        return self[0] if self else None


class _Info:
    def __init__(self, relay: Relay) -> None:
        self._parameters = relay.parameters
        self.dbname = relay.value("SELECT pg_catalog.current_database()")
        self.server_version = int(relay.value("SHOW server_version_num"))

    def parameter_status(self, name: str) -> str:
        return self._parameters.get(name.encode(), b"").decode()


class _Borrowed:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._types = Transformer()
        self.info = _Info(relay)

    def execute(self, query: str, values: Sequence[object] | None = None) -> _Rows:
        if values is not None:
            query %= tuple(sql.Literal(value).as_string(None) for value in values)
        rows, loaders = _Rows(), []
        for reply in self._relay.ask(messages.query(query.encode())):
            if reply.kind == b"T":
                types = [column.type for column in messages.result_columns(reply.body)]
                loaders = [self._types.get_loader(oid, Format.TEXT) for oid in types]
            elif reply.kind == b"D":
                texts = zip(loaders, Reader(reply.body).values(), strict=True)
                rows.append(tuple(None if text is None else loader.load(text) for loader, text in texts))
        return rows

    @contextmanager
    def transaction(self, force_rollback: bool = False) -> Iterator[None]:
        self.execute("SAVEPOINT borrowed")
        try:
            yield
        finally:
            self.execute("ROLLBACK TO borrowed; RELEASE borrowed")
