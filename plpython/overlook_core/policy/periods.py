"""The periods of a growing release: where they end, and which are due."""

from overlook_core.policy import types
from overlook_core.policy.layout import Column, Layout
from overlook_core.policy.quantizers import Ordered


def period_column(layout: Layout) -> Column:
    assert layout.growth
    return layout.columns[layout.growth.column]


def edge(layout: Layout, periods: int) -> int:
    """The moment at which the first so many periods have ended."""
    cells = period_column(layout).quantizer
    return int(cells.upper(periods - 1)[0] if periods else cells.lower(0))


def edge_text(layout: Layout, periods: int) -> str:
    return period_column(layout).quantizer.type.text(edge(layout, periods))


def ended_by(layout: Layout, moment: types.Value) -> int:
    cells = period_column(layout).quantizer
    assert isinstance(cells, Ordered)
    begun = cells.first_after(moment)
    return begun if moment >= edge(layout, begun) else max(begun - 1, 0)
