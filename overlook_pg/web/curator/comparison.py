"""A preview's true and noisy counts or means, as two charts on one scale."""

from collections.abc import Sequence

from overlook_pg.charts import heatmap_spec, histogram_spec
from overlook_pg.charts.quantity import Quantity
from overlook_pg.charts.theme import Row, Spec
from overlook_pg.web.selections import selectable

HEIGHT = 300
_PADDING = 0.08


def compare(rows: Sequence[Row], x: str, y: str | None, width: int, log: bool) -> Spec:
    if not rows:
        return {"exact": None, "noisy": None}
    exact = [{**row, **dict.fromkeys(("count", "ci_low", "ci_high"), row["true_count"])} for row in rows]
    tallest = max(row["true_count"] for row in rows)
    margin = max(row["ci_high"] - row["count"] for row in rows)
    options: Spec = {"width": width, "height": HEIGHT, "log": log}
    if y is None:
        # From the true counts, so that the scale holds still while the noise is drawn again.
        options |= {"span": (min(row["true_count"] for row in rows) - 2 * margin, tallest + 2 * margin)}
        specs = [
            histogram_spec(_one_column(exact), x, exact=True, **options),
            histogram_spec(_one_column(rows), x, **options),
        ]
    else:
        # True counts with the noise's margins, for the same reason.
        scale = [{"count": row["true_count"], "ci_high": row["true_count"] + margin} for row in rows]
        specs = [heatmap_spec(each, x, y, scaled_to=scale, **options) for each in (exact, rows)]
    return {
        "exact": specs[0],
        "noisy": specs[1],
        "axes": _axes(rows, x, y),
        "margin": margin,
        "pixels": margin * HEIGHT / tallest if tallest else None,
        "height": HEIGHT,
        "lost": sum(row["true_count"] for row in rows if row["ci_low"] <= 0),
        "total": sum(row["true_count"] for row in rows),
    }


def compare_means(rows: Sequence[Row], x: str, y: str | None, width: int, mean: Quantity) -> Spec:
    """The scale is that of the means that noise leaves clear, and the margin the widest of theirs."""
    if not rows:
        return {"exact": None, "noisy": None}
    exact = [{**row, **dict.fromkeys(mean.fields, row["true_mean"])} for row in rows]
    known = list(filter(mean.knows, rows))
    clear = list(filter(mean.is_clear, known)) or known
    ends = [row[key] for row in clear for key in (*mean.fields, "true_mean") if row[key] is not None]
    low, high = min(ends, default=mean.low), max(ends, default=mean.high)
    margin = max((mean.of(row).width / 2 for row in clear), default=0)
    options: Spec = {"width": width, "height": HEIGHT, "quantity": mean}
    if y is None:
        options["span"] = (low - (high - low) * _PADDING, high + (high - low) * _PADDING)
        specs = [
            histogram_spec(_one_column(exact), x, exact=True, **options),
            histogram_spec(_one_column(rows), x, **options),
        ]
    else:
        specs = [heatmap_spec(each, x, y, scaled_to=rows, **options) for each in (exact, rows)]
    return {
        "exact": specs[0],
        "noisy": specs[1],
        "axes": _axes(rows, x, y),
        "margin": float(f"{margin:.2g}"),
        "pixels": margin * HEIGHT / (high - low) if clear and high > low else None,
        "height": HEIGHT,
        "lost": sum(row["true_count"] for row in rows if not mean.knows(row)),
        "total": sum(row["true_count"] for row in rows),
    }


def _axes(rows: Sequence[Row], x: str, y: str | None) -> Spec:
    return {"x": selectable(x, rows, "x_")} | ({} if y is None else {"y": selectable(y, rows, "y_")})


def _one_column(rows: Sequence[Row]) -> list[Row]:
    return [{key.removeprefix("x_"): value for key, value in row.items()} for row in rows]
