"""A policy's structure: all that can be checked without its columns' types."""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from overlook_core import limits
from overlook_core.errors import InvalidPolicy, LimitExceeded, shown, suggestion
from overlook_core.policy import clock, fields
from overlook_core.policy.fields import as_epsilon, as_list, as_name, as_object, invalid, too_many, written
from overlook_core.policy.layout import Growth, PrivacyUnit, Synopsis
from overlook_core.policy.specs import Spec, check_spec

_KEYS = (
    "epsilon",
    "delta",
    "columns",
    "measures",
    "together",
    "synopses",
    "distinct",
    "privacy_unit",
    "storage",
    "growth",
)


class Policy(NamedTuple):
    epsilon: Decimal
    delta: Decimal | None
    columns: dict[str, Spec]
    measures: dict[str, Spec]
    together: int | None
    listed: tuple[Synopsis, ...] | None  # of "synopses". An epsilon of 0 stands for a share of the rest
    distinct: tuple[Synopsis, ...]
    privacy_unit: PrivacyUnit | None
    storage: str
    growth: Growth | None = None

    def column_names(self) -> list[str]:
        """Every column of the source that the policy reads."""
        names = [*self.columns, *self.measures, *(each.distinct for each in self.distinct if each.distinct)]
        return list(dict.fromkeys(names + ([self.privacy_unit.column] if self.privacy_unit else [])))


def load_policy(text: str) -> Any:
    if len(text.encode(errors="replace")) > limits.POLICY_BYTES:
        raise LimitExceeded(
            f"the policy is larger than the limit of {limits.POLICY_BYTES:,} bytes",
            "List fewer values or boundaries, or use min, max and step.",
        )
    try:
        return fields.load_json(text)
    except (ValueError, ArithmeticError) as error:
        raise InvalidPolicy(
            f"invalid policy: it is not JSON: {error}", "Check its commas and quotes."
        ) from None


def parse_document(raw: object) -> Policy:
    policy = as_object(raw, "the policy", _KEYS, required=("epsilon", "columns"))
    epsilon = as_epsilon(policy["epsilon"], "epsilon")
    delta = _delta(policy["delta"]) if policy.get("delta") is not None else None
    columns = _specs(policy["columns"], "columns", check_spec, '{"age": {"min": 0, "max": 119, "step": 1}}')
    measures = _specs(policy.get("measures", {}), "measures", _measure, '{"pay": {"min": 0, "max": 9000}}')
    together = None
    if policy.get("together") is not None:
        together = fields.as_whole(policy["together"], "together", 1, limits.SYNOPSIS_COLUMNS)
    growth = _growth(policy["growth"], list(columns)) if policy.get("growth") is not None else None
    known = _Known(list(columns), list(measures), growth.column if growth else None)
    listed = _synopses(policy["synopses"], known) if "synopses" in policy else None
    distinct = _distinct(policy.get("distinct", []), known)
    unit = _privacy_unit(policy["privacy_unit"], growth) if policy.get("privacy_unit") is not None else None
    storage = policy.get("storage", "snapshot")
    if storage not in ("snapshot", "virtual"):
        raise invalid("storage", f"cannot be {written(storage)}", 'Give "snapshot" or "virtual".')
    if unit and storage == "virtual":
        raise invalid(
            "privacy_unit", "needs snapshot storage", 'Remove "storage": the kept rows are drawn only once.'
        )
    if together and storage == "virtual":
        hint = 'An answer combines up to eight synopses, and each would be a scan. Remove "storage".'
        raise invalid("together", "needs snapshot storage", hint)
    if growth and storage == "virtual":
        hint = 'A closed period must keep its counts, whatever becomes of its rows. Remove "storage".'
        raise invalid("growth", "needs snapshot storage", hint)
    return Policy(epsilon, delta, columns, measures, together, listed, distinct, unit, storage, growth)


def _growth(raw: object, columns: list[str]) -> Growth:
    growth = as_object(raw, "growth", ("column", "wait"), required=("column",))
    (column,) = _names([growth["column"]], "growth.column", 1, columns, "columns")
    try:
        wait = clock.parse_step(growth.get("wait", "0 days"), may_be_zero=True).usual_length
    except ValueError:
        hint = 'Give a whole number of seconds, minutes, hours, days, weeks or months: "2 days".'
        raise invalid("growth.wait", f"cannot be {written(growth['wait'])}", hint) from None
    return Growth(column, wait)


def _delta(raw: object) -> Decimal:
    if not isinstance(raw, Decimal) or not limits.MIN_DELTA <= raw <= limits.MAX_DELTA:
        hint = (
            f"Give a number from {limits.MIN_DELTA:e} to {limits.MAX_DELTA:e}, well under one over the "
            "number of people, such as 1e-8. Leave it out for pure epsilon."
        )
        raise fields.not_the_number(raw, "delta", hint)
    return raw


def _specs(raw: object, field: str, check: Callable[[object, str], Spec], example: str) -> dict[str, Spec]:
    if not isinstance(raw, dict):
        raise invalid(field, f"must be an object, not {written(raw)}", f"For example: {example}.")
    if len(raw) > limits.COLUMNS:
        raise too_many(field, "columns", limits.COLUMNS, "Publish fewer: each one takes a share of epsilon.")
    return {as_name(name, f"a key of {field}"): check(spec, f"{field}.{name}") for name, spec in raw.items()}


def _measure(raw: object, field: str) -> Spec:
    return as_object(raw, field, ("min", "max"), required=("min", "max"))


def _own_epsilon(entry: dict[str, Any], field: str) -> Fraction:
    return Fraction(as_epsilon(entry["epsilon"], f"{field}.epsilon") if "epsilon" in entry else 0)


def _names(raw: object, field: str, most: int, known: list[str], key: str) -> tuple[str, ...]:
    names = tuple(as_name(name, field) for name in as_list(raw, field, most, '["age"]', may_be_empty=True))
    for name in names:
        if name not in known:
            problem = f'names {written(name)}, which is not under "{key}"'
            raise invalid(field, problem, suggestion(name, known, key))
    if len(set(names)) < len(names):
        raise invalid(field, "names a column twice", "Name each column once.")
    return names


class _Known(NamedTuple):
    columns: list[str]
    measures: list[str]
    period: str | None

    def grouping(self, raw: object, field: str) -> tuple[tuple[str, ...], frozenset[str]]:
        """The columns as listed, and those that set them apart from another list: any has the period."""
        has_period = bool(self.period) and isinstance(raw, list) and self.period in raw
        names = _names(raw, field, limits.SYNOPSIS_COLUMNS + has_period, self.columns, "columns")
        return names, frozenset(names) - {self.period}


def _synopses(raw: object, known: _Known) -> tuple[Synopsis, ...]:
    """An entry stands for its counts and one more synopsis for each measure, which share its epsilon."""
    found: dict[frozenset[str], list[Synopsis]] = {}
    entries = as_list(raw, "synopses", limits.LISTED_SYNOPSES, '[{"columns": ["age"]}]', may_be_empty=True)
    for place, each in enumerate(entries):
        field = f"synopses[{place}]"
        entry = as_object(each, field, ("columns", "measures", "epsilon"), required=("columns",))
        names, key = known.grouping(entry["columns"], f"{field}.columns")
        summed = _names(
            entry.get("measures", []), f"{field}.measures", limits.COLUMNS, known.measures, "measures"
        )
        if key in found:
            hint = "Keep one, with the epsilon of both."
            hint += f" Every synopsis has {shown(known.period)}, listed or not." if known.period else ""
            raise invalid(field, "repeats the columns of an earlier synopsis", hint)
        epsilon = _own_epsilon(entry, field) / (len(summed) + 1)
        found[key] = [Synopsis(names, None, epsilon, measure) for measure in (None, *summed)]
    return tuple(synopsis for each in found.values() for synopsis in each)


def _distinct(raw: object, known: _Known) -> tuple[Synopsis, ...]:
    found: dict[tuple[str, frozenset[str]], Synopsis] = {}
    entries = as_list(raw, "distinct", limits.COLUMNS, '[{"column": "city"}]', may_be_empty=True)
    for place, each in enumerate(entries):
        field = f"distinct[{place}]"
        entry = as_object(each, field, ("column", "by", "epsilon"), required=("column",))
        name = as_name(entry["column"], f"{field}.column")
        by, key = known.grouping(entry.get("by", []), f"{field}.by")
        if (name, key) in found:
            raise invalid(field, f"repeats the column {shown(name)}", 'List each column once for each "by".')
        found[name, key] = Synopsis(by, name, _own_epsilon(entry, field))
    return tuple(found.values())


def _privacy_unit(raw: object, growth: Growth | None) -> PrivacyUnit:
    unit = as_object(raw, "privacy_unit", ("column", "max_rows", "per"), required=("column", "max_rows"))
    if growth and unit.get("per") != "period":
        hint = (
            "A growing release protects one person in one period, and caps their rows in each. "
            "A person who is in k periods costs k times epsilon, and with delta more."
        )
        raise invalid("privacy_unit", 'must say "per": "period" in a growing release', hint)
    if not growth and "per" in unit:
        raise invalid("privacy_unit.per", 'needs "growth"', "Remove it: a fixed release has no periods.")
    return PrivacyUnit(
        as_name(unit["column"], "privacy_unit.column"),
        fields.as_whole(unit["max_rows"], "privacy_unit.max_rows", 1, limits.MAX_ROWS),
    )
