"""What a curator may see of rows that their own rights can read. No stored key or count is involved."""

import math
import os
import sys
from collections.abc import Callable
from copy import copy
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

from overlook_core.arrays import NodeCounts
from overlook_core.policy.layout import Layout
from overlook_core.postgres import cache, spi
from overlook_core.postgres.source import Rows, Source
from overlook_core.trusted import native, scan
from overlook_core.trusted.records import RecordCounts, Records
from overlook_core.trusted.synopsis import noisy_nodes, true_nodes

T = TypeVar("T")

# A pooler hands this backend, cache and all, from client to client. Only settings are reset in between.
_SCAN_ID = """SELECT coalesce(nullif(current_setting('overlook.scan_id', true), ''),
                              set_config('overlook.scan_id', gen_random_uuid()::text, false)) AS id"""


def remembered(source: Source, statement: str, rescan: bool, read: Callable[[], tuple[T, int]]) -> T:
    """By role too: row-level security may show each one different rows."""
    key = ("preview", spi.query(_SCAN_ID)[0]["id"], spi.current_user(), source.root.oid, statement)
    value: T | None = None if rescan else cache.get(key)
    if value is None:
        value, size = read()
        cache.put(key, value, size + sys.getsizeof(statement))
    return value


class Trial:
    """A release under throwaway keys. A synopsis is counted when first asked for, if no wider one was."""

    def __init__(self, source: Source, layout: Layout, rescan: bool) -> None:
        self._source, self._layout, self._rescan = source, layout, rescan
        self._scans: list[tuple[scan.Scan, bytes, Records]] = []

    def noisy_nodes(self, number: int) -> NodeCounts:
        key, counts = self._scanned(number)
        return noisy_nodes(self._layout, key, number, lambda: [counts])

    def true_nodes(self, number: int) -> NodeCounts:
        _, counts = self._scanned(number)
        return partial(true_nodes, self._layout.trees(self._layout.synopses[number]), lambda: [counts])

    def _scanned(self, number: int) -> tuple[bytes, RecordCounts]:
        source, layout = self._source, self._layout
        wanted = scan.Scan.of(layout, layout.synopses[number])

        def read() -> tuple[tuple[bytes, Records], int]:
            packed = spi.run(scan.counts_query(layout, source.rows(), [wanted]))[0]["s0"]
            return (os.urandom(32), Records.from_scan(wanted.fields, packed)), 2 * len(packed or b"")

        if not any(done.serves(wanted) for done, _, _ in self._scans):
            # This statement names the cells and the cap, but not epsilon.
            statement = scan.counts_query(layout, Rows([source.root.sql]), [wanted])
            self._scans.append((wanted, *remembered(source, statement, self._rescan, read)))
        key, records = next((key, records) for done, key, records in self._scans if done.serves(wanted))
        return key, RecordCounts(records, wanted.fields)


def preview_rows(
    source: Source, layout: Layout, rescan: bool, periods: range | None = None
) -> dict[str, Any]:
    sums = ["count(*) AS rows"]
    for place, (name, column) in enumerate(layout.columns.items()):
        value = scan.alias(layout, name)
        (unclamped := copy(column.quantizer)).clamp = False
        missing = f"{native.cell_sql(unclamped, value)} = {column.tree.cells}"
        sums += [
            f"count(*) - count({value}) AS null{place}",
            f"count({value}) FILTER (WHERE {missing}) AS outside{place}",
        ]
    for place, (name, measure) in enumerate(layout.measures.items()):
        value, kind = scan.alias(layout, name), measure.type
        low, high = (native.literal(kind, each) for each in (measure.low, measure.high))
        present, exact = f"FILTER (WHERE {native.has_value(kind, value)})", native.as_numeric(kind, value)
        clamped = f"greatest(least({exact}, {high}::numeric), {low}::numeric)"
        sums += [
            f"count(*) FILTER (WHERE {value} < {low}) AS below{place}",
            f"count(*) FILTER (WHERE {value} > {high} AND {native.has_value(kind, value)}) AS above{place}",
            f"avg({exact}) {present} AS mean{place}",
            f"avg({clamped}) {present} AS clamped_mean{place}",
        ]
    if unit := layout.privacy_unit:
        person = scan.alias(layout, unit.column)
        people = f"SELECT count(*) AS n FROM source WHERE {scan.has_person(person)}"
        people += f" GROUP BY {scan.unit_sql(layout)}"
        sums += [
            f"count(*) FILTER (WHERE NOT {scan.has_person(person)}) AS without_person",
            f"(SELECT coalesce(sum(greatest(n - {unit.max_rows}, 0)), 0)::int8 "
            f"FROM ({people}) AS people) AS over_cap",
        ]
    fence = "MATERIALIZED" if source.rows().read_once else "NOT MATERIALIZED"
    whole = Rows([source.root.sql])
    (relation,) = (whole if periods is None else scan.in_periods(layout, whole, periods)).relations
    rows = scan.selection(layout, relation, list(layout.types))
    statement = f"WITH source AS {fence} {rows} SELECT {', '.join(sums)} FROM source"
    found = remembered(source, statement, rescan, lambda: (spi.run(statement)[0], 4096))
    measures = {
        name: {key: found[f"{key}{place}"] for key in ("below", "above")}
        | {key: _finite(found[f"{key}{place}"]) for key in ("mean", "clamped_mean")}
        for place, name in enumerate(layout.measures)
    }
    return {
        "rows": found["rows"],
        "without_person": found.get("without_person", 0),
        "over_cap": found.get("over_cap", 0),
        "columns": {
            name: {"null": found[f"null{place}"], "outside": found[f"outside{place}"]}
            for place, name in enumerate(layout.columns)
        },
        **({"measures": measures} if measures else {}),
    }


def _finite(number: Decimal | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def quantized_query(layout: Layout, source: Source) -> str:
    cells = ", ".join(
        f"{native.cell_sql(column.quantizer, scan.alias(layout, name))} AS {scan.alias(layout, name)}"
        for name, column in layout.columns.items()
    )
    bounds = ", ".join(
        native.lower_sql(column.quantizer, scan.alias(layout, name))
        for name, column in layout.columns.items()
    )
    rows = scan.selection(layout, source.root.sql, list(layout.columns))
    return f"SELECT {bounds} FROM (SELECT {cells} FROM {rows} AS source) AS cells"
