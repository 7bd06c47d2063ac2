"""The one statement that counts a source's rows into cells. Each row lands in one cell of each synopsis."""

import math
from collections.abc import Callable, Sequence

from overlook_core.policy.layout import Layout, Synopsis
from overlook_core.policy.quantizers import Categories
from overlook_core.postgres.quoting import identifier
from overlook_core.postgres.source import Rows
from overlook_core.trusted import native
from overlook_core.trusted.counts import CellCounts

_FEW_GROUPS = 50_000


def count_all(layout: Layout, rows: Rows, run: Callable[[str], dict[str, bytes]]) -> list[CellCounts]:
    """Of every synopsis. One whose columns lie within another's is summed from that one,
    which saves a scan."""

    def widest(synopsis: Synopsis) -> Synopsis:
        wider = [each for each in layout.synopses if set(each.columns) > set(synopsis.columns)]
        return max(wider, key=lambda each: len(each.columns)) if wider and not synopsis.distinct else synopsis

    summed = {each: wide for each in layout.synopses if (wide := widest(each)) != each}
    scanned = [each for each in layout.synopses if each not in summed]
    packed = run(counts_query(layout, rows, scanned))
    found = {each: CellCounts.from_pairs(packed.pop(f"s{place}")) for place, each in enumerate(scanned)}
    for synopsis, wide in summed.items():
        shape = [tree.cells + 1 for tree in layout.trees(wide)]
        found[synopsis] = found[wide].keeping(shape, [wide.columns.index(name) for name in synopsis.columns])
    return [found[each] for each in layout.synopses]


def counts_query(layout: Layout, rows: Rows, synopses: Sequence[Synopsis]) -> str:
    """One row, with a column of packed (cell, count) pairs for each synopsis.

    Being one statement, it shows the same rows to all of them.
    """
    names = list(layout.types)
    prelude, tables = "", [selection(layout, relation, names) for relation in rows.relations]
    if layout.privacy_unit or rows.read_once:
        prelude, tables = f"WITH kept AS MATERIALIZED ({_kept_rows(layout, tables)}) ", ["kept"]
    elif not rows.sharded:
        tables = [union(tables)]
    rows = rows._replace(sharded=rows.sharded and not prelude)
    pairs = "string_agg(int8send(cell) || int8send(n), ''::bytea)"
    counts = [_counts(layout, each, tables, rows) for each in synopses]
    packed = [f"(SELECT {pairs} FROM ({each}) AS counts) AS s{place}" for place, each in enumerate(counts)]
    return f"{prelude}SELECT {', '.join(packed)}"


def alias(layout: Layout, name: str) -> str:
    return f"c{list(layout.types).index(name)}"


def selection(layout: Layout, relation: str, names: Sequence[str]) -> str:
    """The relation's columns under aliases of our own, so that no name of theirs can clash."""
    columns = [
        f"{native.base_value(identifier(name), layout.types[name])} AS {alias(layout, name)}"
        for name in names
    ]
    return f"(SELECT {', '.join(columns)} FROM {relation})"


def union(selections: Sequence[str]) -> str:
    return f"({' UNION ALL '.join(selections)})"


def has_person(value: str) -> str:
    """For a composite, IS NOT NULL would ask that every field be filled. This asks for any."""
    return f"NOT ({value} IS NULL)"


def _kept_rows(layout: Layout, tables: Sequence[str]) -> str:
    everything = f"{union(tables)} AS source"
    if not layout.privacy_unit:
        return f"SELECT * FROM {everything}"
    # Each person's rows are shuffled by fresh, strong randomness, so the choice among them is uniform and
    # owes nothing to anyone else's rows, to their order on disk, or to setseed().
    person = alias(layout, layout.privacy_unit.column)
    rank = f"row_number() OVER (PARTITION BY {person} ORDER BY gen_random_uuid())"
    ranked = f"SELECT *, {rank} AS rank FROM {everything} WHERE {has_person(person)}"
    return f"SELECT * FROM ({ranked}) AS ranked WHERE rank <= {layout.privacy_unit.max_rows}"


def _counts(layout: Layout, synopsis: Synopsis, tables: Sequence[str], rows: Rows) -> str:
    if synopsis.distinct:
        return _distinct_count(layout, synopsis.distinct, tables, rows.sharded)
    keys, cell = [], "0::int8"
    for place, name in enumerate(synopsis.columns):
        quantizer, value = layout.columns[name].quantizer, alias(layout, name)
        if _group_raw_values(layout, synopsis, name, rows):
            key: str | None = (
                value if name in rows.bytewise else native.exact_value(value, layout.types[name])
            )
        else:
            key = native.coarse_sql(quantizer, value)
        keys.append(f"{key or native.cell_sql(quantizer, value)} AS k{place}")
        along = native.cell_sql(quantizer, f"k{place}") if key else f"k{place}"
        cell = f"({cell}) * {quantizer.cells + 1} + {along}" if place else along
    grouping = f" GROUP BY {', '.join(str(place + 1) for place in range(len(keys)))}" if keys else ""
    columns = ", ".join([*keys, "count(*) AS n"])
    groups = union([f"SELECT {columns} FROM {table} AS source{grouping}" for table in tables])
    return f"SELECT {cell} AS cell, sum(n)::int8 AS n FROM {groups} AS groups GROUP BY 1"


def _distinct_count(layout: Layout, name: str, tables: Sequence[str], sharded: bool) -> str:
    value = alias(layout, name)
    exact = native.exact_value(value, layout.types[name])
    sent, grouping, having = value, " GROUP BY 1" if sharded else "", ""
    if sharded and exact != value:
        # A shard cannot be told a collation, so a digest keeps unequal text apart there.
        # The HAVING is always true: shards run at once only if every column that they send is used.
        sent, grouping, having = f"{value}, md5({value}) AS md5", " GROUP BY 1, 2", " HAVING count(md5) > 0"
    source = union([f"SELECT {sent} FROM {table} AS source{grouping}" for table in tables])
    # As in count(DISTINCT), a composite with NULL fields is a value. IS NOT NULL would leave it out.
    values = f"SELECT {exact} FROM {source} AS source WHERE {value} IS DISTINCT FROM NULL GROUP BY 1{having}"
    return f"SELECT 0::int8 AS cell, count(*) AS n FROM ({values}) AS distinct_values"


def _group_raw_values(layout: Layout, synopsis: Synopsis, name: str, rows: Rows) -> bool:
    """Whether to find the cell for each distinct value, not for each row. The counts are the same."""
    quantizer, distinct_values = layout.columns[name].quantizer, rows.distinct_values
    if layout.types[name] in ("enum", "boolean"):
        return True
    if rows.sharded:
        return False
    if name not in distinct_values:
        return isinstance(quantizer, Categories)
    together = math.prod(distinct_values.get(each, math.inf) for each in synopsis.columns)
    return together <= _FEW_GROUPS or distinct_values[name] <= min(2 * quantizer.cells, _FEW_GROUPS)
