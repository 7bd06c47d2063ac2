"""Heat maps, alone or as a trellis, under a legend that can mark an interval."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from overlook_pg.charts import theme
from overlook_pg.charts.axes import bucket_axis, value_axis
from overlook_pg.charts.buckets import Bucket, buckets_of, stops_of
from overlook_pg.charts.panels import faceted, grid_for
from overlook_pg.charts.quantity import COUNT, Quantity, number_text
from overlook_pg.charts.theme import Row, Spec, number
from overlook_pg.rounding import rounded

Doubt = Literal["hide", "whiten"]
LEGEND_STRIPS = 60
# At 1, chance alone would show one empty cell in 200, and a heat map has thousands.
MULTIPLE = 1.5

# `signal` is that of Quantity.signal. The params: `multiple` is the least signal to trust, `highlight` a
# range of values to bring out, and `marked` an interval to show on the legend.
_TRUST = {
    "hide": "(datum.signal >= multiple ? 1 : 0)",
    "whiten": "(multiple > 0 ? pow(clamp(datum.signal / (2 * multiple), 0, 1), 2) : +(datum.signal >= 0))",
}
_FOCUS = "(!highlight || (datum.shade >= highlight[0] && datum.shade <= highlight[1]) ? 1 : 0.12)"


def heatmap_spec(
    rows: Sequence[Row],
    x: str,
    y: str,
    *,
    width: int = 640,
    height: int = 360,
    log: bool = False,
    doubt: Doubt = "hide",
    multiple: float = MULTIPLE,
    highlight: tuple[float, float] | None = None,
    scaled_to: Sequence[Row] | None = None,
    panels: Sequence[str] | None = None,
    quantity: Quantity = COUNT,
) -> Spec:
    """Rows of private_heatmap as coloured cells, or for another `quantity` those of overlook.measure_buckets.

    A count under `multiple` times its interval's half-width is hidden, or whitened by degrees.
    `highlight` fades the counts outside it, and `scaled_to` takes the colours' scale from other rows.
    With `panels`, each row's `panel` is an index into those headings.
    """
    columns, lines = buckets_of(rows, "x_"), buckets_of(rows, "y_")
    height = min(height, 88 * max(len(lines), 1), 220 if panels and len(panels) > 1 else height)
    y_axis = bucket_axis("y", list(lines.values()), height, y)
    room = 16 * max(math.ceil((y_axis.room + 8) / 16), 3)  # in steps, so that most zooms keep the layout
    y_axis.guide["axis"] |= {"minExtent": room, "titlePadding": 6}
    grid = grid_for(len(panels or [x]), width - room - 36)
    x_axis = bucket_axis("x", list(columns.values()), grid.panel_width, x)
    bottom, top, knee = (
        _colour_range(scaled_to or rows) if quantity.is_count else _value_range(scaled_to or rows, quantity)
    )
    legend_width = max(min(width - room - 56 - math.ceil(theme.text_width(quantity.title)), 360), 80)
    legend_style = {"title": None, "domain": False, "grid": False, "labelFlush": True, "tickSize": 3}
    legend_axis = value_axis("legend", bottom, top, legend_width, log, legend_style, knee, quantity.is_count)
    bottom, top = legend_axis.params["legend_domain"]
    colours = legend_axis.guide["scale"] | {"range": theme.HEAT, "interpolate": "rgb", "clamp": True}
    fill = number("shade") | {"scale": colours, "legend": None}

    cells: Spec = {
        "name": "targets",
        "width": grid.panel_width,
        "height": height,
        "view": {"stroke": theme.GRID},
        "mark": {"type": "rect", "opacity": {"expr": f"{_TRUST[doubt]} * {_FOCUS}"}},
        "encoding": {
            "x": number("left") | x_axis.guide | {"scale": x_axis.guide["scale"] | {"round": True}},
            "x2": {"field": "right"},
            "y": number("bottom") | y_axis.guide | {"scale": y_axis.guide["scale"] | {"round": True}},
            "y2": {"field": "top"},
            "fill": fill,
            "tooltip": theme.TOOLTIP,
        },
    }
    plot = (faceted(cells, grid) if panels else cells) | {"data": {"name": "cells"}}
    body = {"vconcat": [_legend(legend_axis.guide, fill, legend_width), plot], "spacing": 14}
    params = x_axis.params | y_axis.params | legend_axis.params
    params |= {
        "multiple": multiple,
        "highlight": highlight and list(highlight),
        "marked": None,
        "panel_names": list(panels or []),
        "quantity": quantity.title,
    }
    datasets = {
        "cells": _cells(rows, columns, lines, quantity, (bottom, top)),
        "strips": _strips(bottom, top, knee if log else None, quantity),
        "once": [{}],
    }
    subject = "" if quantity.is_count else f"the {quantity.title} by "
    return theme.framed(body, f"Heat map of {subject}{x} and {y}", datasets, params)


def _colour_range(rows: Sequence[Row]) -> tuple[float, float, int]:
    """Zero, the largest count, and where a log scale starts: it should spend no colours on the noise."""
    top = max([1, *(row["count"] for row in rows)])
    margin = min((row["ci_high"] - row["count"] for row in rows), default=1)
    return 0, top, 10 ** round(math.log10(max(min(margin, top / 10), 1)))


def _value_range(rows: Sequence[Row], quantity: Quantity) -> tuple[float, float, int]:
    """That of the cells that are shown at first. The wild means of the others would use up the colours."""
    known = list(filter(quantity.knows, rows))
    shown = [row for row in known if quantity.signal(row) >= MULTIPLE] or known
    values = [quantity.of(row).value for row in shown] or [quantity.low, quantity.high]
    values += [0] if quantity.statistic == "sum" else []
    return min(values), max(values), 1


def _spans(buckets: dict[int, Bucket]) -> dict[int, tuple[int, float, float]]:
    """Each bucket's place in order, and its two ends along the axis."""
    stops = stops_of(list(buckets.values()))
    return {key: (at, stops[at], stops[at + 1]) for at, key in enumerate(buckets)}


def _cells(
    rows: Sequence[Row],
    columns: dict[int, Bucket],
    lines: dict[int, Bucket],
    quantity: Quantity,
    span: tuple[float, float],
) -> list[Spec]:
    x_spans, y_spans = _spans(columns), _spans(lines)
    cells = []
    for row in rows:
        (across, left, right), (up, bottom, top) = x_spans[row["x_bucket"]], y_spans[row["y_bucket"]]
        cells.append(
            {
                **quantity.datum(row),
                "shade": min(max(quantity.of(row).value, span[0]), span[1]),
                "signal": round(quantity.signal(row), 4) if quantity.knows(row) else -1,
                "panel": row.get("panel", 0),
                "across": across,
                "left": left,
                "right": right,
                "up": up,
                "bottom": bottom,
                "top": top,
                "place": theme.pair_text(row),
            }
        )
    return cells


def _strips(bottom: float, top: float, knee: int | None, quantity: Quantity) -> list[Spec]:
    """Each also has the round range that selecting it highlights."""
    shares = [at / LEGEND_STRIPS for at in range(LEGEND_STRIPS)]
    edges = [
        knee * math.expm1(share * math.log1p(top / knee)) if knee else bottom + share * (top - bottom)
        for share in shares
    ]
    strips = []
    for at, (start, end) in enumerate(pairwise([*edges, top])):
        if quantity.is_count:
            about, least, most = number_text(round(start)), float(math.floor(start)), float(math.ceil(end))
        else:
            shown = rounded(start, start, end)
            about, least, most = number_text(shown.value), float(shown.low), float(shown.high)
        strips.append(
            {"across": at, "shade": start, "upto": end, "about": about, "least": least, "most": most}
        )
    return strips


def _legend(guide: Spec, fill: Spec, width: int) -> Spec:
    scale = guide["scale"] | {"clamp": True, "round": True}
    strips = {
        "name": "strips",
        "data": {"name": "strips"},
        "mark": {
            "type": "rect",
            "opacity": {
                "expr": "!highlight || (datum.shade >= highlight[0] && datum.upto <= highlight[1]) ? 1 : 0.25"
            },
        },
        "encoding": {"x": number("shade") | guide | {"scale": scale}, "x2": {"field": "upto"}, "fill": fill},
    }
    marker = {
        "name": "marker",
        "data": {"name": "once"},
        "mark": {
            "type": "rect",
            "filled": False,
            "stroke": theme.ORANGE,
            "strokeWidth": 2,
            "cornerRadius": 2,
            "y": -3,
            "y2": 15,
            "xOffset": -1,
            "x2Offset": 1,
            "opacity": {"expr": "marked ? 1 : 0"},
        },
        "encoding": {
            "x": {"datum": {"expr": "marked ? marked[0] : 0"}, "type": "quantitative"},
            "x2": {"datum": {"expr": "marked ? marked[1] : 0"}},
        },
    }
    unit = {
        "name": "unit",
        "data": {"name": "once"},
        "mark": {
            "type": "text",
            "text": {"expr": "quantity"},
            "x": width + 8,
            "y": 6,
            "align": "left",
            "color": theme.MUTED,
        },
    }
    return {"width": width, "height": 12, "layer": [strips, marker, unit]}
