"""Which release a name means, and how its text and enums compare."""

import pytest

from overlook_pg import Client, UnknownRelease, UnsupportedQuery
from overlook_pg.rewriter import rewrite
from tests.rewriter.comparing import asking, assert_sources_answer

POLICY = {"epsilon": 1e6, "columns": {"x": {"values": [1]}}}


def table(db, name, rows):
    db.curator.execute(f"CREATE TABLE {name} AS SELECT 1 AS x FROM generate_series(1, {rows})")
    db.curator.execute("SELECT overlook.set_budget(%s::regclass, 1e7)", [name])


def counted(db, name):
    result = Client(db.analyst).sql(f"SELECT count(*) FROM {name}")
    return result.rows[0][0], *result.notices


def test_a_name_that_means_another_table_is_never_answered_silently(db):
    db.admin.execute("CREATE SCHEMA archive AUTHORIZATION curator")
    table(db, "archive.orders", 3)
    db.publish("old", "archive.orders", POLICY)
    assert counted(db, "orders") == counted(db, "archive.orders") == counted(db, "public.old") == (3,)
    table(db, "public.orders", 5)
    with pytest.raises(UnknownRelease, match=r"means public\.orders.*archive\.orders"):
        counted(db, "orders")

    db.publish("orders", "archive.orders", POLICY)
    count, notice = counted(db, "orders")
    assert count == 3
    assert "not from today's public.orders" in notice
    db.curator.execute("GRANT SELECT ON public.orders TO analyst")
    assert rewrite("SELECT count(*) FROM orders", asking(db.analyst)) is None

    db.publish("current", "public.orders", POLICY)
    assert counted(db, "orders") == (5,)


def test_a_source_means_the_release_of_its_name_or_else_its_only_one(db):
    table(db, "t", 1)
    db.publish("first", "t", POLICY)
    assert counted(db, "t") == (1,)
    db.curator.execute("INSERT INTO t VALUES (1)")
    db.publish("second", "t", POLICY)
    with pytest.raises(UnsupportedQuery, match='"first", "second"'):
        counted(db, "t")
    db.publish("t", "t", POLICY)
    assert (counted(db, "public.t"), counted(db, "first")) == ((2,), (1,))
    db.publish("latest", "t", POLICY)
    assert counted(db, "t") == (
        2,
        'This answer is from the release "t". Its source has a newer one, "latest".',
    )


def test_a_table_made_again_is_not_the_source(db):
    table(db, "t", 1)
    db.publish("r", "t", POLICY)
    db.curator.execute("DROP TABLE t")
    assert counted(db, "t") == (1,)
    db.curator.execute("CREATE TABLE t (x int)")
    assert "since dropped" in counted(db, "t")[1]


@pytest.fixture(scope="module")
def words(module_db):
    module_db.curator.execute("""
        CREATE COLLATION english (provider = icu, locale = 'en-US');
        CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE words AS SELECT w COLLATE english AS en, w COLLATE "C" AS c, w COLLATE caseless AS any,
            w COLLATE english AS ranged, w COLLATE "C" AS c_ranged, w COLLATE caseless AS some_listed
        FROM unnest(ARRAY['apple', 'Apple', 'Mango', 'zebra', 'Zebra', 'Zebra']) AS w""")
    listed, ranged = {"values": ["zebra", "Apple", "Mango", "Zebra", "apple"]}, {"boundaries": ["A", "M"]}
    columns = dict.fromkeys(["en", "c", "any"], listed) | dict.fromkeys(["ranged", "c_ranged"], ranged)
    columns["some_listed"] = {"values": ["Apple"]}
    module_db.publish("words", "words", {"epsilon": 1e6, "columns": columns})
    return module_db


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*), min(en), max(en) FROM words WHERE en < 'n'",
        "SELECT count(*), min(c), max(c) FROM words WHERE c < 'N'",
        "SELECT * FROM (SELECT DISTINCT en FROM words) AS listed ORDER BY 1",
        'SELECT en FROM words GROUP BY 1 ORDER BY en COLLATE "C"',
        "SELECT count(*) FROM words WHERE \"any\" = 'ZEBRA'",
        'SELECT count(*) FROM words GROUP BY "any" ORDER BY "any"',
        "SELECT count(*) FROM words WHERE c_ranged < 'M'",
        "SELECT count(*) FROM words WHERE ranged COLLATE \"C\" < 'M'",
    ],
)
def test_text_compares_as_in_the_source(words, query):
    assert_sources_answer(words, query, ordered=True)
    assert not any("collation" in each or "cut" in each for each in Client(words.analyst).sql(query).notices)


@pytest.mark.parametrize(
    ("condition", "piece"),
    [("ranged < 'M'", "follow code points"), ("some_listed = 'Apple'", "missing cell")],
)
def test_where_it_cannot_a_notice_says_so(words, condition, piece):
    query = f"SELECT count(*) FROM words WHERE {condition}"
    result = Client(words.analyst).sql(query)
    assert result.rows[0][:1] != words.curator.execute(query).fetchone()
    assert piece in result.notices[0]


@pytest.mark.parametrize("source", ["public.pay", "hr.pay"])
def test_an_enum_keeps_its_order_in_a_schema_that_the_analyst_cannot_use(db, source):
    db.admin.execute("CREATE SCHEMA hr AUTHORIZATION curator")
    db.curator.execute(f"""
        CREATE TYPE hr.grade AS ENUM ('junior', 'senior', 'chief');
        CREATE TABLE {source} AS SELECT unnest('{{junior,senior,senior,chief}}'::hr.grade[]) AS grade""")
    db.publish(
        "pay", source, {"epsilon": 1e6, "columns": {"grade": {"values": ["chief", "junior", "senior"]}}}
    )
    for query in [
        "SELECT grade, count(*) FROM {} WHERE grade > 'junior' GROUP BY 1 ORDER BY 1",
        "SELECT DISTINCT grade FROM {} WHERE grade BETWEEN 'junior' AND 'senior' ORDER BY grade DESC",
        "SELECT min(grade), max(grade), count(*) FILTER (WHERE grade IN ('chief')) FROM {}",
        "SELECT * FROM (SELECT grade, count(*) FROM {} GROUP BY 1) AS q ORDER BY grade",
    ]:
        expected = db.curator.execute(query.format(source)).fetchall()
        result = Client(db.analyst).sql(query.format(source), empty_groups="hide")
        is_text_outside = source == "hr.pay" and query.startswith("SELECT *")
        assert any("as text" in each for each in result.notices) == is_text_outside
        assert is_text_outside or [row[: len(expected[0])] for row in result] == expected, query
