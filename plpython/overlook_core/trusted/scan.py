"""The one statement that counts a source's rows into cells. Each row lands in one cell of each synopsis."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from overlook_core.policy.layout import Column, Field, Layout, Measure, Synopsis
from overlook_core.policy.periods import edge, period_column
from overlook_core.policy.quantizers import Categories
from overlook_core.postgres.quoting import identifier
from overlook_core.postgres.source import Rows
from overlook_core.trusted import native
from overlook_core.trusted.records import Records, pack_into_words

_FEW_GROUPS = 50_000


class Scan(NamedTuple):
    """Counts rows, or else the distinct values of a column, for each combination of the fields' numbers."""

    fields: Sequence[Field]
    distinct: str | None = None
    capped: bool = True  # whether only the kept rows of each person count

    @classmethod
    def of(cls, layout: Layout, synopsis: Synopsis) -> "Scan":
        return cls(layout.fields(synopsis), synopsis.distinct)

    def serves(self, other: "Scan") -> bool:
        keys, wanted = ({field.key for field in each.fields} for each in (self, other))
        return self[1:] == other[1:] and (keys == wanted if self.distinct else keys >= wanted)


def in_periods(layout: Layout, rows: Rows, periods: range) -> Rows:
    """Two plain comparisons, which an index, a partition's bounds or a shard can use."""
    column = period_column(layout)
    value = native.base_value(identifier(column.name), layout.types[column.name])
    start, end = (
        native.literal(column.quantizer.type, edge(layout, each)) for each in (periods.start, periods.stop)
    )
    return rows._replace(
        relations=[f"{each} WHERE {value} >= {start} AND {value} < {end}" for each in rows.relations]
    )


def count_all(
    layout: Layout, rows: Rows, wanted: Sequence[Scan], run: Callable[[str], dict[str, bytes]]
) -> list[Records]:
    """The records to count each from. One whose fields lie within another's needs no scan."""
    scans: list[Scan] = []
    for each in sorted(wanted, key=lambda each: -len(each.fields)):
        if not any(scan.serves(each) for scan in scans):
            scans.append(each)
    packed = run(counts_query(layout, rows, scans))
    found = [Records.from_scan(scan.fields, packed.pop(f"s{place}")) for place, scan in enumerate(scans)]
    return [found[[scan.serves(each) for scan in scans].index(True)] for each in wanted]


def counts_query(layout: Layout, rows: Rows, scans: Sequence[Scan]) -> str:
    """One row, with a column of packed records for each scan.

    Being one statement, it shows the same rows to all of them.
    """
    names = list(layout.types)
    prelude, tables = "", [selection(layout, relation, names) for relation in rows.relations]
    everything = [union(tables)]
    if layout.privacy_unit or rows.read_once:
        prelude, tables = f"WITH kept AS MATERIALIZED ({_kept_rows(layout, tables)}) ", ["kept"]
    elif not rows.sharded:
        tables = [union(tables)]
    rows = rows._replace(sharded=rows.sharded and not prelude)
    packed = []
    for place, scan in enumerate(scans):
        words = [f"w{word}" for word in range(len(pack_into_words(scan.fields)))]
        record = " || ".join(f"int8send({name})" for name in (*words, "n"))
        counts = (_distinct_counts if scan.distinct else _counts)(
            layout, scan, tables if scan.capped or not layout.privacy_unit else everything, rows
        )
        packed.append(f"(SELECT string_agg({record}, ''::bytea) AS s{place} FROM ({counts}) AS counts)")
    # The first may be by far the largest, and in the select list it would be copied once more.
    return f"{prelude}SELECT {', '.join(['s0', *packed[1:]])} FROM {packed[0]} AS first"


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


def unit_sql(layout: Layout) -> str:
    """What the rows of one unit have in common: the person, and in a growing release the period."""
    assert layout.privacy_unit
    parts = [alias(layout, layout.privacy_unit.column)]
    if layout.growth:
        parts.append(_number_sql(period_column(layout), alias(layout, layout.growth.column)))
    return ", ".join(parts)


def _kept_rows(layout: Layout, tables: Sequence[str]) -> str:
    everything = f"{union(tables)} AS source"
    if not layout.privacy_unit:
        return f"SELECT * FROM {everything}"
    # Each person's rows are shuffled by fresh, strong randomness, so the choice among them is uniform and
    # owes nothing to anyone else's rows, to their order on disk, or to setseed().
    person = alias(layout, layout.privacy_unit.column)
    rank = f"row_number() OVER (PARTITION BY {unit_sql(layout)} ORDER BY gen_random_uuid())"
    ranked = f"SELECT *, {rank} AS rank FROM {everything} WHERE {has_person(person)}"
    return f"SELECT * FROM ({ranked}) AS ranked WHERE rank <= {layout.privacy_unit.max_rows}"


def _number_sql(field: Field, value: str) -> str:
    return (
        native.units_sql(field, value)
        if isinstance(field, Measure)
        else native.cell_sql(field.quantizer, value)
    )


def _words(fields: Sequence[Field], numbers: Mapping[str, str]) -> list[str]:
    words = []
    for place, word in enumerate(pack_into_words(fields)):
        total = numbers[word[0].key] if word else "0::int8"
        for field in word[1:]:
            total = f"({total}) * {field.size} + {numbers[field.key]}"
        words.append(f"{total} AS w{place}")
    return words


def _group_by(columns: int) -> str:
    return f" GROUP BY {', '.join(str(place + 1) for place in range(columns))}" if columns else ""


def _counts(layout: Layout, scan: Scan, tables: Sequence[str], rows: Rows) -> str:
    keys, numbers = [], {}
    for place, field in enumerate(scan.fields):
        value, key = alias(layout, field.name), None
        if _group_raw_values(layout, scan, field, rows):
            key = (
                value if field.name in rows.bytewise else native.exact_value(value, layout.types[field.name])
            )
        elif isinstance(field, Column):
            key = native.coarse_sql(field.quantizer, value)
        keys.append(f"{key or _number_sql(field, value)} AS k{place}")
        numbers[field.key] = _number_sql(field, f"k{place}") if key else f"k{place}"
    columns, words = ", ".join([*keys, "count(*) AS n"]), _words(scan.fields, numbers)
    groups = union([f"SELECT {columns} FROM {table} AS source{_group_by(len(keys))}" for table in tables])
    return f"SELECT {', '.join(words)}, sum(n)::int8 AS n FROM {groups} AS groups{_group_by(len(words))}"


def _distinct_counts(layout: Layout, scan: Scan, tables: Sequence[str], rows: Rows) -> str:
    name = str(scan.distinct)
    value = alias(layout, name)
    # People are told apart as the cap on their rows tells them, so that each counts once in a cell.
    is_person = layout.mechanism > 1 and layout.privacy_unit and layout.privacy_unit.column == name
    exact = value if is_person else native.exact_value(value, layout.types[name])
    (word,) = _words(
        scan.fields, {each.key: _number_sql(each, alias(layout, each.name)) for each in scan.fields}
    )
    sent, having = [value, word] if scan.fields else [value], ""
    if rows.sharded and exact != value:
        # A shard cannot be told a collation, so a digest keeps unequal text apart there.
        # The HAVING is always true: shards run at once only if every column that they send is used.
        sent, having = [*sent, f"md5({value}) AS md5"], " HAVING count(md5) > 0"
    grouping = _group_by(len(sent) * rows.sharded)
    source = union([f"SELECT {', '.join(sent)} FROM {table} AS source{grouping}" for table in tables])
    # As in count(DISTINCT), a composite with NULL fields is a value. IS NOT NULL would leave it out.
    values = (
        f"SELECT {'w0' if scan.fields else word}, {exact} FROM {source} AS source "
        f"WHERE {value} IS DISTINCT FROM NULL GROUP BY 1, 2{having}"
    )
    return f"SELECT w0, count(*) AS n FROM ({values}) AS distinct_values GROUP BY 1"


def _group_raw_values(layout: Layout, scan: Scan, field: Field, rows: Rows) -> bool:
    """Whether to find the cell for each distinct value, not for each row. The counts are the same."""
    name, distinct_values = field.name, rows.distinct_values
    if layout.types[name] in ("enum", "boolean"):
        return True
    if rows.sharded:
        return False
    if name not in distinct_values:
        return isinstance(field, Column) and isinstance(field.quantizer, Categories)
    together = math.prod(distinct_values.get(each.name, math.inf) for each in scan.fields)
    return together <= _FEW_GROUPS or distinct_values[name] <= min(2 * (field.size - 1), _FEW_GROUPS)
