"""What the catalogs say about a source and its columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import psycopg
from psycopg import sql

from overlook_core.errors import shown
from overlook_pg.database import Connection
from overlook_pg.errors import OverlookError, UnsupportedSource

_FAMILIES = {
    **dict.fromkeys(["int2", "int4", "int8"], "integer"),
    **dict.fromkeys(["numeric", "float4", "float8"], "number"),
    **dict.fromkeys(["text", "varchar", "bpchar"], "text"),
    **{name: name for name in ["date", "time", "timestamp", "timestamptz"]},
    "bool": "boolean",
}

_COLUMNS = """
    WITH RECURSIVE layers AS (  -- a column's type, then what each domain stands on
        SELECT attnum, atttypid AS type, atttypmod AS modifier
        FROM pg_attribute WHERE attrelid = %(source)s AND attnum > 0 AND NOT attisdropped
      UNION ALL
        SELECT attnum, typbasetype, greatest(modifier, typtypmod)
        FROM layers JOIN pg_type ON oid = type WHERE typtype = 'd'
    )
    SELECT attname, format_type(atttypid, atttypmod),
           CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname END,
           CASE WHEN typname = 'numeric' AND modifier >= 4 THEN (((modifier - 4) & 2047) # 1024) - 1024 END,
           ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = type ORDER BY enumsortorder),
           ARRAY(SELECT pg_get_expr(conbin, conrelid) FROM pg_constraint
                 WHERE contype = 'c' AND conrelid = attrelid AND attnum = ANY (conkey)),
           ARRAY(SELECT pg_get_expr(conbin, 0) FROM pg_constraint
                 JOIN layers AS own ON own.type = contypid
                 WHERE contype = 'c' AND own.attnum = layers.attnum),
           attidentity <> '' OR EXISTS (
               SELECT FROM pg_index WHERE indrelid = attrelid AND indisunique AND indpred IS NULL
               AND indnkeyatts = 1 AND indkey[0] = attnum
           ) OR EXISTS (
               SELECT FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum
               AND pg_get_expr(adbin, adrelid) LIKE 'nextval(%%'
           ),
           has_column_privilege(attrelid, attnum, 'SELECT')
    FROM layers JOIN pg_attribute USING (attnum) JOIN pg_type ON pg_type.oid = type
    WHERE attrelid = %(source)s AND typtype <> 'd' ORDER BY attnum
"""


class Source(NamedTuple):
    oid: int
    schema: str
    name: str
    qualified: str  # as SQL names it, whatever the search_path

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.schema, self.name)


class Column(NamedTuple):
    name: str
    declared_type: str
    family: str | None  # None for a type that no policy can hold
    scale: int | None  # the decimal places of a numeric(p, s)
    labels: list[str]  # of an enum
    checks: list[str]  # the table's CHECK expressions that name it
    domain_checks: list[str]
    is_key: bool
    is_readable: bool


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
        rows = connection.execute(_COLUMNS, {"source": source.oid}).fetchall()
    return [
        Column(name, declared, "enum" if labels else _FAMILIES.get(base), scale, labels, *rest)
        for name, declared, base, scale, labels, *rest in rows
    ]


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
