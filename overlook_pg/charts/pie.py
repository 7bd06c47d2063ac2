"""A pie whose legend gives each share as a range."""

import math
from collections.abc import Sequence

from overlook_pg.charts import theme
from overlook_pg.charts.theme import Row, Spec

MOST_SLICES = len(theme.SLICES)
_LINE = 30
_HOLE = 0.54
_DARK_SLICES = theme.SLICES[:4]


def pie_spec(rows: Sequence[Row], column: str, total: Row, *, width: int = 640) -> Spec:
    """Up to nine rows of private_histogram as slices. `total` is the private_count over the same cells.

    A row marked `rest` stands for several categories, and is grey.

    A share's range runs from the least count over the most total to the most count over the least total.
    """
    drawn = sum(max(row["count"], 0) for row in rows) or 1
    beside = width >= 620
    radius = min(170, (width - 24) // 2)
    legend_width = min(width - 2 * radius - 80, 300) if beside else width - 24
    left = (width - 2 * radius - 56 - legend_width) // 2 if beside else (width - 8) // 2 - radius
    legend_left = left + 2 * radius + 56 if beside else 8
    legend_top = radius + 8 - _LINE * (len(rows) - 1) / 2 if beside else 2 * radius + 48
    shades = iter(_shades(sum(row["ci_low"] > 0 and not row.get("rest") for row in rows)))
    slices, angle = [], 0.0
    for at, row in enumerate(rows):
        turn = math.tau * max(row["count"], 0) / drawn
        least = min(max(row["ci_low"], 0) / max(total["ci_high"], 1), 1)
        most = min(max(row["ci_high"], 0) / total["ci_low"], 1) if total["ci_low"] > 0 else 1
        clear = row["ci_low"] > 0
        fill = theme.NOISE_FILL if not clear else theme.RULE if row.get("rest") else next(shades)
        fits = theme.text_width(row["label"]) + 10 < radius * min(1 - _HOLE, turn * (1 + _HOLE) / 2)
        slices.append(
            {key: row[key] for key in ("count", "ci_low", "ci_high")}
            | {
                "across": at,
                "place": row["label"],
                "interval": theme.interval_text(row),
                "share": theme.percent_text(least, most),
                "state": "clear" if clear else "noise",
                "colour": fill,
                "outline": "white" if clear else theme.NOISE_LINE,
                "ink": "white" if fill in _DARK_SLICES else theme.INK,
                "caption": row["label"] if fits else "",
                "middle": angle + turn / 2,
                "start": angle,
                "end": angle + turn,
                "line": legend_top + at * _LINE,
            }
        )
        angle += turn
    colour = {"fill": _as_given("colour"), "stroke": _as_given("outline")}
    centre = {"x": left + radius, "y": radius + 8}
    line = {"y": theme.number("line") | {"scale": None, "axis": None}}
    arcs = {
        "name": "targets",
        "mark": {
            "type": "arc",
            **centre,
            "outerRadius": radius,
            "innerRadius": radius * _HOLE,
            "strokeWidth": 1.5,
        },
        "encoding": {
            "theta": theme.number("start") | {"scale": None, "stack": None},
            "theta2": {"field": "end"},
            "tooltip": [*theme.TOOLTIP, {"field": "share", "type": "nominal", "title": "Share"}],
            **colour,
        },
    }
    text = {"type": "text", "fontSize": 13, "baseline": "middle"}
    captions = [
        {
            "mark": text | centre | {"radius": radius * (1 + _HOLE) / 2, "fontSize": 12, "fontWeight": 500},
            "encoding": {
                "theta": theme.number("middle") | {"scale": None, "stack": None},
                "text": {"field": "caption"},
                "fill": _as_given("ink"),
            },
        },
        *(
            {
                "data": {"name": "total"},
                "mark": text | centre | style,
                "encoding": {"text": {"field": field}},
            }
            for field, style in [
                (
                    "count",
                    {"dy": -8, "fontSize": min(24, radius // 6), "fontWeight": 600, "color": theme.INK},
                ),
                ("margin", {"dy": 16, "fontSize": 12, "color": theme.MUTED}),
            ]
        ),
    ]
    legend = [
        {
            "mark": {"type": "circle", "x": legend_left + 6, "size": 170, "opacity": 1, "strokeWidth": 1},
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
    body = {
        "width": width - 8,
        "height": height,
        "data": {"name": "slices"},
        "layer": [arcs, *captions, *legend],
    }
    whole = {
        "count": f"{total['count']:,}".replace("-", "\N{MINUS SIGN}"),
        "margin": f"\N{PLUS-MINUS SIGN} {total['ci_high'] - total['count']:,} rows",
    }
    return theme.framed(body, f"Shares of {column}", {"slices": slices, "total": [whole]}, {})


def _shades(count: int) -> list[str]:
    """As far apart as they can be. The palest is kept for a full pie."""
    last = max(count, MOST_SLICES - 1) - 1
    return [theme.SLICES[round(at * last / max(count - 1, 1))] for at in range(count)]


def _as_given(field: str) -> Spec:
    return {"field": field, "type": "nominal", "scale": None}
