import pytest

from overlook_pg import (
    Client,
    InvalidArgument,
    NotAllowed,
    NotPublished,
    OverlookError,
    UnknownColumn,
    UnknownRelease,
)
from overlook_pg.export import export_release
from tests.cli.running import succeeds
from tests.server.growing import publish_visits, refresh
from tests.server.helpers import EXACT, column, rows, value

POLICY = {
    "epsilon": 0.004,
    "columns": {
        "Café": {"values": ["a", "=b"]},
        "at": {"min": "2021-03-13", "max": "2021-03-15", "step": "1 day", "timezone": "America/New_York"},
        "id": {"min": 0, "max": 2**30, "step": 1},
    },
    "synopses": [{"columns": ["Café", "at"]}, {"columns": ["Café"]}, {"columns": ["id"]}],
    "distinct": [{"column": "id"}],
}
TABLES = "SELECT tablename::text FROM pg_tables WHERE schemaname = %s ORDER BY 1"


@pytest.fixture(scope="module")
def source(module_db):
    module_db.curator.execute(
        """CREATE TABLE visits AS SELECT 'a' AS "Café", timestamptz '2021-03-14 12:00Z' AS at,"""
        " n % 1000 AS id FROM generate_series(1, 5000) AS n"
    )
    module_db.publish("visits", "visits", POLICY)
    return module_db


def tables(db, schema="public"):
    return [name for (name,) in db.admin.execute(TABLES, [schema])]


def test_the_tables_equal_the_noisy_views(source, bare_db):
    reader = source.connect("analyst")
    reader.execute("SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Tokyo'")
    done = export_release(reader, "visits", bare_db.admin)
    assert done.left_out == [["id"]]
    assert sorted(done.rows_by_table) == sorted(tables(bare_db))
    listed = bare_db.admin.execute("SELECT table_name FROM visits_synopses").fetchall()
    assert len(listed) == 2
    for (name,) in listed:
        copied = bare_db.admin.execute(f'SELECT * FROM "{name}" ORDER BY 1, 2')
        original = source.analyst.execute(f'SELECT * FROM overlook_views."{name}" ORDER BY 1, 2')
        assert [each[:2] for each in copied.description] == [each[:2] for each in original.description]
        assert copied.fetchall() == original.fetchall()
        assert done.rows_by_table[name] == original.rowcount
    assert bare_db.admin.execute("SELECT policy FROM visits_policy").fetchall() == [(POLICY,)]
    distinct = bare_db.admin.execute("SELECT count, ci_low, ci_high FROM visits_distinct_counts").fetchall()
    assert distinct == Client(source.analyst).distinct_count("visits", "id").rows


def everything(db, schema):
    rows = 'SELECT to_jsonb(t)::text FROM {}."{}" AS t ORDER BY 1'
    return {name: db.admin.execute(rows.format(schema, name)).fetchall() for name in tables(db, schema)}


def test_no_key_or_true_count_goes_along_even_for_a_superuser(source, bare_db):
    export_release(source.admin, "visits", bare_db.admin, "by_admin")
    export_release(source.analyst, "visits", bare_db.admin, "by_analyst")
    exported = everything(bare_db, "by_admin")
    assert exported == everything(bare_db, "by_analyst")
    [(key,)] = source.admin.execute("SELECT key FROM overlook_private.keys")
    assert key.hex() not in str(exported)
    # Eleven of the twelve cells are empty. At this epsilon a count is left as it was once in 2,000 times.
    counts = bare_db.admin.execute('SELECT count FROM by_admin."visits_by_Café_at"').fetchall()
    assert len(counts) == 12
    assert sum(count in (0, 5000) for (count,) in counts) <= 3
    assert not bare_db.admin.execute("SELECT FROM pg_namespace WHERE nspname LIKE 'overlook%'").rowcount


def test_nothing_is_overwritten_unless_asked(source, bare_db):
    bare_db.admin.execute("CREATE TABLE visits_policy AS SELECT 'mine' AS note")
    with pytest.raises(OverlookError, match="--replace"):
        export_release(source.analyst, "visits", bare_db.admin)
    assert everything(bare_db, "public") == {"visits_policy": [('{"note": "mine"}',)]}
    export_release(source.analyst, "visits", bare_db.admin, replace=True)
    assert bare_db.admin.execute("SELECT release FROM visits_policy").fetchall() == [("visits",)]


def test_replacing_keeps_grants_and_views_and_drops_what_is_stale(source, bare_db):
    export_release(source.analyst, "visits", bare_db.admin)
    first = everything(bare_db, "public")
    bare_db.admin.execute('ALTER TABLE "visits_by_Café_at" RENAME TO visits_by_older')
    bare_db.admin.execute(
        'GRANT SELECT ON "visits_by_Café" TO outsider; CREATE VIEW v AS TABLE "visits_by_Café"'
    )
    done = export_release(source.analyst, "visits", bare_db.admin, replace=True)
    assert (everything(bare_db, "public"), done.dropped) == (first, ["visits_by_older"])
    assert bare_db.outsider.execute('TABLE "visits_by_Café"').rowcount == 3


def test_a_failure_half_way_changes_nothing(source, bare_db):
    export_release(source.analyst, "visits", bare_db.admin)
    before = everything(bare_db, "public")

    def interrupt(table):
        if table == "visits_policy":
            raise KeyboardInterrupt

    for schema in ["public", "fresh"]:
        with pytest.raises(KeyboardInterrupt):
            export_release(source.analyst, "visits", bare_db.admin, schema, True, interrupt)
    assert everything(bare_db, "public") == before
    assert not bare_db.admin.execute("SELECT FROM pg_namespace WHERE nspname = 'fresh'").rowcount


def test_refusals(source, bare_db):
    with pytest.raises(UnknownRelease):
        export_release(source.analyst, "visit", bare_db.admin)
    with pytest.raises(NotAllowed, match="--schema"):
        export_release(source.analyst, "visits", bare_db.outsider, "other")
    with pytest.raises(OverlookError, match="not a table"):
        export_release(source.analyst, "visits", source.admin, "overlook_views", replace=True)
    assert tables(bare_db) == []


def test_long_names_do_not_collide(db, bare_db):
    for ending in "12":
        db.curator.execute(f"CREATE TABLE t{ending} AS SELECT 1 AS x")
        db.publish("é" * 31 + ending, f"t{ending}", {"epsilon": 1, "columns": {"x": {"values": [1]}}})
        export_release(db.analyst, "é" * 31 + ending, bare_db.admin)
    assert len(tables(bare_db)) == 6


@pytest.mark.parametrize("storage", ["snapshot", "virtual"])
def test_the_target_needs_none_of_the_sources_types(db, bare_db, storage):
    db.curator.execute(
        "CREATE TYPE size AS ENUM ('s', 'l'); CREATE DOMAIN code AS char(3);"
        " CREATE TABLE t AS SELECT 'l'::size AS size, 'a'::code AS count"
    )
    columns = {"size": {"values": ["s", "l"]}, "count": {"values": ["a"]}}
    synopses = [{"columns": []}, {"columns": ["size", "count"]}]
    db.publish("t", "t", {"epsilon": 1e6, "columns": columns, "synopses": synopses, "storage": storage})
    export_release(db.analyst, "t", bare_db.admin)
    assert bare_db.admin.execute("SELECT * FROM t_by_size_count WHERE count > 0").fetchall() == [
        ("l", "a", 1)
    ]
    assert bare_db.admin.execute("TABLE t_total").fetchall() == [(1,)]


SALES = {
    "epsilon": EXACT,
    "columns": {
        "sum": {"values": ["a", "b"]},
        "size": {"min": 0, "max": 599, "step": 2},
        "paid": {"values": [True, False]},
    },
    "measures": {"price": {"min": 0, "max": 20}, "size": {"min": 0, "max": 30}},
    "together": 3,
    "distinct": [{"column": "size"}, {"column": "price", "by": ["sum", "paid"]}],
}


@pytest.fixture
def sales(db):
    db.curator.execute(
        """CREATE TABLE sales AS
           SELECT (ARRAY['a', 'b'])[n % 3] AS sum, nullif(n % 600, 7) AS size, nullif(n % 5, 0) > 2 AS paid,
                  n % 29 AS price
           FROM generate_series(1, 3000) AS n"""
    )
    return db


def test_measures_and_grouped_distinct_counts_equal_the_sources(sales, bare_db):
    sales.publish("s", "sales", SALES)
    done = export_release(sales.analyst, "s", bare_db.admin, columns=[["size", "sum"], ["paid"]])
    assert (done.left_out, done.unasked) == ([], 3)
    clamped = "sum(least(price, 20))::float8, avg(least(price, 20))::float8"
    moments = "sum, mean"
    price = "measure = 'price' AND mean IS NOT NULL"
    for exported, truth in {
        f"{moments} FROM s_measures WHERE {price}": f"{clamped} FROM sales",
        f"paid, {moments} FROM s_measures_by_paid WHERE {price}": f"paid, {clamped} FROM sales GROUP BY 1",
        f"size, sum_2, {moments} FROM s_measures_by_size_sum WHERE {price}": (
            f"size / 2 * 2 AS size, sum AS kind, {clamped} FROM sales GROUP BY 1, 2"
        ),
        "* FROM s_by_size_sum WHERE count > 0": "size / 2 * 2, sum, count(*) FROM sales GROUP BY 1, 2",
        "sum, paid, count FROM s_distinct_price_by_sum_paid": (
            "sum, paid, count(DISTINCT price) FROM sales GROUP BY 1, 2"
        ),
        "column_name, count FROM s_distinct_counts": "'size', count(DISTINCT size) FROM sales",
    }.items():
        found = rows(bare_db.admin, f"SELECT {exported} ORDER BY 1, 2")
        true = rows(sales.curator, f"SELECT {truth} ORDER BY 1, 2")
        assert [tuple(row) for row in found] == [pytest.approx(tuple(row), abs=1e-6) for row in true], (
            exported
        )
    assert done.rows_by_table["s_measures_by_size_sum"] == 2 * 301 * 3


def test_exported_measures_have_the_releases_noise_and_intervals(sales, bare_db):
    sales.publish("s", "sales", SALES | {"epsilon": 2, "delta": 1e-7, "together": 2})
    export = ["export", "s", "-d", sales.dsn("analyst"), "--to", bare_db.dsn()]
    assert "3 more sets of columns" in succeeds(*export).err
    asked = Client(sales.analyst).measure_buckets("s", "price", "paid")
    assert [row[-6:] for row in asked] == [
        row[-6:]
        for row in rows(bare_db.admin, "TABLE s_measures_by_paid")
        if row[:2] in [("price", True), ("price", False)]
    ]
    assert str(value(bare_db.admin, "SELECT delta FROM s_policy")) == "1E-7"
    assert "s_by_paid_sum" in succeeds(*export, "--replace", "--columns", "paid, sum").out
    for names, error in [
        ("size sum paid", NotPublished),
        ("price", UnknownColumn),
        ("sum sum", InvalidArgument),
    ]:
        with pytest.raises(error):
            export_release(sales.analyst, "s", bare_db.admin, replace=True, columns=[names.split()])


def test_a_repeated_export_shows_the_new_periods(db, bare_db):
    publish_visits(db, distinct=[{"column": "person"}])

    def export(**options):
        export_release(db.analyst, "t", bare_db.admin, replace=True, columns=[["at", "colour"]], **options)

    export()
    bare_db.admin.execute("CREATE VIEW board AS SELECT sum(count) FROM t_by_at_colour")
    refresh(db.curator, "2024-01-22")
    export()
    assert (
        value(bare_db.admin, "TABLE board") == value(bare_db.admin, "SELECT sum(count) FROM t_by_x") == 2100
    )
    assert value(bare_db.admin, "SELECT closed_through FROM t_policy") == "2024-01-22 00:00:00-05"
    assert column(bare_db.admin, "SELECT count FROM t_distinct_person_by_at ORDER BY at") == [7, 7, 7, 0]
    weekly = "SELECT sum(sum)::int FROM t_measures_by_at_colour GROUP BY at ORDER BY at"
    assert column(bare_db.admin, weekly) == [14 * sum(range(50))] * 3 + [0]
    with pytest.raises(OverlookError, match="changed during the export"):
        export(on_table=lambda _: refresh(db.curator, "2024-01-29"))
    assert value(bare_db.admin, "TABLE board") == 2100


def test_a_table_of_an_earlier_version_gains_columns_under_its_views(source, bare_db):
    export_release(source.analyst, "visits", bare_db.admin)
    bare_db.admin.execute(
        """ALTER TABLE visits_policy DROP delta, DROP unit, DROP period_column, DROP closed_through;
           CREATE VIEW cost AS SELECT release FROM visits_policy"""
    )
    export_release(source.analyst, "visits", bare_db.admin, replace=True)
    assert rows(bare_db.admin, "SELECT release, unit FROM cost NATURAL JOIN visits_policy") == [
        ("visits", "one row")
    ]
