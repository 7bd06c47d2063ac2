"""The paper's experiment on the flights: 5,000 random ranges or rectangles, then 50-bucket histograms."""

from collections.abc import Iterator
from importlib.metadata import version

import numpy as np

from benchmarks import mechanisms
from benchmarks.bed import Bed
from benchmarks.tables import Table
from overlook_core.arrays import Ints

QUERIES = 5000
# The number of each row's cell, and how many cells there are.
COLUMNS = {
    "origin": ("dense_rank() OVER (ORDER BY origin) - 1", 3),
    "month": ("month - 1", 12),
    "carrier": ("dense_rank() OVER (ORDER BY carrier) - 1", 16),
    "hour": ("hour", 24),
    "day": ("day - 1", 31),
    "minute": ("minute", 60),
    "dest": ("dense_rank() OVER (ORDER BY dest) - 1", 105),
    "air_time": ("air_time", 720),
    "dep_delay": ("dep_delay + 60", 1440),
    "arr_delay": ("arr_delay + 90", 1440),
    "dep_time": ("dep_time", 2401),
    "sched_dep_time": ("sched_dep_time", 2401),
    "arr_time": ("arr_time", 2401),
    "sched_arr_time": ("sched_arr_time", 2401),
    "distance": ("distance", 5000),
    "time_hour": ("extract(epoch FROM time_hour - '2013-01-01 05:00Z')::int / 3600", 8760),
    "flight": ("flight", 10_000),
}
PAIRS = [
    ("dep_delay", "arr_delay"),
    ("dep_time", "dep_delay"),
    ("distance", "dep_delay"),
    ("hour", "dep_delay"),
]
SIZES = [2, 8, 20, 40, 64, 65, 80, 100, 200, 400, 1024, 4096, 8000, 16_384, 65_536]
HEADER = ["cells", "ours", "flat", "paper, b = 2", "paper, b = 20", "OpenDP", "ours / b = 20"]
BY_SIZE = "Random ranges by the number of cells"


def run(bed: Bed) -> Iterator[Table]:
    found = {name: _compare(_counts(bed, name)) for name in COLUMNS}
    found |= {" x ".join(pair): _compare(_counts(bed, *pair)) for pair in PAIRS}
    for place, title in enumerate(
        [f"Random ranges (OpenDP {version('opendp')})", "Histograms of 50 buckets"]
    ):
        yield Table(title, ["column", *HEADER], [[name, *rows[place]] for name, rows in found.items()])
    yield Table(BY_SIZE, HEADER, [_compare(np.full(cells, 100))[0] for cells in SIZES])


def _counts(bed: Bed, *names: str) -> Ints:
    cells = ", ".join(f"{COLUMNS[name][0]} AS {name}" for name in names)
    query = f"SELECT *, count(*) FROM (SELECT {cells} FROM flights) AS cells WHERE cells IS NOT NULL"
    *places, counts = np.array(bed.db.curator.execute(f"{query} GROUP BY {', '.join(names)}").fetchall()).T
    grid = np.zeros([COLUMNS[name][1] for name in names], np.int64)
    grid[tuple(places)] = counts
    return grid


def _compare(truth: Ints) -> list[list[object]]:
    """A row for each workload. Small domains get more keys, as each key gives fewer independent errors."""
    random = np.random.default_rng(0)
    workloads = [np.array([make(random, cells) for cells in truth.shape]) for make in (_ranges, _buckets)]
    ours = mechanisms.simulated(
        mechanisms.ours(truth), truth, workloads, int(np.clip(2e7 / truth.size, 12, 5000))
    )
    peer: list[float | None] = [None, None]
    if truth.ndim == 1:
        keys = int(np.clip(5e5 / truth.size, 20, 2000))
        peer[:] = mechanisms.simulated(mechanisms.opendp(truth), truth, workloads, keys)
    rows = []
    for boxes, own, other in zip(workloads, ours, peer, strict=True):
        two, twenty = (mechanisms.paper(truth.shape, boxes, branching) for branching in (2, 20))
        rows.append([truth.size, own, mechanisms.flat(boxes), two, twenty, other, own / twenty])
    return rows


def _ranges(random: np.random.Generator, cells: int) -> Ints:
    return np.sort(random.integers(0, cells, (2, QUERIES)), axis=0) + np.array([[0], [1]])


def _buckets(random: np.random.Generator, cells: int) -> Ints:
    """Buckets of histograms that are zoomed to random ranges. A range under 50 cells has one for each."""
    low, high = _ranges(random, cells)
    buckets = np.minimum(high - low, 50)
    return low + (random.integers(0, buckets) + np.array([[0], [1]])) * (high - low) // buckets
