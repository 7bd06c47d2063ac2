"""JSON with exact decimals, laid out as a person would write it."""

import json
import math
from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from typing import Any

_WIDTH = 110


def load_json(text: str | bytes) -> Any:
    """For JSON that a program wrote. `typed_json` reads what people write."""
    return json.loads(text, parse_float=Decimal)


def dump_json(value: object, indent: int = 0) -> str:
    """One entry a line at the top. Below that, whatever fits on a line stays on it."""
    one_line = compact_json(value)
    if not value or not isinstance(value, Mapping | list | tuple):
        return one_line
    children = list(value.values() if isinstance(value, Mapping) else value)
    is_flat = not any(isinstance(child, Mapping) for child in children)
    if indent and is_flat and indent + len(one_line) <= _WIDTH:
        return one_line
    margin = " " * (indent + 2)
    if isinstance(value, Mapping):
        lines = [f"{compact_json(str(key))}: {dump_json(child, indent + 2)}" for key, child in value.items()]
    elif is_flat:
        lines = _packed([compact_json(child) for child in children], _WIDTH - len(margin))
    else:
        lines = [dump_json(child, indent + 2) for child in children]
    body = ",\n".join(margin + line for line in lines)
    return f"{one_line[0]}\n{body}\n{' ' * indent}{one_line[-1]}"


def compact_json(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{compact_json(str(key))}: {compact_json(child)}" for key, child in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(compact_json(child) for child in value) + "]"
    if isinstance(value, Decimal) and value.is_finite():
        return format(value, "f") if abs(value.adjusted()) < 20 else str(value)
    if isinstance(value, date | time):
        return f'"{value.isoformat()}"'
    if isinstance(value, float) and not math.isfinite(value):
        return f'"{Decimal(value)}"'
    return json.dumps(value, ensure_ascii=False, default=str)


def _packed(items: list[str], width: int) -> list[str]:
    lines = items[:1]
    for item in items[1:]:
        if len(lines[-1]) + len(item) + 3 <= width:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return lines
