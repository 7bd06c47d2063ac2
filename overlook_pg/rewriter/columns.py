"""A release and its columns, in the types and collations that its source has."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from overlook_pg.rewriter import tree

INTEGERS = ("smallint", "integer", "bigint")
FLOATS = ("real", "double precision")
NUMBERS = (*INTEGERS, "numeric", *FLOATS)
TIMES = ("date", "time", "timestamp", "timestamptz")

_BUILT_IN = {"enum": "text", "character": "bpchar", "other": "text"}


class Attribute(NamedTuple):
    """A column of a table, as the catalogs have it. A domain gives its base type."""

    name: str
    type: str
    typmod: int
    is_required: bool
    is_usable: bool  # whether the user may name the type
    labels: list[str] | None
    collation: dict[str, Any] | None


class Column(NamedTuple):
    name: str
    type: str  # as the policy knows it
    cells: int = 0  # none for a column that has only a measure or a distinct count
    scale: int | None = None  # the s of numeric(p, s)
    is_listed: bool = False
    is_wide: bool = False  # whether a cell may hold more than one value
    is_clamped: bool = False
    is_endless: bool = False
    zone: str | None = None
    longest: int = 0
    labels: list[str] | None = None  # of an enum
    is_measure: bool = False
    distinct_by: Sequence[list[str]] = ()
    # From the source.
    own_type: str | None = None  # where it adds something: an enum's order, char(n)'s padding
    sample: str | None = None  # a NULL of an enum that the user may not name
    order: list[str] | None = None  # an enum's labels, where its values can only be text
    collation: str | None = None
    compares_as_source: bool = True
    equates_only_itself: bool = True  # not so under a collation that ignores case

    @property
    def plain_type(self) -> str:
        """A built-in type with no length, which cuts no text short."""
        return _BUILT_IN.get(self.type, self.type)

    @property
    def sql_type(self) -> str:
        """The type nearest to the source's that the user may name."""
        return self.own_type or self.plain_type

    @property
    def lists_every_value(self) -> bool:
        return self.type == "boolean" and self.cells == 2

    @property
    def is_ordered_text(self) -> bool:
        return self.cells > 0 and not self.is_listed and self.type in ("text", "character")

    @property
    def null(self) -> str:
        return self.sample or f"NULL::{self.sql_type}"

    def typed(self, text: str) -> str:
        """From SQL that gives a value as text, to SQL that gives it as the source would."""
        if self.sample:
            labels = f"pg_catalog.enum_range({self.sample})"
            return f"({labels})[pg_catalog.array_position({labels}::text[], {text})]"
        return f"{text}::{self.sql_type}" + (f" COLLATE {self.collation}" if self.collation else "")

    def as_in(self, attribute: Attribute | None, row_type: str | None) -> "Column":
        """`row_type` is the source's, if the user may name it."""
        if self.type == "enum":
            return self._as_enum(attribute, row_type)
        if self.type == "other" and attribute and attribute.is_usable:
            return self._replace(own_type=attribute.type)
        if self.type not in ("text", "character"):
            return self
        column = self._replace(collation='pg_catalog."C"' if self.is_ordered_text else None)
        if not attribute or not (collation := attribute.collation):
            return column._replace(compares_as_source=not self.is_ordered_text)
        kinds = ("character varying",) if self.type == "text" else ("character(", "bpchar")
        if attribute.type.startswith(kinds) and not 0 <= attribute.typmod < self.longest + 4:
            column = column._replace(own_type=attribute.type)
        if self.is_ordered_text:  # its cells follow code points
            return column._replace(compares_as_source=collation["is_binary"])
        return column._replace(
            collation=collation["name"] if collation["usable"] else None,
            compares_as_source=collation["usable"],
            equates_only_itself=collation["is_exact"],
        )

    def _as_enum(self, attribute: Attribute | None, row_type: str | None) -> "Column":
        if not attribute or not set(self.labels or ()) <= set(attribute.labels or ()):
            return self._replace(compares_as_source=False)
        if attribute.is_usable:
            return self._replace(own_type=attribute.type, compares_as_source=True)
        if row_type:  # COALESCE leads from a domain to its enum
            return self._replace(sample=f"COALESCE((NULL::{row_type}).{tree.identifier(self.name)}, NULL)")
        return self._replace(order=attribute.labels)


class Release(NamedTuple):
    name: str
    source: tuple[str, ...]  # its schema and its name
    relation: int | None  # None once the source is dropped
    columns: dict[str, Column]  # in the source's order
    unpublished: list[str]  # the source's other columns
    never_null: set[str]  # of those
    person: str | None
    period: str | None  # of a release that grows
    newer: str | None  # a later release of the same source

    def stand_in(self, with_unpublished: bool = False) -> str:
        """A select list of NULLs in the columns' types."""
        values = {name: column.typed("NULL") for name, column in self.columns.items()}
        values |= dict.fromkeys(self.unpublished if with_unpublished else (), "NULL::text")
        return ", ".join(f"{value} AS {tree.identifier(name)}" for name, value in values.items())
