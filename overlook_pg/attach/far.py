"""How to reach the far server, and what its catalog says about a table."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.rows import namedtuple_row

from overlook_core.errors import shown
from overlook_pg.curator.source import find_source, plain_settings
from overlook_pg.database import Connection, conninfo, open_connection, unreadable_dsn
from overlook_pg.errors import NotAllowed, UnsupportedSource, translated

# A server's options are there for every login to read, and a user mapping's are not.
_OF_LOGIN = ("user", "password", "sslcert", "sslkey", "sslpassword")
_OF_THIS_CLIENT = ("service", "passfile", "client_encoding", "fallback_application_name", "replication")
# What counts even if it comes from a service file or a PG* variable.
_INHERITED = (
    "options",
    "sslmode",
    "sslrootcert",
    "sslcrl",
    "sslcert",
    "sslkey",
    "sslpassword",
    "channel_binding",
    "require_auth",
    "target_session_attrs",
)
_POOLER_TRIES = 5

_COLUMNS = """
    SELECT attname AS name, atttypid AS type, atttypmod AS modifier,
           has_column_privilege(attrelid, attnum, 'SELECT') AS readable,
           (SELECT to_jsonb(collations) FROM pg_collation AS collations WHERE oid = attcollation) AS collation
    FROM pg_attribute WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped ORDER BY attnum
"""
_TYPE = """
    SELECT typname AS name, typtype AS kind, typbasetype AS base, typtypmod AS modifier,
           typnamespace = 'pg_catalog'::regnamespace AS built_in,
           (SELECT oid FROM pg_type WHERE typarray = own.oid) AS element,
           ARRAY(SELECT enumlabel::text FROM pg_enum
                 WHERE enumtypid = own.oid ORDER BY enumsortorder) AS labels
    FROM pg_type AS own WHERE oid = %s
"""


class FarType(NamedTuple):
    """What a column holds, beneath any domains."""

    name: str
    modifier: int
    built_in: bool
    labels: list[str] | None  # of an enum
    is_array: bool = False


class FarColumn(NamedTuple):
    name: str
    type: FarType
    locale: str | None  # the ICU locale under which unequal bytes may be equal text


@dataclass(frozen=True)
class FarTable:
    schema: str
    name: str
    columns: list[FarColumn]
    address: dict[str, str]
    login: dict[str, str] = field(repr=False)
    notes: list[str]


def far_dsn(dsn: str) -> str:
    """Also refuses a DSN in which libpq would take part of the password for a name, and quote it."""
    scheme, is_uri, rest = dsn.partition("://")
    if is_uri and "=" not in scheme:
        authority, _, path = rest.partition("/")
        is_unclear = authority.count("@") > 1 or "@" in (path.partition("?")[0] if "@" in authority else path)
        is_unclear &= ":" in authority
    else:
        is_unclear = "=" not in dsn and (not dsn.strip() or ":" in dsn)
    if is_unclear:
        raise unreadable_dsn()
    with translated():
        return make_conninfo(**{"connect_timeout": "15", **_given(dsn)})


def describe(connection: Connection, dsn: str, table: str) -> FarTable:
    """`connection` was opened with `dsn`. No row of the table is read."""
    with translated():
        address, login = _options(connection, dsn)
        _refuse_shared_sessions(connection, make_conninfo(conninfo(dsn), password=login.get("password")))
        source = find_source(connection, table)
        with plain_settings(connection):
            cursor = connection.cursor(row_factory=namedtuple_row)
            found: list[Any] = cursor.execute(_COLUMNS, [source.oid]).fetchall()
            readable = [each for each in found if each.readable]
            types = {
                key: _type(connection, *key) for key in {(each.type, each.modifier) for each in readable}
            }
            [(is_filtered,)] = connection.execute("SELECT row_security_active(%s::oid)", [source.oid])
    if not readable:
        raise NotAllowed(
            f"the far login {shown(login['user'])} may read no column of {source.qualified}",
            "On the far server, grant it SELECT on the table, or on the columns to publish.",
        )
    columns = []
    for each in readable:
        held = types[each.type, each.modifier]
        columns.append(FarColumn(each.name, held, _locale(held, each.collation)))
    notes = []
    if withheld := [shown(each.name) for each in found if not each.readable]:
        notes.append(f"Left out, since the far login may not read them: {', '.join(withheld)}.")
    if is_filtered:
        notes.append(
            "The far table has row-level security. Releases count only the rows that its login sees."
        )
    return FarTable(source.schema, source.name, columns, address, login, notes)


def _given(dsn: str) -> dict[str, str]:
    return {key: str(value) for key, value in conninfo_to_dict(conninfo(dsn)).items() if value}


def _options(connection: Connection, dsn: str) -> tuple[dict[str, str], dict[str, str]]:
    """Spelled out, since the server here has other defaults, variables and files than this process."""
    info = connection.info
    options = {key: value for key, value in info.get_parameters().items() if key in _INHERITED and value}
    options |= {"host": info.host, "port": str(info.port), "dbname": info.dbname, "user": info.user}
    if connection.pgconn.used_password:  # otherwise it is PGPASSWORD, and meant for another server
        options["password"] = info.password
    options |= _given(dsn)
    address = {key: value for key, value in options.items() if key not in _OF_LOGIN + _OF_THIS_CLIENT}
    login = {key: value for key, value in options.items() if key in _OF_LOGIN}
    # The far server may go by certificate or address. Only a superuser can change whom we log in as.
    return address, login | {"password_required": "false"}


def _refuse_shared_sessions(connection: Connection, dsn: str) -> None:
    """postgres_fdw sets search_path for its whole session, which a pooler would pass on to other clients."""

    def backend(client: Connection) -> object:
        return client.execute("SELECT pg_catalog.pg_backend_pid()").fetchone()

    first = backend(connection)
    if first == (connection.info.backend_pid,):
        return
    with open_connection(dsn) as other:
        if any(backend(other) == first or backend(connection) != first for _ in range(_POOLER_TRIES)):
            raise UnsupportedSource(
                "the DSN leads to a pooler in transaction mode",
                "Give the far server's own address, or that of a pooler in session mode.",
                "postgres_fdw sets search_path and more, which would reach the pool's other clients.",
            )


def _type(connection: Connection, oid: int, modifier: int) -> FarType:
    found: Any = connection.cursor(row_factory=namedtuple_row).execute(_TYPE, [oid]).fetchone()
    if found.kind == "d":
        return _type(connection, found.base, max(modifier, found.modifier))
    if found.element:
        element = _type(connection, found.element, modifier)
        if not element.is_array:
            return element._replace(is_array=True)
    return FarType(found.name, modifier, found.built_in, found.labels if found.kind == "e" else None)


def _locale(held: FarType, collation: dict[str, Any] | None) -> str | None:
    """Where the far server takes two spellings for one person, so must the cap on a person's rows."""
    if held.name == "citext":
        return "und-u-ks-level2"
    if not collation or collation.get("collisdeterministic", True):
        return None
    # The column's name changed in PostgreSQL 15 and in 17.
    return str(collation.get("colllocale") or collation.get("colliculocale") or collation["collcollate"])
