"""A MariaDB table as the source. Its comparisons ignore case, accents and trailing spaces; ours must not."""

import pytest

from tests.federation.mariadb import mariadb
from tests.server.helpers import EXACT, counts, rows, value
from tests.support.clusters import local_cluster

WORDS = ["a", "A", "A", "a ", "á", "B", "b", "Z", "😀", None]
ROWS = ", ".join(
    f"({n % 3}, {'NULL' if (word := WORDS[n % 10]) is None else repr(word)}, {n % 17 - 3}, {n / 10}, "
    f"'2013-{n % 12 + 1:02}-15 10:30:00')"
    for n in range(200)
)
COLUMNS = {
    "x": {"min": 0, "max": 9, "step": 2},
    "price": {"min": 0, "max": 15, "step": 0.3},
    "at": {"min": "2013-01-01", "max": "2013-12-31", "step": "1 month"},
}
TYPES = "(person int, word text, x int, price numeric(6, 2), at timestamp)"


@pytest.fixture(scope="module")
def db():
    with mariadb() as mysql, local_cluster() as cluster:
        mysql.run(f"""CREATE TABLE shop.t (person int, word varchar(9), x int, price decimal(6, 2),
                      at datetime);
                      INSERT INTO shop.t VALUES {ROWS}""")
        db = cluster.database().install()
        db.admin.execute(f"""
            CREATE EXTENSION mysql_fdw;
            CREATE SERVER shop FOREIGN DATA WRAPPER mysql_fdw
                OPTIONS (host '127.0.0.1', port '{mysql.port}', character_set 'utf8mb4');
            CREATE USER MAPPING FOR curator SERVER shop
            OPTIONS (username 'reader', password '{mysql.password}');
            GRANT USAGE ON FOREIGN SERVER shop TO curator""")
        db.curator.execute(f"""
            CREATE FOREIGN TABLE t {TYPES} SERVER shop OPTIONS (dbname 'shop', table_name 't');
            CREATE VIEW wrapped AS TABLE t; CREATE TABLE here {TYPES}; INSERT INTO here VALUES {ROWS};
            SELECT overlook.set_budget(name, 1e9) FROM unnest('{{t,wrapped,here}}'::regclass[]) AS name""")
        yield db
        db.close()


def test_mariadb_really_ignores_case(db):
    assert value(db.curator, "SELECT count(*) FROM t WHERE word = 'a'") == 100


@pytest.mark.parametrize(
    ("form", "cells", "expected"),
    [
        ("values", ["a", "A", "á", "😀"], [20, 40, 20, 20]),
        ("boundaries", ["A", "B", "a", "b"], [40, 40, 40, 60]),
    ],
)
def test_every_cell_equals_that_of_a_local_table(db, form, cells, expected):
    columns = COLUMNS | {"word": {form: cells}}
    for table in ("t", "wrapped", "here"):
        db.publish(
            form + table, table, {"epsilon": EXACT, "columns": columns, "distinct": [{"column": "word"}]}
        )
    for table in ("t", "wrapped"):
        assert counts(db.analyst, form + table, "word") == expected
        assert value(db.analyst, "SELECT count FROM private_distinct_count(%s, 'word')", form + table) == 8
        for name in COLUMNS:
            assert counts(db.analyst, form + table, name) == counts(db.analyst, f"{form}here", name)
        assert rows(db.curator, f"TABLE overlook_quantized.{form}{table}") == rows(
            db.curator, f"TABLE overlook_quantized.{form}here"
        )
    policy = {"epsilon": 1, "columns": columns}
    lost = "SELECT overlook.preview_rows(%s, %s)"
    assert value(db.curator, lost, "t", policy) == value(db.curator, lost, "here", policy)
