"""The session's settings that shape an answer. PostgreSQL keeps them, as it keeps any name with a dot."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from overlook_pg.errors import InvalidArgument
from overlook_pg.rewriter import Options
from overlook_pg.rewriter.options import EmptyGroups

T = TypeVar("T")

_DEFAULTS = {"overlook.intervals": "off", "overlook.confidence": "0.99", "overlook.empty_groups": "off"}
_TRUTHS = {
    "on": True,
    "off": False,
    "true": True,
    "false": False,
    "yes": True,
    "no": False,
    "1": True,
    "0": False,
}
_EMPTY_GROUPS: dict[str, EmptyGroups] = {word: "keep" if is_on else "hide" for word, is_on in _TRUTHS.items()}
_EMPTY_GROUPS |= {"keep": "keep", "hide": "hide", "last": "last"}

NAMES = list(_DEFAULTS)
# So that SHOW knows them from the start.
DECLARE = f"""
    SELECT pg_catalog.count(pg_catalog.set_config(name, value, false))
    FROM (VALUES {", ".join(map(repr, _DEFAULTS.items()))}) AS defaults(name, value)
    WHERE pg_catalog.current_setting(name, true) IS NULL"""


def options(values: Sequence[str]) -> Options:
    """From the values of NAMES. RESET leaves an empty one."""
    given = {name: value or _DEFAULTS[name] for name, value in zip(NAMES, values, strict=True)}
    try:
        confidence = float(given["overlook.confidence"])
    except ValueError:
        raise InvalidArgument(
            "overlook.confidence must be a number", "For 95%, run SET overlook.confidence = 0.95."
        ) from None
    intervals = _chosen("overlook.intervals", given, _TRUTHS)
    return Options(intervals, confidence, _chosen("overlook.empty_groups", given, _EMPTY_GROUPS))


def _chosen(name: str, given: Mapping[str, str], choices: Mapping[str, T]) -> T:
    if (word := given[name].lower()) not in choices:
        raise InvalidArgument(f"{name} must be on or off", f"Run SET {name} = on, or RESET {name}.")
    return choices[word]
