"""Heat maps, alone or as a trellis, under a legend that can mark an interval."""

import math
from collections.abc import Sequence
from typing import Literal

from overlook_pg.charts import theme
from overlook_pg.charts.axes import bucket_axis, count_axis
from overlook_pg.charts.buckets import Bucket, buckets_of, stops_of
from overlook_pg.charts.panels import faceted, grid_for
from overlook_pg.charts.theme import Row, Spec, number

Doubt = Literal["hide", "whiten"]
LEGEND_STRIPS = 60
# At 1, chance alone would show one empty cell in 200, and a heat map has thousands.
MULTIPLE = 1.5

# `signal` is a count in multiples of its interval's half-width. The params: `multiple` is the least signal
# to trust, `highlight` a range of counts to bring out, and `marked` an interval to show on the legend.
_TRUST = {
    "hide": "(datum.signal >= multiple ? 1 : 0)",
    "whiten": "(multiple > 0 ? pow(clamp(datum.signal / (2 * multiple), 0, 1), 2) : 1)",
}
_FOCUS = "(!highlight || (max(datum.count, 0) >= highlight[0] && datum.count <= highlight[1]) ? 1 : 0.12)"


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
) -> Spec:
    """Rows of private_heatmap as coloured cells.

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
    top, knee = _colour_range(scaled_to or rows)
    legend_width = min(width - room - 84, 360)
    legend_style = {"title": None, "domain": False, "grid": False, "labelFlush": True, "tickSize": 3}
    legend_axis = count_axis("legend", 0, top, legend_width, log, legend_style, knee)
    colours = legend_axis.guide["scale"] | {"range": theme.HEAT, "interpolate": "rgb", "clamp": True}
    fill = number("count") | {"scale": colours, "legend": None}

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
    }
    datasets = {
        "cells": _cells(rows, columns, lines),
        "strips": _strips(top, knee if log else None),
        "once": [{}],
    }
    return theme.framed(body, f"Heat map of {x} and {y}", datasets, params)


def _colour_range(rows: Sequence[Row]) -> tuple[int, int]:
    """The largest count, and where a log scale starts: it should spend no colours on the noise."""
    top = max([1, *(row["count"] for row in rows)])
    margin = min((row["ci_high"] - row["count"] for row in rows), default=1)
    return top, 10 ** round(math.log10(max(min(margin, top / 10), 1)))


def _spans(buckets: dict[int, Bucket]) -> dict[int, tuple[int, float, float]]:
    """Each bucket's place in order, and its two ends along the axis."""
    stops = stops_of(list(buckets.values()))
    return {key: (at, stops[at], stops[at + 1]) for at, key in enumerate(buckets)}


def _cells(rows: Sequence[Row], columns: dict[int, Bucket], lines: dict[int, Bucket]) -> list[Spec]:
    x_spans, y_spans = _spans(columns), _spans(lines)
    cells = []
    for row in rows:
        (across, left, right), (up, bottom, top) = x_spans[row["x_bucket"]], y_spans[row["y_bucket"]]
        margin = (row["ci_high"] - row["ci_low"]) / 2
        cells.append(
            {
                "count": row["count"],
                "ci_low": row["ci_low"],
                "ci_high": row["ci_high"],
                "signal": round(max(row["count"], 0) / max(margin, 0.01), 4),
                "panel": row.get("panel", 0),
                "across": across,
                "left": left,
                "right": right,
                "up": up,
                "bottom": bottom,
                "top": top,
                "place": theme.pair_text(row),
                "interval": theme.interval_text(row),
            }
        )
    return cells


def _strips(top: int, knee: int | None) -> list[Spec]:
    shares = [at / LEGEND_STRIPS for at in range(LEGEND_STRIPS)]
    edges = [
        *(knee * math.expm1(share * math.log1p(top / knee)) if knee else share * top for share in shares),
        top,
    ]
    return [{"across": at, "count": edges[at], "upto": edges[at + 1]} for at in range(LEGEND_STRIPS)]


def _legend(guide: Spec, fill: Spec, width: int) -> Spec:
    scale = guide["scale"] | {"clamp": True, "round": True}
    strips = {
        "name": "strips",
        "data": {"name": "strips"},
        "mark": {
            "type": "rect",
            "opacity": {
                "expr": "!highlight || (datum.count >= highlight[0] && datum.upto <= highlight[1]) ? 1 : 0.25"
            },
        },
        "encoding": {"x": number("count") | guide | {"scale": scale}, "x2": {"field": "upto"}, "fill": fill},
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
            "text": "rows",
            "x": width + 8,
            "y": 6,
            "align": "left",
            "color": theme.MUTED,
        },
    }
    return {"width": width, "height": 12, "layer": [strips, marker, unit]}
