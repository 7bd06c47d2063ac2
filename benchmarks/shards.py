"""Publishing the same rows from one shard and from two, each a server of its own on this machine."""

from collections.abc import Iterator
from contextlib import ExitStack

from benchmarks.bed import SETTINGS, Bed
from benchmarks.tables import Table
from benchmarks.timing import side_by_side
from overlook_pg.sandbox.flights import load_flights
from tests.federation.shards import attach_shard
from tests.support.clusters import local_cluster

SYNOPSES = [["dep_delay"], ["origin", "dep_delay"], ["dep_delay", "distance"]]
ROUNDS = 3
_SENT = "SELECT coalesce(sum(rows), 0)::int8 FROM pg_stat_statements WHERE query LIKE 'FETCH%'"


def run(bed: Bed) -> Iterator[Table]:
    rows = [_publish(bed, shards) for shards in (1, 2)]
    yield Table("Publishing three synopses from shards", ["shards", "rows", "s", "rows transferred"], rows)


def _publish(bed: Bed, shards: int) -> list[object]:
    table, admins = f"over_{shards}", []
    bed.db.curator.execute(f"""CREATE TABLE {table} (copy int, LIKE flights) PARTITION BY RANGE (copy);
                               SELECT overlook.set_budget('{table}', 99)""")
    with ExitStack() as stack:
        for shard in range(shards):
            cluster = stack.enter_context(
                local_cluster(SETTINGS | {"shared_preload_libraries": "pg_stat_statements"})
            )
            admins.append(admin := cluster.database().admin)
            first, end = (bed.copies * each // shards for each in (shard, shard + 1))
            load_flights(admin)
            admin.execute(f"""CREATE EXTENSION pg_stat_statements; CREATE TABLE {table} AS
                              SELECT * FROM generate_series({first}, {end - 1}) AS copy, flights""")
            admin.execute(f"VACUUM (FREEZE, ANALYZE) {table}")
            admin.execute("CHECKPOINT")
            attach_shard(bed.db, cluster, f"{table}_{shard}", f"FOR VALUES FROM ({first}) TO ({end})", table)
        (taken,) = side_by_side(ROUNDS, lambda turn: bed.publish(f"{table}_{turn}", table, *SYNOPSES))
        sent = sum(admin.execute(_SENT).fetchone()[0] for admin in admins) // (ROUNDS + 1)
    return [shards, bed.copies * bed.rows("flights"), taken / 1000, sent]
