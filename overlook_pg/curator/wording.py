"""Phrases that messages share."""

from collections.abc import Sequence

_LISTED = 5


def some_of(names: Sequence[str]) -> str:
    rest = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {rest} more" if rest > 0 else "")
