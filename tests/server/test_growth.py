"""Releases that grow by periods."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import psycopg
import pytest

from tests.server.growing import (
    NOISY,
    POLICY,
    VISITS,
    all_time,
    answers,
    differing,
    publish_visits,
    refresh,
    third_week,
    total,
)
from tests.server.helpers import EXACT, column, notices, refused, rows, value, wait_until_blocked

PERSON = {"privacy_unit": {"column": "person", "max_rows": 30, "per": "period"}}


def test_a_refresh_counts_each_ended_period_once_and_spends_nothing(db):
    publish_visits(db)
    assert total(db.analyst) == 1400
    assert refresh(db.curator, "2024-02-01") | {"periods_left": 0} == {
        "release": "t",
        "closed": 2,
        "closed_through": "2024-01-29 00:00:00-05",
        "periods_left": 0,
        "late_rows": 0,
        "outside": {},
    }
    assert refresh(db.curator, "2024-02-01")["closed"] == refresh(db.curator, "2024-01-08")["closed"] == 0
    assert column(db.analyst, "SELECT count FROM private_histogram('t', 'at')") == [700] * 4
    assert column(db.analyst, "SELECT count FROM overlook_views.t_by_at ORDER BY at") == [700] * 4 + [0]
    assert column(db.analyst, "SELECT count FROM overlook_views.t_by_x ORDER BY x") == [280] * 10 + [0]
    cut = {"at": {">=": "2024-01-08", "<": "2024-01-22"}, "x": 3, "colour": "blue"}
    assert total(db.analyst, cut) == 140
    assert (
        value(db.analyst, "SELECT value FROM private_mean('t', 'price', %s)", {"x": 3, "at": "2024-01-22"})
        == 23
    )
    assert rows(db.analyst, "SELECT spent, unit FROM overlook.ledger") == [
        (EXACT, "one row in one period of at")
    ]
    assert value(db.analyst, "SELECT closed_through FROM overlook.releases") == "2024-01-29 00:00:00-05"
    assert column(db.analyst, "SELECT periods FROM overlook.closings ORDER BY closed_through") == [2, 2]
    value(db.curator, "SELECT overlook.refresh('t')")
    assert total(db.analyst) == 10_000


@pytest.mark.parametrize("noise", NOISY)
def test_the_past_never_changes_and_the_periods_add_up(db, noise):
    publish_visits(db, **NOISY[noise])
    seen = {}
    for week in range(2, 14):
        day = str(date(2024, 1, 1) + timedelta(weeks=week))
        refresh(db.curator, day)
        seen[day] = answers(db.analyst, day)
        db.curator.execute("DELETE FROM t WHERE at < %s::date - 3", [day])
    assert all(answers(db.connect("analyst"), day) == each for day, each in seen.items())
    by_period = value(db.analyst, "SELECT sum(count) FROM overlook.cells('t', '{at, x, colour}')")
    assert by_period == total(db.analyst) == value(db.analyst, "SELECT sum(count) FROM overlook_views.t_by_x")


def test_open_periods_cannot_be_asked_and_a_notice_says_so(db):
    publish_visits(db)
    for question, reaches_past in {
        "private_count('t')": True,
        """private_count('t', '{"at": {"<": "2024-01-15"}}')""": False,
        """private_count('t', '{"at": {"<=": "2024-01-15"}}')""": True,
        """private_count('t', '{"at": ["2024-01-08"]}')""": False,
        "private_histogram('t', 'at', '2024-01-01', '2024-01-15')": False,
        "private_histogram('t', 'at', '2024-01-01', '2024-03-01')": True,
        "overlook_views.t_by_x": True,
    }.items():
        with notices(db.analyst) as said:
            rows(db.analyst, f"SELECT * FROM {question}")
        assert any("before 2024-01-15 00:00:00-05" in each for each in said) == reaches_past, question
    for later in ({">=": "2024-01-15"}, "2024-01-22", None):
        assert rows(db.analyst, "SELECT * FROM private_count('t', %s)", {"at": later}) == [(0, 0, 0)]
    assert len(rows(db.analyst, "SELECT * FROM overlook.column_cells('t', 'at')")) == 2


def test_a_period_is_due_after_its_wait_and_never_in_the_future(db):
    today = datetime.now(UTC).date()
    db.curator.execute(
        """SET TimeZone = 'UTC';
           CREATE TABLE t AS SELECT current_date - n AS at FROM generate_series(-5, 9) AS n"""
    )
    days = {"at": {"min": str(today - timedelta(9)), "max": str(today + timedelta(99)), "step": "1 day"}}
    policy = {"columns": days, "measures": {}, "growth": {"column": "at", "wait": "2 days"}}
    with refused("OV002", "future"):
        publish_visits(db, today + timedelta(3), None, **policy)
    publish_visits(db, "2000-01-01", None, **policy)
    with refused("OV005", "no period", hint="overlook.refresh"):
        total(db.analyst)
    with notices(db.curator) as said:
        closed = refresh(db.curator, today)["closed"]
    assert closed == total(db.analyst) == 7 or datetime.now(UTC).date() != today
    assert "wait for late rows" in said[0]
    with refused("OV002", "future"):
        refresh(db.curator, datetime.now(UTC) + timedelta(2))
    with refused("OV002", "through", hint="ISO 8601"):
        refresh(db.curator, "soon")


def test_a_person_is_capped_and_counted_in_each_period(db):
    publish_visits(db, distinct=[{"column": "person", "by": ["colour"]}], **PERSON)
    refresh(db.curator, "2024-01-22")
    assert column(db.analyst, "SELECT count FROM private_histogram('t', 'at')") == [7 * 30] * 3
    people = "SELECT count FROM private_distinct_count('t', 'person', %s)"
    assert value(db.analyst, people, {"at": "2024-01-15", "colour": "red"}) == 7
    assert value(db.analyst, people, {"at": "2024-01-22", "colour": "red"}) == 0
    with refused("OV005", 'by "colour"', hint='by "at" and "colour"'):
        rows(db.analyst, people, {"colour": "red"})
    assert value(db.analyst, "SELECT unit FROM overlook.releases") == "one person in one period of at"


@pytest.mark.parametrize("unit", [{}, PERSON])
def test_the_curator_is_told_what_is_left_out(db, unit):
    weeks = POLICY["columns"]["at"] | {"max": "2024-02-11"}
    publish_visits(db, columns=POLICY["columns"] | {"at": weeks}, **unit)
    db.curator.execute("INSERT INTO t VALUES ('2024-01-03', 1, 'red', 1), ('2024-01-17', 1, 'mauve', 1)")
    with notices(db.curator) as said:
        found = refresh(db.curator, "2024-01-29")
    assert (found["late_rows"], found["outside"], found["periods_left"]) == (1, {"colour": 1}, 2)
    assert [each.split()[0] for each in said] == ["release", "1", "column"]
    assert all(words in " ".join(said) for words in ("running out", "1 late row", 'counted as "other"'))
    assert value(db.curator, "SELECT overlook.refresh('t', check_all => true)")["late_rows"] == 1


def test_the_stored_size_of_a_closing_owes_nothing_to_the_values(db):
    publish_visits(db, "2024-01-08")
    db.curator.execute("UPDATE t SET x = 0, colour = 'red', price = 0 WHERE at >= '2024-01-12'")
    for through in ("2024-01-15", "2024-01-22"):
        refresh(db.curator, through)
    sizes = column(db.admin, "SELECT sum(octet_length(sealed)) FROM overlook_private.counts GROUP BY closing")
    assert sizes == sizes[:1] * 3


@pytest.mark.parametrize("noise", NOISY)
@pytest.mark.parametrize("loss", ["ROLLBACK", "ROLLBACK TO earlier", "killed", "another waits"])
def test_a_lost_refresh_leaves_no_noise_to_be_used_again(db, noise, loss):
    """The rows stay as they are, so under the same noise none of the 30 counts would differ.
    After four weeks, all time is one node, which also holds the weeks that were closed before."""
    weeks = POLICY["columns"]["at"] | {"max": "2024-02-25", "branching": 2}
    publish_visits(db, columns=POLICY["columns"] | {"at": weeks}, **NOISY[noise])
    before, loser = answers(db.curator, "2024-01-15"), db.connect("curator")
    loser.execute("BEGIN; SAVEPOINT earlier")
    refresh(loser, "2024-01-29")
    lost = third_week(loser), all_time(loser)
    assert not any(each.count for each in third_week(db.analyst))
    winner = db.curator if loss in ("killed", "another waits") else loser
    with ThreadPoolExecutor() as pool:
        if winner is loser:
            loser.execute(loss)
        again = pool.submit(refresh, winner, "2024-01-29")
        if winner is not loser:
            wait_until_blocked(db, winner)
        if loss == "killed":
            db.admin.execute("SELECT pg_terminate_backend(%s)", [loser.info.backend_pid])
        elif loss == "another waits":
            loser.execute("ROLLBACK")
        assert again.result()["closed"] == 2
    winner.commit()
    found = third_week(winner), all_time(winner)
    assert found == (third_week(db.analyst), all_time(db.analyst))
    assert min(map(differing, lost, found)) > 15
    assert answers(winner, "2024-01-15") == before


def test_a_killed_refresh_leaves_nothing(db):
    publish_visits(db)
    holder, stored = (
        db.connect("admin"),
        "SELECT FROM overlook_private.keys UNION ALL SELECT FROM overlook_private.closings",
    )
    with ThreadPoolExecutor() as pool, holder.transaction():
        holder.execute("LOCK overlook_private.counts IN SHARE MODE")
        refreshing = pool.submit(refresh, db.curator, "2024-01-22")
        wait_until_blocked(db, db.curator)
        assert total(db.analyst) == 1400
        db.admin.execute("SELECT pg_terminate_backend(%s)", [db.curator.info.backend_pid])
        with refused("57P01"):
            refreshing.result()
    assert len(rows(db.admin, stored)) == 3
    assert refresh(db.curator, "2024-01-22")["closed"] == 1
    assert total(db.analyst) == 2100


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
def test_two_refreshes_at_once_close_each_period_once(db, isolation):
    """The second has counted one more row in the third week. That count must never meet the first's noise."""
    publish_visits(db, **NOISY["gaussian"])
    other = db.connect("curator")
    other.execute(f"SET default_transaction_isolation = '{isolation}'")
    with ThreadPoolExecutor() as pool:
        with db.curator.transaction():
            refresh(db.curator, "2024-01-22")
            first = answers(db.curator, "2024-01-22")
            db.admin.execute("INSERT INTO t VALUES ('2024-01-17', 1, 'red')")
            second = pool.submit(refresh, other, "2024-01-29")
            wait_until_blocked(db, other)
        if isolation == "REPEATABLE READ":
            with pytest.raises(psycopg.errors.SerializationFailure):
                second.result()
            second = pool.submit(refresh, other, "2024-01-29")
        assert (second.result()["closed"], second.result()["late_rows"]) == (1, 1)
    assert answers(other, "2024-01-22") == answers(db.analyst, "2024-01-22") == first
    assert column(db.analyst, "SELECT periods FROM overlook.closings ORDER BY closed_through") == [2, 1, 1]


def test_a_row_that_slips_past_the_filter_changes_no_closed_period(db):
    """Each row's time is read three times: for both ends of the filter, and for its cell."""
    db.curator.execute(
        f"""CREATE TABLE visits AS {VISITS}; CREATE SEQUENCE readings;
            CREATE FUNCTION slipping(at timestamptz) RETURNS timestamptz STABLE LANGUAGE plpgsql AS $$ BEGIN
                RETURN at - (nextval('public.readings') % 3 = 0)::int * interval '1 week'; END $$;
            CREATE VIEW t AS SELECT * FROM visits"""
    )
    publish_visits(db, table=None)
    db.curator.execute(
        """CREATE OR REPLACE VIEW t AS SELECT slipping(at) AS at, x, colour, person, price FROM visits
           WHERE at = '2024-01-17 00:00 America/New_York'"""
    )
    refresh(db.curator, "2024-01-22")
    assert column(db.analyst, "SELECT count FROM private_histogram('t', 'at')") == [700, 700, 0]


def test_closings_of_different_histories_do_not_open_together(db):
    publish_visits(db)
    refresh(db.curator, "2024-01-22")
    db.admin.execute("""ALTER TABLE overlook_private.keys DISABLE TRIGGER immutable;
                        UPDATE overlook_private.keys SET key = sha256('') WHERE closing = 0""")
    with refused("OV012", "damaged"):
        total(db.analyst, {"at": "2024-01-15"})


def test_no_one_elses_refresh_shows_a_publisher_the_rows_that_are_hidden_from_them(db):
    db.admin.execute(
        f"""CREATE TABLE t AS {VISITS}; GRANT SELECT ON t TO curator;
            ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON t USING (x = 0)"""
    )
    publish_visits(db, table=None)
    with refused("42501", "refresh", hint='"curator"'):
        refresh(db.admin, "2024-01-22")
    assert refresh(db.curator, "2024-01-22")["late_rows"] == 0
    assert column(db.analyst, "SELECT count FROM private_histogram('t', 'x')") == [210] + [0] * 9


def test_who_may_refresh_and_what_stops_it(db):
    publish_visits(db)
    other = db.create_login("other_curator", "overlook_curator")
    for role in (other, db.analyst):
        with refused("42501"):
            refresh(role, "2024-01-22")
    db.curator.execute("GRANT SELECT ON t TO other_curator")
    assert refresh(other, "2024-01-15")["closed"] == refresh(db.admin, "2024-01-15")["closed"] == 0
    db.curator.execute("REVOKE SELECT ON t FROM curator")
    with refused("42501", "refresh", hint="no longer read"):
        refresh(other, "2024-01-22")
    db.curator.execute("GRANT SELECT ON t TO curator")
    db.curator.execute("ALTER TABLE t ALTER x TYPE text")
    with refused("OV008", '"x"'):
        refresh(db.curator, "2024-01-22")
    db.curator.execute("DROP TABLE t; CREATE TABLE u AS SELECT 1 AS x")
    with refused("OV008", "dropped"):
        refresh(db.curator, "2024-01-22")
    assert total(db.analyst) == 1400
    fixed = {"epsilon": 1, "columns": {"x": {"values": [1]}}}
    with refused("OV002", "growth"):
        rows(db.curator, "SELECT overlook.publish('u', 'u', %s, through => '2024-01-01')", fixed)
    db.publish("u", "u", fixed)
    with refused("OV002", "does not grow"):
        rows(db.curator, "SELECT overlook.refresh('u')")


@pytest.fixture(scope="module")
def visits(module_db):
    publish_visits(module_db)
    return module_db


def changed_periods(**spec):
    return {"columns": POLICY["columns"] | {"at": spec}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"growth": {"column": "x"}}, "integer"),
        ({"growth": {"column": "price"}}, 'not under "columns"'),
        ({"growth": {"column": "at", "wait": "soon"}}, "growth.wait"),
        ({"growth": None} | PERSON, 'needs "growth"'),
        ({"privacy_unit": {"column": "person", "max_rows": 3}}, '"per": "period"'),
        ({"storage": "virtual", "together": None}, "snapshot"),
        (changed_periods(boundaries=["2024-01-01"]), "steps"),
        (changed_periods(**POLICY["columns"]["at"], clamp=True), "clamp"),
        ({"synopses": [{"columns": ["x"]}, {"columns": ["at", "x"]}]}, "repeats"),
    ],
)
def test_a_bad_policy_is_refused_with_its_cause(visits, change, words):
    with refused("OV001", words):
        rows(visits.curator, "SELECT overlook.check_policy('t', %s)", POLICY | change)


def test_a_preview_shows_the_periods_that_are_due(visits):
    found = rows(visits.curator, "SELECT * FROM overlook.preview('t', %s, 'x')", POLICY)
    assert {(row.true_count, row.count) for row in found} == {(1000, 1000)}


def test_no_time_zone_reaches_into_the_future(db):
    db.curator.execute("CREATE TABLE t (day date); SET TimeZone = 160")
    days = {"min": "2020-01-01", "max": "2099-12-31", "step": "1 day"}
    db.publish("t", "t", {"epsilon": 1, "columns": {"day": days}, "growth": {"column": "day"}})
    latest = "SELECT closed_through::date <= now() AT TIME ZONE 'Pacific/Kiritimati' FROM overlook.releases"
    assert column(db.curator, latest) == [True]
