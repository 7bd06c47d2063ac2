"""A table of visits, a hundred a day, and a release that grows with it."""

from tests.server.helpers import DIGITS, EXACT, rows, value

VISITS = """
    SELECT timestamptz '2024-01-01 00:00 America/New_York' + n * interval '864 seconds' AS at, n % 10 AS x,
           (ARRAY['red', 'blue'])[n % 2 + 1] AS colour, n % 7 AS person, n % 50 AS price
    FROM generate_series(0, 9999) AS n"""
POLICY = {
    "epsilon": EXACT,
    "columns": {
        "at": {"min": "2024-01-01", "max": "2099-12-31", "step": "1 week", "timezone": "America/New_York"},
        "x": DIGITS,
        "colour": {"values": ["red", "blue"], "other": True},
    },
    "measures": {"price": {"min": 0, "max": 49}},
    "together": 2,
    "growth": {"column": "at"},
}
NOISY = {"pure": {"epsilon": 1}, "gaussian": {"epsilon": 1, "delta": 1e-6}}
QUESTIONS = [
    "SELECT * FROM private_count('t', %s)",
    "SELECT * FROM private_histogram('t', 'at', filter => %s)",
    "SELECT * FROM private_heatmap('t', 'x', 'colour', filter => %s)",
    "SELECT * FROM private_mean('t', 'price', %s)",
    "SELECT * FROM private_quantiles('t', 'x', filter => %s)",
]


def publish_visits(db, through="2024-01-15", table=VISITS, **policy):
    if table:
        db.curator.execute(f"CREATE TABLE t AS {table}")
    rows(db.curator, "SELECT overlook.publish('t', 't', %s, through => %s)", POLICY | policy, through)


def refresh(connection, through):
    return value(connection, "SELECT overlook.refresh('t', %s)", through)


def answers(connection, before, since="2024-01-01"):
    return [rows(connection, each, {"at": {">=": since, "<": before}}) for each in QUESTIONS]


def total(connection, filter=None):
    return value(connection, "SELECT count FROM private_count('t', %s)", filter)


def third_week(connection):
    return rows(
        connection, "SELECT * FROM private_heatmap('t', 'x', 'colour', filter => %s)", {"at": "2024-01-15"}
    )


def all_time(connection):
    return rows(connection, "SELECT * FROM private_heatmap('t', 'x', 'colour')")


def differing(first, second):
    return sum(one.count != other.count for one, other in zip(first, second, strict=True))
