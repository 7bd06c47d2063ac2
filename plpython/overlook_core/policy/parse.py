"""A policy's structure, and the exact split of its epsilon."""

from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from overlook_core import limits
from overlook_core.errors import InvalidPolicy, LimitExceeded, shown, suggestion
from overlook_core.policy import fields
from overlook_core.policy.fields import as_epsilon, as_list, as_name, as_object, invalid, too_many, written
from overlook_core.policy.layout import PrivacyUnit, Synopsis
from overlook_core.policy.specs import Spec, check_spec

_KEYS = ("epsilon", "columns", "synopses", "distinct", "privacy_unit", "storage")


class Policy(NamedTuple):
    epsilon: Decimal
    columns: dict[str, Spec]
    synopses: tuple[Synopsis, ...]
    privacy_unit: PrivacyUnit | None
    storage: str
    lists_synopses: bool

    def column_names(self) -> list[str]:
        """Every column of the source that the policy reads."""
        names = [*self.columns, *(each.distinct for each in self.synopses if each.distinct)]
        return list(dict.fromkeys(names + ([self.privacy_unit.column] if self.privacy_unit else [])))


def parse_policy(text: str) -> Policy:
    if len(text.encode(errors="replace")) > limits.POLICY_BYTES:
        raise LimitExceeded(
            f"the policy is larger than the limit of {limits.POLICY_BYTES:,} bytes",
            "List fewer values or boundaries, or use min, max and step.",
        )
    try:
        raw = fields.load_json(text)
    except (ValueError, ArithmeticError) as error:
        raise InvalidPolicy(
            f"invalid policy: it is not JSON: {error}", "Check its commas and quotes."
        ) from None
    policy = as_object(raw, "the policy", _KEYS, required=("epsilon", "columns"))
    epsilon = as_epsilon(policy["epsilon"], "epsilon")
    columns = _columns(policy["columns"])
    synopses = _share_out(epsilon, _synopses(policy, list(columns)) + _distinct(policy))
    unit = _privacy_unit(policy["privacy_unit"]) if policy.get("privacy_unit") is not None else None
    storage = policy.get("storage", "snapshot")
    if storage not in ("snapshot", "virtual"):
        raise invalid("storage", f"cannot be {written(storage)}", 'Give "snapshot" or "virtual".')
    if unit and storage == "virtual":
        raise invalid(
            "privacy_unit", "needs snapshot storage", 'Remove "storage": the kept rows are drawn only once.'
        )
    return Policy(epsilon, columns, synopses, unit, storage, "synopses" in policy)


def _columns(raw: object) -> dict[str, Spec]:
    if not isinstance(raw, dict):
        hint = 'For example: {"age": {"min": 0, "max": 119, "step": 1}}.'
        raise invalid("columns", f"must be an object, not {written(raw)}", hint)
    if len(raw) > limits.COLUMNS:
        raise too_many(
            "columns", "columns", limits.COLUMNS, "Publish fewer: each one takes a share of epsilon."
        )
    return {
        as_name(name, "a key of columns"): check_spec(spec, f"columns.{name}") for name, spec in raw.items()
    }


def _own_epsilon(entry: dict[str, Any], field: str) -> Fraction:
    """0 stands for an equal share of the rest."""
    return Fraction(as_epsilon(entry["epsilon"], f"{field}.epsilon") if "epsilon" in entry else 0)


def _synopses(policy: dict[str, Any], known: list[str]) -> list[Synopsis]:
    if "synopses" not in policy:
        return [Synopsis((name,), None, Fraction(0)) for name in known]
    found: dict[frozenset[str], Synopsis] = {}
    entries = as_list(
        policy["synopses"], "synopses", limits.SYNOPSES, '[{"columns": ["age"]}]', may_be_empty=True
    )
    for place, raw in enumerate(entries):
        field = f"synopses[{place}]"
        entry = as_object(raw, field, ("columns", "epsilon"), required=("columns",))
        listed = as_list(
            entry["columns"], f"{field}.columns", limits.SYNOPSIS_COLUMNS, '["age"]', may_be_empty=True
        )
        names = tuple(as_name(name, f"{field}.columns") for name in listed)
        for name in names:
            if name not in known:
                problem = f'names {written(name)}, which is not under "columns"'
                raise invalid(f"{field}.columns", problem, suggestion(name, known, "columns"))
        if len(set(names)) < len(names):
            raise invalid(f"{field}.columns", "names a column twice", "Name each column once.")
        if frozenset(names) in found:
            raise invalid(
                field, "repeats the columns of an earlier synopsis", "Keep one, with the epsilon of both."
            )
        found[frozenset(names)] = Synopsis(names, None, _own_epsilon(entry, field))
    return list(found.values())


def _distinct(policy: dict[str, Any]) -> list[Synopsis]:
    found: dict[str, Synopsis] = {}
    entries = as_list(
        policy.get("distinct", []), "distinct", limits.COLUMNS, '[{"column": "city"}]', may_be_empty=True
    )
    for place, raw in enumerate(entries):
        field = f"distinct[{place}]"
        entry = as_object(raw, field, ("column", "epsilon"), required=("column",))
        name = as_name(entry["column"], f"{field}.column")
        if name in found:
            raise invalid(field, f"repeats the column {shown(name)}", "List each column once.")
        found[name] = Synopsis((), name, _own_epsilon(entry, field))
    return list(found.values())


def _share_out(total: Decimal, synopses: list[Synopsis]) -> tuple[Synopsis, ...]:
    if not synopses:
        raise invalid(
            "the policy", "publishes nothing", 'Put a column under "columns", or an entry under "synopses".'
        )
    claimed = sum((each.epsilon for each in synopses), Fraction(0))
    rest, sharers = Fraction(total) - claimed, sum(not each.epsilon for each in synopses)
    claim = f"does not add up: the total is {total}, and the entries' own add up to {float(claimed):.15g}"
    if sharers and rest <= 0:
        hint = "Raise the total or lower an entry's epsilon, to leave some for the entries without their own."
        raise invalid("epsilon", claim, hint)
    if not sharers and rest:
        raise invalid(
            "epsilon", claim, "Make them equal, or remove one entry's epsilon so that it takes the rest."
        )
    return tuple(each if each.epsilon else each._replace(epsilon=rest / sharers) for each in synopses)


def _privacy_unit(raw: object) -> PrivacyUnit:
    unit = as_object(raw, "privacy_unit", ("column", "max_rows"), required=("column", "max_rows"))
    return PrivacyUnit(
        as_name(unit["column"], "privacy_unit.column"),
        fields.as_whole(unit["max_rows"], "privacy_unit.max_rows", 1, limits.MAX_ROWS),
    )
