"""True against noisy counts, for a curator who can read the rows anyway. Nothing is stored or spent."""

import os
import sys
from collections.abc import Callable
from functools import partial
from itertools import chain, product
from typing import Any, TypeVar

import numpy as np

from overlook_core.analysis import counting
from overlook_core.analysis.arguments import Arguments
from overlook_core.analysis.buckets import Buckets
from overlook_core.analysis.release import Release
from overlook_core.policy.layout import Layout
from overlook_core.server import cache, spi, stored
from overlook_core.server.source import Source
from overlook_core.trusted import native, scan
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.synopsis import true_nodes

T = TypeVar("T")


def _remembered(source: Source, statement: str, rescan: bool, read: Callable[[], tuple[T, int]]) -> T:
    """By role too: row-level security may show each one different rows."""
    key = ("preview", spi.current_user(), source.root.oid, statement)
    value: T | None = None if rescan else cache.get(key)
    if value is None:
        value, size = read()
        cache.put(key, value, size + sys.getsizeof(statement))
    return value


def preview(source: Source, layout: Layout, arguments: Arguments) -> list[counting.Row]:
    scans: dict[int, tuple[bytes, CellCounts]] = {}

    def scanned(number: int) -> tuple[bytes, CellCounts]:
        synopses = [layout.synopses[number]]

        def read() -> tuple[tuple[bytes, CellCounts], int]:
            counts = CellCounts.from_pairs(
                spi.run(scan.counts_query(layout, source.rows(), synopses))[0]["s0"]
            )
            return (os.urandom(32), counts), 16 * len(counts.cells)

        if number not in scans:
            # This statement names the cells and the cap, but not epsilon.
            statement = scan.counts_query(layout, scan.Rows([source.root.sql]), synopses)
            scans[number] = _remembered(source, statement, arguments["rescan"] is not False, read)
        return scans[number]

    def parts(number: int) -> Callable[[], list[CellCounts]]:
        return lambda: [scanned(number)[1]]

    noisy = Release(
        layout, lambda number: stored.noisy_nodes(layout, scanned(number)[0], number, parts(number)), spi.warn
    )
    true = Release(
        layout,
        lambda number: partial(true_nodes, layout.trees(layout.synopses[number]), parts(number)),
        lambda *_: None,
    )
    prefixes = {"x_": arguments["x_column"]} | (
        {"y_": arguments["y_column"]} if arguments["y_column"] else {}
    )
    axes, counts, margins = counting.bucket_counts(noisy, arguments, prefixes)
    _, true_counts, _ = counting.bucket_counts(true, arguments, prefixes)
    places = product(*(_bucket_columns(prefix, axis) for prefix, axis in zip(prefixes, axes, strict=True)))
    numbers = np.stack([true_counts, counts, counts - margins, counts + margins], -1).reshape(-1, 4).tolist()
    return [
        dict(chain(*place, zip(("true_count", "count", "ci_low", "ci_high"), row, strict=True)))
        for place, row in zip(places, numbers, strict=True)
    ]


def _bucket_columns(prefix: str, buckets: Buckets) -> list[list[tuple[str, object]]]:
    names = [prefix + name for name in ("bucket", "label", "low", "high")]
    return [
        list(zip(names, (number, each.label, each.low, each.high), strict=True))
        for number, each in enumerate(buckets.bounds(), start=1)
    ]


def preview_rows(source: Source, layout: Layout, arguments: Arguments) -> dict[str, Any]:
    sums = ["count(*) AS rows"]
    for place, (name, column) in enumerate(layout.columns.items()):
        value = scan.alias(layout, name)
        missing = f"{native.cell_sql(column.quantizer, value)} = {column.tree.cells}"
        sums += [
            f"count(*) - count({value}) AS null{place}",
            f"count({value}) FILTER (WHERE {missing}) AS outside{place}",
        ]
    if unit := layout.privacy_unit:
        person = scan.alias(layout, unit.column)
        people = f"SELECT count(*) AS n FROM source WHERE {person} IS NOT NULL GROUP BY {person}"
        sums += [
            f"count(*) - count({person}) AS without_person",
            f"(SELECT coalesce(sum(greatest(n - {unit.max_rows}, 0)), 0)::int8 "
            f"FROM ({people}) AS people) AS over_cap",
        ]
    fence = "MATERIALIZED" if source.rows().read_once else "NOT MATERIALIZED"
    rows = scan.selection(layout, source.root.sql, list(layout.types))
    statement = f"WITH source AS {fence} {rows} SELECT {', '.join(sums)} FROM source"
    found = _remembered(
        source, statement, arguments["rescan"] is not False, lambda: (spi.run(statement)[0], 4096)
    )
    return {
        "rows": found["rows"],
        "without_person": found.get("without_person", 0),
        "over_cap": found.get("over_cap", 0),
        "columns": {
            name: {"null": found[f"null{place}"], "outside": found[f"outside{place}"]}
            for place, name in enumerate(layout.columns)
        },
    }
