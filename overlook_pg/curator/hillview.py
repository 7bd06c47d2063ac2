"""Converting Hillview's privacy_metadata.json into a policy."""

import math
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import combinations
from typing import Any, NamedTuple

from overlook_core import limits
from overlook_core.errors import shown, suggestion
from overlook_pg.curator.json_text import compact_json
from overlook_pg.curator.source import Column
from overlook_pg.errors import InvalidPolicy, LimitExceeded, UnknownColumn

Spec = dict[str, Any]

_HOUR = 3_600_000
_DAY = 24 * _HOUR
_UNITS = {"day": _DAY, "hour": _HOUR, "minute": 60_000, "second": 1000}
_NOUNS = ["row count", "column", "pair"]
_RANGE = ("globalMin", "globalMax", "granularity")


class Converted(NamedTuple):
    policy: dict[str, Any]
    costs: list[str]
    warnings: list[str]


def convert(metadata: dict[str, Any], table: list[Column] | None) -> Converted:
    """Without the table's columns, numbers stay numbers and text stays text."""
    quantizations = _quantizations(metadata)
    groups = [group for size in range(3) for group in combinations(quantizations, size)]
    if len(groups) > limits.LISTED_SYNOPSES:
        raise LimitExceeded(
            f"{len(quantizations)} columns and their pairs make more than {limits.LISTED_SYNOPSES} synopses",
            "Remove the columns that you do not need from the file.",
        )
    warnings: list[str] = []
    columns = {name: _column(name, table) for name in quantizations} if table is not None else {}
    names = {name: columns[name].name if columns else name for name in quantizations}
    if len(set(names.values())) < len(names):
        raise _invalid("quantization", "names one column of the table twice", "Remove one of the spellings.")
    specs = {
        names[name]: _spec(name, raw, columns.get(name), warnings) for name, raw in quantizations.items()
    }

    epsilons = {group: _epsilon(metadata, group) for group in groups}
    for key in sorted(_section(metadata, "epsilons").keys() - set(map(_key, groups))):
        warnings.append(
            f"epsilons[{shown(key)}] is not used: it names no column, and no pair in sorted order."
        )
    policy = {
        "epsilon": sum(epsilons.values()),
        "columns": specs,
        "synopses": [
            {"columns": [names[name] for name in group], "epsilon": epsilon}
            for group, epsilon in epsilons.items()
        ],
    }
    costs = [
        f"{count} {_NOUNS[size]}{'s' * (count > 1)} at {epsilon} = {count * epsilon}"
        for (size, epsilon), count in Counter((len(group), each) for group, each in epsilons.items()).items()
    ]
    return Converted(policy, costs, warnings)


def _invalid(field: str, problem: str, hint: str) -> InvalidPolicy:
    return InvalidPolicy(f"invalid Hillview policy: {field} {problem}", hint)


def _section(parent: dict[str, Any], key: str) -> dict[str, Any]:
    section = {} if parent.get(key) is None else parent[key]
    if not isinstance(section, dict):
        raise _invalid(key, "must be an object", "Give the file as Hillview wrote it.")
    return section


def _number(raw: object, field: str) -> Decimal:
    if isinstance(raw, bool) or not isinstance(raw, int | Decimal):
        raise _invalid(field, f"cannot be {compact_json(raw)[:60]}", "Give a number, without quotes.")
    return Decimal(raw)


def _quantizations(metadata: dict[str, Any]) -> dict[str, Any]:
    outer = _section(metadata, "quantization")
    found = _section(outer, "quantization") if "quantization" in outer else outer
    if not found:
        raise _invalid(
            "quantization",
            "lists no column",
            "Give Hillview's privacy_metadata.json. A policy of overlook-pg needs no import.",
        )
    return {name: _section(found, name) for name in found}


def _key(group: tuple[str, ...]) -> str:
    return "+".join(sorted(group, key=lambda name: name.encode("utf-16-be")))  # as Java sorts


def _epsilon(metadata: dict[str, Any], group: tuple[str, ...]) -> Decimal:
    for section, key in [("epsilons", _key(group)), ("defaultEpsilons", str(len(group)))]:
        if key in _section(metadata, section):
            return _in_range(metadata[section][key], f"{section}[{shown(key)}]")
    if "defaultEpsilon" in metadata:
        return _in_range(metadata["defaultEpsilon"], "defaultEpsilon")
    raise _invalid(
        f"the {_NOUNS[len(group)]} {_key(group)}".rstrip(),
        "has no epsilon",
        f'Add "{len(group)}" to defaultEpsilons, or add defaultEpsilon.',
    )


def _in_range(raw: object, field: str) -> Decimal:
    if not limits.MIN_EPSILON <= (epsilon := _number(raw, field)) <= limits.MAX_EPSILON:
        raise _invalid(field, f"cannot be {epsilon}", f"Give {limits.MIN_EPSILON} to {limits.MAX_EPSILON:,}.")
    return epsilon


def _column(name: str, table: list[Column]) -> Column:
    """Loading a CSV file into PostgreSQL often lowers the case of its names."""
    matches = [each for each in table if each.name == name] or [
        each for each in table if each.name.casefold() == name.casefold()
    ]
    if len(matches) != 1:
        raise UnknownColumn(
            f"the table has no column {shown(name)}",
            suggestion(name, [each.name for each in table], "columns"),
        )
    return matches[0]


def _spec(name: str, raw: Spec, column: Column | None, warnings: list[str]) -> Spec:
    if column and column.family in ("boolean", "enum"):
        warnings.append(
            f"{shown(name)} has the type {column.declared_type}, so each value gets its own cell."
        )
        return {"values": column.labels or [False, True]}
    is_text = "leftBoundaries" in raw
    if column and (column.family is None or is_text != (column.family == "text")):
        problem = f"has cells of {'text' if is_text else 'numbers'}, and the column is {column.declared_type}"
        raise _invalid(shown(name), problem, "Change the column's type, or remove it from the file.")
    if is_text:
        end = {} if raw.get("globalMax") is None else {"max": raw["globalMax"]}
        return {"boundaries": raw["leftBoundaries"], **end}

    if missing := [key for key in _RANGE if key not in raw]:
        raise _invalid(
            shown(name), f"lacks {missing[0]}", f"It needs leftBoundaries, or {', '.join(_RANGE)}."
        )
    low, high, step = (_number(raw[key], f"{name}.{key}") for key in _RANGE)
    if step <= 0 or low > high:
        raise _invalid(
            shown(name), "has no cells", "Give a granularity above 0, and globalMin up to globalMax."
        )
    if column is None:
        if high >= 10**11 and not step % 1000:
            warnings.append(f"{shown(name)} looks like dates in epoch milliseconds. --table converts them.")
    elif column.family == "integer":
        return _integer_spec(name, low, high, step)
    elif column.family != "number":
        return _time_spec(name, str(column.family), low, high, step)
    return {"min": low, "max": high, "step": step}


def _integer_spec(name: str, low: Decimal, high: Decimal, step: Decimal) -> Spec:
    """The same groups of integers, with the whole edges that an integer column needs."""
    if step <= 1 or step == int(step):
        return {"min": math.ceil(low), "max": math.floor(high), "step": math.ceil(step)}
    if (high - low) / step >= limits.LISTED_CELLS:
        raise _invalid(f"{name}.granularity", "must be whole for this many cells of integers", "Round it.")
    starts = (math.ceil(low + cell * step) for cell in range(int((high - low) / step) + 1))
    return {"boundaries": [start for start in starts if start <= high], "max": math.floor(high)}


def _time_spec(name: str, family: str, low: Decimal, high: Decimal, step: Decimal) -> Spec:
    units = ["day"] if family == "date" else list(_UNITS)
    unit = next((each for each in units if step < 10**20 and not step % _UNITS[each]), None)
    if unit is None:
        hint = f"Give a multiple of {_UNITS[units[-1]]} milliseconds."
        raise _invalid(f"{name}.granularity", f"must be whole {units[-1]}s for a {family}", hint)
    try:
        first, last = (datetime(1970, 1, 1) + timedelta(milliseconds=int(each)) for each in (low, high))
        if family == "date":
            # The file holds midnights in its author's zone, and summer time may move the last by an hour.
            days = (high - low + (0 if (high - low) % _HOUR else _HOUR)) // _DAY
            start = (first + timedelta(hours=13)).date()  # zones from UTC-10 to UTC+13
            ends = [start.isoformat(), (start + timedelta(days=int(days))).isoformat()]
        elif family == "time":
            ends = [first.time().isoformat(), "23:59:59.999999" if high >= _DAY else last.time().isoformat()]
        else:
            ends = [first.isoformat(), last.isoformat()]
    except ArithmeticError:
        raise _invalid(shown(name), "has a bound that is no date", "Give milliseconds since 1970.") from None
    count = int(step / _UNITS[unit])
    return {"min": ends[0], "max": ends[1], "step": f"{count} {unit}{'s' * (count > 1)}"}
