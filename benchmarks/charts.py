"""The charts of docs/benchmarks.md."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.accuracy import BY_SIZE
from benchmarks.queries import SPEED
from benchmarks.tables import Table
from overlook_pg.charts.rendering import to_png

_NAMES = ["ours", "OpenDP", "paper, b = 20", "paper, b = 2", "flat"]
_COLOURS = [
    "#0072b2",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#777777",
]  # Okabe and Ito's, for colour-blind readers


def draw(tables: Sequence[Table], folder: Path) -> None:
    for table in tables:
        if table.title == BY_SIZE:
            (folder / "accuracy.png").write_bytes(to_png(_accuracy(table)))
        if table.title.startswith(SPEED):
            (folder / "speed.png").write_bytes(to_png(_speed(table)))


def _accuracy(table: Table) -> dict[str, Any]:
    return {
        "title": "Error of random ranges at ε = 1",
        "width": 520,
        "height": 280,
        "data": {"values": table.records()},
        "transform": [{"fold": _NAMES}],
        "mark": {"type": "line", "point": True},
        "encoding": {
            "x": {"field": "cells", "type": "quantitative", "scale": {"type": "log", "nice": False}},
            "y": {
                "field": "value",
                "type": "quantitative",
                "scale": {"type": "log", "nice": False},
                "title": "RMSE",
            },
            "color": {"field": "key", "scale": {"domain": _NAMES, "range": _COLOURS}, "title": None},
        },
        "config": {"axis": {"grid": False}},
    }


def _speed(table: Table) -> dict[str, Any]:
    times = {}
    for row in table.records():
        name = "filtered heat map" if row["filter"] else "heat map" if "," in row["columns"] else "histogram"
        times.setdefault(f"{name}, ours", row["ms"])
        times.setdefault(f"{name}, plain SQL", row["plain, ms"])
    values = [{"name": name, "ms": ms, "ours": name.endswith("ours")} for name, ms in times.items()]
    return {
        "title": table.title,
        "width": 440,
        "data": {"values": values},
        "encoding": {
            "x": {"field": "ms", "type": "quantitative", "title": "milliseconds", "axis": {"grid": False}},
            "y": {"field": "name", "sort": None, "title": None},
        },
        "layer": [
            {
                "mark": "bar",
                "encoding": {"color": {"field": "ours", "legend": None, "scale": {"range": _COLOURS[::-4]}}},
            },
            {
                "mark": {"type": "text", "align": "left", "dx": 4},
                "encoding": {"text": {"field": "ms", "format": ",.1f"}},
            },
        ],
    }
