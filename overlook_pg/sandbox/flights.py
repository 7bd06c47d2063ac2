"""The 336,776 flights that left New York in 2013 (nycflights13, CC0), and the demo's policies for them."""

import json
import zipfile
from importlib import metadata, resources
from typing import Any

from psycopg import sql

from overlook_pg.database import Connection

_COLUMNS = sql.SQL("""
    year integer, month integer, day integer, dep_time integer, sched_dep_time integer, dep_delay integer,
    arr_time integer, sched_arr_time integer, arr_delay integer, carrier text, flight integer, tailnum text,
    origin text, dest text, air_time integer, distance integer, hour integer, minute integer,
    time_hour timestamptz
""")


def load_flights(connection: Connection, table: str = "flights") -> int:
    """Creates and fills a table in public, in one transaction. Returns the number of rows."""
    # Importing the package would need pkg_resources and load every table into pandas.
    archive = metadata.distribution("nycflights13").locate_file("nycflights13/data/flights.csv.zip")
    name = sql.Identifier("public", table)
    copy_in = sql.SQL("COPY {} FROM STDIN (FORMAT csv, HEADER, NULL 'NA', FREEZE)").format(name)
    with connection.transaction(), connection.cursor() as cursor:
        cursor.execute(sql.SQL("CREATE TABLE {} ({})").format(name, _COLUMNS))
        with (
            zipfile.ZipFile(str(archive)) as files,
            files.open("flights.csv") as rows,
            cursor.copy(copy_in) as copy,
        ):
            while block := rows.read(1 << 20):
                copy.write(block)
        loaded = cursor.rowcount
        cursor.execute(sql.SQL("ANALYZE {}").format(name))
    return loaded


def demo_policy_text(release: str = "flights") -> str:
    return resources.files(__package__).joinpath(f"{release}.json").read_text()


def demo_policy(release: str = "flights") -> dict[str, Any]:
    policy: dict[str, Any] = json.loads(demo_policy_text(release))
    return policy
