"""Releases, and a policy's cost and its fit to the rows, as lines for the terminal."""

from collections.abc import Sequence
from decimal import Decimal

from overlook_pg.cli.output import table_lines
from overlook_pg.curator import summary
from overlook_pg.curator.summary import Report

SYNOPSIS_FIELDS = [
    *("synopsis", "kind", "columns", "epsilon", "cells", "cell_margin", "range_margin"),
    *("bucket_margin", "measure", "sum_margin", "by"),
]
_RELEASE_TABLE = ["release", "source", "epsilon", "delta", "storage", "unit", "published_at", "published_by"]
_BESIDE = ["mean +/-", "by a column", "by two", "by three"]


def number(value: Decimal | int) -> str:
    """Exact, without trailing zeros."""
    text = format(Decimal(value), "f")
    return text.rstrip("0").rstrip(".") if "." in text else text


def delta_text(delta: Decimal | int) -> str:
    """Exact, and as people write it: 1e-6."""
    return format(Decimal(delta).normalize(), "e") if delta else "0"


def cost_text(epsilon: Decimal | int, delta: Decimal | int | None) -> str:
    return f"epsilon {number(epsilon)}" + (f" and delta {delta_text(delta)}" if delta else "")


def counted(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def freshness(release: Report) -> str:
    """Of a growing release: a row of overlook.releases, or the reply of overlook.refresh."""
    through, left = release["closed_through"], release["periods_left"]
    held = f"It holds the rows before {through}" if through else "It holds no period yet"
    return f"{held}, with room for {counted(left, 'more period')}." if left else f"{held}, and is full."


def synopsis_rows(report: Report) -> list[list[object]]:
    values = ([each.get(field) for field in SYNOPSIS_FIELDS] for each in report["synopses"])
    return [[", ".join(each) if isinstance(each, list) else each for each in row] for row in values]


def protected(report: Report) -> str:
    if not (unit := report["privacy_unit"]):
        return "each row"
    growth = report.get("growth")
    return f"each {unit['column']}" + (f" in each period of {growth['column']}" if growth else "")


def total_line(report: Report) -> str:
    unit, delta = report["privacy_unit"], report.get("delta")
    cap = f" (up to {unit['max_rows']:,} rows)" if unit else ""
    total = number(report["epsilon"]) + (f", with delta {delta_text(delta)}" if delta else "")
    noise = f" Noise: {report['noise'].capitalize()}." if delta else ""
    return (
        f"Total epsilon: {total}, protecting {protected(report)}{cap}.{noise} Storage: {report['storage']}."
    )


def cost_lines(report: Report) -> list[str]:
    return [*_count_lines(report), *_mean_lines(report), *_growth_lines(report), total_line(report)]


def _growth_lines(report: Report) -> list[str]:
    if not (growth := report.get("growth")):
        return []
    lines = [
        f"It grows by {growth['column']}, for {counted(growth['periods'], 'period')}. "
        "Each +/- is for all of them together, near the end."
    ]
    if unit := report["privacy_unit"]:
        lines.append(
            f"The total is for one period. Each further one weakens the protection of a {unit['column']}."
        )
    return lines


def _count_lines(report: Report) -> list[str]:
    if not (groups := summary.count_groups(report)):
        return []
    grouped = any(each.synopses > 1 for each in groups)
    table: dict[str, list[object]] = {
        "synopses" if grouped else "synopsis": [each.title for each in groups],
        "number": [each.synopses for each in groups if grouped],
        **_shares(report, [each.epsilon for each in groups]),
        "cells": [each.cells for each in groups if not grouped],
        "cell +/-": [each.cell_margin for each in groups],
        "bucket +/-": [each.bucket_margin for each in groups],
        "range +/-": [each.range_margin for each in groups],
    }
    legend = ["+/- is the 99% interval on the count of a typical cell, default bucket and range."]
    if grouped:
        counts = (each for each in report["synopses"] if each["kind"] != "measure")
        worst = max(counts, key=_bucket_margin)
        widest = f"+/- {_bucket_margin(worst):,}, for ({summary.title(worst, report)})"
        legend.append(
            f"The widest for a bucket is {widest}. There are {len(report['synopses']):,} synopses in all."
        )
    return [*_filled_table(table), "", *legend]


def _bucket_margin(synopsis: Report) -> int:
    """A release of mechanism 1 has none recorded."""
    return int(synopsis.get("bucket_margin") or synopsis["cell_margin"])


def _mean_lines(report: Report) -> list[str]:
    if not (costs := summary.measure_costs(report)):
        return []
    table: dict[str, list[object]] = {
        "measure": [each.name for each in costs],
        "synopses": [each.synopses for each in costs],
        **_shares(report, [each.epsilon for each in costs]),
    }
    for size, heading in enumerate(_BESIDE):
        table[heading] = [_digits(each.mean_margins.get(size), 2) for each in costs]
    legend = f"+/- is roughly that of a mean of {summary.MEAN_ROWS:,} rows. Ten times the rows get a tenth."
    return ["", *_filled_table(table), "", legend, ""]


def _shares(report: Report, epsilons: list[Decimal]) -> dict[str, list[object]]:
    """Gaussian synopses share rho, and none has an epsilon that could be added to another's."""
    own = report.get("noise") != "gaussian"
    return {
        "epsilon": [Decimal(number(round(each, 6))) for each in epsilons if own],
        "%": [round(100 * each / Decimal(report["epsilon"]), 1) for each in epsilons],
    }


def column_lines(report: Report, fit: Report | None = None) -> list[str]:
    """The columns and measures. With `fit`, the reply of overlook.preview_rows, how the rows suit them."""
    columns = report["columns"]
    table: dict[str, list[object]] = {"column": [each["name"] for each in columns]}
    for field in ("type", "cells", "low", "high", "step", "timezone"):
        table[field] = [each[field] for each in columns]
    if any(each.get("clamp") or each.get("other") is not None for each in columns):
        table["outside goes to"] = [_outside(each) for each in columns]
    for miss in ("null", "outside") if fit else ():
        table[miss] = [fit["columns"][each["name"]][miss] for each in columns if fit]
    parts = [_filled_table(table), _measure_lines(report, fit)]
    return [line for part in parts if part for line in ["", *part]][1:]


def _outside(column: Report) -> str:
    return "ends" if column["clamp"] else "missing" if column["other"] is None else f'"{column["other"]}"'


def _measure_lines(report: Report, fit: Report | None) -> list[str]:
    rows = []
    for each in report.get("measures", ()):
        rows.append([each["name"], each["type"], *(Decimal(each[end]) for end in ("low", "high"))])
        if fit:
            found = fit["measures"][each["name"]]
            rows[-1] += [found["below"], found["above"], *summary.clamping(found)]
    clamped = ["below", "above", "mean", "clamped", "moves by"] if fit else []
    return table_lines(["measure", "type", "min", "max", *clamped], rows) if rows else []


def fit_lines(report: Report, fit: Report) -> list[str]:
    caught = any(each["clamp"] or each["other"] is not None for each in report["columns"])
    missing = "Null rows" if caught else "Null and outside rows"
    lines = [f"The source has {fit['rows']:,} rows. {missing} count as missing."]
    for name in (each["name"] for each in report["measures"]):
        if summary.clamping_matters(found := fit["measures"][name]):
            mean, clamped, _ = summary.clamping(found)
            lines.append(
                f"Clamping moves the mean of {name} from {mean:f} to {clamped:f}. No +/- covers that."
            )
    if unit := report["privacy_unit"]:
        lines += [
            f"{_part(fit['without_person'], fit)} have no {unit['column']}, and are dropped.",
            f"{_part(fit['over_cap'], fit)} are over the cap of {unit['max_rows']:,}, and are dropped.",
        ]
    return lines


def release_lines(releases: Sequence[Report]) -> list[str]:
    table: dict[str, list[object]] = {field: [each[field] for each in releases] for field in _RELEASE_TABLE}
    table["delta"] = [delta_text(each["delta"]) if each["delta"] else None for each in releases]
    growing = [
        f"{each['release']} grows by {each['period_column']}. {freshness(each)}"
        for each in releases
        if each["period_column"]
    ]
    return _filled_table(table) + ([""] if growing else []) + growing


def _filled_table(table: dict[str, list[object]]) -> list[str]:
    """Without the columns that hold nothing."""
    kept = {name: values for name, values in table.items() if any(each is not None for each in values)}
    return table_lines(list(kept), zip(*kept.values(), strict=True)) if kept else []


def _digits(value: float | None, digits: int) -> Decimal | None:
    return None if value is None else Decimal(f"{value:.{digits}g}")


def _part(rows: int, fit: Report) -> str:
    return f"{rows:,} rows ({rows / max(fit['rows'], 1):.1%})"
