"""The server and the tables that the benchmarks share. Each table is made at its first use."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from benchmarks.timing import Contender, asking, fastest
from overlook_pg.sandbox.flights import demo_policy, load_flights
from tests.support.clusters import local_cluster

# Room for the large table, and the same work_mem for plain queries as our scans give themselves.
SETTINGS = {"shared_buffers": "3GB", "work_mem": "32MB", "max_wal_size": "8GB", "autovacuum": "off"}
COLUMNS = demo_policy()["columns"] | {"speed": {"min": 0, "max": 799.5, "step": 0.5}}
# Copies of a row fall into one record, so here each copy's delays and times are shifted.
VARIED = """SELECT dep_delay + n % 5 AS dep_delay, arr_delay + n / 5 AS arr_delay,
                   air_time + n % 7 AS air_time, distance, time_hour, hour, month, origin, carrier, dest
            FROM generate_series(1, {}) AS n, flights"""


class Bed:
    def __init__(self, stack: ExitStack, copies: int) -> None:
        self.copies = copies
        self._published: set[str] = set()
        self.cluster = stack.enter_context(local_cluster(SETTINGS))
        self.db = self.cluster.database().install()
        stack.callback(self.db.close)
        self._without_jit = self.db.connect("curator")
        self._without_jit.execute("SET jit = off")
        load_flights(self.db.curator)
        self.db.publish("flights", "flights", demo_policy())

    @cached_property
    def small(self) -> str:
        return self._copies("small", 1)

    @cached_property
    def large(self) -> str:
        return self._copies("large", self.copies)

    def demo_release(self, table: str, kind: str = "flights") -> str:
        """The table under one of the demo's policies."""
        if (name := f"{table}_as_{kind}") not in self._published:
            self.db.publish(name, table, demo_policy(kind))
            self._published.add(name)
        return name

    def _copies(self, name: str, copies: int) -> str:
        """The flights have no float, so `speed` is added, in miles an hour."""
        speed = "distance * 60::float8 / air_time AS speed"
        return self.table(name, f"SELECT flights.*, {speed} FROM generate_series(1, {copies}), flights")

    def table(self, name: str, query: str) -> str:
        self.db.curator.execute(f"CREATE TABLE {name} AS {query}; SELECT overlook.set_budget('{name}', 1e6)")
        self.db.curator.execute(f"VACUUM (FREEZE, ANALYZE) {name}")
        self.db.admin.execute("CHECKPOINT")
        return name

    def rows(self, table: str) -> int:
        return int(self.db.curator.execute(f"SELECT count(*) FROM {table}").fetchone()[0])

    def stored_megabytes(self, release: str) -> float:
        query = """SELECT sum(octet_length(sealed)) / 2.0 ^ 20 FROM overlook_private.counts
                   JOIN overlook_private.releases ON id = release_id WHERE name = %s"""
        return float(self.db.admin.execute(query, [release]).fetchone()[0])

    def publish(self, name: str, table: str, *synopses: list[str], **more: Any) -> str:
        """At epsilon 1, with the demo's cells unless `columns` is given."""
        columns = more.pop("columns", None) or {each: COLUMNS[each] for names in synopses for each in names}
        listed = [{"columns": names} for names in synopses]
        self.db.publish(name, table, {"epsilon": 1, "columns": columns, "synopses": listed} | more)
        return name

    def plain(self, *forms: Callable[[int], str]) -> Contender:
        """The fastest way to write a query without privacy, with JIT or without."""
        return fastest(
            [asking(each, form) for form in forms for each in (self.db.curator, self._without_jit)]
        )
