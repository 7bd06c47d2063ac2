"""A policy's cost and its fit to the rows, as lines for the terminal."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from overlook_pg.cli.output import table_lines

Report = Mapping[str, Any]

SYNOPSIS_FIELDS = ["synopsis", "kind", "columns", "epsilon", "cells", "cell_margin", "range_margin"]


def number(value: Decimal | int) -> str:
    """Exact, without trailing zeros."""
    text = format(Decimal(value), "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def synopsis_rows(report: Report) -> list[list[object]]:
    return [
        [", ".join(each[field]) if field == "columns" else each[field] for field in SYNOPSIS_FIELDS]
        for each in report["synopses"]
    ]


def total_line(report: Report) -> str:
    unit = report["privacy_unit"]
    protected = f"each {unit['column']} (up to {unit['max_rows']:,} rows)" if unit else "each row"
    return (
        f"Total epsilon: {number(report['epsilon'])}, protecting {protected}. Storage: {report['storage']}."
    )


def cost_lines(report: Report) -> list[str]:
    total = Decimal(report["epsilon"])
    rows = [
        [
            _title(each),
            Decimal(number(round(Decimal(each["epsilon"]), 6))),
            round(100 * Decimal(each["epsilon"]) / total, 1),
            *(each[field] for field in ("cells", "cell_margin", "range_margin")),
        ]
        for each in report["synopses"]
    ]
    return [
        *table_lines(["synopsis", "epsilon", "%", "cells", "cell +/-", "range +/-"], rows),
        "",
        "+/- is the 99% interval on the count of one cell, and of a typical range.",
        total_line(report),
    ]


def column_lines(report: Report, fit: Report | None = None) -> list[str]:
    """With `fit`, the reply of overlook.preview_rows, also the rows that miss each column's cells."""
    fields = ["type", "cells", "low", "high", "step"]
    if any(each["timezone"] for each in report["columns"]):
        fields.append("timezone")
    misses = ["null", "outside"] if fit else []
    rows = [
        [each["name"], *(each[field] for field in fields)]
        + [fit["columns"][each["name"]][miss] for miss in misses if fit]
        for each in report["columns"]
    ]
    return table_lines(["column", *fields, *misses], rows)


def fit_lines(report: Report, fit: Report) -> list[str]:
    lines = [f"The source has {fit['rows']:,} rows. Null and outside rows count as missing."]
    if unit := report["privacy_unit"]:
        lines += [
            f"{_part(fit['without_person'], fit)} have no {unit['column']}, and are dropped.",
            f"{_part(fit['over_cap'], fit)} are over the cap of {unit['max_rows']:,}, and are dropped.",
        ]
    return lines


def _part(rows: int, fit: Report) -> str:
    return f"{rows:,} rows ({rows / max(fit['rows'], 1):.1%})"


def _title(synopsis: Report) -> str:
    columns = ", ".join(synopsis["columns"])
    return f"distinct {columns}" if synopsis["kind"] == "distinct" else columns or "(row count)"
