"""A report's synopses in a few lines, however many there are."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Context, Decimal
from typing import Any, NamedTuple

Report = Mapping[str, Any]

MEAN_ROWS = 1000  # the bucket for which a mean's margin is given
_LISTED = 20  # more synopses than these are grouped
_MEAN_DIGITS = 5
_NOTABLE_MOVE = Decimal("0.01")
_SETS = ["(row count)", "each column", "pairs", "triples"]


class Group(NamedTuple):
    """One synopsis, or several alike. A margin is their geometric mean."""

    title: str
    kind: str
    size: int  # in columns
    synopses: int
    epsilon: Decimal
    cells: int | None
    cell_margin: int | None
    bucket_margin: int | None
    range_margin: int | None


class MeasureCost(NamedTuple):
    name: str
    synopses: int
    epsilon: Decimal
    mean_margins: dict[int, float]  # over MEAN_ROWS rows, by the number of columns beside it


def count_groups(report: Report) -> list[Group]:
    """The synopses of counts, then the distinct counts."""
    synopses = [each for each in report["synopses"] if each["kind"] != "measure"]
    alike = defaultdict(list)
    for place, each in enumerate(synopses):
        counted = each["columns"][0] if each["kind"] == "distinct" else ""
        alike[counted, len(axes(each, report)), place * (len(synopses) <= _LISTED)].append(each)
    keys = sorted(alike, key=lambda key: (bool(key[0]), key[2], key[:2]))
    return [_group(alike[key], report) for key in keys]


def measure_costs(report: Report) -> list[MeasureCost]:
    costs = []
    for name in (each["name"] for each in report.get("measures", ())):
        own = [each for each in report["synopses"] if each["measure"] == name]
        margins = {
            size: _typical([each["sum_margin"] for each in own if len(axes(each, report)) == size])
            / MEAN_ROWS
            for size in sorted({len(axes(each, report)) for each in own})
        }
        costs.append(MeasureCost(name, len(own), _epsilon(own), margins))
    return costs


def clamping(found: Report) -> tuple[Decimal | None, Decimal | None, Decimal | None]:
    """From a measure's entry of overlook.preview_rows: its mean, its clamped mean and their difference."""
    digits = Context(prec=_MEAN_DIGITS)
    if found["mean"] is None or found["clamped_mean"] is None:  # no value, or an infinite one
        return (
            None,
            None if found["clamped_mean"] is None else digits.plus(Decimal(found["clamped_mean"])),
            None,
        )
    mean, clamped = Decimal(found["mean"]), Decimal(found["clamped_mean"])
    return digits.plus(mean), digits.plus(clamped), Context(prec=2).subtract(clamped, mean).normalize()


def clamping_matters(found: Report) -> bool:
    mean, _, move = clamping(found)
    return mean is not None and move is not None and abs(move) > abs(mean) * _NOTABLE_MOVE


def axes(synopsis: Report, report: Report) -> Sequence[str]:
    """The columns whose cells a synopsis has, but for the period, which all have."""
    names: Sequence[str] = synopsis.get("by") or () if synopsis["kind"] == "distinct" else synopsis["columns"]
    return [name for name in names if name != (report.get("growth") or {}).get("column")]


def title(synopsis: Report, report: Report) -> str:
    by = ", ".join(axes(synopsis, report))
    if synopsis["kind"] == "counts":
        return by or ", ".join(synopsis["columns"]) or _SETS[0]
    subject = f"distinct {synopsis['columns'][0]}" if synopsis["kind"] == "distinct" else synopsis["measure"]
    return f"{subject} by {by}" if by else subject


def _group(synopses: list[Report], report: Report) -> Group:
    first, size, alone = synopses[0], len(axes(synopses[0], report)), len(synopses) == 1
    name = _SETS[size]
    if first["kind"] == "distinct":
        name = f"distinct {first['columns'][0]} by {'a column' if size == 1 else name}"
    cell, bucket, span = (
        None if first.get(field) is None else round(_typical([each[field] for each in synopses]))
        for field in ("cell_margin", "bucket_margin", "range_margin")
    )
    cells = first["cells"] if alone else None
    name = title(first, report) if alone else name
    return Group(name, first["kind"], size, len(synopses), _epsilon(synopses), cells, cell, bucket, span)


def _epsilon(synopses: list[Report]) -> Decimal:
    return sum((Decimal(each["epsilon"]) for each in synopses), Decimal(0))


def _typical(margins: Sequence[float | Decimal]) -> float:
    return math.exp(sum(map(math.log, margins)) / len(margins)) if all(margins) else 0.0
