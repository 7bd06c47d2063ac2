"""Copies a release's noisy views and policy into ordinary tables of another database.

Everything is read through the analyst's interface, so no key or true count can go along.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import psycopg
from psycopg.sql import SQL, Composable, Identifier, Literal

from overlook_core import limits
from overlook_core.errors import shown
from overlook_pg.client import Client
from overlook_pg.client.arguments import check_text
from overlook_pg.database import Connection, require_installation, unprepared
from overlook_pg.errors import InvalidArgument, NotAllowed, OverlookError, translated

_POLICY = SQL(
    "SELECT release, epsilon, privacy_unit, max_rows, published_at, policy"
    " FROM overlook.releases WHERE release = {release}"
)
_SYNOPSES = SQL(
    "SELECT (parse_ident(view_name))[2] AS table_name, columns, epsilon, cell_margin, range_margin"
    " FROM overlook.synopses WHERE release = {release} AND view_name IS NOT NULL ORDER BY synopsis"
)
_DISTINCT_COUNTS = SQL(
    "SELECT columns[1] AS column_name, epsilon, noisy.*"
    " FROM (SELECT * FROM overlook.synopses WHERE release = {release} AND cardinality(by) = 0 OFFSET 0)"
    " AS listed, {distinct_count}({release}, columns[1]) AS noisy ORDER BY synopsis"
)
_RELATIONS = """
    SELECT relname::text, relkind = 'r', obj_description(oid, 'pg_class')
    FROM pg_catalog.pg_class WHERE relnamespace = (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = %s)
"""


class Exported(NamedTuple):
    schema: str
    rows_by_table: dict[str, int]
    left_out: list[list[str]]  # the columns of each synopsis that is too large for a view


@dataclass(frozen=True)
class _Table:
    name: str
    query: Composable
    shape: list[tuple[str, str]]  # each column's name and type


def export_release(
    source: Connection,
    release: str,
    target: Connection,
    schema: str | None = None,
    replace: bool = False,
    on_table: Callable[[str], None] = lambda name: None,
) -> Exported:
    """Writes all the tables in one transaction of the target, or none."""
    client = Client(source)
    with translated(), unprepared(source), unprepared(target), target.transaction():
        before = _published_at(source, release)
        synopses = client.synopses(release).to_dicts()
        tables = _tables(source, release, any(each["kind"] == "distinct" for each in synopses))
        schema = _ready_schema(target, schema)
        mark = f"Exported by overlook-pg from the release {release}."
        reusable = _make_room(target, schema, tables, mark, replace)
        rows = {}
        for table in tables:
            on_table(table.name)
            name = Identifier(schema, table.name)
            if table.name not in reusable:
                _create(target, name, table)
            target.execute(SQL("COMMENT ON TABLE {} IS {}").format(name, mark))
            rows[table.name] = _copy(source, table.query, target, name)
        if _published_at(source, release) != before:
            raise OverlookError(f"the release {shown(release)} changed during the export", "Export it again.")
    left_out = [
        each["columns"]
        for each in synopses
        if each["kind"] == "counts" and each["columns"] and not each["view_name"]
    ]
    return Exported(schema, rows, left_out)


def _published_at(source: Connection, release: str) -> object:
    """Tells a release from a later one of its name. Virtual storage rules out reading in one snapshot."""
    require_installation(source)
    query = "SELECT extract(epoch FROM published_at) FROM overlook.releases WHERE release = %s"
    return source.execute(query, [check_text(release, "release")]).fetchone()


def _tables(source: Connection, release: str, has_distinct_counts: bool) -> list[_Table]:
    parts = {
        "release": Literal(release),
        "distinct_count": Identifier(require_installation(source).api_schema, "private_distinct_count"),
    }
    queries: dict[str, Composable] = {
        view: SQL("SELECT * FROM {}").format(Identifier("overlook_views", view))
        for view, *_ in source.execute(_SYNOPSES.format(**parts))
    }
    queries[_name(release, "policy")] = _POLICY.format(**parts)
    queries[_name(release, "synopses")] = _SYNOPSES.format(**parts)
    if has_distinct_counts:
        queries[_name(release, "distinct_counts")] = _DISTINCT_COUNTS.format(**parts)
    return [_Table(name, query, _shape(source, query)) for name, query in queries.items()]


def _name(release: str, suffix: str) -> str:
    """PostgreSQL would cut a long name short, and two releases could then share it."""
    name = f"{release}_{suffix}"
    if len(name.encode()) <= limits.NAME_BYTES:
        return name
    start = release.encode()[:36].decode(errors="ignore")
    return f"{start}_{hashlib.sha256(release.encode()).hexdigest()[:8]}_{suffix}"


def _shape(connection: Connection, query: Composable) -> list[tuple[str, str]]:
    """An enum becomes text, since the target lacks its type. COPY writes the two alike."""
    columns = connection.execute(SQL("SELECT * FROM ({}) AS query LIMIT 0").format(query)).description or []
    types = connection.execute(
        "SELECT CASE typtype WHEN 'e' THEN 'text' ELSE format_type(oid, -1) END"
        " FROM unnest(%s::oid[]) WITH ORDINALITY AS types(oid, place)"
        " JOIN pg_catalog.pg_type USING (oid) ORDER BY place",
        [[column.type_code for column in columns]],
    )
    return [(column.name, type_name) for column, (type_name,) in zip(columns, types, strict=True)]


def _ready_schema(target: Connection, schema: str | None) -> str:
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


def _make_room(target: Connection, schema: str, tables: list[_Table], mark: str, replace: bool) -> set[str]:
    """Empties the tables whose shape still fits, which keeps their grants and views, and drops the rest."""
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
        if _shape(target, SQL("TABLE {}").format(table)) == shapes.get(name):
            target.execute(SQL("TRUNCATE ONLY {}").format(table))
            reusable.add(name)
        else:
            _drop(target, table)
    return reusable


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


def _create(target: Connection, name: Identifier, table: _Table) -> None:
    # format_type has quoted each type's name.
    columns = [SQL("{} {}").format(Identifier(column), SQL(type_name)) for column, type_name in table.shape]
    target.execute(SQL("CREATE TABLE {} ({})").format(name, SQL(", ").join(columns)))


def _copy(source: Connection, query: Composable, target: Connection, table: Identifier) -> int:
    """In binary, so that neither side's DateStyle or time zone can change a value."""
    with source.cursor() as reader, target.cursor() as writer:
        with (
            reader.copy(SQL("COPY ({}) TO STDOUT (FORMAT binary)").format(query)) as rows_out,
            writer.copy(SQL("COPY {} FROM STDIN (FORMAT binary)").format(table)) as rows_in,
        ):
            for block in rows_out:
                rows_in.write(block)
        return writer.rowcount
