"""How far a growing release reaches, and whether a question stays within that."""

from copy import copy

from overlook_core.errors import NotPublished, shown
from overlook_core.policy.layout import Layout
from overlook_core.policy.periods import edge, edge_text, period_column
from overlook_core.policy.quantizers import Boundaries, Steps
from overlook_core.policy.tree import Tree


def closed_part(layout: Layout, closed: int) -> Layout:
    if not closed:
        message = f"no period of the release is closed yet: the first ends at {edge_text(layout, 1)}"
        raise NotPublished(message, "After that, a curator closes it with overlook.refresh.")
    column = period_column(layout)
    cells = copy(column.quantizer)
    assert isinstance(cells, (Steps, Boundaries))
    cells.cells, cells.end = closed, edge(layout, closed)
    if isinstance(cells, Boundaries):
        cells.starts = cells.starts[:closed]
    shortened = column._replace(quantizer=cells, tree=Tree(closed, column.tree.fan_outs, column.tree.shares))
    return layout._replace(columns=layout.columns | {column.name: shortened})


def open_periods(layout: Layout) -> tuple[str, str]:
    column = period_column(layout)
    return (
        f"only rows with {shown(column.name)} before {edge_text(layout, column.tree.cells)} are counted",
        "Later periods are not closed yet. A curator closes them with overlook.refresh. "
        f"Rows with no time, or one before {edge_text(layout, 0)}, are never counted.",
    )


def stays_closed(layout: Layout, condition: object) -> bool:
    """Whether a filter's condition on the periods, which is known to be valid, leaves out every open one."""
    column = period_column(layout)
    kind, end = column.quantizer.type, edge(layout, column.tree.cells)
    if not isinstance(condition, dict):
        values = condition if isinstance(condition, list) else [condition]
        return all(value is not None and kind.parse(value) < end for value in values)
    if "<" in condition and kind.parse(condition["<"]) <= end:
        return True
    return any(stays_closed(layout, condition[sign]) for sign in ("=", "<=") if sign in condition)
