"""Connections, and finding overlook-pg in a database."""

from typing import Any, NamedTuple

import psycopg

from overlook_pg.errors import NotInstalled, translated

Connection = psycopg.Connection[tuple[Any, ...]]


class Installation(NamedTuple):
    version: str
    format: int
    api_schema: str


def open_connection(dsn: str | None = None) -> Connection:
    """Connects as psql does, in autocommit. A bare word is a database name, as in `psql -d`."""
    with translated():
        return psycopg.connect(
            conninfo(dsn), autocommit=True, client_encoding="UTF8", fallback_application_name="overlook"
        )


def conninfo(dsn: str | None) -> str:
    if dsn and "=" not in dsn and "://" not in dsn:
        return psycopg.conninfo.make_conninfo(dbname=dsn)
    return dsn or ""


def find_installation(connection: Connection) -> Installation | None:
    if not connection.execute(
        "SELECT FROM pg_catalog.pg_namespace WHERE nspname = 'overlook_private'"
    ).rowcount:
        return None
    row = connection.execute("SELECT version, format, api_schema FROM overlook.installation").fetchone()
    return Installation(*row) if row else None


def require_installation(connection: Connection) -> Installation:
    installation = find_installation(connection)
    if installation is None:
        raise NotInstalled(
            f'overlook-pg is not installed in the database "{connection.info.dbname}"',
            "Run `overlook install` as a superuser, or connect to another database.",
        )
    return installation
