"""CSV that a spreadsheet opens without running any of it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def plain_text(value: object) -> str:
    """A value as PostgreSQL would read it back. NULL is empty."""
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case Decimal():
            return format(value, "f")
        case _:
            return str(value)


def csv_cell(value: object) -> str:
    """Text that could start a formula gets a leading apostrophe. Numbers stay numbers."""
    text = plain_text(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "".join(_line(row) for row in (columns, *rows))


def _line(row: Sequence[object]) -> str:
    # The writer quotes only the line breaks that are in its own terminator, so that must hold both.
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(map(csv_cell, row))
    return line.getvalue().removesuffix("\r\n") + "\n"
