"""Python's drivers. `make test-tools` runs those that need more installed."""

import asyncio
from decimal import Decimal

import asyncpg
import pandas
import pytest
import sqlalchemy

from tests.gateway.shop import BY_REGION, PUBLISHED, REGIONS, TOTAL


def test_asyncpg(shop):
    async def talk():
        connection = await asyncpg.connect(shop.url())
        assert [tuple(row) for row in await connection.fetch(BY_REGION)] == REGIONS
        statement = await connection.prepare("SELECT sum(price) FROM orders WHERE region = ANY ($1::text[])")
        assert round(await statement.fetchval(["east", "west", "süd"]), 2) == Decimal(2925)
        assert await connection.fetchval("SELECT count(*) FROM orders WHERE items < $1", 1) == 86
        async with connection.transaction(isolation="repeatable_read", readonly=True):
            assert [tuple(row) async for row in connection.cursor(BY_REGION, prefetch=1)] == REGIONS
        with pytest.raises(TimeoutError):
            await connection.execute("SELECT pg_sleep(30)", timeout=0.1)
        with pytest.raises(asyncpg.FeatureNotSupportedError):
            await connection.fetch("SELECT * FROM orders")
        # Its cached statement now has other columns, and it must learn to prepare it again.
        assert len(await connection.fetchrow(TOTAL)) == 1
        await connection.execute("SET overlook.intervals = on")
        assert len(await connection.fetchrow(TOTAL)) == 3
        await connection.close()

    asyncio.run(talk())


def test_sqlalchemy_with_pandas(shop):
    engine = sqlalchemy.create_engine(shop.url("postgresql+psycopg"), poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        assert sqlalchemy.inspect(connection).get_table_names() == ["orders"]
        orders = sqlalchemy.Table("orders", sqlalchemy.MetaData(), autoload_with=connection)
        assert orders.columns.keys() == PUBLISHED
        region, count = orders.c.region, sqlalchemy.func.count().label("n")
        select = sqlalchemy.select(region, count).where(orders.c.paid, region.in_(["east", "west"]))
        frame = pandas.read_sql(select.group_by(region).order_by(region), connection)
    assert frame.to_dict("list") == {"region": ["east", "west"], "n": [40, 40]}
