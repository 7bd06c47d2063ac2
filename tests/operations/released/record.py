"""Records a database made by a released commit's own code, and all that it answered.

    python -m tests.operations.released.record COMMIT [LATIN1]

A recording is made once and never again: it stands for what users have stored.
"""

import json
import lzma
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.clusters import local_cluster
from tests.support.databases import Database

FOLDER = Path(__file__).parent
SOURCE = """
    SELECT nullif(n % 210, 7) AS x, (n % 12)::smallint AS small, n * 3000000000000000 AS big,
           n % 400 / 4.0 AS price, (n % 11 / 10.0)::real AS share, sqrt(n) AS root,
           (ARRAY['sad', 'ok', 'glad'])[n % 4]::mood AS mood, n % 3 = 0 AS flag,
           (ARRAY['Bern', 'Zürich', 'it''s', ''])[n % 5] AS city, md5(n::text)::char(4) AS code,
           date '2013-01-01' + n % 400 AS day, time '00:00' + n * interval '7 minutes' AS clock,
           timestamp '2013-01-01' + n * interval '5 hours' AS wall,
           at AS paris, at AS eastern, at AS cet, nullif(n % 300, 0) AS person
    FROM generate_series(1, 3000) AS n,
         LATERAL (SELECT timestamptz '2013-01-01Z' + n * interval '3 hours') AS times(at)"""
YEAR = {"min": "2013-01-01", "max": "2013-12-31"}
COLUMNS = {
    "x": {"min": 0, "max": 199, "step": 1},
    "small": {"min": 0, "max": 11, "step": 1, "branching": 2},
    "big": {"min": 0, "max": 9 * 10**18, "step": 10**16},
    "price": {"min": 0, "max": 99.75, "step": 0.25, "branching": 4},
    "share": {"min": 0, "max": 1, "step": 0.1},
    "root": {"boundaries": [0, 1.5, 10, 30]},
    "mood": {"values": ["sad", "ok", "glad"]},
    "flag": {"values": [True, False]},
    "city": {"values": ["Zürich", "Bern", "it's", ""]},
    "code": {"boundaries": ["0", "8", "c"], "max": "f"},
    "day": YEAR | {"step": "1 month"},
    "clock": {"min": "00:00", "max": "23:59", "step": "30 minutes"},
    "wall": YEAR | {"step": "1 week"},
    "paris": YEAR | {"step": "1 day", "timezone": "Europe/Paris"},
    "eastern": YEAR | {"step": "1 month", "timezone": "US/Eastern"},
    "cet": {"min": "2013-03-25", "max": "2013-04-05", "step": "6 hours", "timezone": "CET"},
}
PAIRS = [["x", "mood"], ["small", "day"]]
TRIPLE = ["small", "flag", "city"]
POLICY = {
    "epsilon": 8,
    "columns": COLUMNS,
    "synopses": [{"columns": [], "epsilon": 0.3}]
    + [{"columns": columns} for columns in [*([name] for name in COLUMNS), *PAIRS, TRIPLE]],
    "distinct": [{"column": "person"}],
}
RELEASES = {
    "snapshot": {},
    "virtual": {"storage": "virtual"},
    "people": {"privacy_unit": {"column": "person", "max_rows": 3}},
    "orphan": {},
}
CALLS = [
    *(f"private_{what}(@, '{name}')" for what in ("histogram", "null_count") for name in COLUMNS),
    *(f"private_quantiles(@, '{name}')" for name in ("x", "big", "price", "day", "clock", "eastern", "code")),
    *(f"private_{what}(@, '{name}')" for what in ("mean", "sum") for name in ("x", "price", "root", "flag")),
    *(f"private_heatmap(@, '{x}', '{y}')" for x, y in PAIRS),
    *(f"overlook.column_cells(@, '{name}')" for name in ("share", "city", "eastern", "cet")),
    "private_count(@)",
    "private_distinct_count(@, 'person')",
    "private_histogram(@, 'x', 13, 171, 7, confidence => 0.9)",
    "private_histogram(@, 'price', ARRAY[0.25, 3, 77.5])",
    "private_histogram(@, 'eastern', '2013-03-01', '2013-07-01')",
    """private_count(@, '{"cet": {">=": "2013-03-30 12:00"}}')""",
    """private_count(@, '{"x": {">=": 3, "<": 150}, "mood": ["ok", null]}')""",
    """private_heatmap(@, 'small', 'city', filter => '{"flag": true}')""",
    """private_mean(@, 'x', filter => '{"mood": {"!=": "sad"}}')""",
    """private_quantiles(@, 'x', '{0.1, 0.99}', filter => '{"mood": "ok"}')""",
    "overlook.cells(@, '{small, flag, city}')",
    "overlook.cell_margins(@, '{small, day}')",
    "overlook.margin(@, '{x}', '{1, 2, 3, 50}')",
    "overlook.weighted_margin(@, '{x}', '{1, 2, 50}', '{1, 2.5, -4}')",
]
BUILDING_BLOCKS = [
    """overlook.quantize(0.3::real, '{"min": 0, "max": 1, "step": 0.1}')""",
    "overlook.badic_decomposition(3, 13, 2)",
    "overlook.laplace_noise(sha256('an example'), ARRAY[0, 17], 2500)",
]
CATALOG = ["releases", "columns", "synopses", "ledger", "budgets"]


def answer(connection, query):
    """The rows as dicts, in the order of the columns."""
    connection.execute("SET TimeZone = 'UTC'")
    return [row for (row,) in connection.execute(f"SELECT to_json(answer) FROM ({query}) AS answer")]


def install_commit(db, commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        program = (
            "import overlook_core, overlook_pg.cli.main as cli;"
            f"assert overlook_core.__file__.startswith({folder!r}) and cli.__file__.startswith({folder!r});"
            "cli.main()"
        )
        variables = os.environ | db.env() | {"PYTHONPATH": f"{folder}:{folder}/plpython"}
        subprocess.run([sys.executable, "-c", program, "install"], cwd=folder, env=variables, check=True)
    db.server.create_login("curator", "overlook_curator")
    db.server.create_login("analyst", "overlook_analyst")
    db.admin.execute("GRANT CREATE ON SCHEMA public TO curator, analyst")


def fill(db):
    db.curator.execute("CREATE TYPE mood AS ENUM ('sad', 'ok', 'glad')")
    for name, policy in RELEASES.items():
        db.curator.execute(f"CREATE TABLE {name}_rows AS {SOURCE}")
        db.publish(name, f"{name}_rows", POLICY | policy)
    db.curator.execute("SELECT overlook.set_budget('snapshot_rows', 9)")
    db.publish("retracted", "snapshot_rows", {"epsilon": 0.5, "columns": {"x": COLUMNS["x"]}})
    db.curator.execute("SELECT overlook.retract('retracted'); DROP TABLE orphan_rows")
    db.analyst.execute(
        """CREATE VIEW own_view AS SELECT mood, sum(count) FROM overlook_views.snapshot_by_x_mood GROUP BY 1;
           CREATE VIEW own_histogram AS SELECT * FROM private_histogram('people', 'x', 5);
           CREATE VIEW own_ledger AS TABLE overlook.ledger"""
    )


def queries(db):
    calls = [call.replace("@", f"'{name}'") for name in RELEASES for call in CALLS] + BUILDING_BLOCKS
    noisy = db.analyst.execute("SELECT view_name FROM overlook.synopses WHERE view_name IS NOT NULL")
    views = [
        *(name for (name,) in noisy),
        *(f"overlook.{name}" for name in CATALOG),
        *("own_view", "own_histogram", "own_ledger"),
    ]
    for call in calls:
        yield "analyst", f"SELECT * FROM {call}"
    for view in views:
        yield "analyst", f"SELECT * FROM {view} ORDER BY 1"
    yield "curator", "SELECT * FROM overlook_quantized.snapshot WHERE x = 3"


def fill_with_accents(db):
    """Returns the queries."""
    db.curator.execute("CREATE TYPE mood AS ENUM ('müde', 'froh')")
    columns = {
        "city": {"values": ["Zürich", "Bern", "Aÿ"]},
        "word": {"boundaries": ["A", "Ä", "ä"], "max": "ö"},
        "mood": {"values": ["müde", "froh"]},
    }
    storages = ("snapshot", "virtual")
    for storage in storages:
        db.curator.execute(
            f"""CREATE TABLE {storage}_rows AS
                SELECT (ARRAY['Zürich', 'Bern', 'Aÿ'])[n % 4] AS city,
                       (ARRAY['müde', 'froh'])[n % 3]::mood AS mood,
                       (ARRAY['Zug', 'Öl', 'éa', 'ü'])[n % 5] AS word
                FROM generate_series(1, 600) AS n"""
        )
        db.publish(storage, f"{storage}_rows", {"epsilon": 3, "columns": columns, "storage": storage})
    calls = [f"private_{what}(@, '{name}')" for what in ("histogram", "null_count") for name in columns]
    return [
        ("analyst", f"SELECT * FROM {call.replace('@', repr(name))}") for name in storages for call in calls
    ]


def create_in_encoding(server, name, encoding):
    server.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    return Database(server, name)


def record(commit, encoding=None):
    with local_cluster() as cluster:
        db = cluster.database()
        db = create_in_encoding(db.server, "encoded", encoding) if encoding else db
        install_commit(db, commit)
        if encoding:
            asked = fill_with_accents(db)
        else:
            fill(db)
            asked = list(queries(db))
        answers = [(role, query, answer(getattr(db, role), query)) for role, query in asked]
        db.close()
        command = [cluster.program("pg_dump"), "--inserts", "--encoding=UTF8", "-d", db.dsn()]
        dump = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    recording = {"dump": re.sub(r"(?m)^\\(un)?restrict .*", "", dump), "answers": answers}
    with lzma.open(FOLDER / f"{'-'.join(filter(None, [commit, encoding]))}.json.xz", "xt") as file:
        json.dump(recording, file)


if __name__ == "__main__":
    record(*sys.argv[1:])
