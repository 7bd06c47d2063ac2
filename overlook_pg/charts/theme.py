"""Colours, type and the frame that every chart shares.

Whatever depends on the counts goes in `datasets` or `params`, never in the rest of a spec. So a page
can redraw by swapping those two, without compiling again, and no label is ever read as an expression.
"""

import math
from collections.abc import Mapping
from textwrap import wrap
from typing import Any

Spec = dict[str, Any]
Row = Mapping[str, Any]

INK = "#1b2333"
MUTED = "#5f6b80"
GRID = "#edf0f5"
RULE = "#c5ccd8"
BLUE = "#5a80e6"
DEEP_BLUE = "#2c4fb3"
BAND = "#b9caf5"
PALE_BLUE = "#cfd9f4"
ORANGE = "#c85a00"
GREEN = "#1f8a78"
NOISE_FILL = "#f3f4f7"
NOISE_BAND = "#e4e7ee"
UNKNOWN = "#f6f7f9"
NOISE_LINE = "#8f99ab"
# Darker means more, whichever hues a reader can tell apart. It starts well short of white, which means doubt.
HEAT = ["#c4e59a", "#6cc7ae", "#2fa0bf", "#2a68b5", "#283c94", "#171a55"]
# Each is lighter than the one before, so slices match their legend by order, with no need for hue.
SLICES = ["#1c2468", "#26429c", "#2a66b8", "#2b8bc2", "#3aabc0", "#63c3b3", "#97d6a5", "#c4e59a", "#ecefa8"]
FONT = "Inter, 'Segoe UI', 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif"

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
    """A chart that stands alone in a file says what it shows. Notes wrap, or they would set its width."""
    lines = [line for note in notes for line in wrap(note, 130, max_lines=4, placeholder="...")]
    return {**spec, "title": {"text": title, "subtitle": lines}, "padding": 20}


def number(field: str) -> Spec:
    return {"field": field, "type": "quantitative"}


def text_width(text: str) -> float:
    """Roughly, in pixels at the size of an axis's labels: a spec is laid out before any font is known."""
    return sum(
        11
        if letter in "MW" or letter >= "\u2e80"
        else 7.4
        if letter.isupper()
        else 3.5
        if letter in " ,.:"
        else 6.6
        for letter in text
    )


def pair_text(row: Row) -> str:
    return f"{row['x_label']} \N{MIDDLE DOT} {row['y_label']}"


def percent_text(low: float, high: float) -> str:
    """Rounded outwards, so that the range never claims more than is known."""
    digits = 1 if high - low < 0.2 else 0
    scale = 10**digits
    ends = (math.floor(low * 100 * scale) / scale, math.ceil(high * 100 * scale) / scale)
    return " to ".join(f"{end:.{digits}f}%" for end in ends)


TOOLTIP = [
    {"field": "place", "type": "nominal", "title": "Bucket"},
    {"field": "interval", "type": "nominal", "title": "Interval"},
]
