"""Reading what a rewritten statement sends. Anyone may call its functions, so nothing is taken on trust.

A request is fixed when the statement is written. Where it names a *fact* by its place, that is a value
which PostgreSQL has worked out since: a constant, a parameter, or a test on the cells.
"""

from decimal import Decimal
from typing import Any

from overlook_core.analysis.arguments import Arguments
from overlook_core.errors import InvalidArgument
from overlook_core.policy.quantizers import Quantizer
from overlook_core.policy.types import Value

SIGNS = ("=", "<>", "<", "<=", ">", ">=")


def malformed() -> InvalidArgument:
    return InvalidArgument(
        "this is not a request that the rewriter makes", "Write plain SQL, and see `overlook sql --explain`."
    )


def listed(holder: Arguments, key: str) -> list[Any]:
    found = holder.get(key) or []
    if not isinstance(found, list):
        raise malformed()
    return found


def objects(holder: Arguments, key: str) -> list[Arguments]:
    if not all(isinstance(each, dict) for each in listed(holder, key)):
        raise malformed()
    return listed(holder, key)


def place(raw: object, end: int) -> int:
    if not isinstance(raw, Decimal) or not 0 <= raw < end:
        raise malformed()
    return int(raw)


def whole(holder: Arguments, key: str, end: int = 2**31) -> int:
    return place(holder.get(key), end)


def fact(arguments: Arguments, holder: Arguments, key: str) -> Any:
    facts = listed(arguments, "facts")
    return facts[whole(holder, key, len(facts))]


def constants(arguments: Arguments, comparison: Arguments) -> list[Any]:
    found = fact(arguments, comparison, "constants") or []
    if comparison.get("sign") not in SIGNS or not isinstance(found, list):
        raise malformed()
    return found


def values(quantizer: Quantizer, raws: list[Any]) -> list[Value] | None:
    """Without the NULLs. None if one is beyond the column's type, such as NaN."""
    try:
        return [quantizer.type.parse(raw) for raw in raws if raw is not None]
    except ValueError:
        return None
