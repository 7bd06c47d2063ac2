"""The foreign table: its name, its columns and who may read it."""

from typing import NamedTuple

import psycopg
from psycopg.sql import SQL, Identifier

from overlook_core import limits
from overlook_core.errors import shown
from overlook_pg.attach import servers, stand_ins
from overlook_pg.attach.far import FarTable
from overlook_pg.client.arguments import check_text
from overlook_pg.database import Connection
from overlook_pg.errors import ConnectionFailed, InvalidArgument, NotAllowed, OverlookError, translated

_SAME_FAR_TABLE = """
    SELECT ftrelid, ftrelid::regclass::text, srvname
    FROM pg_foreign_table JOIN pg_foreign_server AS server ON server.oid = ftserver
    WHERE obj_description(server.oid, 'pg_foreign_server') = %s AND srvoptions @> %s AND ftoptions @> %s
"""
_COLUMNS = """
    SELECT attname::text, (atttypid, atttypmod, attcollation)::text FROM pg_attribute
    WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped
"""
_GRANTEES = """
    SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(relacl) WHERE oid = %s::regclass AND grantee <> relowner
"""
_IS_CURATOR = """
    SELECT pg_has_role(oid, to_regrole('overlook_curator')::oid, 'MEMBER') FROM pg_roles WHERE rolname = %s
"""


class Attached(NamedTuple):
    table: str  # as SQL names it
    server: str
    notes: list[str]


def require_superuser(connection: Connection) -> None:
    if connection.info.parameter_status("is_superuser") != "on":
        raise NotAllowed(
            "only a superuser can attach a table",
            "Connect to your own server as one, with -d or PGUSER. The far login needs only SELECT.",
        )


def attach(
    connection: Connection, far: FarTable, name: str | None = None, curator: str | None = None
) -> Attached:
    """In one transaction. A table that is attached already keeps its releases, budget and grants."""
    require_superuser(connection)
    with translated(), connection.transaction():
        schema, bare_name = _local_name(connection, name, far.name)
        connection.execute(
            "SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL client_min_messages = warning"
        )
        if curator is not None:
            _require_curator(connection, curator)
        table = Identifier(schema, bare_name)
        server, twins = _existing(connection, table, far)
        is_new = server is None
        server = server or stand_ins.unique_name(
            f"overlook_{bare_name}", schema, bare_name, servers.place(far), far.schema, far.name
        )
        stand_ins.make_schema(connection)
        servers.set_server(connection, server, far)
        if is_new:
            connection.execute(SQL("CREATE SCHEMA IF NOT EXISTS {}").format(Identifier(schema)))
            _create(connection, table, server, far)
        notes = [*far.notes, *_set_columns(connection, table, far)]
        if curator is not None:
            grant = "GRANT USAGE ON SCHEMA {0} TO {2}; GRANT SELECT ON {1} TO {2}"
            connection.execute(SQL(grant).format(Identifier(schema), table, Identifier(curator)))
        servers.set_login(connection, server, far)
        _try_it(connection, table)
        [(written,)] = connection.execute("SELECT %s::regclass::text", [table.as_string()])
        if not connection.execute(_GRANTEES, [written]).rowcount:
            notes.append(
                "Only superusers can publish it. To let a curator, run this again with --curator ROLE."
            )
    if twins:
        notes.append(f"It is also attached as {', '.join(twins)}. Each name has a budget of its own.")
    return Attached(written, server, notes)


def _local_name(connection: Connection, name: str | None, far_name: str) -> tuple[str, str]:
    """Reads `name` as SQL would. What SQL cannot read is taken as typed."""
    parts = [far_name]
    if name is not None:
        try:
            with connection.transaction():
                [(parts,)] = connection.execute(
                    "SELECT pg_catalog.parse_ident(%s)", [check_text(name, "--as")]
                )
        except psycopg.errors.InvalidParameterValue:
            parts = name.split(".", 1)
    if len(parts) == 1:
        [(schema,)] = connection.execute("SELECT coalesce(pg_catalog.current_schema(), 'public')")
        parts = [schema, *parts]
    if len(parts) > 2 or not all(0 < len(part.encode()) <= limits.NAME_BYTES for part in parts):
        raise InvalidArgument(
            f"{shown(name or far_name)} is not a name for a table",
            f"Give --as NAME or --as SCHEMA.NAME, each of up to {limits.NAME_BYTES} bytes.",
        )
    if parts[0] == "overlook" or parts[0].startswith(("overlook_", "pg_")):
        raise InvalidArgument(
            f"the schema {shown(parts[0])} is reserved", "Name another with --as SCHEMA.NAME."
        )
    return parts[0], parts[1]


def _require_curator(connection: Connection, role: str) -> None:
    found = connection.execute(_IS_CURATOR, [check_text(role, "--curator")]).fetchone()
    if not (found and found[0]):
        grant = "GRANT overlook_curator TO {};" if found else "CREATE ROLE {} LOGIN IN ROLE overlook_curator;"
        raise InvalidArgument(
            f"{shown(role)} is not a curator" if found else f"there is no role {shown(role)}",
            f"It would read every row. If it should, run: {SQL(grant).format(Identifier(role)).as_string()}",
        )


def _existing(connection: Connection, table: Identifier, far: FarTable) -> tuple[str | None, list[str]]:
    """The server of `table`, if that is attached already, and the far table's other names here."""
    options = [f"schema_name={far.schema}", f"table_name={far.name}"]
    attached = connection.execute(_SAME_FAR_TABLE, [servers.MARK, servers.place(far), options]).fetchall()
    [(oid, written)] = connection.execute(
        "SELECT found::oid, found::text FROM to_regclass(%s) AS found", [table.as_string()]
    )
    server = next((server for each, _, server in attached if each == oid), None)
    if oid and not server:
        raise OverlookError(
            f"{written} already exists, and is not this far table",
            "Choose another name with --as. If the far database has only moved, first give its new host,"
            " port and dbname with ALTER SERVER ... OPTIONS (SET host '...').",
            sqlstate="42P07",
        )
    return server, sorted(name for each, name, _ in attached if each != oid)


def _create(connection: Connection, table: Identifier, server: str, far: FarTable) -> None:
    create = "CREATE FOREIGN TABLE {} () SERVER {} OPTIONS (schema_name {}, table_name {})"
    connection.execute(SQL(create).format(table, Identifier(server), far.schema, far.name))
    # Default privileges may have handed it to analysts.
    for (grantee,) in connection.execute(_GRANTEES, [table.as_string()]).fetchall():
        connection.execute(SQL("REVOKE ALL ON {} FROM {}").format(table, SQL(grantee)))


def _set_columns(connection: Connection, table: Identifier, far: FarTable) -> list[str]:
    """Leaves alone the columns that are right, since a view of the user's may rest on them."""
    declared = {column.name: stand_ins.declared(connection, column) for column in far.columns}
    definitions = {name: SQL("{} {}").format(Identifier(name), each) for name, (each, _) in declared.items()}
    with connection.transaction(force_rollback=True):
        model = "CREATE TEMPORARY TABLE overlook_model ({})"
        connection.execute(SQL(model).format(SQL(", ").join(definitions.values())))
        wanted: dict[str, str] = dict(connection.execute(_COLUMNS, ["pg_temp.overlook_model"]).fetchall())
    present: dict[str, str] = dict(connection.execute(_COLUMNS, [table.as_string()]).fetchall())
    changes = [SQL("DROP COLUMN {}").format(Identifier(name)) for name in present if name not in wanted]
    for name, (declaration, _) in declared.items():
        if name not in present:
            changes.append(SQL("ADD COLUMN {}").format(definitions[name]))
        elif present[name] != wanted[name]:
            changes.append(SQL("ALTER COLUMN {} TYPE {}").format(Identifier(name), declaration))
    if changes:
        connection.execute(SQL("ALTER FOREIGN TABLE {} {}").format(table, SQL(", ").join(changes)))
    texts = [shown(name) for name, (_, is_text) in declared.items() if is_text]
    return [f"Read as text, since their types exist only there: {', '.join(texts)}."] if texts else []


def _try_it(connection: Connection, table: Identifier) -> None:
    """Logs in from the server here, and reads no row."""
    try:
        connection.execute(SQL("SELECT FROM {} LIMIT 0").format(table))
    except psycopg.errors.SqlclientUnableToEstablishSqlconnection as error:
        raise ConnectionFailed(
            "this command reached the far server, but your own PostgreSQL cannot",
            "The DSN's host, and any certificate files, must also be right on your server's machine,"
            " and the far server must admit that machine. Nothing was changed.",
            error.diag.message_detail,
        ) from error
