"""CSV that a spreadsheet opens without running any of it."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[",\r\n]|\A(\\\.)?\Z')  # to COPY, a bare \. ends the data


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
    """As COPY writes it: NULL is nothing, and the empty text is a pair of quotes."""
    return "".join(",".join(map(_field, row)) + "\n" for row in (columns, *rows))


def _field(value: object) -> str:
    # Before Python 3.12, the csv module cannot tell the two apart.
    text = csv_cell(value)
    return '"' + text.replace('"', '""') + '"' if value is not None and _NEEDS_QUOTES.search(text) else text
