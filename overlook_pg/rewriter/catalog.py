"""What the public views say about the release that a query names."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import prod

from pglast import ast

from overlook_core import limits
from overlook_core.errors import shown, suggestion
from overlook_core.policy import clock
from overlook_pg.database import Connection
from overlook_pg.errors import NotPublished, UnknownRelease, UnsupportedQuery
from overlook_pg.rewriter import tree

INTEGERS = ("smallint", "integer", "bigint")
NUMBERS = (*INTEGERS, "numeric", "real", "double precision")

_BUILT_IN = {"enum": "text", "character": "bpchar"}

# The source's own type, where it adds something (an enum's order, char(n)'s padding), can hold
# every cell, and is open to the analyst. The catalogs give it; the table is never read.
# An enum that has since changed or gone keeps its order through the noisy views' copy.
_COLUMNS = """
    WITH RECURSIVE declared(name, type, typmod) AS (
        SELECT attname::text, atttypid, atttypmod
        FROM overlook.releases JOIN pg_catalog.pg_attribute ON attrelid = relation
        WHERE release = %(release)s AND attnum > 0
        UNION ALL
        SELECT name, typbasetype, typtypmod
        FROM declared JOIN pg_catalog.pg_type ON oid = declared.type WHERE typtype = 'd'
    )
    SELECT column_name, columns.type, kind, cells, low, high, step, timezone, scale, spec::text,
           kind = 'boundaries' AND spec ? 'max',
           coalesce((SELECT pg_catalog.format_type(pg_type.oid, typmod)
            FROM declared JOIN pg_catalog.pg_type ON pg_type.oid = declared.type
            WHERE name = column_name
              AND pg_catalog.has_schema_privilege(typnamespace, 'USAGE')
              AND (columns.type, typtype, typname) IN (
                  ('enum', 'e', typname), ('character', 'b', 'bpchar'), ('text', 'b', 'varchar'))
              AND NOT EXISTS (
                  SELECT FROM jsonb_array_elements_text(coalesce(spec -> 'values', spec -> 'boundaries'))
                  WHERE CASE typtype
                      WHEN 'e' THEN value NOT IN (
                          SELECT enumlabel::text FROM pg_catalog.pg_enum WHERE enumtypid = pg_type.oid)
                      ELSE typmod >= 0 AND length(value) > typmod - 4 END)),
           (SELECT pg_catalog.format_type(atttypid, NULL)
            FROM overlook.synopses
            JOIN pg_catalog.pg_attribute ON attrelid = pg_catalog.to_regclass(view_name)
            WHERE columns.type = 'enum' AND synopses.release = columns.release
              AND synopses.columns[attnum] = column_name LIMIT 1))
    FROM overlook.columns WHERE release = %(release)s ORDER BY position
"""


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    kind: str
    cells: int
    low: str | None = None
    high: str | None = None
    step: str | None = None
    timezone: str | None = None
    scale: int | None = None
    spec: str = "{}"
    includes_high: bool = False
    source_type: str | None = None

    @property
    def zone(self) -> str | None:
        return (self.timezone or "UTC") if self.type == "timestamptz" else None

    @property
    def places(self) -> int | None:
        """The decimal places of every value, where the type fixes them. Dates are whole days."""
        return 0 if self.type in (*INTEGERS, "date") else self.scale

    @property
    def unit(self) -> ast.Node:
        """The gap between neighbouring values, for a column that has `places`."""
        return tree.expression(f"{Decimal(1).scaleb(-(self.places or 0)):f}")

    def floor(self, value: ast.Node) -> ast.Node:
        """The greatest value of the column's type that is not above this one."""
        if self.places is not None and self.type != "date":
            value = tree.expression(
                f"floor(value::numeric * 1e{self.places}) * unit", value=value, unit=self.unit
            )
        return self.cast_plainly(value)

    @property
    def is_wide(self) -> bool:
        """Whether a cell may hold more than one value."""
        if self.places is None or self.step is None or self.low is None:
            return self.kind != "values"
        if self.type == "date":
            return clock.parse_step(self.step).usual_length != clock.DAY
        unit = Fraction(10) ** -self.places
        return Fraction(self.step) != unit or Fraction(self.low) % unit != 0

    @property
    def lists_every_value(self) -> bool:
        return self.type == "boolean" and self.cells == 2

    @property
    def is_ordered_text(self) -> bool:
        return self.kind == "boundaries" and self.type in ("text", "character")

    def cast(self, value: object) -> ast.Node:
        """The value in the type that the column has in the source."""
        return self._cast(value, self.source_type or _BUILT_IN.get(self.type, self.type))

    def cast_plainly(self, value: object) -> ast.Node:
        """The value in a built-in type with no length, which cuts no text short."""
        return self._cast(value, _BUILT_IN.get(self.type, self.type))

    def _cast(self, value: object, type_name: str) -> ast.Node:
        # The name comes from a fixed list or from format_type, which quotes it.
        cast = tree.changed(tree.expression(f"NULL::{type_name}"), arg=tree.constant(value))
        return ast.CollateClause(arg=cast, collname=tree.names("C")) if self.is_ordered_text else cast


@dataclass(frozen=True)
class Release:
    name: str
    api_schema: str
    columns: dict[str, Column]
    synopses: list[list[str]]
    distinct: list[str]
    privacy_unit: str | None
    max_rows: int | None

    def call(self, function: str, *arguments: object, **named: object) -> ast.Node:
        """A call of one of the private_* functions on this release."""
        return tree.call((self.api_schema, function), self.name, *arguments, **named)

    def example(self, function: str, *arguments: object, **named: object) -> str:
        """A statement for a hint."""
        return "SELECT * FROM " + tree.text(self.call(function, *arguments, **named)).removeprefix("public.")

    def named_columns(self) -> list[Column]:
        """With a stand-in for each that has only a distinct count, whose type does not matter."""
        others = [name for name in self.distinct if name not in self.columns]
        return [*self.columns.values(), *(Column(name, "text", "values", 0) for name in others)]

    def together(self, wanted: set[str]) -> list[Column]:
        """The columns in the policy's order, if some synopsis holds them all."""
        columns = [column for column in self.columns.values() if column.name in wanted]
        if not self.synopses:
            raise NotPublished(
                f"the release {shown(self.name)} has only distinct counts",
                "Ask for count(DISTINCT column), or ask the curator for a synopsis.",
            )
        if not any(wanted <= set(synopsis) for synopsis in self.synopses):
            raise self._apart([column.name for column in columns])
        return columns

    def _apart(self, wanted: list[str]) -> NotPublished:
        nearest = max(
            ([name for name in wanted if name in each] for each in self.synopses), key=len, default=[]
        )
        rest = ", ".join(shown(name) for name in wanted if name not in nearest)
        sets = "; ".join(f"({', '.join(synopsis)})" for synopsis in self.synopses[:50] if synopsis)
        listed = ", ".join(map(shown, wanted))
        return NotPublished(
            f"the columns {listed} were not published together"
            if wanted[1:]
            else f"no synopsis holds {listed}",
            f"Leave out {rest}, or ask the curator for a synopsis of these columns.",
            f"A query may use any part of one of these sets: {sets or 'none'}.",
        )


def can_list_cells(columns: list[Column]) -> bool:
    return prod(column.cells for column in columns) <= limits.VIEW_CELLS


def find_release(connection: Connection, api_schema: str, source: ast.RangeVar) -> Release:
    name = _release_name(connection, source.schemaname, str(source.relname))
    columns = [Column(*row) for row in connection.execute(_COLUMNS, {"release": name})]
    synopses = connection.execute(
        "SELECT kind, columns FROM overlook.synopses WHERE release = %s AND measure IS NULL"
        " ORDER BY synopsis",
        [name],
    ).fetchall()
    unit = "SELECT privacy_unit, max_rows FROM overlook.releases WHERE release = %s"
    privacy_unit, max_rows = connection.execute(unit, [name]).fetchone() or (None, None)
    return Release(
        name,
        api_schema,
        {column.name: column for column in columns},
        [held for kind, held in synopses if kind == "counts"],
        [held[0] for kind, held in synopses if kind == "distinct"],
        privacy_unit,
        max_rows,
    )


def _release_name(connection: Connection, schema: str | None, table: str) -> str:
    """A release's own name wins. Otherwise the name must be the source of exactly one release."""
    sources: dict[str, list[str]] = dict(
        connection.execute("SELECT release, parse_ident(source) FROM overlook.releases ORDER BY 1").fetchall()
    )
    if schema is None and table in sources:
        return table
    matches = [name for name, parts in sources.items() if parts[-1] == table and schema in (None, parts[0])]
    written = shown(table if schema is None else f"{schema}.{table}")
    if len(matches) > 1:
        raise UnsupportedQuery(
            f"{written} is the source of several releases",
            f"Name one of them: {', '.join(map(shown, matches))}.",
        )
    if not matches:
        raise UnknownRelease(f"there is no release {written}", suggestion(table, list(sources), "releases"))
    return matches[0]
