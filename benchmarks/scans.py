"""Queries on virtual storage, which read the table."""

from collections.abc import Iterator

from benchmarks import workloads
from benchmarks.bed import Bed
from benchmarks.tables import Table, at_most
from benchmarks.timing import asking, side_by_side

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


def _virtual(bed: Bed, table: str, rounds: int) -> Iterator[list[object]]:
    synopses = [columns for charts in CHARTS.values() for columns in charts]
    release = bed.publish(f"virtual_{table}", table, *synopses, storage="virtual")
    for kind, charts in CHARTS.items():
        for columns in charts:
            ours = asking(bed.db.analyst, workloads.private(release, *columns))
            private, plain = side_by_side(rounds, ours, bed.plain(*workloads.plain(table, *columns)))
            yield [kind, ", ".join(columns), bed.rows(table), private, plain, *at_most(private / plain, 1.25)]
