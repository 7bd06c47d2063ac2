"""Copies a release's noisy counts, measures and policy into ordinary tables of another database.

Everything is read through the analyst's interface, so no key or true count can go along.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from psycopg.sql import SQL, Identifier

from overlook_core.errors import shown
from overlook_pg.client.arguments import check_text
from overlook_pg.database import Connection, require_installation, unprepared
from overlook_pg.errors import OverlookError, translated
from overlook_pg.export import writing
from overlook_pg.export.contents import Contents


class Exported(NamedTuple):
    schema: str
    rows_by_table: dict[str, int]
    left_out: list[list[str]]  # the columns, and any measure, of each synopsis that is too large for a table
    unasked: int  # how many more sets of columns `columns` could name
    dropped: list[str]  # the earlier tables that are gone, or made anew without their grants


def export_release(
    source: Connection,
    release: str,
    target: Connection,
    schema: str | None = None,
    replace: bool = False,
    on_table: Callable[[str], None] = lambda name: None,
    columns: Sequence[Sequence[str]] = (),
) -> Exported:
    """Writes all the tables in one transaction of the target, or none.

    `columns` are sets to export beside those that have a noisy view.
    """
    with translated(), unprepared(source), unprepared(target), target.transaction():
        before = _edition(source, release)
        contents = Contents(source, release, columns)
        tables = [
            writing.Table(name, query, writing.shape(source, query))
            for name, query in contents.queries.items()
        ]
        schema = writing.ready_schema(target, schema)
        mark = f"Exported by overlook-pg from the release {release}."
        reusable, dropped = writing.make_room(target, schema, tables, mark, replace)
        rows = {}
        for table in tables:
            on_table(table.name)
            name = Identifier(schema, table.name)
            if table.name not in reusable:
                writing.create(target, name, table)
            target.execute(SQL("COMMENT ON TABLE {} IS {}").format(name, mark))
            rows[table.name] = writing.copy(source, table.query, target, name)
        if _edition(source, release) != before:
            raise OverlookError(f"the release {shown(release)} changed during the export", "Export it again.")
    return Exported(schema, rows, contents.left_out, contents.unasked, dropped)


def _edition(source: Connection, release: str) -> object:
    """Changes with a replacement or a refresh. Virtual storage rules out reading in one snapshot."""
    require_installation(source)
    query = """SELECT extract(epoch FROM published_at), to_jsonb(releases) ->> 'closed_through'
               FROM overlook.releases WHERE release = %s"""
    return source.execute(query, [check_text(release, "release")]).fetchone()
