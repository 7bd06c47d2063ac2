"""A pie whose legend gives each share as a range."""

import math
from collections.abc import Sequence

from overlook_pg.charts import theme
from overlook_pg.charts.theme import Row, Spec

MOST_SLICES = len(theme.SLICES)
_LINE = 30


def pie_spec(rows: Sequence[Row], column: str, total: Row, *, width: int = 640) -> Spec:
    """Up to nine rows of private_histogram as slices. `total` is the private_count over the same cells.

    A share's range runs from the least count over the most total to the most count over the least total.
    """
    drawn = sum(max(row["count"], 0) for row in rows) or 1
    beside = width >= 620
    radius = min(170, (width - 24) // 2)
    legend_width = min(width - 2 * radius - 80, 340) if beside else width - 24
    left = (width - 2 * radius - 56 - legend_width) // 2 if beside else (width - 8) // 2 - radius
    legend_left = left + 2 * radius + 56 if beside else 8
    legend_top = radius + 8 - _LINE * (len(rows) - 1) / 2 if beside else 2 * radius + 48
    slices, angle = [], 0.0
    for at, row in enumerate(rows):
        turn = math.tau * max(row["count"], 0) / drawn
        least = min(max(row["ci_low"], 0) / max(total["ci_high"], 1), 1)
        most = min(max(row["ci_high"], 0) / total["ci_low"], 1) if total["ci_low"] > 0 else 1
        clear = row["ci_low"] > 0
        slices.append(
            {key: row[key] for key in ("count", "ci_low", "ci_high")}
            | {
                "across": at,
                "place": row["label"],
                "interval": theme.interval_text(row),
                "share": theme.percent_text(least, most),
                "state": "clear" if clear else "noise",
                "colour": theme.SLICES[at % MOST_SLICES] if clear else theme.RULE,
                "start": angle,
                "end": angle + turn,
                "line": legend_top + at * _LINE,
            }
        )
        angle += turn
    colour = {"fill": {"field": "colour", "type": "nominal", "scale": None}}
    line = {"y": theme.number("line") | {"scale": None, "axis": None}}
    arcs = {
        "name": "targets",
        "mark": {
            "type": "arc",
            "x": left + radius,
            "y": radius + 8,
            "outerRadius": radius,
            "innerRadius": radius * 0.56,
            "stroke": "white",
            "strokeWidth": 2,
        },
        "encoding": {
            "theta": theme.number("start") | {"scale": None, "stack": None},
            "theta2": {"field": "end"},
            "tooltip": [*theme.TOOLTIP, {"field": "share", "type": "nominal", "title": "Share"}],
            **colour,
        },
    }
    text = {"type": "text", "fontSize": 13, "baseline": "middle"}
    legend = [
        {
            "mark": {"type": "circle", "x": legend_left + 6, "size": 150, "opacity": 1},
            "encoding": line | colour,
        },
        {
            "mark": text
            | {"x": legend_left + 22, "align": "left", "color": theme.INK, "limit": legend_width - 136},
            "encoding": line | {"text": {"field": "place"}},
        },
        {
            "mark": text | {"x": legend_left + legend_width, "align": "right", "color": theme.MUTED},
            "encoding": line | {"text": {"field": "share"}},
        },
    ]
    height = 2 * radius + 16 + (0 if beside else 24 + _LINE * len(rows))
    body = {"width": width - 8, "height": height, "data": {"name": "slices"}, "layer": [arcs, *legend]}
    return theme.framed(body, f"Shares of {column}", {"slices": slices}, {})
