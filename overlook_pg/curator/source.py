"""What the catalogs say about a source and its columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import psycopg
from psycopg import sql

from overlook_core.choosing.catalog import COLUMNS_QUERY
from overlook_core.choosing.catalog import Column as Column
from overlook_core.errors import shown
from overlook_pg.database import Connection
from overlook_pg.errors import OverlookError, UnsupportedSource


class Source(NamedTuple):
    oid: int
    schema: str
    name: str
    qualified: str  # as SQL names it, whatever the search_path

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.schema, self.name)


def find_source(connection: Connection, table: str) -> Source:
    """Reads `table` as SQL would. A name that SQL finds nothing for is tried as typed, capitals and all."""
    parts = table.split(".", 1)
    spellings = [table, sql.Identifier(table).as_string(), sql.Identifier(*parts).as_string()]
    for spelling in spellings if all(parts) else []:
        if found := _look_up(connection, spelling):
            kind = found[4]
            if kind not in "rpvmf":
                raise UnsupportedSource(f"{shown(table)} is not a table or a view", "Name a table or a view.")
            return Source(*found[:4])
    raise OverlookError(
        f"there is no table {shown(table)} in the database {shown(connection.info.dbname)}",
        "Check the name, and put its schema first if that is not on the search_path: sales.orders.",
        sqlstate="42P01",
    )


def columns_of(connection: Connection, source: Source) -> list[Column]:
    with plain_settings(connection):
        rows = connection.execute(
            COLUMNS_QUERY.replace("$1", "%(source)s"), {"source": source.oid}
        ).fetchall()
    return list(map(Column.of, rows))


@contextmanager
def plain_settings(connection: Connection) -> Iterator[None]:
    """Sets the session's own settings aside, and with them any function that a user put on the path."""
    with connection.transaction(force_rollback=True):
        connection.execute(
            "SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL standard_conforming_strings = on;"
            "SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = ISO; SET LOCAL jit = off"
        )
        yield


def _look_up(connection: Connection, spelling: str) -> tuple[int, str, str, str, str] | None:
    try:
        with connection.transaction():
            return connection.execute(
                """SELECT pg_class.oid, nspname, relname,
                          pg_catalog.quote_ident(nspname) || '.' || pg_catalog.quote_ident(relname), relkind
                   FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace ON pg_namespace.oid = relnamespace
                   WHERE pg_class.oid = pg_catalog.to_regclass(%s)""",
                [spelling],
            ).fetchone()
    except (psycopg.errors.InvalidName, psycopg.errors.SyntaxError, psycopg.errors.FeatureNotSupported):
        return None
