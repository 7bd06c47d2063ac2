"""What can be told of a text without parsing it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pglast.parser import ParseError, scan, split


class Word(NamedTuple):
    kind: str  # PostgreSQL's name for the token
    text: str


def words(text: str) -> list[Word]:
    """Without comments. None at all if the text is no SQL."""
    try:
        tokens = scan(text)
    except (ParseError, UnicodeError):
        return []
    return [
        Word(each.name, text[each.start : each.end + 1]) for each in tokens if "_COMMENT" not in each.name
    ]


def statements(text: str, matters: Callable[[str], bool]) -> list[slice]:
    """None at all where the text can go to the server as it is. That includes its syntax errors."""
    if not re.search(r"(?i)from|table|regclass|privilege|pg_|execute", text):
        return []
    if ";" not in text.rstrip().removesuffix(";"):
        return [slice(0, len(text))] if matters(text) else []
    try:
        slices = [each for each in split(text, only_slices=True) if isinstance(each, slice)]
    except ParseError:
        return []
    return slices if any(matters(text[each]) for each in slices) else []
