"""A backend's own memory, at the stated limits and with more releases in use than its cache holds."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import workloads
from benchmarks.bed import VARIED, Bed
from benchmarks.tables import Table, at_most
from overlook_core import limits
from overlook_pg.database import Connection

RELEASES = 12


def private_megabytes(pid: int) -> float:
    """Leaves out shared buffers and mapped files."""
    fields = Path(f"/proc/{pid}/status").read_text().split()
    return int(fields[fields.index("RssAnon:") + 1]) / 1024


def _steps(cells: int) -> dict[str, int]:
    return {"min": 0, "max": cells - 1, "step": 1}


def _publish(bed: Bed) -> dict[str, list[str]]:
    columns = "n::int8 * 50000017 AS x, n % 1000 AS a, n / 1000 % 1000 AS b, n % 1000000 AS c"
    bed.table("many", f"SELECT {columns} FROM generate_series(1, 5000000) AS n")
    bed.table("million", "SELECT * FROM many LIMIT 1000000")
    widest = {"x": _steps(limits.COLUMN_CELLS)}
    for number in range(RELEASES):
        bed.publish(f"million{number}", "million", ["x"], columns=widest)
    bed.publish("many", "many", ["x"], columns=widest)
    bed.publish(
        "grid", "many", ["a", "b"], ["c"], columns={"a": _steps(1000), "b": _steps(1000), "c": _steps(10**6)}
    )
    bed.publish("deep", "million", ["a", "b"], columns={"a": _steps(2**27), "b": _steps(2**27)})
    histogram = f"SELECT * FROM private_histogram('{{}}', 'x', {limits.BUCKETS})"
    scattered = "ARRAY(SELECT generate_series(0, 999999, 2))"
    margins = [f"SELECT overlook.margin('grid', '{{{names}}}', {scattered})" for names in ("a,b", "c")]
    every = "ARRAY(SELECT generate_series(0, 999999))"
    margins.append(f"SELECT overlook.margin('grid', '{{a,b}}', {every})")
    weights = "ARRAY(SELECT sqrt(n) FROM generate_series(1, 1000000) AS n)"
    return {
        f"10,000 buckets of 2^48 cells, in {RELEASES} releases": [
            histogram.format(f"million{n}") for n in range(RELEASES)
        ],
        "the same with 5 million cells in use": [histogram.format("many")],
        "a heat map of 100,000 buckets": ["SELECT * FROM private_heatmap('grid', 'a', 'b', 400, 250)"],
        "a heat map near the limit of nodes": ["SELECT * FROM private_heatmap('deep', 'a', 'b', 70, 70)"],
        "quantiles and a mean of 2^48 cells": [
            "SELECT * FROM private_quantiles('million0', 'x', ARRAY(SELECT generate_series(1, 100) / 100.0))",
            "SELECT * FROM private_mean('million0', 'x')",
        ],
        "views of a million cells": [
            f"SELECT sum(count) FROM overlook_views.grid_by_{each}" for each in ("a_b", "c")
        ],
        "margins of a million cells": [*margins, "SELECT cardinality(overlook.cell_margins('grid', '{c}'))"],
        "the margin of a million weighted cells": [
            f"SELECT overlook.weighted_margin('grid', '{{c}}', {every}, {weights})"
        ],
    }


def _of_the_demo(release: str) -> list[str]:
    """Enough of each that the whole estimate is kept."""
    pairs = [("dep_delay", "distance"), ("time_hour", "dep_delay")]
    charts = [workloads.private(release, *pair, only=workloads.one_carrier) for pair in pairs]
    return [chart(turn) for chart in charts for turn in range(10)]


def watched(connection: Connection, queries: list[str], before: float = 0) -> tuple[float, float]:
    """The seconds for each query, and the most megabytes that the backend had beyond `before`."""
    start, peak, pid = time.perf_counter(), 0.0, connection.info.backend_pid
    with ThreadPoolExecutor(1) as pool:
        answers = [pool.submit(connection.execute, query) for query in queries]
        while not answers[-1].done():
            peak = max(peak, private_megabytes(pid) - before)
            time.sleep(0.002)
    for answer in answers:
        answer.result()
    return (time.perf_counter() - start) / len(queries), peak


def run(bed: Bed) -> Iterator[Table]:
    analyst, rows = bed.db.connect("analyst"), []
    analyst.execute("SET work_mem = '4MB'")  # PostgreSQL's default
    before = private_megabytes(analyst.info.backend_pid)
    tenfold = bed.demo_release(bed.table("tenfold", VARIED.format(10)))
    demo = {
        "filtered heat maps of the demo": _of_the_demo("flights"),
        "the same on ten times the records": _of_the_demo(tenfold),
    }
    for name, queries in (demo | _publish(bed)).items():
        seconds, peak = watched(analyst, queries, before)
        rows.append([name, seconds, *at_most(peak, 256)])
    yield Table("Memory of one backend", ["one after another", "s a query", "peak extra MB", "target"], rows)
