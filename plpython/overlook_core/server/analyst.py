"""The entry point for analysts' queries. It starts as the analyst, which no argument could prove."""

from importlib import import_module

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments, within_limit
from overlook_core.postgres import cache, spi
from overlook_core.server import releases
from overlook_core.server.replies import reply

# Imported on first use, which keeps a connection's first query quick.
_QUERIES = {
    "histogram": ("counting", "histogram"),
    "heatmap": ("counting", "heatmap"),
    "count": ("counting", "count"),
    "null_count": ("counting", "null_count"),
    "distinct_count": ("counting", "distinct_count"),
    "measure_buckets": ("measures", "by_bucket"),
    "quantiles": ("statistics", "quantiles"),
    "mean": ("statistics", "mean"),
    "sum": ("statistics", "total"),
    "column_cells": ("cells", "column_cells"),
    "lower_bounds": ("cells", "lower_bounds"),
    "cells": ("cells", "cells"),
    "cell_margins": ("cells", "cell_margins"),
    "margin": ("cells", "margin"),
    "weighted_margin": ("cells", "weighted_margin"),
    "description": ("pieces", "description"),
    "pieces": ("pieces", "pieces"),
    "estimates": ("groups", "estimates"),
}


def answer(
    request: str, release: str | None, arguments: str, cells: bytes | None, weights: bytes | None
) -> str:
    """The margin functions' long lists come apart from the JSON, in PostgreSQL's binary form."""

    def work(parsed: Arguments) -> object:
        if size := len(cells or b"") + len(weights or b""):
            within_limit(size, limits.CELL_LIST_BYTES, "the list of cells", "bytes", "Add up fewer cells.")
            cache.make_room(8 * size)  # working on a list takes many times its size
        module, function = _QUERIES[request]
        query = getattr(import_module(f"overlook_core.analysis.{module}"), function)
        caller, given = spi.current_user(), {**parsed, "cells": cells, "weights": weights}
        return spi.as_role(
            spi.OWNER, lambda: query(releases.open_release(release, caller), given), read_only=True
        )

    return reply(work, arguments, caller_reads_rows=False)
