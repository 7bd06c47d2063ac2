"""A table of orders, published without noise, so that the gateway must answer as the source does."""

import subprocess
from contextlib import contextmanager

import psycopg
from psycopg.conninfo import make_conninfo

from overlook_pg.gateway import relaying
from overlook_pg.sandbox.programs import find_programs
from tests.server.helpers import EXACT

ORDERS = """
    CREATE TABLE orders AS
    SELECT 'person' || n AS email, (ARRAY['east', 'west', 'süd'])[n % 3 + 1]::varchar(10) AS region,
           (n % 7)::smallint AS items, (n % 40 / 4.0)::numeric(5, 2) AS price, n % 5 = 0 AS paid,
           date '2024-01-01' + n % 60 AS day, timestamptz '2024-01-01 00:00Z' + n * interval '1 hour' AS at
    FROM generate_series(0, 599) AS n;
    ALTER TABLE orders ADD PRIMARY KEY (email);
    COMMENT ON COLUMN orders.items IS 'How many.'"""
POLICY = {
    "epsilon": EXACT,
    "columns": {
        "region": {"values": ["east", "west", "süd", "north"]},
        "items": {"min": 0, "max": 9, "step": 1},
        "paid": {"values": [False, True]},
        "day": {"min": "2024-01-01", "max": "2024-03-31", "step": "1 day"},
        "at": {"min": "2024-01-01", "max": "2024-01-31", "step": "1 day"},
    },
    "measures": {"price": {"min": 0, "max": 10}},
    "together": 2,
}
PUBLISHED = ["region", "items", "price", "paid", "day", "at"]
BY_REGION = "SELECT region, count(*) FROM orders GROUP BY 1 ORDER BY 1"
REGIONS = [("east", 200), ("süd", 200), ("west", 200)]
TOTAL = "SELECT count(*) FROM orders"


def open_shop(db):
    db.curator.execute(ORDERS)
    db.publish("orders", "orders", POLICY)
    return db


class Entrance:
    """A gateway in front of a database."""

    def __init__(self, db, port):
        self.db = db
        self.port = port

    def dsn(self, role="analyst", **options):
        return make_conninfo(self.db.dsn(role), **{"host": "127.0.0.1", "port": self.port} | options)

    def env(self):
        return self.db.env("analyst") | {"PGHOST": "127.0.0.1", "PGPORT": str(self.port)}

    def url(self, scheme="postgresql"):
        return scheme + "://{PGUSER}:{PGPASSWORD}@{PGHOST}:{PGPORT}/{PGDATABASE}".format(**self.env())

    def connect(self, role="analyst", **options):
        return psycopg.connect(self.dsn(role, **options), autocommit=True)


def psql(gateway, *commands):
    command = [find_programs().bin / "psql", "-XAt", "-vON_ERROR_STOP=1", gateway.dsn(client_encoding="UTF8")]
    done = subprocess.run([*command, *(f"-c{each}" for each in commands)], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


@contextmanager
def entrance(db, door=None, dsn=None):
    with relaying(dsn or db.dsn(), 0, door) as port:
        yield Entrance(db, port)
