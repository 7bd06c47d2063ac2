"""Colours, type and the frame that every chart shares.

Whatever depends on the counts goes in `datasets` or `params`, never in the rest of a spec. So a page
can redraw by swapping those two, without compiling again, and no label is ever read as an expression.
"""

from collections.abc import Mapping
from typing import Any

Spec = dict[str, Any]
Row = Mapping[str, Any]

INK = "#1b2333"
MUTED = "#5f6b80"
GRID = "#edf0f5"
RULE = "#c5ccd8"
BLUE = "#4169d8"
PALE_BLUE = "#cfd9f4"
ORANGE = "#c85a00"
GREEN = "#1f8a78"
NOISE_FILL = "#f3f4f7"
NOISE_LINE = "#8f99ab"
# Darker means more, whichever hues a reader can tell apart. It starts well short of white, which means doubt.
HEAT = ["#c4e59a", "#6cc7ae", "#2fa0bf", "#2a68b5", "#283c94", "#171a55"]
# The Okabe-Ito hues, which stay distinct for colour-blind readers, and two dark tones.
SLICES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#2b2d6e", "#6b4a1f"]
FONT = "Inter, 'Segoe UI', 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif"
LETTER_WIDTH = 6.6

CONFIG = {
    "font": FONT,
    "background": "white",
    "aria": False,
    "view": {"stroke": None},
    "axis": {
        "labelColor": MUTED,
        "labelFontSize": 11,
        "labelPadding": 4,
        "titleColor": INK,
        "titleFontSize": 12,
        "titleFontWeight": 500,
        "titlePadding": 10,
        "domainColor": RULE,
        "tickColor": RULE,
        "tickSize": 4,
        "gridColor": GRID,
    },
    "header": {"labelColor": INK, "labelFontSize": 12, "labelFontWeight": 600, "labelAnchor": "start"},
    "title": {
        "anchor": "start",
        "color": INK,
        "fontSize": 15,
        "fontWeight": 600,
        "subtitleColor": MUTED,
        "subtitleFontSize": 12,
        "subtitlePadding": 6,
        "offset": 16,
    },
}


def framed(body: Spec, description: str, datasets: Spec, params: Spec) -> Spec:
    return {
        "$schema": "https://vega.github.io/schema/vega-lite/v5.json",
        "description": description,
        "config": CONFIG,
        "padding": 4,
        "datasets": datasets,
        "params": [{"name": name, "value": value} for name, value in params.items()],
        **body,
    }


def titled(spec: Spec, title: str, notes: list[str]) -> Spec:
    """A chart that stands alone in a file says what it shows."""
    return {**spec, "title": {"text": title, "subtitle": notes}, "padding": 20}


def number(field: str) -> Spec:
    return {"field": field, "type": "quantitative"}


def interval_text(row: Row) -> str:
    low, high = row["ci_low"], row["ci_high"]
    return f"{low:,}" if low == high else f"{low:,} to {high:,}".replace("-", "\N{MINUS SIGN}")


def pair_text(row: Row) -> str:
    return f"{row['x_label']} \N{MIDDLE DOT} {row['y_label']}"


def percent_text(low: float, high: float) -> str:
    return f"{low:.1%} to {high:.1%}"


TOOLTIP = [
    {"field": "place", "type": "nominal", "title": "Bucket"},
    {"field": "interval", "type": "nominal", "title": "Count"},
]
