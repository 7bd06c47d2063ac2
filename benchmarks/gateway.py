"""Ordinary SQL through `overlook gateway`, against the same statement on the source."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from psycopg.conninfo import make_conninfo

from benchmarks.bed import Bed
from benchmarks.tables import Table, at_least
from benchmarks.timing import asking, side_by_side
from overlook_pg.database import Connection, open_connection


def run(bed: Bed) -> Iterator[Table]:
    rows: list[list[object]] = []
    with _through_gateway(bed) as analyst:
        for table, target in [(bed.large, 40), (bed.small, 1)]:
            ours = _mean_by_group(bed.demo_release(table))
            contenders = [asking(analyst, ours), asking(analyst, lambda _, ours=ours: ours(0))]
            plain = bed.plain(_mean_by_group(table))
            new, repeated, without = side_by_side(5, *contenders, plain, repeats=[20, 20, 1])
            rows.append([bed.rows(table), new, repeated, without, *at_least(without / new, target)])
        header = ["rows", "ms", "ms when repeated", "plain's ms", "times faster", "target"]
        yield Table("A mean by group, with a filter", header, rows)

        contenders = [asking(each, lambda _: "SELECT 1") for each in (analyst, bed.db.analyst)]
        yield Table(
            "A statement that passes through", ["ms", "ms directly"], [[*side_by_side(2000, *contenders)]]
        )


def _mean_by_group(table: str) -> Callable[[int], str]:
    """No text comes twice, so each is rewritten."""
    query = "SELECT carrier, avg(dep_delay) FROM {} WHERE distance >= {} GROUP BY 1"
    return lambda turn: query.format(table, 10 * turn)


@contextmanager
def _through_gateway(bed: Bed) -> Iterator[Connection]:
    command = [Path(sys.executable).with_name("overlook"), "gateway", "--port", "0", "-d", bed.db.dsn()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as gateway:
        try:
            port = gateway.stdout.readline().split()[-1]
            with open_connection(make_conninfo(bed.db.dsn("analyst"), port=port)) as analyst:
                yield analyst
        finally:
            gateway.terminate()
