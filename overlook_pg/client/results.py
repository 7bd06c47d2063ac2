"""What the client returns: rows that convert to pandas and CSV, and draw themselves in notebooks."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from html import escape
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from overlook_pg.client.csv_text import csv_text, plain_text
from overlook_pg.client.digits import meaningful
from overlook_pg.rounding import rounded

if TYPE_CHECKING:
    import pandas

Number = TypeVar("Number")

_ROWS_SHOWN = 60


@dataclass(frozen=True, repr=False)
class Result:
    """An answer. `sql` gives the same rows in psql, and `notices` say how to read them."""

    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]
    sql: str
    notices: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.rows)

    def to_dicts(self) -> list[dict[str, Any]]:
        """One dict for each row. A repeated column name gets a number: count, count_2."""
        keys = _distinct(self.columns)
        return [dict(zip(keys, row, strict=True)) for row in self.rows]

    def to_pandas(self) -> "pandas.DataFrame":
        """As pandas.read_sql, but floats never spoil a key. The notices go in `attrs["notices"]`."""
        import pandas

        frame = pandas.DataFrame.from_records(self.rows, columns=_distinct(self.columns), coerce_float=True)
        for name, values in zip(list(frame.columns), zip(*self.rows, strict=True), strict=False):
            if frame[name].dtype.kind == "f" and _spoiled_by_floats(values):
                are_bigints = all(isinstance(each, int | None) for each in values)
                frame[name] = pandas.array(list(values), dtype="Int64" if are_bigints else object)
        frame.attrs["notices"] = list(self.notices)
        return frame

    def to_csv(self) -> str:
        """CSV with a header. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        return csv_text(self.columns, self.rows)

    def __repr__(self) -> str:
        table = [[_printable(text) for text in line] for line in self._shown()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.rjust, line, widths)) for line in table]
        return "\n".join([*lines, *map(_printable, self._footnotes())])

    def _repr_html_(self) -> str:
        header, *body = self._shown()
        rows = "".join(f"<tr>{_tagged('td', line)}</tr>" for line in body)
        table = f"<table><thead><tr>{_tagged('th', header)}</tr></thead><tbody>{rows}</tbody></table>"
        return table + _tagged("p", self._footnotes())

    def _shown(self) -> list[list[str]]:
        rows = meaningful(self.columns, self.rows[:_ROWS_SHOWN])
        return [list(self.columns), *([plain_text(value) for value in row] for row in rows)]

    def _footnotes(self) -> list[str]:
        more = [f"... {len(self):,} rows in all"] if len(self) > _ROWS_SHOWN else []
        return [*more, *(f"Note: {notice}" for notice in self.notices)]


class Estimate(Result, Generic[Number]):
    """One number and its interval."""

    @property
    def value(self) -> Number:
        return cast(Number, self.rows[0][0])

    @property
    def ci_low(self) -> Number:
        return cast(Number, self.rows[0][1])

    @property
    def ci_high(self) -> Number:
        return cast(Number, self.rows[0][2])


@dataclass(frozen=True, repr=False)
class Answer(Result):
    """To plain SQL. For each column with an interval: its place, the lower end's, and if it is a count."""

    _intervals: tuple[tuple[int, int, bool], ...]

    def rounded_rows(self) -> list[tuple[Any, ...]]:
        """For people: without the digits that the intervals make meaningless. Counts stay whole."""
        rows = list(map(list, self.rows))
        for row in rows:
            for value, low, is_count in self._intervals:
                numbers = row[value], row[low], row[low + 1]
                if not is_count and all(isinstance(each, int | float | Decimal) for each in numbers):
                    row[value], row[low], row[low + 1] = _fewer_digits(
                        [Decimal(str(each)) for each in numbers]
                    )
        return list(map(tuple, rows))


@dataclass(frozen=True, repr=False)
class Plot(Result):
    """A histogram of one column, or a heat map of two."""

    _axes: tuple[str, ...]

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, Any]:
        from overlook_pg import charts
        from overlook_pg.charts.theme import titled

        if not self.rows:
            return {}  # the table, with the notice that says why it is empty
        if len(self._axes) == 1:
            spec = charts.histogram_spec(self.to_dicts(), self._axes[0])
        else:
            spec = charts.heatmap_spec(self.to_dicts(), self._axes[0], self._axes[1])
        if self.notices:
            spec = titled(spec, " by ".join(self._axes), list(self.notices))
        return charts.mimebundle(spec)


def _spoiled_by_floats(values: tuple[Any, ...]) -> bool:
    """Whether floats would change a whole number, or merge two different numbers."""
    exact = {Decimal(each) for each in values if isinstance(each, int | Decimal) and each == each}
    floats = {each: float(each) for each in exact}
    return len(set(floats.values())) < len(exact) or any(
        each == each.to_integral_value() and each != Decimal.from_float(near) for each, near in floats.items()
    )


def _distinct(names: tuple[str, ...]) -> list[str]:
    chosen: list[str] = []
    for name in names:
        candidate, number = name, 1
        while candidate in chosen or (number > 1 and candidate in names):
            number += 1
            candidate = f"{name}_{number}"
        chosen.append(candidate)
    return chosen


def _printable(text: str) -> str:
    """A label must not be able to move the terminal's cursor."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _tagged(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _fewer_digits(numbers: list[Decimal]) -> list[Decimal]:
    """A query that has rounded them further gets no digit back."""
    fewer = [Decimal(f"{each:f}") for each in rounded(*numbers)[:3]]
    places = [max(len(f"{each:f}".partition(".")[2]) for each in group) for group in (fewer, numbers)]
    return fewer if places[0] <= places[1] else numbers
