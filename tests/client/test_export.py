import pytest

from overlook_pg import Client, NotAllowed, OverlookError, UnknownRelease
from overlook_pg.export import export_release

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
    export_release(source.analyst, "visits", bare_db.admin, replace=True)
    assert everything(bare_db, "public") == first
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
