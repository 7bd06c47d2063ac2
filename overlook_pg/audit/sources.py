"""Who can see the rows of the sources of today's releases."""

from collections.abc import Iterator

from overlook_pg.audit.carriers import Catalog
from overlook_pg.audit.findings import Finding, listed
from overlook_pg.audit.readers import ways_to_read
from overlook_pg.audit.roles import CURATOR, Audience
from overlook_pg.database import Connection

_RELEASES = """
    SELECT relation::oid, pg_class.oid FROM overlook.releases
    LEFT JOIN pg_class ON relname = release AND relnamespace = 'overlook_quantized'::regnamespace
    ORDER BY release
"""
# A release with readers has a view there, whose column bears its name.
_HIDDEN = """
    SELECT attname::text FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid AND attnum = 1
    WHERE relnamespace = to_regnamespace('overlook_readers')
    EXCEPT SELECT release FROM overlook.releases
"""
_STATISTICS = "SELECT 'pg_statistic'::regclass::oid UNION SELECT 'pg_statistic_ext_data'::regclass::oid"
_PUBLICATIONS = """
    SELECT quote_ident(pubname), array_agg(name) FROM pg_publication_tables,
           LATERAL (SELECT quote_ident(schemaname) || '.' || quote_ident(tablename)) AS named(name)
    WHERE name = ANY (%s) GROUP BY 1 ORDER BY 1
"""


class Sources:
    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._connection = connection
        self._catalog = catalog
        self._carriers: dict[int, str] = {}
        releases = connection.execute(_RELEASES).fetchall()
        self._oids = [oid for oid in dict.fromkeys(row[0] for row in releases) if oid in catalog.relations]
        for oid in self._oids:
            holders = catalog.beneath(oid)
            quantized = [view for source, view in releases if source == oid and view]
            self._carriers = catalog.above(holders, catalog.relations[oid].name, quantized) | self._carriers
            self._carriers |= holders
        for source, view in releases:
            if view and source not in self._oids:  # the source is gone, but a stored copy may remain
                self._carriers |= catalog.above([], catalog.relations[view].name, [view])

    def readers(self, audience: Audience) -> Iterator[Finding]:
        statistics = {row[0]: "which holds sample rows" for row in self._connection.execute(_STATISTICS)}
        carriers = self._carriers | (statistics if self._oids else {})
        return ways_to_read(self._connection, self._catalog, carriers, audience, "source")

    def notes(self, analysts: Audience) -> Iterator[Finding]:
        if hidden := [name for (name,) in self._connection.execute(_HIDDEN)]:
            problem = f"this login may not read {listed(hidden)}, so who can read the source was not checked"
            yield Finding(False, "source", problem, "Run `overlook audit` as a superuser")
        if not self._oids:
            return
        relations = [self._catalog.relations[oid] for oid in self._carriers]
        yield from self._row_counts(analysts)
        if foreign := [relation.name for relation in relations if relation.kind == "f"]:
            problem = f"the rows of {listed(foreign)} lie on another server, which this audit cannot see"
            yield Finding(False, "source", problem, "Check that no analyst can read them there")
        for publication, tables in publications_of(self._connection, [each.name for each in relations]):
            problem = f"the publication {publication} sends the rows of {listed(tables)} to its subscribers"
            yield Finding(False, "publication", problem, "Check that no analyst can read them there")

    def _row_counts(self, analysts: Audience) -> Iterator[Finding]:
        stored = [self._catalog.relations[oid].name for oid in self._oids if self._is_counted_here(oid)]
        if not stored:
            return
        roles = analysts.roles
        untrusted = [
            name
            for name in roles.ordinary_logins()
            if roles.by_name[name].can_connect and CURATOR not in roles.reach(name)
        ]
        yield Finding(
            False,
            "row count",
            f"whoever can connect to this database ({listed(untrusted) or 'no analyst yet'}) can see the "
            f"number of rows of {listed(stored)} in pg_class and pg_stat_all_tables",
            "If the size is a secret, give analysts another server: see overlook attach and overlook export",
        )

    def _is_counted_here(self, source: int) -> bool:
        """A foreign table has no count until it is analyzed."""
        [(counted,)] = self._connection.execute(
            "SELECT bool_or(relkind IN ('r', 'm') OR reltuples > 0) FROM pg_class WHERE oid = ANY(%s::oid[])",
            [[source, *self._catalog.beneath(source)]],
        )
        return bool(counted)


def publications_of(connection: Connection, tables: list[str]) -> list[tuple[str, list[str]]]:
    return [(name, found) for name, found in connection.execute(_PUBLICATIONS, [tables])]
