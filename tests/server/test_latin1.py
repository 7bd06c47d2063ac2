"""A LATIN1 database, with letters outside ASCII in every name and value."""

import json

import psycopg
import pytest

from overlook_pg.client import Client
from overlook_pg.errors import OverlookError
from overlook_pg.export import export_release
from tests.server.helpers import DIGITS, EXACT, column, counts, notices, refused, rows, value
from tests.support.databases import Database

TABLE = '"Büro"."Städte"'
LONG = "ö" * 63
COLUMNS = {
    "stadt": {"values": ["Zürich", "Bern", "l'Aÿ\\"]},
    "größe": DIGITS | {"step": 2},
    "wort": {"boundaries": ["A", "Ä", "ä"], "max": "ö"},
    "laune": {"values": ["müde", "froh"]},
    LONG: DIGITS,
}
POLICY = {"epsilon": EXACT, "columns": COLUMNS, "distinct": [{"column": "stadt"}]}


@pytest.fixture(scope="module")
def db(server):
    server.execute("CREATE DATABASE latin1 ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    with Database(server, "latin1") as db:
        db.install().admin.execute('CREATE SCHEMA "Büro" AUTHORIZATION curator')
        db.curator.execute(f"""
            CREATE TYPE "Gemüt" AS ENUM ('müde', 'froh');
            CREATE TABLE {TABLE} (stadt text, größe int, wort text, laune "Gemüt", {LONG} int);
            INSERT INTO {TABLE} VALUES ('Zürich', 2, 'Zug', 'müde', 0), ('Zürich', 4, 'Öl', 'müde', 0),
                                       ('Bern', 4, 'éa', 'froh', 0), ('l''Aÿ\\', 4, 'ü', NULL, 1);
            SELECT overlook.set_budget('{TABLE}', 1e9)""")
        db.publish("zählung", TABLE, POLICY)
        yield db


@pytest.mark.parametrize(
    "more", [{}, {"storage": "virtual"}, {"privacy_unit": {"column": "größe", "max_rows": 3}}], ids=str
)
def test_a_release_counts_every_letter_and_can_be_retracted(db, more):
    db.publish("größen", TABLE, POLICY | more)
    assert counts(db.analyst, "größen", "stadt") == [2, 1, 1]
    assert counts(db.analyst, "größen", "größe") == [0, 1, 3, 0, 0]
    assert counts(db.analyst, "größen", "wort") == [1, 1, 1]
    assert counts(db.analyst, "größen", "laune") == [2, 1]
    assert counts(db.analyst, "größen", LONG)[:2] == [3, 1]
    assert value(db.analyst, "SELECT count FROM private_distinct_count('größen', 'stadt')") == 3
    db.curator.execute("SELECT overlook.retract('größen')")
    assert not rows(db.analyst, "SELECT FROM pg_views WHERE viewname LIKE 'größen%'")
    assert not rows(db.analyst, "SELECT FROM pg_prepared_statements WHERE name LIKE 'overlook%'")


def test_labels_filters_views_and_previews(db):
    labels = column(db.analyst, "SELECT label FROM private_histogram('zählung', 'wort')")
    assert labels == ["[A, Ä)", "[Ä, ä)", "[ä, ö]"]
    assert value(db.analyst, "SELECT count FROM private_count('zählung', %s)", {"stadt": "Zürich"}) == 2
    assert value(db.analyst, "SELECT count FROM overlook_views.zählung_by_größe WHERE größe = 4") == 3
    assert value(db.analyst, "SELECT count FROM overlook_views.zählung_by_laune WHERE laune = 'müde'") == 2
    assert column(db.curator, "SELECT stadt FROM overlook_quantized.zählung")[0] == "Zürich"
    assert column(db.curator, "SELECT true_count FROM overlook.preview(%s, %s, 'stadt')", TABLE, POLICY) == [
        2,
        1,
        1,
    ]
    lost = value(db.curator, "SELECT overlook.preview_rows(%s, %s)", TABLE, POLICY)["columns"]
    assert (lost["stadt"]["outside"], lost["wort"]["outside"]) == (0, 1)


def test_plain_sql_and_an_export_to_utf8(db, bare_db):
    answer = Client(db.analyst).sql("SELECT stadt, count(*) FROM zählung WHERE stadt LIKE '%ü%' GROUP BY 1")
    assert answer.rows[0][:2] == ("Zürich", 2)
    export_release(db.analyst, "zählung", bare_db.admin)
    assert value(bare_db.admin, "SELECT count FROM zählung_by_stadt WHERE stadt = 'Zürich'") == 2


def test_our_errors_and_warnings_keep_their_letters(db):
    with refused("OV004", '"grösse"', hint='"größe"'):
        counts(db.analyst, "zählung", "grösse")
    with notices(db.analyst) as warnings:
        rows(db.analyst, "SELECT private_count('zählung', %s)", {"größe": {">=": 3}})
    assert warnings[0].startswith("filter.größe: >= 3 cuts")


def test_so_do_the_servers(db):
    db.curator.execute(f"""
        CREATE VIEW kaputt AS SELECT stadt::int AS x, to_json(stadt) AS "ü" FROM {TABLE}""")
    policy = {"epsilon": 1, "columns": {"x": DIGITS}}
    with refused("22P02", '"Zürich"'):
        db.publish("kaputt", "kaputt", policy)
    with refused("OV010", '"ü"', "json"):
        db.publish("kaputt", "kaputt", policy | {"distinct": [{"column": "ü"}]})


def test_a_scan_can_be_cancelled(db):
    db.curator.execute("CREATE VIEW träge AS SELECT 1 AS x FROM pg_sleep(60)")
    curator = db.connect("curator")
    curator.execute("SET statement_timeout = 500")
    with refused("57014"):
        rows(
            curator, "SELECT overlook.publish('träge', 'träge', %s)", {"epsilon": 1, "columns": {"x": DIGITS}}
        )


def test_a_character_that_latin1_lacks_is_refused(db):
    policy = {"epsilon": 1, "columns": {"stadt": {"values": ["Łódź"]}}}
    for escaped in (True, False):
        with pytest.raises(psycopg.errors.UntranslatableCharacter, match="LATIN1"):
            db.publish("polen", TABLE, json.dumps(policy, ensure_ascii=escaped))
    with pytest.raises(OverlookError, match="LATIN1") as caught:
        Client(db.analyst).count("zählung", filter={"stadt": "Łódź"})
    assert "UTF8 database" in caught.value.hint


def test_discovery_finds_accented_values(db):
    db.curator.execute(f"CREATE TABLE viele AS SELECT one.* FROM {TABLE} AS one, generate_series(1, 20)")
    db.publish("gefunden", "viele", {"epsilon": EXACT, "delta": 1e-8, "columns": "auto"})
    found = value(db.analyst, "SELECT policy -> 'columns' FROM overlook.releases WHERE release = 'gefunden'")
    assert (found["stadt"]["values"], found["größe"]["max"]) == (["Bern", "Zürich", "l'Aÿ\\"], 4)
    assert counts(db.analyst, "gefunden", "stadt")[:3] == [20, 40, 20]
    db.curator.execute("SELECT overlook.retract('gefunden')")
