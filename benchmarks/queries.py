"""Queries on snapshots: against plain SQL, SmartNoise SQL, table size, domain size and a cold start."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import smartnoise, workloads
from benchmarks.bed import Bed
from benchmarks.tables import Table, at_least, at_most
from benchmarks.timing import Contender, asking, milliseconds, side_by_side
from overlook_pg.client import Client
from overlook_pg.database import open_connection

_IMPORTS = """
CREATE FUNCTION imports() RETURNS void LANGUAGE plpython3u AS $$
import os
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
import numpy
import cryptography.hazmat.primitives.ciphers as ciphers
ciphers.Cipher(ciphers.algorithms.AES(bytes(32)), ciphers.modes.ECB()).encryptor()
$$"""


KINDS = {"flights": "together 3", "flights_pure": "pure"}
# The demo's policy, the chart's columns, its filter, and the target.
CHARTS: list[tuple[str, list[str], workloads.Filter | None, int]] = [
    *(("flights", [column], None, 1000) for column in ("dep_delay", "distance", "time_hour")),
    *(("flights_pure", [column], None, 1000) for column in ("dep_delay", "distance")),
    ("flights", ["dep_delay", "distance"], None, 120),
    ("flights", ["time_hour", "dep_delay"], None, 120),
    ("flights", ["dest", "carrier"], None, 120),
    ("flights_pure", ["dep_delay", "distance"], None, 120),
    ("flights", ["dep_delay", "distance"], workloads.one_carrier, 15),
    ("flights", ["time_hour", "distance"], workloads.some_hours, 15),
    ("flights", ["time_hour", "dep_delay"], workloads.one_carrier, 15),
]
SPEED = "Snapshots against plain SQL"


def run(bed: Bed) -> Iterator[Table]:
    header = ["columns", "filter", "release", "second call, ms", "ms", "plain, ms", "times faster", "target"]
    yield Table(f"{SPEED}, on {bed.rows(bed.large):,} rows", header, [_chart(bed, *each) for each in CHARTS])

    analyst, release = bed.db.analyst, bed.demo_release(bed.large)
    histogram = asking(analyst, workloads.private(release, "dep_delay"))
    ours, peer = side_by_side(5, histogram, _smartnoise(bed), repeats=[100, 1])
    yield Table(
        "A histogram against SmartNoise SQL", ["ms", "its ms", "times faster"], [[ours, peer, peer / ours]]
    )

    small = asking(analyst, workloads.private(bed.demo_release(bed.small), "dep_delay"))
    large, few_rows, wide = side_by_side(500, histogram, small, _wide_domain(bed))
    heat_map = workloads.private(release, "dep_delay", "distance")
    binning = workloads.plain(release, "dep_delay", "distance")[-1]
    client = Client(analyst)
    in_sql, by_function = side_by_side(30, lambda turn: client.sql(binning(turn)), asking(analyst, heat_map))
    first, imports = _first_queries(bed, release)
    rows = [
        ["histogram", large, f"{bed.rows('small'):,} rows", few_rows, *at_most(large / few_rows, 1.2)],
        ["2^30 cells, a million in use", wide, "1,440 cells", large, *at_most(wide / large, 5)],
        [
            "a two-way binning in plain SQL",
            in_sql,
            "the heat map",
            by_function,
            *at_most(in_sql / by_function, 5),
        ],
        [
            "first on a connection",
            first,
            "importing numpy and cryptography",
            imports,
            *at_most(first / imports, 1.3),
        ],
    ]
    yield Table("Size and start-up", ["query", "ms", "against", "its ms", "times slower", "target"], rows)
    yield Table("overlook sql, the whole process", ["s", "target"], [at_most(_whole_process(bed), 0.4)])


def _chart(
    bed: Bed, kind: str, columns: list[str], only: workloads.Filter | None, target: int
) -> list[object]:
    """On a connection of its own, so that the second call shows the time with no estimate kept."""
    plain = bed.plain(*workloads.plain(bed.large, *columns, only=only))
    with open_connection(bed.db.dsn("analyst")) as analyst:
        ours = asking(analyst, workloads.private(bed.demo_release(bed.large, kind), *columns, only=only))
        _, second = (milliseconds(ours, turn) for turn in (1000, 1001))
        private, without = side_by_side(5, ours, plain, repeats=[100 if len(columns) == 1 else 20, 1])
    filtered = only and next(iter(json.loads(only(0)[0])))
    return [
        ", ".join(columns),
        filtered,
        KINDS[kind],
        second,
        private,
        without,
        *at_least(without / private, target),
    ]


def _whole_process(bed: Bed) -> float:
    query = "SELECT carrier, avg(dep_delay) FROM flights GROUP BY 1"
    command = [Path(sys.executable).with_name("overlook"), "sql", query, "-d", bed.db.dsn("analyst")]
    return side_by_side(15, lambda _: subprocess.run(command, check=True, capture_output=True))[0] / 1000


def _smartnoise(bed: Bed) -> Contender:
    reader = smartnoise.reader(bed, bed.large, epsilon=1, delta=1e-6)

    def ask(turn: int) -> object:
        axis = workloads.AXES["dep_delay"](turn)
        bucket = f"FLOOR((dep_delay + {-int(axis.edges[0])}) / {int(axis.edges[1]) - int(axis.edges[0])})"
        return reader.execute(
            f"SELECT {bucket} AS b, COUNT(*) AS n FROM public.large WHERE {axis.where} GROUP BY {bucket}"
        )

    return ask


def _wide_domain(bed: Bed) -> Contender:
    bed.table("wide", "SELECT n * 1073 AS x FROM generate_series(1, 1000000) AS n")
    bed.publish("wide", "wide", ["x"], columns={"x": {"min": 0, "max": 2**30 - 1, "step": 1}})
    query = "SELECT * FROM private_histogram('wide', 'x', {}, {}, 50)"
    return asking(bed.db.analyst, lambda turn: query.format(turn * 100_003, 2**30 - turn * 700_001))


def _first_queries(bed: Bed, release: str) -> list[float]:
    bed.db.admin.execute(_IMPORTS)
    laps: list[list[float]] = [[], []]
    for turn in range(40):
        for own, query in zip(
            laps, [workloads.private(release, "dep_delay"), lambda _: "SELECT imports()"], strict=True
        ):
            with open_connection(bed.db.dsn("analyst")) as connection:
                own.append(milliseconds(asking(connection, query), turn))
    return [statistics.median(own) for own in laps]
