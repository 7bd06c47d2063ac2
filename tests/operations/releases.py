"""A database with one release of each kind, and everything that an analyst can learn from it."""

from tests.server.helpers import rows

SOURCE = """SELECT n % 200 AS x, (ARRAY['sad', 'ok'])[n % 2 + 1]::mood AS m, n % 300 AS person,
                   timestamptz '2013-01-01Z' + n * interval '1 hour' AS at
                   FROM generate_series(1, 3000) AS n"""
POLICY = {
    "epsilon": 1,
    "columns": {
        "x": {"min": 0, "max": 199, "step": 1},
        "m": {"values": ["sad", "ok"]},
        "at": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 day", "timezone": "Europe/Paris"},
    },
    "synopses": [{"columns": ["x", "m"]}, {"columns": ["at"]}],
    "distinct": [{"column": "person"}],
}
KINDS = {
    "snapshot": {},
    "virtual": {"storage": "virtual"},
    "people": {"privacy_unit": {"column": "person", "max_rows": 3}},
    "retracted": {},
    "orphan": {},
}
QUERIES = [
    "SELECT * FROM private_histogram('{}', 'at')",
    "SELECT * FROM private_heatmap('{}', 'x', 'm')",
    "SELECT * FROM private_distinct_count('{}', 'person')",
    "SELECT * FROM private_quantiles('{}', 'x')",
    "SELECT * FROM private_mean('{}', 'x')",
    "TABLE overlook_views.{}_by_x_m ORDER BY 1, 2",
]


def publish_all(db):
    db.curator.execute("CREATE TYPE mood AS ENUM ('sad', 'ok')")
    for name, policy in KINDS.items():
        db.curator.execute(f"CREATE TABLE {name}_rows AS {SOURCE}")
        db.publish(name, f"{name}_rows", POLICY | policy)
    db.curator.execute("SELECT overlook.retract('retracted'); DROP TABLE orphan_rows")
    db.curator.execute("ALTER TABLE retracted_rows RENAME TO renamed_rows")
    return db


def everything(connection):
    answers = [
        rows(connection, query.format(name)) for name in KINDS if name != "retracted" for query in QUERIES
    ]
    views = ("releases", "columns", "synopses", "ledger", "budgets")
    return answers + [
        rows(connection, f"SELECT v::text FROM overlook.{view} AS v ORDER BY 1") for view in views
    ]
