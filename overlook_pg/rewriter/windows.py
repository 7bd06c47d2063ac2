"""A window over a release's rows. One that sums up its whole partition is a subquery in other words."""

from collections.abc import Callable
from typing import Any

from pglast import ast, enums

from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import AGGREGATES

_ALL_ROWS = enums.FRAMEOPTION_START_UNBOUNDED_PRECEDING | enums.FRAMEOPTION_END_UNBOUNDED_FOLLOWING
_EXCLUSIONS = (
    enums.FRAMEOPTION_EXCLUDE_CURRENT_ROW | enums.FRAMEOPTION_EXCLUDE_GROUP | enums.FRAMEOPTION_EXCLUDE_TIES
)


def covers_partition(call: ast.Node) -> bool:
    window = call.over if isinstance(call, ast.FuncCall) else None
    if not window or window.name or window.refname or tree.function_name(call) not in AGGREGATES:
        return False
    frame = window.frameOptions or 0
    if not frame & enums.FRAMEOPTION_NONDEFAULT:
        return not window.orderClause
    return frame & (_ALL_ROWS | _EXCLUSIONS) == _ALL_ROWS


def as_subquery(call: Any, select: Any, keys: list[ast.Node], inlined: Callable[[Any], Any]) -> ast.Node:
    """`select` has the call, and `keys` are the partition's expressions on its rows, once inlined."""
    partition = call.over.partitionClause or ()
    values = (tree.changed(call, over=None), *partition)
    summary = inlined(
        tree.changed(
            tree.statement("SELECT"),
            targetList=tuple(tree.target(each, "value") for each in values),
            fromClause=select.fromClause,
            whereClause=select.whereClause,
        )
    )
    value, *own_keys = summary.targetList
    same = (
        tree.expression("a IS NOT DISTINCT FROM b", a=own.val, b=key)
        for own, key in zip(own_keys, keys, strict=True)
    )
    summary = tree.changed(summary, targetList=(value,), whereClause=tree.all_of(summary.whereClause, *same))
    return tree.changed(tree.expression("(SELECT)"), subselect=summary)
