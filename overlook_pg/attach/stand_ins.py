"""Types here for the far table's columns. Nothing that the far server says is run as SQL."""

import hashlib
import json

from psycopg.sql import SQL, Composable, Identifier, Literal

from overlook_pg.attach.far import FarColumn, FarType
from overlook_pg.database import Connection
from overlook_pg.errors import NotAllowed

SCHEMA = "overlook_attached"

# postgres_fdw sends no expression over a type that is not built in. As plain text, a column would be
# compared and grouped on the far server, by the rules of its real type.
_AS_TEXT = Identifier(SCHEMA, "far_text")
# The text of the types left out depends on a server's own catalog or locale.
_BUILT_IN = """
    SELECT format_type(oid, %s) FROM pg_type
    WHERE typname = %s AND typnamespace = 'pg_catalog'::regnamespace AND typtype IN ('b', 'r', 'm')
      AND typarray <> 0 AND typname !~ '^(reg.*|aclitem|money)$'
"""


def unique_name(stem: str, *identity: object) -> str:
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:12]
    return f"{stem.encode()[:40].decode(errors='ignore')}_{digest}"


def make_schema(connection: Connection) -> None:
    """Analysts need its enums, which become the types of the noisy views' columns."""
    query = "SELECT rolsuper FROM pg_namespace JOIN pg_roles ON pg_roles.oid = nspowner WHERE nspname = %s"
    found = connection.execute(query, [SCHEMA]).fetchone()
    if found is None:
        connection.execute(
            SQL(
                "CREATE SCHEMA {0}; GRANT USAGE ON SCHEMA {0} TO PUBLIC; CREATE DOMAIN {1} AS text;"
                "COMMENT ON SCHEMA {0} IS 'Stand-ins for the types of tables that overlook attach set up.'"
            ).format(Identifier(SCHEMA), _AS_TEXT)
        )
    elif not found[0]:
        raise NotAllowed(f"the schema {SCHEMA} does not belong to a superuser", "Rename it, or drop it.")


def declared(connection: Connection, column: FarColumn) -> tuple[Composable, bool]:
    """The column's type and collation, and whether that is only the text of what it holds."""
    same = _same_type(connection, column.type)
    declaration = same + SQL("[]" if column.type.is_array else "") if same else _AS_TEXT
    if column.locale:
        name = Identifier(SCHEMA, unique_name("collation", column.locale))
        create = "CREATE COLLATION IF NOT EXISTS {} (provider = icu, locale = {}, deterministic = false)"
        connection.execute(SQL(create).format(name, column.locale))
        return SQL("{} COLLATE {}").format(declaration, name), not same
    return declaration, not same


def _same_type(connection: Connection, far: FarType) -> Composable | None:
    if far.labels is not None:
        # Named for its labels, so that a change over there alters no type that a release here may use.
        name = Identifier(SCHEMA, unique_name(far.name, far.name, far.labels))
        if connection.execute("SELECT WHERE to_regtype(%s) IS NULL", [name.as_string()]).rowcount:
            labels = SQL(", ").join(map(Literal, far.labels))
            connection.execute(SQL("CREATE TYPE {} AS ENUM ({})").format(name, labels))
        return name
    found = connection.execute(_BUILT_IN, [far.modifier, far.name]).fetchone() if far.built_in else None
    return SQL(found[0]) if found else None
