"""Queries on snapshots: against plain SQL, SmartNoise SQL, table size, domain size and a cold start."""

import statistics
from collections.abc import Iterator

from benchmarks import workloads
from benchmarks.bed import Bed
from benchmarks.tables import Table, at_least, at_most
from benchmarks.timing import Contender, asking, milliseconds, side_by_side
from overlook_pg.database import open_connection

_IMPORTS = """
CREATE FUNCTION imports() RETURNS void LANGUAGE plpython3u AS $$
import os
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
import numpy
import cryptography.hazmat.primitives.ciphers as ciphers
ciphers.Cipher(ciphers.algorithms.AES(bytes(32)), ciphers.modes.ECB()).encryptor()
$$"""


def run(bed: Bed) -> Iterator[Table]:
    analyst = bed.db.analyst
    for table in (bed.small, bed.large):
        bed.publish(table, table, ["dep_delay"], ["dep_delay", "distance"])
    histogram = asking(analyst, workloads.private("large", "dep_delay"))
    plain = bed.plain(*workloads.plain("large", "dep_delay"))
    ours, without, peer = side_by_side(5, histogram, plain, _smartnoise(bed), repeats=[100, 1, 1])
    rows = [
        ["histogram", ours, "plain", without, *at_least(without / ours, 300)],
        ["histogram", ours, "SmartNoise SQL", peer, *at_least(peer / ours, 300)],
    ]
    heat_map = asking(analyst, workloads.private("large", "dep_delay", "distance"))
    plain = bed.plain(*workloads.plain("large", "dep_delay", "distance"))
    ours, without = side_by_side(5, heat_map, plain, repeats=[20, 1])
    rows.append(["50 x 50 heat map", ours, "plain", without, *at_least(without / ours, 20)])
    header = ["query", "ms", "against", "its ms"]
    yield Table(f"Snapshots of {bed.rows('large'):,} rows", [*header, "times faster", "target"], rows)

    small = asking(analyst, workloads.private("small", "dep_delay"))
    large, few_rows, wide = side_by_side(500, histogram, small, _wide_domain(bed))
    first, imports = _first_queries(bed)
    rows = [
        ["histogram", large, f"{bed.rows('small'):,} rows", few_rows, *at_most(large / few_rows, 1.2)],
        ["2^30 cells, a million in use", wide, "1,440 cells", large, *at_most(wide / large, 5)],
        [
            "first on a connection",
            first,
            "importing numpy and cryptography",
            imports,
            *at_most(first / imports, 1.3),
        ],
    ]
    yield Table("Growth and start-up", [*header, "times slower", "target"], rows)


def _smartnoise(bed: Bed) -> Contender:
    import psycopg2
    import snsql

    delay = {"type": "int", "lower": -60, "upper": 1379}
    metadata = {"": {"public": {"large": {"row_privacy": True, "censor_dims": False, "dep_delay": delay}}}}
    privacy = snsql.Privacy(epsilon=1.0, delta=1e-6)
    connection = psycopg2.connect(bed.db.dsn("curator"))
    connection.autocommit = True
    reader = snsql.from_connection(connection, privacy=privacy, metadata=metadata, engine="postgres")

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


def _first_queries(bed: Bed) -> list[float]:
    bed.db.admin.execute(_IMPORTS)
    laps: list[list[float]] = [[], []]
    for turn in range(40):
        for own, query in zip(
            laps, [workloads.private("large", "dep_delay"), lambda _: "SELECT imports()"], strict=True
        ):
            with open_connection(bed.db.dsn("analyst")) as connection:
                own.append(milliseconds(asking(connection, query), turn))
    return [statistics.median(own) for own in laps]
