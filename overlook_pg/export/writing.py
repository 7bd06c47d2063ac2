"""Making and filling the tables in the target."""

from typing import NamedTuple

import psycopg
from psycopg.sql import SQL, Composable, Identifier

from overlook_core import limits
from overlook_core.errors import shown
from overlook_pg.client.arguments import check_text
from overlook_pg.database import Connection
from overlook_pg.errors import InvalidArgument, NotAllowed, OverlookError

_RELATIONS = """
    SELECT relname::text, relkind = 'r', obj_description(oid, 'pg_class')
    FROM pg_catalog.pg_class WHERE relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = %s)
"""


class Table(NamedTuple):
    name: str
    query: Composable
    shape: list[tuple[str, str]]  # each column's name and type


def shape(connection: Connection, query: Composable) -> list[tuple[str, str]]:
    """An enum becomes text, since the target lacks its type. COPY writes the two alike."""
    columns = connection.execute(SQL("SELECT * FROM ({}) AS query LIMIT 0").format(query)).description or []
    types = connection.execute(
        "SELECT CASE typtype WHEN 'e' THEN 'text' ELSE format_type(oid, -1) END"
        " FROM unnest(%s::oid[]) WITH ORDINALITY AS types(oid, place)"
        " JOIN pg_catalog.pg_type USING (oid) ORDER BY place",
        [[column.type_code for column in columns]],
    )
    return [(column.name, type_name) for column, (type_name,) in zip(columns, types, strict=True)]


def ready_schema(target: Connection, schema: str | None) -> str:
    if schema is None:
        [schema] = target.execute("SELECT current_schema()").fetchone() or [None]
    if not schema or len(check_text(schema, "the schema").encode()) > limits.NAME_BYTES:
        raise InvalidArgument(
            "the export needs a schema to write in",
            f"Name one of up to {limits.NAME_BYTES} bytes with --schema.",
        )
    found = target.execute(
        "SELECT (SELECT has_schema_privilege(oid, 'CREATE') FROM pg_catalog.pg_namespace WHERE nspname = %s),"
        " has_database_privilege(current_database(), 'CREATE')",
        [schema],
    )
    in_schema, in_database = found.fetchone() or ()
    if not (in_database if in_schema is None else in_schema):
        raise NotAllowed(
            f"the target's login may not create tables in the schema {shown(schema)}",
            "Grant it CREATE there, or choose another schema with --schema.",
        )
    if in_schema is None:
        target.execute(SQL("CREATE SCHEMA {}").format(Identifier(schema)))
    return schema


def make_room(
    target: Connection, schema: str, tables: list[Table], mark: str, replace: bool
) -> tuple[set[str], list[str]]:
    """Empties the tables that lack at most their last columns, so grants and views stay. Drops the rest.

    Returns the names of both.
    """
    shapes = {table.name: table.shape for table in tables}
    relations = target.execute(_RELATIONS, [schema]).fetchall()
    in_the_way = {
        name: is_table
        for name, is_table, comment in relations
        if name in shapes or (is_table and comment == mark)
    }
    for name, is_table in sorted(in_the_way.items()):
        if not (replace and is_table):
            hint = "Add --replace to overwrite the tables, or" if is_table else "It is not a table, so"
            raise OverlookError(
                f"{shown(name)} already exists in the schema {shown(schema)} of the target",
                f"{hint} choose another schema with --schema. Nothing was written.",
                sqlstate="42P07",
            )
    reusable = set()
    for name in in_the_way:
        table = Identifier(schema, name)
        found, wanted = shape(target, SQL("TABLE {}").format(table)), shapes.get(name)
        if wanted and found == wanted[: len(found)]:
            target.execute(SQL("TRUNCATE ONLY {}").format(table))
            for column in _definitions(wanted[len(found) :]):
                target.execute(SQL("ALTER TABLE {} ADD {}").format(table, column))
            reusable.add(name)
        else:
            _drop(target, table)
    return reusable, sorted(in_the_way.keys() - reusable)


def _drop(target: Connection, table: Identifier) -> None:
    try:
        target.execute(SQL("DROP TABLE {}").format(table))
    except psycopg.errors.DependentObjectsStillExist as error:
        raise OverlookError(
            str(error.diag.message_primary),
            "Drop those objects first, or choose another schema with --schema. Nothing was written.",
            error.diag.message_detail,
            error.sqlstate,
        ) from error


def create(target: Connection, name: Identifier, table: Table) -> None:
    target.execute(SQL("CREATE TABLE {} ({})").format(name, SQL(", ").join(_definitions(table.shape))))


def _definitions(columns: list[tuple[str, str]]) -> list[Composable]:
    """format_type has quoted each type's name."""
    return [SQL("{} {}").format(Identifier(column), SQL(type_name)) for column, type_name in columns]


def copy(source: Connection, query: Composable, target: Connection, table: Identifier) -> int:
    """In binary, so that neither side's DateStyle or time zone can change a value."""
    with source.cursor() as reader, target.cursor() as writer:
        with (
            reader.copy(SQL("COPY ({}) TO STDOUT (FORMAT binary)").format(query)) as rows_out,
            writer.copy(SQL("COPY {} FROM STDIN (FORMAT binary)").format(table)) as rows_in,
        ):
            for block in rows_out:
                rows_in.write(block)
        return writer.rowcount
