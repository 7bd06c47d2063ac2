"""Reading JSON exactly, and refusing a policy's field by name."""

import json
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from overlook_core import limits
from overlook_core.errors import InvalidPolicy, LimitExceeded, shown, spelled_out, suggestion


def load_json(text: str) -> Any:
    """Every number becomes a Decimal, so that 0.1 is one tenth."""
    try:
        return json.loads(text, parse_float=Decimal, parse_int=Decimal, parse_constant=str)
    except RecursionError:
        raise LimitExceeded(
            "the JSON is nested too deeply", "No policy or filter needs more than 4 levels."
        ) from None


def dump_json(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{dump_json(key)}:{dump_json(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(dump_json, value)) + "]"
    return str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)


def written(raw: object) -> str:
    """A JSON value as its author would recognise it in a message."""
    if isinstance(raw, (dict, list)):
        return "an object" if isinstance(raw, dict) else "a list"
    if raw is None or isinstance(raw, bool):
        return json.dumps(raw)
    return shown(raw).strip('"') if isinstance(raw, Decimal) else spelled_out(str(raw))


def invalid(field: str, problem: str, hint: str) -> InvalidPolicy:
    return InvalidPolicy(f"invalid policy: {field} {problem}", hint)


def too_many(field: str, noun: str, limit: int, hint: str) -> LimitExceeded:
    return LimitExceeded(f"invalid policy: {field} has more than the limit of {limit:,} {noun}", hint)


def as_object(raw: object, field: str, keys: Sequence[str], required: Sequence[str] = ()) -> dict[str, Any]:
    if not isinstance(raw, dict):
        raise invalid(field, f"must be an object, not {written(raw)}", f"Its keys are {', '.join(keys)}.")
    for key in raw:
        if key not in keys:
            raise invalid(field, f"has the unknown key {written(key)}", suggestion(key, list(keys), "keys"))
    for key in required:
        if key not in raw:
            raise invalid(field, f'lacks "{key}"', f"It needs {' and '.join(required)}.")
    return raw


def as_list(raw: object, field: str, limit: int, example: str, may_be_empty: bool = False) -> list[Any]:
    if not isinstance(raw, list) or not (raw or may_be_empty):
        kind = "a list" if may_be_empty else "a list with at least one entry"
        raise invalid(field, f"must be {kind}", f"For example: {example}.")
    if len(raw) > limit:
        raise too_many(field, "entries", limit, "Use fewer.")
    return raw


def as_name(raw: object, field: str) -> str:
    if not isinstance(raw, str) or not 0 < len(raw) <= limits.NAME_BYTES:  # in LATIN1, a letter is one byte
        raise invalid(
            field, f"must name a column, not {written(raw)}", "Write the name as the table spells it."
        )
    return raw


def not_the_number(raw: object, field: str, hint: str) -> InvalidPolicy:
    if isinstance(raw, str):
        problem = f"cannot be {written(raw)}: in quotes it is text, not a number"
        return invalid(field, problem, f"Write it without quotes, in digits and with no comma. {hint}")
    return invalid(field, f"cannot be {written(raw)}", hint)


def as_whole(raw: object, field: str, lowest: int, highest: int) -> int:
    if not isinstance(raw, Decimal) or not lowest <= raw <= highest or raw != int(raw):
        raise not_the_number(raw, field, f"Give a whole number from {lowest} to {highest:,}.")
    return int(raw)


def as_epsilon(raw: object, field: str) -> Decimal:
    if (
        not isinstance(raw, Decimal)
        or not limits.MIN_EPSILON <= raw <= limits.MAX_EPSILON
        or len(raw.as_tuple().digits) > 40
    ):
        raise not_the_number(
            raw,
            field,
            f"Give a number from {limits.MIN_EPSILON} to {limits.MAX_EPSILON:,}, with at most 40 digits. "
            "Smaller is more private; 1 is a common choice.",
        )
    return raw
