"""The relations that carry a secret: a source's rows, or what is in overlook_private."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from overlook_pg.database import Connection

_RELATIONS = """
    SELECT pg_class.oid, quote_ident(nspname) || '.' || quote_ident(relname), relname, relkind,
           relowner::regrole::text, relispopulated, EXISTS (
               SELECT FROM pg_options_to_table(reloptions)
               WHERE CASE option_name WHEN 'security_invoker' THEN option_value::boolean END)
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
"""
_READS = """
    SELECT DISTINCT ev_class, refobjid, has_any_column_privilege(relowner, refobjid, 'SELECT')
    FROM pg_depend JOIN pg_rewrite ON pg_rewrite.oid = objid JOIN pg_class ON pg_class.oid = ev_class
    WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
      AND refobjid <> ev_class AND ev_type = '1'
"""
# A foreign table that names a table of this database's name is a loop back to it, or reads a copy.
_FOREIGN_TABLES = """
    WITH remote AS (
        SELECT ftrelid, coalesce(options ->> 'host', '') AS host, coalesce(options ->> 'port', '') AS port,
               coalesce(options ->> 'dbname', current_database()) AS dbname,
               coalesce(options ->> 'schema_name', nspname) AS nspname,
               coalesce(options ->> 'table_name', options ->> 'filename', relname) AS relname
        FROM pg_foreign_table
        JOIN pg_foreign_server ON pg_foreign_server.oid = ftserver
        JOIN pg_class ON pg_class.oid = ftrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace,
        LATERAL (SELECT jsonb_object_agg(option_name, option_value) AS options
                 FROM pg_options_to_table(srvoptions || ftoptions)) AS given
    )
    SELECT one.ftrelid, other.ftrelid FROM remote AS one JOIN remote AS other
    USING (host, port, dbname, nspname, relname) WHERE one.ftrelid <> other.ftrelid
    UNION ALL
    SELECT pg_class.oid, ftrelid FROM remote JOIN pg_namespace USING (nspname)
    JOIN pg_class ON pg_class.relname = remote.relname AND relnamespace = pg_namespace.oid
    WHERE dbname = current_database() AND pg_class.oid <> ftrelid
"""


class Relation(NamedTuple):
    oid: int
    name: str
    bare_name: str
    kind: str
    owner: str
    is_populated: bool
    runs_as_caller: bool


class Catalog:
    """Every relation, and the ways in which rows pass from one to another."""

    def __init__(self, connection: Connection) -> None:
        self.relations = {row[0]: Relation(*row) for row in connection.execute(_RELATIONS)}
        self._children = self._links(connection.execute("SELECT inhparent, inhrelid FROM pg_inherits"))
        self._parents = self._links(connection.execute("SELECT inhrelid, inhparent FROM pg_inherits"))
        self._foreign = self._links(connection.execute(_FOREIGN_TABLES))
        reads = connection.execute(_READS).fetchall()
        self._inputs = self._links((view, table) for view, table, _ in reads)
        self._readers = self._links((table, view) for view, table, _ in reads)
        self._owner_may_read = {(view, table) for view, table, allowed in reads if allowed}

    def beneath(self, source: int) -> dict[int, str]:
        """The source and the relations that its rows come from, each with what it is to the source."""
        name = self.relations[source].name
        found = dict.fromkeys(
            _closure([source], lambda oid: self._inputs[oid] + self._children[oid]),
            f"which {name} is built on",
        )
        found |= dict.fromkeys(
            _closure([source], self._children.__getitem__), f"a partition or child of the source {name}"
        )
        return found | {source: "a source"}

    def above(self, holders: Iterable[int], name: str, guarded: Iterable[int] = ()) -> dict[int, str]:
        """The relations on which a grant is enough to see the rows of `holders`.

        `guarded` views check the rights of whoever reads them, so only a stored copy of one leaks.
        """
        start = set(holders)
        showing = _closure(
            [*start, *guarded], lambda oid: self._readers[oid] + self._parents[oid] + self._foreign[oid]
        )
        copies = [oid for oid in showing - start if self._is_filled_copy(oid)]
        open_to_grants = _closure(
            [*start, *copies], lambda oid: self._lenders(oid) + self._parents[oid] + self._foreign[oid]
        )
        nouns = {"v": "a view of", "m": "a materialized view of", "f": "a foreign table over"}
        return {
            oid: f"{nouns.get(self.relations[oid].kind, 'a parent table of')} {name}"
            for oid in open_to_grants - start
        }

    def _is_filled_copy(self, oid: int) -> bool:
        return self.relations[oid].kind == "m" and self.relations[oid].is_populated

    def _lenders(self, table: int) -> list[int]:
        """The views that read `table` with their owner's rights."""
        return [
            view
            for view in self._readers[table]
            if (view, table) in self._owner_may_read and not self.relations[view].runs_as_caller
        ]

    def _links(self, pairs: Iterable[tuple[int, ...]]) -> defaultdict[int, list[int]]:
        links: defaultdict[int, list[int]] = defaultdict(list)
        for start, end in pairs:
            if start in self.relations and end in self.relations:
                links[start].append(end)
        return links


def _closure(start: Iterable[int], neighbours: Callable[[int], list[int]]) -> set[int]:
    found: set[int] = set()
    waiting = list(start)
    while waiting:
        if (oid := waiting.pop()) not in found:
            found.add(oid)
            waiting += neighbours(oid)
    return found
