"""Runs the named benchmarks, or all of them, and prints their tables as Markdown."""

import argparse
import os
import platform
from contextlib import ExitStack
from pathlib import Path

from benchmarks import (
    accuracy,
    charts,
    crowd,
    discovery,
    gateway,
    growth,
    joint,
    memory,
    pages,
    publishing,
    queries,
    scans,
    shards,
    smartnoise,
)
from benchmarks.bed import Bed
from benchmarks.tables import Table

PARTS = {
    "queries": queries.run,
    "gateway": gateway.run,
    "scans": scans.run,
    "publishing": publishing.run,
    "growth": growth.run,
    "memory": memory.run,
    "crowd": crowd.run,
    "pages": pages.run,
    "shards": shards.run,
    "joint": joint.run,
    "smartnoise": smartnoise.run,
    "discovery": discovery.run,
    "accuracy": accuracy.run,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--copies", type=int, default=30, help="copies of the flights in the large table")
    parser.add_argument("--charts", type=Path, metavar="FOLDER", help="also draw the charts into this folder")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(PARTS)}")
    with ExitStack() as stack:
        bed = Bed(stack, options.copies)
        server = bed.db.admin.info.parameter_status("server_version")
        print(f"{os.cpu_count()} cores ({platform.machine()}), PostgreSQL {server}", flush=True)
        tables: list[Table] = []
        for part in options.parts or PARTS:
            for table in PARTS[part](bed):
                print(f"\n{table.markdown()}", flush=True)
                tables.append(table)
    if options.charts:
        charts.draw(tables, options.charts)


main()
