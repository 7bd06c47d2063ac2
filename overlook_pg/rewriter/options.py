"""What a caller gives the rewriter."""

from collections.abc import Callable
from typing import Literal, NamedTuple

# Runs one SELECT in the user's own session, and gives its one text value.
Ask = Callable[[str], str]

# What becomes of groups that noise could explain. "last" lists only those of the outermost SELECT.
# Wherever they are listed, they come last in a ranking.
EmptyGroups = Literal["hide", "last", "keep"]


class Options(NamedTuple):
    intervals: bool = False  # as further columns, after the query's own
    confidence: float = 0.99
    empty_groups: EmptyGroups = "hide"
    keep_hint: str = "SET overlook.empty_groups = on keeps them."
