"""Connections, and finding overlook-pg in a database."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import psycopg

from overlook_pg.errors import ConnectionFailed, NotInstalled, OverlookError, translated

Connection = psycopg.Connection[tuple[Any, ...]]

# Behind a pooler, each transaction may get another backend. So nothing is kept in the session:
# no prepared statement, and no setting that a pooler does not carry along.
CONNECTION_OPTIONS: dict[str, Any] = {
    "autocommit": True,
    "prepare_threshold": None,
    "client_encoding": "UTF8",
    "fallback_application_name": "overlook",
}


class Installation(NamedTuple):
    version: str
    format: int
    api_schema: str


def open_connection(dsn: str | None = None) -> Connection:
    """Connects as psql does, in autocommit. A bare word is a database name, as in `psql -d`."""
    with translated():
        return psycopg.connect(conninfo(dsn), **CONNECTION_OPTIONS)


def conninfo(dsn: str | None) -> str:
    if dsn and "=" not in dsn and "://" not in dsn:
        return psycopg.conninfo.make_conninfo(dbname=dsn)
    try:
        if dsn and may_hold_password(dsn):
            psycopg.conninfo.conninfo_to_dict(dsn)
    except (psycopg.ProgrammingError, UnicodeError):
        raise unreadable_dsn() from None
    return dsn or ""


def may_hold_password(text: str) -> bool:
    return re.search(r"://|password\s*=", text, re.IGNORECASE) is not None


def unreadable_dsn() -> ConnectionFailed:
    """libpq's own message would quote the part that it stumbled on, which is often the password."""
    return ConnectionFailed(
        "the DSN is not a valid connection string or URI",
        "Check its keywords. Write host=db user=me password='two words' as one argument,"
        " or postgresql://me:password@db/name with each @, / and % in a part as %40, %2F and %25.",
        "It is not shown, since it may hold a password.",
    )


@contextmanager
def unprepared(connection: Connection) -> Iterator[None]:
    """Prepares no statement meanwhile, on a connection that someone else opened."""
    threshold, connection.prepare_threshold = connection.prepare_threshold, None
    try:
        yield
    finally:
        connection.prepare_threshold = threshold


@contextmanager
def readable_times(connection: Connection, read_only: bool = False) -> Iterator[None]:
    """psycopg reads no other styles. The order of day and month in literals is left alone."""
    with connection.transaction(force_rollback=True):
        settings = "SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres"
        connection.execute(settings + "; SET TRANSACTION READ ONLY" * read_only)
        yield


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


def require_current(connection: Connection) -> None:
    """Before calling functions and views that an earlier format lacks."""
    from overlook_pg.install.package import migrations

    if require_installation(connection).format < len(migrations()):
        raise OverlookError(
            "the database's overlook-pg is older than this package",
            "Run `overlook install` as a superuser to upgrade it. Every answer stays the same.",
        )
