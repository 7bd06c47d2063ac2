"""A table partitioned over postgres_fdw shards. The benchmarks use this too."""

from psycopg import sql


def attach_shard(db, cluster, name, bounds, table="t"):
    """Makes the shard's table of the same name a partition that the curator owns."""
    db.admin.execute(
        sql.SQL("""
            CREATE EXTENSION IF NOT EXISTS postgres_fdw;
            CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '127.0.0.1', port {port}, dbname 'postgres', async_capable 'true',
                fetch_size '10000');
            CREATE USER MAPPING FOR curator SERVER {name} OPTIONS (user 'postgres', password {password});
            GRANT USAGE ON FOREIGN SERVER {name} TO curator""").format(
            name=sql.Identifier(name), port=str(cluster.port), password=cluster.password
        )
    )
    db.curator.execute(
        f"CREATE FOREIGN TABLE {name} PARTITION OF {table} {bounds} SERVER {name} "
        f"OPTIONS (table_name '{table}')"
    )
