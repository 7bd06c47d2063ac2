"""Text that looks right on a screen and may match no row.

It is reported and never repaired, since the rows may be spelled in just that way.
"""

import re
import unicodedata
from collections.abc import Iterator

_INVISIBLE = re.compile("[\xa0\xad\u200b\u202f\u2060\ufeff]")


def lookalike_warnings(document: object) -> list[str]:
    """The first example of each kind, among the names and the listed values."""
    examples: dict[str, str] = {}
    for text in _matched_texts(document):
        if oddity := _oddity(text):
            examples.setdefault(oddity, text)
    return [
        f"the text {text[:60]!a} {oddity}. Text is compared exactly, so check that the table has it so"
        for oddity, text in examples.items()
    ]


def _oddity(text: str) -> str | None:
    if not unicodedata.is_normalized("NFC", text):
        return "has an accent stored apart from its letter"
    if _INVISIBLE.search(text):
        return "holds an invisible character or a no-break space"
    return "starts or ends with a space" if text.strip() not in (text, "") else None


def _matched_texts(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        for name, child in value.items():
            yield name
            yield from _matched_texts(child)
    elif isinstance(value, list):
        for child in value:
            yield from [child] if isinstance(child, str) else _matched_texts(child)
