"""A policy bound to its columns' types: every choice that fixes a release's counts and noise.

A release stores its layout, so neither new code nor new time zone rules can move a cell or a node.
"""

import json
import math
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from overlook_core.errors import BrokenInstallation, UnknownColumn, shown, spelled_out, suggestion
from overlook_core.policy import types
from overlook_core.policy.quantizers import Boundaries, Categories, Quantizer, Steps
from overlook_core.policy.tree import Tree

FORMAT = 1  # of a stored layout, and of the sealed counts and fingerprints beside it
MECHANISM = 1  # the numbering of nodes and their noise


class Synopsis(NamedTuple):
    """Counts over `columns`; or, if `distinct` names a column, the one count of its distinct values."""

    columns: tuple[str, ...]
    distinct: str | None
    epsilon: Fraction


class PrivacyUnit(NamedTuple):
    column: str
    max_rows: int


class Column(NamedTuple):
    name: str
    quantizer: Quantizer
    tree: Tree
    step: str | None  # as the policy gave it
    timezone: str | None


class Layout(NamedTuple):
    epsilon: Decimal
    types: dict[str, str]  # of every source column that is read
    columns: dict[str, Column]
    synopses: tuple[Synopsis, ...]
    privacy_unit: PrivacyUnit | None
    storage: str

    def column(self, name: object) -> Column:
        if not isinstance(name, str) or name not in self.columns:
            hint = suggestion(str(name), list(self.columns), "published columns")
            raise UnknownColumn(
                f"column {spelled_out(str(name)) if name is not None else 'NULL'} is not published", hint
            )
        return self.columns[name]

    def trees(self, synopsis: Synopsis) -> list[Tree]:
        return [self.columns[name].tree for name in synopsis.columns]

    def base_scale(self, synopsis: Synopsis) -> Fraction:
        """The noise scale of a node that has all of the synopsis's epsilon."""
        return (self.privacy_unit.max_rows if self.privacy_unit else 1) / synopsis.epsilon

    def cells(self, synopsis: Synopsis) -> int:
        """Not counting missing cells."""
        return math.prod(tree.cells for tree in self.trees(synopsis))

    def cells_with_missing(self, synopsis: Synopsis) -> int:
        return math.prod(tree.cells + 1 for tree in self.trees(synopsis))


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
        **cells,
        **({} if cut.type.scale is None else {"scale": cut.type.scale}),
    }


def load_layout(text: str) -> Layout:
    stored = json.loads(text)
    if stored["format"] != FORMAT:
        message = f"the release is stored in format {stored['format']}, which this version cannot read"
        raise BrokenInstallation(message, "Upgrade overlook-pg and run `overlook install`.")
    type_names = dict(stored["types"])
    return Layout(
        Decimal(stored["epsilon"]),
        type_names,
        {each["name"]: _load_column(each, type_names[each["name"]]) for each in stored["columns"]},
        tuple(
            Synopsis(tuple(each["columns"]), each["distinct"], Fraction(each["epsilon"]))
            for each in stored["synopses"]
        ),
        PrivacyUnit(**stored["privacy_unit"]) if stored["privacy_unit"] else None,
        stored["storage"],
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
        return Fraction(text) if "/" in text else int(text)

    if "width" in stored:
        cut: Quantizer = Steps(kind, value(stored["start"]), value(stored["width"]), stored["cells"])
    elif "starts" in stored:
        cut = Boundaries(
            kind, list(map(value, stored["starts"])), value(stored["end"]), stored["includes_end"]
        )
    else:
        cut = Categories(kind, list(map(value, stored["values"])))
    tree = Tree(stored["cells"], stored["fan_outs"], stored["shares"])
    return Column(stored["name"], cut, tree, stored["step"], stored["timezone"])
