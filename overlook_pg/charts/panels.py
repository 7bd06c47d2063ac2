"""Lays one chart out as a trellis of panels that share their scales."""

from typing import NamedTuple

from overlook_pg.charts.theme import Spec

SPACING = 28


class Grid(NamedTuple):
    across: int
    panel_width: int


def grid_for(panels: int, width: int) -> Grid:
    """`width` is what is left for all panels, after the axis."""
    most = max(1, min(width // 240, 4))
    lines = -(-max(panels, 1) // most)
    across = -(-max(panels, 1) // lines)
    return Grid(across, (width - SPACING * (across - 1)) // across)


def faceted(panel: Spec, grid: Grid) -> Spec:
    """Repeats a chart for each value of the field `panel`, headed by its entry in the param `panel_names`."""
    header = {
        "title": None,
        "labelExpr": "panel_names[datum.value]",
        "labelLimit": grid.panel_width,
        "labelPadding": 6,
    }
    return {
        "facet": {"field": "panel", "type": "ordinal", "header": header},
        "columns": grid.across,
        "spacing": {"column": SPACING, "row": 18},
        "spec": panel,
        "resolve": {"axis": {"x": "independent"}},
    }
