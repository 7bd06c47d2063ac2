"""SmartNoise SQL, which pays for each query, on the demo's questions and within the demo's budget."""

import math
import statistics
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from benchmarks.bed import Bed
from benchmarks.tables import Table
from overlook_pg.client import Client
from overlook_pg.sandbox.flights import demo_policy

QUESTIONS = {
    "flights by carrier": "SELECT carrier, COUNT(*) AS n FROM {} GROUP BY carrier",
    "by origin and carrier": "SELECT origin, carrier, COUNT(*) AS n FROM {} GROUP BY origin, carrier",
    "mean delay by carrier": "SELECT carrier, AVG(dep_delay) AS n FROM {} GROUP BY carrier",
}
SHARED_AMONG = (10, 100, 1000)
RUNS = 15


def reader(bed: Bed, table: str, epsilon: float, delta: float, low: int = -60, high: int = 1379) -> Any:
    import psycopg2
    import snsql

    columns = {
        "dep_delay": {"type": "int", "lower": low, "upper": high},
        **{name: {"type": "string"} for name in ("carrier", "origin")},
    }
    metadata = {"": {"public": {table: {"row_privacy": True, "censor_dims": False, **columns}}}}
    connection = psycopg2.connect(bed.db.dsn("curator"))
    connection.autocommit = True
    privacy = snsql.Privacy(epsilon=epsilon, delta=delta)
    return snsql.from_connection(connection, privacy=privacy, metadata=metadata, engine="postgres")


def run(bed: Bed) -> Iterator[Table]:
    policy = demo_policy()
    low, high = policy["measures"]["dep_delay"].values()
    clamped = f"CASE WHEN dep_delay IS NOT NULL THEN least(greatest(dep_delay, {low}), {high}) END"
    table = bed.table("clamped", f"SELECT carrier, origin, {clamped} AS dep_delay FROM flights")
    client, rows = Client(bed.db.analyst), []
    releases = [f"shared_{turn}" for turn in range(RUNS)]
    for release in releases:
        bed.db.publish(release, bed.small, policy)
    for name, question in QUESTIONS.items():
        truth = _by_group(bed.db.curator.execute(question.format(table)).fetchall())
        width = len(next(iter(truth))) + 1  # the intervals come after
        answers = [[row[:width] for row in client.sql(question.format(each))] for each in releases]
        errors = [_median_error(truth, answers)]
        for queries in SHARED_AMONG:
            # Its epsilon is for each noisy column, and a mean has two.
            parts = queries * (2 if "AVG" in question else 1)
            peer = reader(bed, table, policy["epsilon"] / parts, policy["delta"] / parts, low, high)
            found = [peer.execute(question.format(f"public.{table}"))[1:] for _ in range(RUNS)]
            errors.append(_median_error(truth, found))
        rows.append([name, *errors])
    header = ["question", "ours, any number", *(f"SmartNoise, {each:,}" for each in SHARED_AMONG)]
    yield Table(f"Median error against SmartNoise SQL {version('smartnoise-sql')}", header, rows)


def _by_group(rows: list[Any]) -> dict[tuple[Any, ...], float]:
    return {tuple(row[:-1]): float(row[-1]) for row in rows if row[-1] is not None}


def _median_error(truth: dict[tuple[Any, ...], float], runs: list[Any]) -> float:
    """A group with no answer counts as the worst."""
    return statistics.median(
        abs(found.get(group, math.inf) - true)
        for found in map(_by_group, runs)
        for group, true in truth.items()
    )
