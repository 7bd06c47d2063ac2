"""Statements on a release, as psycopg sends them, against the source's own answers."""

from datetime import UTC, date, datetime
from decimal import Decimal
from unittest import mock

import psycopg
import pytest

from overlook_pg.gateway import translator
from tests.gateway.shop import BY_REGION, REGIONS, TOTAL, psql
from tests.server.growing import publish_visits, refresh
from tests.server.helpers import DIGITS, EXACT, column, notices, publish_digits, refused, rows, value

QUESTIONS = [
    (BY_REGION, None),
    ("SELECT items, paid, count(*) AS n FROM orders GROUP BY 1, 2 ORDER BY 1, 2", None),
    ("SELECT paid, sum(price), avg(price) FROM orders GROUP BY 1 ORDER BY 1", None),
    ("SELECT sum(items), avg(items), min(items), max(items) FROM orders", None),
    ("SELECT date_trunc('week', at), count(*) FROM orders GROUP BY 1 ORDER BY 1", None),
    ("SELECT DISTINCT region FROM orders ORDER BY 1", None),
    ("SELECT region, items, price, paid, day, at FROM orders LIMIT 0", None),
    ("SELECT count(*) FROM orders WHERE region = %s AND items >= %s", ["süd", 3]),
    ("SELECT count(*) FROM orders WHERE region = ANY (%s) AND paid = %s", [["east", "west"], True]),
    (
        "SELECT day, count(*) FROM orders WHERE day >= %s GROUP BY 1 ORDER BY 1 LIMIT %s",
        [date(2024, 2, 1), 3],
    ),
    ("SELECT count(*) FROM orders WHERE at < %s", [datetime(2024, 1, 9, tzinfo=UTC)]),
    ("SELECT count(*) FROM orders WHERE region = %s", [None]),
    ("SELECT count(*) FROM orders WHERE region = %s", ["east' OR 'a' = 'a"]),
]


def answer(connection, query, values, **options):
    cursor = connection.execute(query, values, **options)
    found = [[round(each, 6) if isinstance(each, Decimal) else each for each in row] for row in cursor]
    return [(each.name, each.type_code) for each in cursor.description], found


def names(connection, query, **options):
    return [each.name for each in connection.execute(query, **options).description]


@pytest.fixture(scope="module")
def warm(shop):
    with shop.connect() as connection:
        yield connection


@pytest.mark.parametrize(("query", "values"), QUESTIONS)
def test_a_result_has_the_sources_columns_types_and_rows(shop, warm, query, values):
    expected = answer(shop.db.curator, query, values)
    for options in ({}, {"binary": True}, {"prepare": True}, {"prepare": True, "binary": True}):
        assert answer(warm, query, values, **options) == expected


def test_a_prepared_statement_follows_its_parameters(warm):
    query = "SELECT count(*) FROM orders WHERE items < %s"
    counts = [warm.execute(query, [bound], prepare=True).fetchone()[0] for bound in range(8)]
    assert counts == [0, 86, 172, 258, 344, 430, 515, 600]


def test_cursors_copy_and_sql_prepare(warm):
    with warm.transaction(), warm.cursor("regions", scrollable=True) as cursor:
        assert cursor.execute(BY_REGION).fetchmany(2) == REGIONS[:2]
        cursor.scroll(-1)
        assert cursor.fetchall() == REGIONS[1:]
    with warm.cursor().copy(f"COPY ({TOTAL}) TO STDOUT") as copy:
        assert list(copy.rows()) == [("600",)]
    warm.execute("PREPARE one(text) AS SELECT count(*) FROM orders WHERE region = $1")
    assert value(warm, "EXECUTE one('east')") == 200


def test_an_analysts_own_table_is_filled_and_joined(analyst):
    analyst.execute("CREATE TEMP TABLE areas (region text, area text)")
    with analyst.cursor().copy("COPY areas FROM STDIN") as copy:
        copy.write("east\tcoast\nwest\tcoast\n")
    with refused("22P04"), analyst.cursor().copy("COPY areas FROM STDIN") as copy:
        copy.write("one column\n" * 50_000)
    joined = "SELECT area, count(*) FROM orders JOIN areas USING (region) GROUP BY 1"
    assert rows(analyst, joined) == [("coast", 400)]


def test_each_statement_of_a_string_sees_what_the_last_did(analyst):
    cursor = analyst.execute(f"{TOTAL}; CREATE TEMP TABLE orders (); {TOTAL}; DROP TABLE orders; {TOTAL}")
    counts = []
    while True:
        counts += cursor.fetchall() if cursor.description else []
        if not cursor.nextset():
            break
    assert counts == [(600,), (0,), (600,)]


def test_a_refusal_aborts_the_transaction_like_any_error(warm):
    with warm.transaction():
        with refused("OV004", "email"), warm.transaction():
            warm.execute("SELECT email, count(*) FROM orders GROUP BY 1")
        assert value(warm, TOTAL) == 600
        with refused("0A000"):
            warm.execute("SELECT * FROM orders")
        with refused("25P02"):
            warm.execute(TOTAL)


def test_a_pipeline_stops_at_a_refusal(warm):
    def run():
        with warm.pipeline():
            for query in ("SET application_name = 'undone'", TOTAL, "SELECT max(email) FROM orders", TOTAL):
                warm.execute(query)

    with pytest.raises(psycopg.Error, match="email"):
        run()
    assert value(warm, "SHOW application_name") != "undone"


@pytest.mark.parametrize(
    "query",
    ["DELETE FROM orders", "COPY orders TO STDOUT", "TABLE orders", "SELECT email FROM orders LIMIT 1"],
)
def test_no_statement_reaches_the_rows(warm, query):
    with pytest.raises(psycopg.Error) as caught:
        warm.execute(query)
    assert caught.value.sqlstate in ("42501", "0A000", "OV004")


def test_an_errors_position_is_in_the_clients_text(warm):
    text = f"{TOTAL}; SELECT absent"
    with pytest.raises(psycopg.errors.UndefinedColumn) as caught:
        warm.execute(text)
    assert text[int(caught.value.diag.statement_position) - 1 :] == "absent"


def test_a_refusal_from_the_server_has_its_hint_and_no_trail(warm):
    with pytest.raises(psycopg.Error) as caught:
        warm.execute("SELECT region, paid, items, count(*) FROM orders GROUP BY 1, 2, 3")
    assert (caught.value.sqlstate, caught.value.diag.context) == ("OV005", None)
    assert "Leave out" in caught.value.diag.message_hint


def test_notifications_and_functions_pass_through(shop, analyst):
    analyst.execute("LISTEN news")
    shop.db.admin.execute("NOTIFY news, 'hello'")
    assert [each.payload for each in analyst.notifies(timeout=20, stop_after=1)] == ["hello"]
    assert value(analyst, "SELECT count FROM private_count('orders')") == 600


def test_another_client_encoding(shop):
    with shop.connect(client_encoding="LATIN1") as connection:
        assert value(connection, "SELECT count(*) FROM orders WHERE region = 'süd'") == 200
        assert rows(connection, BY_REGION) == REGIONS


def test_psql(shop):
    assert psql(shop, BY_REGION) == "east|200\nsüd|200\nwest|200\n"


def test_empty_groups_are_left_out_with_a_notice_unless_asked_for(analyst):
    with notices(analyst) as said:
        assert rows(analyst, BY_REGION) == REGIONS
    assert "overlook.empty_groups" in str(said)
    for word, is_kept in {"on": True, "off": False, "keep": True, "hide": False}.items():
        analyst.execute(f"SET overlook.empty_groups = {word}")
        assert (("north", 0) in rows(analyst, BY_REGION)) == is_kept


def test_intervals_come_on_request(gateway):
    def width():
        [(_, low, high)] = rows(connection, query)
        return high - low

    publish_digits(gateway.db, epsilon=1)
    query = "SELECT count(*) FROM t"
    with gateway.connect() as connection:
        assert value(connection, "SHOW overlook.intervals") == "off"
        assert names(connection, query) == ["count"]
        single = rows(connection, "SELECT count(*), ci_low(count(*)), ci_high(count(*)) FROM t")
        connection.execute("SET overlook.intervals = on")
        assert rows(connection, query) == single == rows(connection, "SELECT * FROM private_count('t')")
        wide = width()
        connection.execute("SET overlook.confidence = 0.5")
        assert width() < wide
    with gateway.connect(options="-c overlook.intervals=on") as connection:
        assert len(names(connection, query)) == 3
    database = gateway.db.admin.info.dbname
    gateway.db.admin.execute(f'ALTER ROLE analyst IN DATABASE "{database}" SET overlook.intervals = on')
    with gateway.connect() as connection:
        assert len(names(connection, query)) == 3


@pytest.mark.parametrize(
    "setting", ["intervals = maybe", "confidence = high", "confidence = 95", "empty_groups = 2"]
)
def test_a_bad_setting_is_named_and_stops_only_statements_on_releases(analyst, setting):
    analyst.execute(f"SET overlook.{setting}")
    with refused("OV002", setting.split()[0]):
        analyst.execute(TOTAL)
    assert value(analyst, "SELECT count(*) FROM overlook.releases") == 1


def test_an_open_connection_shows_new_periods(gateway):
    def totals():
        asked = [connection.execute(query, prepare=each).fetchone()[0] for each in (True, False)]
        return {*asked, value(connection, "EXECUTE total"), value(connection, "TABLE saved")}

    publish_visits(gateway.db, through="2024-01-15")
    query = "SELECT count(*) FROM t"
    with gateway.connect() as connection:
        connection.execute(f"PREPARE total AS {query}; CREATE TEMP VIEW saved AS {query}")
        assert totals() == {1400}
        refresh(gateway.db.curator, "2024-01-22")
        with notices(connection) as said:
            assert totals() == {2100}
        assert "2024-01-22" in str(said)


def test_an_open_connection_shows_a_replaced_release(gateway):
    db, query = gateway.db, "SELECT x, count(*) FROM t WHERE x >= 9 GROUP BY 1 ORDER BY 1"
    publish_digits(db)
    with gateway.connect() as connection:
        connection.execute(f"PREPARE high AS {query}")
        assert connection.execute(query, prepare=True).fetchall() == [(9, 10)]
        db.curator.execute("INSERT INTO t VALUES (12, 100); SELECT overlook.set_budget('t', 2e6)")
        policy = {"epsilon": EXACT, "columns": {"x": DIGITS | {"max": 19}, "id": DIGITS}}
        rows(db.curator, "SELECT overlook.publish('t', 't', %s, replace => true)", policy)
        assert connection.execute(query, prepare=True).fetchall() == [(9, 10), (12, 1)]
        assert rows(connection, "EXECUTE high") == [(9, 10), (12, 1)]
        assert names(connection, "SELECT * FROM t LIMIT 0") == ["x", "id"]
        assert column(connection, "SELECT attname FROM pg_attribute WHERE attrelid = 't'::regclass") == [
            "x",
            "id",
        ]


@pytest.mark.parametrize("options", [{}, {"prepare": True}])
def test_a_statement_from_sql_prepare_is_rewritten_again_when_it_must_be(analyst, options):
    analyst.execute(f'SELECT 1; PREPARE "By region" AS {BY_REGION}; PREPARE plain AS SELECT 1')
    for keeps, groups in [("off", 3), ("on", 5), ("off", 3)]:
        analyst.execute(f"SET overlook.empty_groups = {keeps}")
        assert analyst.execute('EXECUTE "By region"', **options).rowcount == groups
        assert analyst.execute("EXECUTE plain", **options).fetchall() == [(1,)]
    with refused("26000"):
        analyst.execute("EXECUTE absent", **options)


def test_others_commits_do_not_make_it_rewrite_again(shop, analyst, monkeypatch):
    spy = mock.Mock(wraps=translator.rewrite)
    monkeypatch.setattr(translator, "rewrite", spy)
    for _ in range(3):
        assert value(analyst, TOTAL) == 600
        shop.db.admin.execute("SELECT pg_current_xact_id()")
    assert spy.call_count == 1
