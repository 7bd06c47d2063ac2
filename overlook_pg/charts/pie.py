"""A pie whose legend gives each share as a range."""

import math
from collections.abc import Sequence

from overlook_pg.charts import theme
from overlook_pg.charts.quantity import COUNT, Interval, Quantity, number_text
from overlook_pg.charts.theme import Row, Spec
from overlook_pg.rounding import rounded

MOST_SLICES = len(theme.SLICES)
_LINE = 30
_HOLE = 0.54
_DARK_SLICES = theme.SLICES[:4]


def pie_spec(
    rows: Sequence[Row], column: str, total: Row, *, width: int = 640, quantity: Quantity = COUNT
) -> Spec:
    """Up to nine rows of private_histogram as slices. `total` is the private_count over the same cells.

    A row marked `rest` stands for several categories, and is grey. The `quantity` may also be a sum.

    A share's range runs from the least count over the most total to the most count over the least total.
    """
    whole = quantity.of(total)
    drawn = sum(max(quantity.of(row).value, 0) for row in rows) or 1
    beside = width >= 620
    radius = min(170, (width - 24) // 2)
    legend_width = min(width - 2 * radius - 80, 300) if beside else width - 24
    left = (width - 2 * radius - 56 - legend_width) // 2 if beside else (width - 8) // 2 - radius
    legend_left = left + 2 * radius + 56 if beside else 8
    legend_top = radius + 8 - _LINE * (len(rows) - 1) / 2 if beside else 2 * radius + 48
    shades = iter(_shades(sum(quantity.of(row).low > 0 and not row.get("rest") for row in rows)))
    slices, angle = [], 0.0
    for at, row in enumerate(rows):
        part = quantity.of(row)
        turn = math.tau * max(part.value, 0) / drawn
        clear = part.low > 0
        fill = theme.NOISE_FILL if not clear else theme.RULE if row.get("rest") else next(shades)
        fits = theme.text_width(row["label"]) + 10 < radius * min(1 - _HOLE, turn * (1 + _HOLE) / 2)
        slices.append(
            quantity.datum(row)
            | {
                "across": at,
                "place": row["label"],
                "share": _share(part, whole),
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
                    "value",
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
    shown = rounded(*whole)
    middle = {
        "value": number_text(shown.value),
        "margin": f"\N{PLUS-MINUS SIGN} {number_text(shown.margin)}{' rows' if quantity.is_count else ''}",
    }
    subject = "" if quantity.is_count else f"the {quantity.title} by "
    return theme.framed(body, f"Shares of {subject}{column}", {"slices": slices, "total": [middle]}, {})


def _share(part: Interval, whole: Interval) -> str:
    least = min(max(part.low, 0) / whole.high, 1) if whole.high > 0 else 0
    most = min(max(part.high, 0) / whole.low, 1) if whole.low > 0 else 1
    return theme.percent_text(least, most)


def _shades(count: int) -> list[str]:
    """As far apart as they can be. The palest is kept for a full pie."""
    last = max(count, MOST_SLICES - 1) - 1
    return [theme.SLICES[round(at * last / max(count - 1, 1))] for at in range(count)]


def _as_given(field: str) -> Spec:
    return {"field": field, "type": "nominal", "scale": None}
