"""A table with a column of every type, published with so much epsilon that its noise is zero."""

import pytest

from overlook_pg import Client

TRIPS = """
    CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy');
    CREATE DOMAIN feeling AS mood;
    SELECT setseed(0.25);
    CREATE TABLE trips AS SELECT
        (ARRAY['Oslo', 'Köln', 'it''s', 'Unlisted', NULL])[1 + floor(random() * 5)] AS city,
        (ARRAY['sad', 'ok', 'happy'])[1 + floor(random() * 3)]::mood AS mood,
        (ARRAY['sad', 'happy'])[1 + n % 2]::feeling AS felt,
        (ARRAY['a', 'bb', 'ccc'])[1 + floor(random() * 3)]::char(3) AS code,
        (chr(65 + floor(random() * 26)::int) || 'x')::varchar(8) AS tag,
        NULLIF(floor(random() * 40)::int - 7, 0) AS delay,
        floor(random() * 100)::int AS km,
        (1 + floor(random() * 4))::smallint AS seats,
        floor(random() * 5)::bigint * 1000000000000 AS big,
        round((random() * 5)::numeric, 2) AS fare,
        (random() * 4)::real AS heat,
        random() AS ratio,
        random() < 0.5 AS paid,
        date '2021-01-01' + floor(random() * 90)::int AS day,
        timestamptz '2021-02-20 00:00-05' + random() * interval '1080 hours' AS at,
        timestamptz '2021-02-20 00:00+09' + random() * interval '1080 hours' AS abroad,
        timestamp '2021-01-01' + random() * interval '47 hours' AS stamp,
        time '00:00' + random() * interval '23 hours' AS clock,
        NULLIF(floor(random() * 2000)::bigint, 7) * 1000000 AS bytes,
        n AS secret
    FROM generate_series(1, 3000) AS n
"""
POLICY = {
    "epsilon": 1_000_000,
    "columns": {
        "city": {"values": ["Oslo", "Köln", "it's", "Empty"]},
        "mood": {"values": ["happy", "sad", "ok"]},
        "felt": {"values": ["happy", "sad"]},
        "code": {"values": ["a", "bb", "ccc"]},
        "tag": {"boundaries": ["A", "G", "M", "S"]},
        "delay": {"min": -5, "max": 29, "step": 1},
        "km": {"min": 0, "max": 99, "step": 10},
        "seats": {"values": [1, 2, 3, 4]},
        "big": {"boundaries": [0, 10**12, 3 * 10**12]},
        "fare": {"min": 0, "max": 5, "step": 0.5},
        "heat": {"min": 0, "max": 4, "step": 0.25},
        "ratio": {"boundaries": [0, 0.1, 0.5], "max": 1},
        "paid": {"values": [False, True]},
        "day": {"min": "2021-01-01", "max": "2021-03-31", "step": "1 week"},
        "at": {"min": "2021-02-20", "max": "2021-04-06", "step": "1 day", "timezone": "America/New_York"},
        "abroad": {"min": "2021-02-20", "max": "2021-04-05", "step": "1 day", "timezone": "CET"},
        "stamp": {"min": "2021-01-01", "max": "2021-01-02 23:00", "step": "6 hours"},
        "clock": {"min": "00:00", "max": "23:59", "step": "3 hours"},
        "bytes": {"min": 0, "max": 2**31, "step": 10},
    },
    "synopses": [
        {"columns": columns}
        for columns in [
            ["city", "delay", "km"],
            ["mood", "code", "tag"],
            ["seats", "big", "fare"],
            ["heat", "ratio", "paid"],
            ["city", "at", "seats"],
            ["day", "stamp", "clock"],
            ["at", "abroad"],
            ["felt"],
            ["city", "bytes"],
        ]
    ],
    "distinct": [{"column": "tag"}],
}


@pytest.fixture(scope="session")
def trips(server, installed_template):
    with server.create_database(template=installed_template) as database:
        database.curator.execute(TRIPS)
        database.publish("trips", "trips", POLICY)
        database.curator.execute("SET TimeZone = 'America/New_York'")
        yield database


@pytest.fixture(scope="session")
def client(trips):
    """An analyst whose session is far from the columns' time zones."""
    trips.analyst.execute("SET TimeZone = 'Pacific/Honolulu'")
    return Client(trips.analyst)


@pytest.fixture(scope="session")
def in_new_york(trips):
    connection = trips.connect("analyst")
    connection.execute("SET TimeZone = 'America/New_York'")
    return Client(connection)


@pytest.fixture(scope="session")
def flights(listed_flights_db):
    return Client(listed_flights_db.connect("analyst"))


@pytest.fixture(scope="session")
def demo(flights_db):
    return Client(flights_db.connect("analyst"))


SALES = """
    SELECT setseed(0.5);
    CREATE COLLATION english (provider = icu, locale = 'en-US');
    CREATE TYPE tier AS ENUM ('low', 'mid', 'high');
    CREATE TABLE sales AS SELECT
        n AS id,
        (ARRAY['north', 'South', 'east', NULL])[1 + floor(random() * 4)] COLLATE english AS region,
        (ARRAY['low', 'mid', 'high'])[1 + floor(random() * 3)]::tier AS tier,
        NULLIF(floor(random() * 60)::int - 5, 7) AS units,
        round((random() * 2)::numeric, 1)::numeric(3, 1) AS rate,
        date '2022-01-01' + floor(random() * 70)::int AS sold,
        random() < 0.3 AS rush,
        NULLIF(round((random() * 9)::numeric, 1), 0)::numeric(6, 1) AS price,
        floor(random() * 50)::int AS buyer
    FROM generate_series(1, 400) AS n;
    ALTER TABLE sales ADD PRIMARY KEY (id);
    CREATE TABLE regions (region text COLLATE english PRIMARY KEY, coast text, tax numeric);
    INSERT INTO regions VALUES ('north', 'cold', 0.1), ('South', 'warm', 0.2), ('west', 'warm', 0.3);
    CREATE TABLE bands AS
        SELECT * FROM (VALUES ('few', -9, 10), ('some', 5, 30), ('many', 30, 99)) AS t(band, low, high);
    GRANT SELECT ON regions, bands TO analyst
"""
# Flat trees leave each node so much epsilon that even the measures get no noise.
SALES_POLICY = {
    "epsilon": 1_000_000,
    "columns": {
        "region": {"values": ["north", "South", "east", "nowhere"]},
        "tier": {"values": ["high", "low", "mid"]},
        "units": {"min": -10, "max": 69, "step": 1, "branching": 100},
        "rate": {"min": 0, "max": 2.4, "step": 0.1, "branching": 100},
        "sold": {"min": "2022-01-01", "max": "2022-03-31", "step": "1 day", "branching": 100},
        "rush": {"values": [False, True]},
    },
    "measures": {"units": {"min": -10, "max": 69}, "price": {"min": 0, "max": 10}},
    "together": 3,
    "distinct": [{"column": "buyer"}, {"column": "buyer", "by": ["region"]}],
}


@pytest.fixture(scope="session")
def sales(server, installed_template):
    """Each cell holds one value, and each value has a cell. So every answer must be the source's own."""
    with server.create_database(template=installed_template) as database:
        database.curator.execute(SALES)
        database.publish("sales", "sales", SALES_POLICY)
        yield database
