"""Real tools through the gateway. `make test-tools` installs them and runs this."""

import os
import subprocess
from pathlib import Path

import adbc_driver_postgresql.dbapi
import ibis
import pg8000
import psycopg2
import pyodbc

from tests.gateway.shop import BY_REGION, PUBLISHED, REGIONS

HERE = Path(__file__).parent
LISTED = ["orders", " ".join(PUBLISHED)]


def lines(shop, *command):
    done = subprocess.run(command, env=os.environ | shop.env(), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_jdbc(shop):
    printed = lines(shop, "java", "-cp", "/usr/share/java/postgresql.jar", HERE / "Jdbc.java")
    counts = "0 86 172 258 344 430 515 600"
    assert printed == [*LISTED, counts, "varchar int8", "200 200 200", "warned", "57014", "0A000", "3"]


def test_dbplyr(shop):
    assert lines(shop, "Rscript", HERE / "dbplyr.R") == [*LISTED, "east 40 0.5", "west 40 0.5", "4.875"]


def test_odbc(shop):
    template = "Driver=PostgreSQL Unicode;Server={PGHOST};Port={PGPORT};Database={PGDATABASE};"
    template += "Uid={PGUSER};Pwd={PGPASSWORD}"
    for options in ("", ";UseDeclareFetch=1;Fetch=2", ";UseServerSidePrepare=0"):
        connection = pyodbc.connect(template.format(**shop.env()) + options)
        cursor = connection.cursor()
        assert [each.table_name for each in cursor.tables(schema="public", tableType="TABLE")] == ["orders"]
        assert [each.column_name for each in cursor.columns("orders")] == PUBLISHED
        assert list(cursor.primaryKeys("orders")) == []
        assert [tuple(row) for row in cursor.execute(BY_REGION)] == REGIONS
        assert (
            cursor.execute("SELECT count(*) FROM orders WHERE region = ? AND items < ?", "süd", 7).fetchval()
            == 200
        )
        connection.close()


def test_ibis(shop):
    connection = ibis.connect(shop.url("postgres"))
    assert connection.list_tables() == ["orders"]
    orders = connection.table("orders")
    assert list(orders.columns) == PUBLISHED
    assert orders.count().execute() == 600
    paid = orders.filter(orders.paid).mutate(place=orders.region.upper())
    frame = paid.group_by("place").agg(n=ibis._.count()).filter(ibis._.place < "F").execute()
    assert frame.to_dict("list") == {"place": ["EAST"], "n": [40]}
    assert round(float(orders.price.mean().execute()), 2) in (4.87, 4.88)
    assert list(orders.region.value_counts().execute().iloc[:, 1]) == [200] * 3
    connection.disconnect()


def test_other_python_drivers(shop):
    env = shop.env()
    for connection, mark in [
        (psycopg2.connect(shop.dsn()), "%s"),
        (adbc_driver_postgresql.dbapi.connect(shop.url()), "$1"),
        (pg8000.connect("analyst", env["PGHOST"], env["PGDATABASE"], shop.port, env["PGPASSWORD"]), "%s"),
    ]:
        cursor = connection.cursor()
        cursor.execute(BY_REGION)
        assert [tuple(row) for row in cursor.fetchall()] == REGIONS
        cursor.execute(f"SELECT count(*) FROM orders WHERE region = {mark}", ["süd"])
        assert cursor.fetchone()[0] == 200
        cursor.close()
        connection.close()
