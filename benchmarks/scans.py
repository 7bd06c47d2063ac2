"""What reads the table: queries on virtual storage, and publishing."""

from collections.abc import Iterator

from benchmarks import workloads
from benchmarks.bed import COLUMNS, Bed
from benchmarks.tables import Table, at_most
from benchmarks.timing import asking, side_by_side
from overlook_pg.sandbox.flights import demo_policy

CHARTS = {
    "integer": [["dep_delay"], ["dep_delay", "distance"]],
    "float": [["speed"], ["speed", "distance"]],
    "timestamp": [["time_hour"], ["time_hour", "dep_delay"]],
    "text": [["dest"], ["dest", "carrier"]],
}
HEADER = ["rows", "ms", "plain, ms", "times slower", "target"]


def run(bed: Bed) -> Iterator[Table]:
    tables = {bed.small: 31, bed.large: 11}  # with their rounds
    rows = [row for table, rounds in tables.items() for row in _virtual(bed, table, rounds)]
    yield Table("Virtual storage", ["type", "columns", *HEADER], rows)
    yield Table(
        "Publishing the demo's pure policy",
        HEADER,
        [_publish(bed, table, rounds // 3) for table, rounds in tables.items()],
    )


def _virtual(bed: Bed, table: str, rounds: int) -> Iterator[list[object]]:
    synopses = [columns for charts in CHARTS.values() for columns in charts]
    release = bed.publish(f"virtual_{table}", table, *synopses, storage="virtual")
    for kind, charts in CHARTS.items():
        for columns in charts:
            ours = asking(bed.db.analyst, workloads.private(release, *columns))
            private, plain = side_by_side(rounds, ours, bed.plain(*workloads.plain(table, *columns)))
            yield [kind, ", ".join(columns), bed.rows(table), private, plain, *at_most(private / plain, 1.25)]


def _publish(bed: Bed, table: str, rounds: int) -> list[object]:
    policy = demo_policy("flights_pure")
    groups = [", ".join(map(_plain_cell, each["columns"])) for each in policy["synopses"]]
    queries = [
        bed.plain(lambda _, cells=cells: f"SELECT {cells}, count(*) FROM {table} GROUP BY {cells}")
        for cells in groups
    ]
    ours, plain = side_by_side(
        rounds,
        lambda turn: bed.db.publish(f"{table}_{turn}", table, policy),
        lambda turn: [query(turn) for query in queries],
    )
    return [bed.rows(table), ours, plain, *at_most(ours / plain, 1.25)]


def _plain_cell(column: str) -> str:
    step = COLUMNS[column].get("step", 1)
    if step == "1 day":
        return f"date_bin('1 day', {column}, '2013-01-01 America/New_York')"
    return column if step == 1 else f"({column} - ({COLUMNS[column]['min']})) / {step}"
