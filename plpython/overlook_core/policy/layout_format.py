"""A layout as it is stored. Format 2 only adds keys to format 1."""

import json
from decimal import Decimal
from fractions import Fraction
from typing import Any

from overlook_core.errors import BrokenInstallation, shown
from overlook_core.policy import types
from overlook_core.policy.layout import Column, Growth, Layout, Measure, PrivacyUnit, Synopsis
from overlook_core.policy.quantizers import Boundaries, Categories, Quantizer, Steps
from overlook_core.policy.tree import Tree

FORMAT = 2  # of a stored layout, and of the sealed counts and fingerprints beside it


def dump_layout(layout: Layout) -> str:
    """Exact values are strings ("-60", "1/10"), which jsonb keeps as they are."""
    return json.dumps(
        {
            "format": FORMAT,
            "epsilon": str(layout.epsilon),
            "types": list(layout.types.items()),
            "columns": [_dump_column(column) for column in layout.columns.values()],
            "synopses": [{**each._asdict(), "epsilon": str(each.epsilon)} for each in layout.synopses],
            "privacy_unit": layout.privacy_unit._asdict() if layout.privacy_unit else None,
            "storage": layout.storage,
            "mechanism": layout.mechanism,
            "delta": layout.delta and str(layout.delta),
            "rho": layout.rho and str(layout.rho),
            "measures": [_dump_measure(measure) for measure in layout.measures.values()],
            "records": layout.records,
            "growth": layout.growth._asdict() if layout.growth else None,
            "discovery": str(layout.discovery),
        }
    )


def _dump_column(column: Column) -> dict[str, Any]:
    cut = column.quantizer
    if isinstance(cut, Steps):
        cells: dict[str, Any] = {"start": str(cut.start), "width": str(cut.step)}
    elif isinstance(cut, Boundaries):
        end = None if cut.end is None else str(cut.end)
        cells = {"starts": list(map(str, cut.starts)), "end": end, "includes_end": cut.includes_end}
    else:
        cells = {"values": [str(cut.lower(cell)) for cell in range(cut.cells)]}
    return {
        "name": column.name,
        "step": column.step,
        "timezone": column.timezone,
        "cells": cut.cells,
        "fan_outs": column.tree.fan_outs,
        "shares": column.tree.shares,
        "tops": column.tree.tops,
        "clamp": cut.clamp,
        **cells,
        **({} if cut.type.scale is None else {"scale": cut.type.scale}),
    }


def load_layout(text: str) -> Layout:
    stored = json.loads(text)
    if stored["format"] not in (1, FORMAT):
        message = f"the release is stored in format {stored['format']}, which this version cannot read"
        raise BrokenInstallation(message, "Upgrade overlook-pg and run `overlook install`.")
    type_names = dict(stored["types"])
    return Layout(
        Decimal(stored["epsilon"]),
        type_names,
        {each["name"]: _load_column(each, type_names[each["name"]]) for each in stored["columns"]},
        tuple(
            Synopsis(
                tuple(each["columns"]),
                each["distinct"],
                Fraction(each["epsilon"]),
                each.get("measure"),
                each.get("period"),
            )
            for each in stored["synopses"]
        ),
        PrivacyUnit(**stored["privacy_unit"]) if stored["privacy_unit"] else None,
        stored["storage"],
        stored.get("mechanism", 1),
        Decimal(stored["delta"]) if stored.get("delta") else None,
        Fraction(stored["rho"]) if stored.get("rho") else None,
        {each["name"]: _load_measure(each, type_names[each["name"]]) for each in stored.get("measures", [])},
        stored.get("records", False),
        growth=Growth(**stored["growth"]) if stored.get("growth") else None,
        discovery=Fraction(stored.get("discovery", 0)),
    )


def _load_column(stored: dict[str, Any], type_name: str) -> Column:
    try:
        kind = types.column_type(type_name, stored["timezone"], stored.get("scale"))
    except ValueError:
        message = f"this server does not know the time zone {shown(stored['timezone'])}"
        raise BrokenInstallation(message, "Install or update its tzdata package.") from None

    def value(text: str | None) -> types.Value:
        if text is None or type_name in types.TEXT_TYPES:
            return text
        return _number(text)

    if "width" in stored:
        cut: Quantizer = Steps(kind, value(stored["start"]), value(stored["width"]), stored["cells"])
    elif "starts" in stored:
        cut = Boundaries(
            kind, list(map(value, stored["starts"])), value(stored["end"]), stored["includes_end"]
        )
    else:
        cut = Categories(kind, list(map(value, stored["values"])))
    cut.clamp = stored.get("clamp", False)
    tree = Tree(stored["cells"], stored["fan_outs"], stored["shares"], stored.get("tops"))
    return Column(stored["name"], cut, tree, stored["step"], stored["timezone"])


def _number(text: str) -> int | Fraction:
    return Fraction(text) if "/" in text else int(text)


def _dump_measure(measure: Measure) -> dict[str, Any]:
    bounds = {"low": str(measure.low), "high": str(measure.high), "unit": str(measure.unit)}
    return {"name": measure.name, "scale": measure.type.scale, **bounds}


def _load_measure(stored: dict[str, Any], type_name: str) -> Measure:
    kind = types.column_type(type_name, scale=stored["scale"])
    return Measure(stored["name"], kind, *(_number(stored[key]) for key in ("low", "high", "unit")))
