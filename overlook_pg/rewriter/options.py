"""What a caller gives the rewriter."""

from collections.abc import Callable
from typing import Literal, NamedTuple

# Runs one SELECT in the user's own session, and gives its one text value.
Ask = Callable[[str], str]


class Options(NamedTuple):
    intervals: bool = False  # as further columns, after the query's own
    confidence: float = 0.99
    # What becomes of groups that noise could explain. "last" lists only those of the outermost aggregates.
    empty_groups: Literal["hide", "last", "keep"] = "hide"
    keep_hint: str = "SET overlook.empty_groups = on keeps them."
