"""Checking a query's arguments, and refusing them by name."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from overlook_core import limits
from overlook_core.errors import InvalidArgument, LimitExceeded, shown
from overlook_core.policy.fields import written
from overlook_core.policy.layout import Column
from overlook_core.policy.types import Value

Arguments = Mapping[str, Any]


def confidence_of(arguments: Arguments) -> float:
    raw = arguments["confidence"]
    if not isinstance(raw, Decimal) or not limits.MIN_CONFIDENCE <= float(raw) <= limits.MAX_CONFIDENCE:
        raise InvalidArgument(
            f"confidence cannot be {written(raw)}",
            f"Give a fraction from {limits.MIN_CONFIDENCE} to {limits.MAX_CONFIDENCE}, such as 0.95.",
        )
    return float(raw)


def value_of(raw: object, column: Column, field: str) -> Value:
    kind = column.quantizer.type
    try:
        return kind.parse(raw)
    except ValueError:
        hint = f"Column {shown(column.name)} has the type {kind.name}: give {kind.expected}."
        raise InvalidArgument(f"{field} cannot be {written(raw)}", hint) from None


def within_limit(count: int, limit: int, field: str, noun: str, hint: str = "Ask for fewer.") -> None:
    if count > limit:
        raise LimitExceeded(f"{field} has {count:,} {noun}, more than the limit of {limit:,}", hint)
