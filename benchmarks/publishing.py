"""The time, memory and room that publishing the demo's policy takes."""

import json
import statistics
from collections.abc import Iterator

from benchmarks.bed import COLUMNS, VARIED, Bed
from benchmarks.memory import watched
from benchmarks.tables import Table, at_most
from benchmarks.timing import side_by_side
from overlook_pg.sandbox.flights import demo_policy


def run(bed: Bed) -> Iterator[Table]:
    times, sizes = [], []
    varied = bed.table("varied", VARIED.format(bed.copies))
    for table, rounds in {bed.small: 5, bed.large: 1, varied: 1}.items():
        pair, laps, peaks = (
            bed.plain(lambda _, table=table: _grouped(table, ["dep_delay", "distance"])),
            [],
            [],
        )
        for turn in range(rounds):
            publish = f"SELECT overlook.publish('{table}_{turn}', '{table}', '{json.dumps(demo_policy())}')"
            seconds, megabytes = watched(bed.db.connect("curator"), [publish])
            laps.append((seconds, side_by_side(3, pair)[0] / 1000))
            peaks.append(megabytes)
        ours, plain = map(statistics.median, zip(*laps, strict=True))
        times.append(
            [table, bed.rows(table), ours, plain, *at_most(ours / plain, 60), *at_most(max(peaks), 1024)]
        )
        (source,) = bed.db.curator.execute("SELECT pg_table_size(%s) / 2 ^ 20", [table]).fetchone()
        sizes.append([table, source, *at_most(bed.stored_megabytes(f"{table}_0"), round(source))])
    header = ["table", "rows", "s", "a plain pair, s", "ratio", "target", "peak MB", "target"]
    yield Table("Publishing the demo's policy", header, times)
    yield Table("Its stored size", ["table", "its MB", "the release's MB", "target"], sizes)

    report = bed.db.curator.execute(
        "SELECT overlook.check_policy(%s, %s)", [bed.small, json.dumps(demo_policy())]
    )
    synopses = report.fetchone()[0]["synopses"]
    queries = [_grouped(bed.small, each["columns"], each["measure"]) for each in synopses]
    ours, plain = side_by_side(
        1,
        lambda turn: bed.db.publish(f"again_{turn}", bed.small, demo_policy()),
        lambda _: [bed.db.curator.execute(f"SELECT count(q) FROM ({query}) AS q") for query in queries],
    )
    row = [len(queries), ours / 1000, plain / 1000, *at_most(ours / plain, 0.25)]
    yield Table(
        "Against a plain query for each synopsis", ["synopses", "s", "plain, s", "ratio", "target"], [row]
    )


def _grouped(table: str, columns: list[str], measure: str | None = None) -> str:
    cells = [_cell(column) for column in columns]
    totals = ["count(*)", *([f"sum({measure})"] if measure else [])]
    return f"SELECT {', '.join(cells + totals)} FROM {table} GROUP BY {', '.join(cells) or '()'}"


def _cell(column: str) -> str:
    step = COLUMNS[column].get("step", 1)
    if step == "1 day":
        return f"date_bin('1 day', {column}, '2013-01-01 America/New_York')"
    return column if step == 1 else f"({column} - ({COLUMNS[column]['min']})) / {step}"
