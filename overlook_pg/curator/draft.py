"""A first policy for a table, from its types and constraints or from its rows."""

import shlex
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from overlook_core import limits
from overlook_core.choosing.catalog import NUMBERS, is_named_like_an_identifier, looks_like_a_person
from overlook_core.choosing.constraints import listed_values, stated_bounds
from overlook_core.choosing.rulers import round_up
from overlook_core.errors import shown
from overlook_pg.curator import profile, ranges
from overlook_pg.curator.automatic import find_column
from overlook_pg.curator.json_text import dump_json
from overlook_pg.curator.source import Column, Source, columns_of, find_source, plain_settings
from overlook_pg.curator.unfilled import FILL_IN, unfilled_fields
from overlook_pg.database import Connection
from overlook_pg.errors import NotAllowed, UnsupportedSource, translated

Spec = dict[str, Any]

_NOT_PRIVATE = (
    "Warning: these ranges and categories come from the rows, and that choice is not private. Analysts see "
    "the policy, and epsilon does not cover it. Keep only what you could have written without the data."
)


@dataclass(frozen=True)
class Draft:
    policy: dict[str, Any]
    notes: list[str]

    @property
    def text(self) -> str:
        return dump_json(self.policy) + "\n"

    @property
    def unfilled(self) -> list[str]:
        return unfilled_fields(self.policy)


class _LeftOut(Exception):
    """Why a column has no place in the draft."""


def draft_policy(
    connection: Connection, table: str, from_data: bool = False, person: str | None = None
) -> Draft:
    """Reads no row unless `from_data` is set. Needs no installation, and changes nothing."""
    with translated():
        source = find_source(connection, table)
        with plain_settings(connection):
            return _Drafter(connection, source, from_data).draft(person)


class _Drafter:
    def __init__(self, connection: Connection, source: Source, from_data: bool) -> None:
        self._connection = connection
        self._source = source
        self._from_data = from_data
        self._notes: list[str] = []
        self._counted_by: str | None = None

    def draft(self, person: str | None) -> Draft:
        columns = columns_of(self._connection, self._source)
        if columns and not any(column.is_readable for column in columns):
            raise NotAllowed(
                f"you may not read {self._source.qualified}", "Ask its owner to grant you SELECT on it."
            )
        person = None if person is None else find_column(columns, person, self._source).name
        likely = [
            each.name for each in columns if each.is_readable and each.family and looks_like_a_person(each)
        ]
        # Even unasked, so that one person's many rows do not put their value into the policy.
        self._counted_by = person or next(iter(likely), None)
        specs: dict[str, Spec] = {}
        for column in columns:
            try:
                if column.name == person:
                    raise _LeftOut("it tells people apart")
                if len(specs) == limits.COLUMNS:
                    raise _LeftOut(f"a policy holds at most {limits.COLUMNS} columns")
                specs[column.name] = self._spec(column)
            except _LeftOut as reason:
                self._notes.append(f"Left out {shown(column.name)}: {reason}.")
        if not specs:
            raise UnsupportedSource(
                f"{self._source.qualified} has no column to draft a policy for",
                "Write the policy yourself, or publish a view with columns of numbers, times or categories.",
                "\n".join(self._notes) or None,
            )
        policy: dict[str, Any] = {"epsilon": Decimal("1.0"), "columns": specs}
        if person is None:
            self._notes.append(
                'The draft protects each row. If one person can have several rows, add "privacy_unit", '
                f"or draft again with --person {shlex.quote(self._counted_by or 'COLUMN')}."
            )
        else:
            policy["privacy_unit"] = {"column": person, "max_rows": self._max_rows(person)}
        if self._from_data:
            self._notes.append(_NOT_PRIVATE)
        option = f" --person {shlex.quote(self._counted_by)}" if self._counted_by else ""
        self._notes.append(
            "To have all this found privately, with no policy file: "
            f"overlook publish {shlex.quote(self._source.qualified)} --epsilon 1{option}"
        )
        return Draft(policy, self._notes)

    def _max_rows(self, person: str) -> object:
        usual = profile.usual_rows(self._connection, self._source, person) if self._from_data else None
        if usual is None:
            return f"{FILL_IN}: how many rows of each person to keep"
        return min(round_up(usual), limits.MAX_ROWS)

    def _spec(self, column: Column) -> Spec:
        if not column.is_readable:
            raise _LeftOut("you may not read it")
        match column.family:
            case None:
                raise _LeftOut(f"a policy cannot hold the type {column.declared_type}")
            case "boolean":
                return {"values": [False, True]}
            case "enum":
                return {"values": column.labels}
            case "time":
                return {"min": "00:00:00", "max": "23:59:59", "step": "15 minutes"}
        if column.family in ("text", *NUMBERS):
            if column.is_key:
                raise _LeftOut("it is a key, so it looks like an identifier")
            if values := listed_values(column):
                return {"values": values}
            if is_named_like_an_identifier(column.name):
                raise _LeftOut("its name looks like an identifier")
        return self._categories(column) if column.family == "text" else self._range(column)

    def _categories(self, column: Column) -> Spec:
        found = (
            profile.categories_of(self._connection, self._source, column, self._counted_by)
            if self._from_data
            else None
        )
        if found is None or found.rows < profile.COMMON:
            return {"values": f'{FILL_IN}: the categories, as a list such as ["a", "b"]'}
        if 2 * found.rows_in_common < found.rows:
            raise _LeftOut("most of its values are rare, so it looks like an identifier or free text")
        if rare := found.rows - found.rows_in_common:
            self._notes.append(
                f"{shown(column.name)}: rare categories are left out, so {rare:,} rows will count as missing."
            )
        return {"values": found.common}

    def _range(self, column: Column) -> Spec:
        low, high = stated_bounds(column)
        if self._from_data and None in (low, high) and (seen := self._seen_range(column)):
            low = seen[0] if low is None else min(low, seen[1])
            high = seen[1] if high is None else max(high, low)
        spec = _number_spec(column, low, high) if column.family in NUMBERS else _time_spec(column, low, high)
        return spec | ({"timezone": "UTC"} if column.family == "timestamptz" else {})

    def _seen_range(self, column: Column) -> tuple[Any, Any] | None:
        spread = profile.spread_of(self._connection, self._source, column, self._counted_by)
        if spread is None:
            return None
        if column.family == "integer" and spread.is_like_an_identifier():
            raise _LeftOut("nearly every row has its own value, so it looks like an identifier")
        if spread.has_outliers:
            self._notes.append(
                f"{shown(column.name)}: a few far values are left out, and will count as missing."
            )
        if column.family in NUMBERS:
            return ranges.rounded_numbers(spread.low, spread.high, _finest_step(column))
        return ranges.rounded_times(spread.low, spread.high, str(column.family))


def _number_spec(column: Column, low: Decimal | None, high: Decimal | None) -> Spec:
    if low is not None and high is not None:
        step: object = ranges.number_step(low, high, _finest_step(column))
    else:
        step = 1 if column.family == "integer" else f"{FILL_IN}: the width of a cell"
    return {
        "min": f"{FILL_IN}: the smallest value to count" if low is None else low,
        "max": f"{FILL_IN}: the largest value to count" if high is None else high,
        "step": step,
    }


def _time_spec(column: Column, low: datetime | None, high: datetime | None) -> Spec:
    family = str(column.family)
    return {
        "min": ranges.time_text(low, family) if low else f"{FILL_IN}: the first day, as YYYY-MM-DD",
        "max": ranges.time_text(high, family) if high else f"{FILL_IN}: the last day, as YYYY-MM-DD",
        "step": f"1 {ranges.time_unit(low, high, family) if low and high else 'day'}",
    }


def _finest_step(column: Column) -> Decimal | None:
    places = 0 if column.family == "integer" else column.scale
    return None if places is None else Decimal(1).scaleb(-places)
