"""Views outlive their source, come back when lost, and go with a retraction."""

import pytest

from overlook_pg.client import Client
from overlook_pg.errors import OverlookError
from overlook_pg.export import export_release
from overlook_pg.install import install, uninstall
from tests.server.helpers import DIGITS, EXACT, column, counts, notices, publish_digits, refused, rows, value

SOURCE = """
    CREATE TYPE mood AS ENUM ('sad', 'ok', 'glad'); CREATE DOMAIN feeling AS mood;
    CREATE DOMAIN digit AS int CHECK (VALUE < 10);
    CREATE TABLE t AS SELECT (ARRAY['sad', 'ok', 'ok'])[n]::feeling AS m, n::digit AS x
    FROM generate_series(1, 3) AS n"""
POLICY = {
    "epsilon": EXACT,
    "columns": {"m": {"values": ["ok", "sad"]}, "x": DIGITS},
    "synopses": [{"columns": ["m"]}, {"columns": ["x"]}],
}
MOODS = "SELECT m::text AS label, count FROM overlook_views.t_by_m WHERE m <> 'glad' ORDER BY m"
OURS = """SELECT typname FROM pg_type WHERE typelem = 0
          AND typnamespace::regnamespace::text ~ '^overlook_(views|quantized|readers)' ORDER BY 1"""
BUILT = """
    CREATE VIEW mine AS TABLE overlook_views.t_by_x; CREATE MATERIALIZED VIEW "My copy" AS TABLE mine;
    CREATE FUNCTION total() RETURNS numeric RETURN (SELECT sum(count) FROM overlook_views.t_by_x);
    CREATE TABLE kept AS TABLE mine; ALTER TABLE kept ADD whole mine"""
DEPENDENTS = [
    ("materialized view", 'public."My copy"'),
    ("table column", "public.kept.whole"),
    ("view", "public.mine"),
    ("function", "public.total()"),
]


@pytest.fixture
def moods(db):
    db.curator.execute(SOURCE)
    db.publish("t", "t", POLICY)
    return db


@pytest.fixture
def digits(db):
    publish_digits(db)
    db.admin.execute("GRANT CREATE ON SCHEMA public TO analyst")
    db.curator.execute(f"SET lock_timeout = '5s'; SELECT overlook.set_budget('t', {10 * EXACT})")
    return db


def test_a_snapshot_outlives_anything_done_to_its_source(moods, server):
    moods.curator.execute("SET lock_timeout = '5s'")
    with server.create_database() as target, moods.analyst.transaction():
        for change in [
            "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
            "ALTER TYPE mood RENAME VALUE 'ok' TO 'sad'; ALTER TYPE mood RENAME VALUE 'blue' TO 'ok'",
            "ALTER DOMAIN digit ADD CHECK (VALUE < 4); REVOKE USAGE ON TYPE mood FROM PUBLIC",
            "ALTER TABLE t ALTER m TYPE text; DROP DOMAIN feeling; DROP TYPE mood",
            "DROP DOMAIN digit CASCADE; DROP TABLE t",
        ]:
            moods.curator.execute(change)
            assert rows(moods.analyst, MOODS) == [("sad", 1), ("ok", 2)], change
            answer = Client(moods.analyst).sql("SELECT count(*) FROM t WHERE m = 'ok'")
            assert answer.rows[0][0] == 2, change
            export_release(moods.analyst, "t", target.admin, replace=True)
            assert value(target.admin, "SELECT count FROM t_by_m WHERE m = 'ok'") == 2, change


def test_plain_sql_keeps_the_order_of_an_enum_that_is_gone(moods):
    query = "SELECT m, count(*) FROM t WHERE m >= 'sad' GROUP BY m ORDER BY m"
    before = Client(moods.analyst).sql(query).rows
    moods.curator.execute("DROP TYPE mood CASCADE")
    assert Client(moods.analyst).sql(query).rows == before
    assert [row[:2] for row in before] == [("sad", 1), ("ok", 2)]


def test_uninstall_spares_a_users_column_of_our_enum(moods):
    moods.curator.execute("CREATE TABLE kept AS TABLE overlook_views.t_by_m; SELECT overlook.retract('t')")
    with pytest.raises(OverlookError, match=r"public\.kept"):
        uninstall(moods.admin)
    assert value(moods.curator, "SELECT count FROM kept WHERE m = 'ok'") == 2


def test_releases_share_an_enum_until_its_labels_change(moods):
    moods.curator.execute(f"SELECT overlook.set_budget('t', {3 * EXACT})")
    moods.publish("u", "t", POLICY)
    joined = "SELECT count(*) FROM overlook_views.t_by_m JOIN overlook_views.u_by_m USING (m)"
    assert value(moods.analyst, joined) == 2
    moods.curator.execute("ALTER TYPE mood RENAME VALUE 'glad' TO 'happy'")
    moods.publish("v", "t", POLICY)
    moods.curator.execute("SELECT overlook.retract('t'), overlook.retract('u')")
    assert column(moods.admin, OURS) == ["mood_2", "v", "v_by_m", "v_by_x"]


def test_install_restores_lost_views_as_they_were(moods):
    before = column(moods.admin, OURS)
    moods.curator.execute("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'")
    moods.admin.execute("DROP TYPE overlook_views.mood CASCADE; DROP VIEW overlook_quantized.t")
    install(moods.admin)
    assert column(moods.admin, OURS) == before
    assert rows(moods.analyst, MOODS) == [("sad", 1), ("ok", 2)]
    assert column(moods.curator, "SELECT x FROM overlook_quantized.t") == [1, 2, 3]


def test_a_view_that_cannot_be_restored_does_not_stop_the_install(moods):
    moods.admin.execute("DROP VIEW overlook_views.t_by_m; CREATE DOMAIN overlook_views.t_by_m AS int")
    with notices(moods.admin) as said:
        install(moods.admin)
    assert any('release "t" could not be restored' in each for each in said)
    assert len(rows(moods.analyst, "TABLE overlook_views.t_by_x")) == 11


def test_retract_names_what_it_drops(digits):
    digits.analyst.execute(BUILT)
    assert rows(digits.curator, "SELECT * FROM overlook.dependents('t')") == DEPENDENTS
    with notices(digits.curator) as said:
        assert value(digits.curator, "SELECT overlook.retract('t')") == "t"
    assert said == ["dropped with the views of a retracted release: " + ", ".join(map(" ".join, DEPENDENTS))]
    assert column(digits.admin, OURS) == []
    assert len(rows(digits.analyst, "TABLE kept")) == 11


@pytest.mark.parametrize("read", ["overlook_views.t_by_x", "mine", '"My copy"'])
def test_an_idle_analyst_blocks_neither_retract_nor_publish(digits, read):
    digits.analyst.execute(BUILT)
    with digits.analyst.transaction():
        digits.analyst.execute(f"TABLE {read}")
        with notices(digits.curator) as said:
            digits.curator.execute("SELECT overlook.retract('t')")
        assert "not dropped yet: view overlook_views.t_by_x, materialized view" in said[0]
        assert not rows(digits.admin, "TABLE overlook_private.keys")
        with refused("OV003"):
            digits.connect("analyst").execute("TABLE overlook_views.t_by_x")
        publish_digits(digits, "u")
    with notices(digits.curator) as said:
        digits.curator.execute("SELECT overlook.retract('u')")
    assert "view public.mine" in said[0]
    assert column(digits.admin, OURS) == []


def test_a_new_release_takes_over_a_leftover_only_if_it_is_the_same_view(digits):
    name = "SELECT view_name FROM overlook.synopses"
    with digits.analyst.transaction():
        digits.analyst.execute("TABLE overlook_views.t_by_x")
        digits.curator.execute("SELECT overlook.retract('t')")
        digits.publish("t", "t", {"epsilon": EXACT, "columns": {"x": DIGITS | {"step": 5}}})
        assert value(digits.analyst, name) == "overlook_views.t_by_x"
        assert column(digits.analyst, "SELECT count FROM overlook_views.t_by_x ORDER BY x") == [50, 50, 0]
        digits.curator.execute("SELECT overlook.retract('t'); ALTER TABLE t ALTER x TYPE bigint")
        digits.publish("t", "t", {"epsilon": EXACT, "columns": {"x": DIGITS}})
        assert value(digits.analyst, name) == "overlook_views.t_by_x_2"
    install(digits.admin)
    assert column(digits.admin, OURS) == ["t", "t_by_x_2"]


def test_a_quantized_view_in_use_is_never_given_other_columns(digits):
    reader = digits.connect("curator")
    with reader.transaction():
        reader.execute("TABLE overlook_quantized.t")
        digits.curator.execute("SELECT overlook.retract('t')")
        with refused("55P03", "quantized view", hint="another name"):
            digits.publish("t", "t", {"epsilon": 1, "columns": {"id": DIGITS}})
    digits.publish("t", "t", {"epsilon": 1, "columns": {"id": DIGITS}})
    assert len(counts(digits.analyst, "t", "id")) == 10


def test_a_reader_of_a_virtual_source_does_not_block_retract(db):
    publish_digits(db, storage="virtual")
    reader, triggers = db.connect("curator"), "SELECT FROM pg_trigger WHERE tgrelid = 't'::regclass"
    with reader.transaction():
        reader.execute("TABLE t")
        db.curator.execute("SET lock_timeout = '5s'; SELECT overlook.retract('t')")
        assert db.curator.execute("DELETE FROM t").rowcount == 100
        assert rows(db.admin, triggers)
    install(db.admin)
    assert not rows(db.admin, triggers)
