"""What the catalogs say about a source: its columns, and the tables that hold its rows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from overlook_core.errors import (
    InvalidArgument,
    NotAllowed,
    UnknownColumn,
    UnsupportedSource,
    shown,
    spelled_out,
    suggestion,
)
from overlook_core.postgres import spi
from overlook_core.postgres.quoting import identifier

_TYPE_NAMES = {
    16: "boolean",
    20: "bigint",
    21: "smallint",
    23: "integer",
    25: "text",
    700: "real",
    701: "double precision",
    1042: "character",
    1043: "text",
    1082: "date",
    1083: "time",
    1114: "timestamp",
    1184: "timestamptz",
    1700: "numeric",
    2950: "uuid",
}

_NO_OPERATOR = ("42883", "0A000")  # no equality at all; one that can only be hashed

_BASE_TYPE = """
    WITH RECURSIVE chain AS (
        SELECT oid, typtype, typbasetype, typtypmod FROM pg_type WHERE oid = {}
        UNION ALL SELECT base.oid, base.typtype, base.typbasetype, greatest(base.typtypmod, chain.typtypmod)
        FROM pg_type AS base JOIN chain ON base.oid = chain.typbasetype)
    SELECT oid::int8 AS base, typtype, typtypmod FROM chain WHERE typtype <> 'd'"""

_COLUMNS = f"""
    SELECT attname, base, typtype, attgenerated, has_column_privilege(attrelid, attnum, 'SELECT') AS readable,
           (SELECT collisdeterministic FROM pg_collation WHERE oid = attcollation) AS bytewise,
           greatest(atttypmod, typtypmod) AS modifier
    FROM pg_attribute, LATERAL ({_BASE_TYPE.format("atttypid")}) AS base_type
    WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""

# The planner evaluates the constant parts of these expressions, whatever the query. Even a built-in function
# in one can lead to code of a curator's.
_EXPRESSIONS = """
    SELECT FROM pg_index WHERE indrelid = class.oid AND (indexprs IS NOT NULL OR indpred IS NOT NULL)
    UNION ALL SELECT FROM pg_partitioned_table WHERE partrelid = class.oid AND partexprs IS NOT NULL
    UNION ALL SELECT FROM pg_statistic_ext WHERE stxrelid = class.oid AND stxexprs IS NOT NULL"""

_WRAPPER = """
    SELECT fdwname::text FROM pg_foreign_table JOIN pg_foreign_server AS server ON server.oid = ftserver
    JOIN pg_foreign_data_wrapper AS wrapper ON wrapper.oid = srvfdw WHERE ftrelid = class.oid"""

_MEMBERS = f"""
    WITH RECURSIVE members(oid) AS (
        SELECT $1
        UNION SELECT inhrelid FROM pg_inherits JOIN members ON inhparent = members.oid
              WHERE NOT inhdetachpending)
    SELECT class.oid::int8, nspname::text AS schema, relname::text AS name,
           class.oid::regclass::text AS shown, relkind AS kind, relpersistence = 't' AS temporary,
           relrowsecurity AS row_security, pg_has_role(relowner, 'USAGE') AS owned,
           has_table_privilege(class.oid, 'SELECT')
               AND has_schema_privilege(relnamespace, 'USAGE') AS readable,
           ({_WRAPPER}) AS wrapper, EXISTS ({_EXPRESSIONS}) AS has_expressions
    FROM members JOIN pg_class AS class USING (oid) JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE class.oid = $1 OR relpersistence <> 't' ORDER BY class.oid <> $1, class.oid"""


class Rows(NamedTuple):
    """Where a source's rows are, and how they may be read."""

    relations: Sequence[str]  # items of a FROM clause, which together hold each row once
    read_once: bool = False  # they could differ between reads, or must not be grouped by a foreign server
    sharded: bool = False  # each relation counts its own rows, and sends only cell counts
    distinct_values: Mapping[str, float] = {}  # the planner's estimates: they choose a plan, never a count
    bytewise: Collection[str] = ()  # columns whose collation already equates only equal bytes


class Member(NamedTuple):
    oid: int
    schema: str
    name: str
    shown: str
    kind: str
    temporary: bool
    row_security: bool
    owned: bool
    readable: bool
    wrapper: str | None
    has_expressions: bool

    @property
    def sql(self) -> str:
        return identifier(self.schema, self.name)


class SourceColumn(NamedTuple):
    type: str  # a name from _TYPE_NAMES, "enum" or "other"
    base_oid: int
    readable: bool
    computed_on_read: bool
    bytewise: bool | None
    scale: int | None  # the s of numeric(p, s)


class Source(NamedTuple):
    members: list[Member]  # the source itself, then its partitions or children
    columns: dict[str, SourceColumn]

    @property
    def root(self) -> Member:
        return self.members[0]

    def column_types(self, names: Iterable[str]) -> dict[str, str]:
        """In the source's order. Refuses a column that is absent, or that the current user cannot read."""
        wanted = list(names)
        for name in wanted:
            if name not in self.columns:
                message = f"column {spelled_out(name)} does not exist in {self.root.shown}"
                raise UnknownColumn(message, suggestion(name, list(self.columns), "columns"))
        if not all(self.columns[name].readable for name in wanted) or not (wanted or self.root.readable):
            message = f"permission denied for {self.root.shown}"
            raise NotAllowed(
                message, "You need SELECT on the source, or on each column that the policy names."
            )
        return {name: column.type for name, column in self.columns.items() if name in wanted}

    def require_comparable(self, name: str, field: str, sortable: bool) -> None:
        """Asks PostgreSQL, and reads no row. An array or a composite has only its parts' operators."""
        if self.columns[name].type != "other":
            return
        column, table = identifier(name), self.root.sql
        use = (
            f"rank() OVER (PARTITION BY {column}) FROM {table}"
            if sortable
            else f"FROM {table} GROUP BY {column}"
        )
        try:
            spi.run(f"SELECT {use} LIMIT 0")
        except Exception as error:
            if spi.sqlstate_of(error) not in _NO_OPERATOR:
                raise
            (row,) = spi.query("SELECT format_type($1, NULL) AS name", ("oid", self.columns[name].base_oid))
            raise UnsupportedSource(
                f"{field} names the column {shown(name)}, whose type {row['name']} "
                f"cannot be {'sorted' if sortable else 'compared for equality'}",
                "Cast it in a view, for example to text or from json to jsonb, and publish the view.",
            ) from None

    def tables(self) -> list[str]:
        """FROM items that each read one table, and together the whole source."""
        stored = [f"ONLY {member.sql}" for member in self.members if member.kind != "p"]
        return stored or [f"ONLY {self.root.sql}"]

    def rows(self) -> Rows:
        """How the current user reads the source."""
        wrappers = {member.wrapper for member in self.members if member.wrapper}
        if wrappers == {"postgres_fdw"} and all(
            each.readable and not each.row_security for each in self.members
        ):
            return Rows(self.tables(), sharded=True)
        # Another kind of server would compare and group by its own rules, and a view could hide one.
        if wrappers or self.root.kind == "v" or self.root.row_security:
            return Rows([self.root.sql], read_once=True)
        return self.local_rows([self.root.sql])

    def local_rows(self, relations: list[str]) -> Rows:
        bytewise = [name for name, column in self.columns.items() if column.bytewise]
        return Rows(relations, distinct_values=self._distinct_values(), bytewise=bytewise)

    def _distinct_values(self) -> dict[str, float]:
        found = spi.query(
            """SELECT attname,
                      max(CASE WHEN n_distinct > 0 THEN n_distinct ELSE -n_distinct * reltuples END) AS
                      estimate
               FROM unnest($1, $2, $3) AS member(id, schema, name) JOIN pg_class ON oid = id
               JOIN pg_stats ON schemaname = schema AND tablename = name GROUP BY attname""",
            ("oid[]", [each.oid for each in self.members]),
            ("name[]", [each.schema for each in self.members]),
            ("name[]", [each.name for each in self.members]),
        )
        return {row["attname"]: row["estimate"] for row in found if row["estimate"] > 0}


def inspect(oid: object) -> Source:
    members = [Member(**row) for row in spi.query(_MEMBERS, ("oid", oid))]
    if not members:
        raise InvalidArgument("source does not name a table", "For example: 'public.flights'.")
    if members[0].kind not in "rpvmf":
        raise UnsupportedSource(
            f"{members[0].shown} is not a table or a view", "Name the table that holds the rows."
        )
    columns = {
        row["attname"]: SourceColumn(
            _type_name(row),
            row["base"],
            row["readable"],
            row["attgenerated"] == "v",
            row["bytewise"],
            _scale(row),
        )
        for row in spi.query(_COLUMNS, ("oid", oid))
    }
    return Source(members, columns)


def hold(source: Source, members: Sequence[Member]) -> bool:
    """Locks the members against changes of their shape. False if there was one since `inspect`.

    SQL can name a table only by its name, which may meanwhile have passed to another.
    """
    for member in members:
        spi.lock_by_name(member.sql)
    moved = spi.query(
        "SELECT FROM unnest($1, $2) AS member(id, name) WHERE to_regclass(name) IS DISTINCT FROM id",
        ("oid[]", [each.oid for each in members]),
        ("text[]", [each.sql for each in members]),
    )
    return not moved and inspect(source.root.oid) == source


def _type_name(row: spi.Row) -> str:
    return "enum" if row["typtype"] == "e" else _TYPE_NAMES.get(row["base"], "other")


def _scale(row: spi.Row) -> int | None:
    """Past a header of 4, a numeric's modifier ends in the scale: 11 bits, with a sign."""
    if _type_name(row) != "numeric" or row["modifier"] < 4:
        return None
    return int(((row["modifier"] - 4) & 2047 ^ 1024) - 1024)


def type_name(oid: int) -> str:
    return _type_name(spi.query(_BASE_TYPE.format("$1"), ("oid", oid))[0])


def published_type(name: str, what: str) -> str:
    """Any type with equality can be a privacy unit or have a distinct count, but only some have cells."""
    if name in ("uuid", "other"):
        raise UnsupportedSource(
            f"{what} has a type that cannot be cut into cells",
            "The types are integers, numeric, floats, date, time, timestamp, timestamptz, text, varchar, "
            "char(n), boolean, enums, and domains over these. Cast it in a view, and publish the view.",
        )
    return name
