"""In the catalogs, a release is an ordinary table with its published columns."""

import pytest

from tests.gateway.shop import PUBLISHED, psql
from tests.server.helpers import DIGITS, EXACT, column, publish_digits, rows, value

TABLES = """
    SELECT table_schema || '.' || table_name FROM information_schema.tables
    WHERE table_type = 'BASE TABLE' AND table_schema !~ '^(pg_|information)' ORDER BY 1"""
COLUMNS = "SELECT column_name FROM information_schema.columns WHERE table_name = %s ORDER BY ordinal_position"


def test_columns_are_described_as_the_source_describes_them(shop, analyst):
    described = """
        SELECT column_name, data_type, udt_name, character_maximum_length, numeric_precision, numeric_scale
        FROM information_schema.columns WHERE (table_schema, table_name) = ('public', 'orders')
        ORDER BY ordinal_position"""
    source = rows(shop.db.curator, described)
    assert rows(analyst, described) == [each for each in source if each.column_name in PUBLISHED]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (TABLES, ["public.orders"]),
        ("SELECT tablename FROM pg_tables WHERE schemaname = 'public'", ["orders"]),
        ("SELECT attname FROM pg_attribute WHERE attrelid = 'orders'::regclass ORDER BY attnum", PUBLISHED),
        ("SELECT indexname FROM pg_indexes WHERE schemaname = 'public'", []),
        ("SELECT conname FROM pg_catalog.pg_constraint WHERE conrelid = to_regclass('public.orders')", []),
        (
            "SELECT privilege_type FROM information_schema.table_privileges WHERE table_name = 'orders'",
            ["SELECT"],
        ),
        (
            "SELECT has_table_privilege('orders', each) FROM unnest('{select,insert}'::text[]) each",
            [True, False],
        ),
        (
            "SELECT has_column_privilege('orders', each, 'select') FROM unnest('{day,email}'::text[]) each",
            [True, False],
        ),
        ("SELECT has_table_privilege('outsider', 'orders', 'select')", [False]),
        ("SELECT n_live_tup FROM pg_stat_user_tables WHERE relname = 'orders'", []),
        ("SELECT DISTINCT reltuples FROM pg_class WHERE relname = 'orders'", [-1]),
        ("SELECT pg_total_relation_size('orders') + pg_relation_size('public.orders', 'main')", [0]),
        ("SELECT pg_table_size(oid) > 0 FROM pg_class WHERE relname = 'pg_type'", [True]),
        ("SELECT c.xmin IS NULL FROM pg_class c JOIN pg_stat_all_tables ON relid = oid LIMIT 1", [False]),
        ("WITH pg_class AS (SELECT 1 AS n) SELECT n FROM pg_class", [1]),
        (
            "SELECT pg_catalog.pg_class.relname FROM pg_catalog.pg_class WHERE oid = 'orders'::regclass",
            ["orders"],
        ),
    ],
)
def test_what_tools_ask(analyst, query, expected):
    assert column(analyst, query) == expected


def test_other_tables_are_listed_as_the_server_lists_them(shop, analyst):
    for query in (
        "SELECT * FROM information_schema.columns WHERE table_schema = 'overlook' ORDER BY 3, 5",
        "SELECT *, oid::regclass FROM pg_class WHERE relname = 'releases'",
    ):
        ours, theirs = analyst.execute(query), shop.db.analyst.execute(query)
        assert ours.fetchall() == theirs.fetchall()
        assert [each[:2] for each in ours.description] == [each[:2] for each in theirs.description]


def test_psql_describes_a_release(shop):
    described = psql(shop, r"\dt", r"\d+ orders")
    assert "public|orders|table" in described
    assert "price|numeric(5,2)" in described
    assert "How many." in described
    assert "email" not in described


def test_every_listed_table_can_be_asked_by_its_listed_name(gateway):
    db, policy = gateway.db, {"epsilon": EXACT, "columns": {"Größe x": DIGITS}}
    db.admin.execute("CREATE SCHEMA hr AUTHORIZATION curator")
    for table in ('hr."Pay Slips"', "twice", "dropped"):
        db.curator.execute(f'CREATE TABLE {table} AS SELECT generate_series(0, 9) AS "Größe x", 1 AS secret')
    db.curator.execute("SELECT overlook.set_budget('twice', 2e6)")
    for release, table in {
        "pay": 'hr."Pay Slips"',
        "first": "twice",
        "second": "twice",
        "kept": "dropped",
    }.items():
        db.publish(release, table, policy)
    db.curator.execute("DROP TABLE dropped")
    with gateway.connect() as connection:
        tables = [each.split(".") for each in column(connection, TABLES)]
        assert [name for _, name in tables] == ["Pay Slips", "first", "kept", "pay", "second"]
        for schema, name in tables:
            assert column(connection, COLUMNS, name) == ["Größe x"]
            assert value(connection, f'SELECT count(*) FROM {schema}."{name}"') == 10
        written = "SELECT oid::regclass::text FROM pg_class WHERE relname ~* '^pay' AND relkind = 'r'"
        assert sorted(column(connection, written)) == ['hr."Pay Slips"', "pay"]
        assert value(connection, "SELECT pg_get_serial_sequence('public.pay', 'Größe x')") is None
        assert value(connection, "SELECT pg_table_is_visible('pay'::regclass)")
        assert "Größe x" in psql(gateway, r"\d+ pay")


def test_an_open_connection_sees_releases_come_and_go(gateway):
    with gateway.connect() as connection:
        assert connection.execute(TABLES, prepare=True).fetchall() == []
        publish_digits(gateway.db)
        assert connection.execute(TABLES, prepare=True).fetchall() == [("public.t",)]
        gateway.db.curator.execute("SELECT overlook.retract('t')")
        assert connection.execute(TABLES, prepare=True).fetchall() == []
