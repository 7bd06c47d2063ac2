"""Policies with "auto": what is found, and what must never be."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from tests.server.helpers import DIGITS, EXACT, column, notices, refused, rows, value

AUTO = {"epsilon": 1, "delta": 1e-8, "columns": "auto", "measures": "auto"}
PEOPLE = {"column": "person", "max_rows": "auto"}


def found(db, query, name="t", **policy):
    """Publishes a table of the query's rows, and gives its row of overlook.releases."""
    db.curator.execute(f"CREATE TABLE {name} AS {query}")
    db.publish(name, name, AUTO | policy)
    (release,) = rows(db.analyst, "SELECT * FROM overlook.releases WHERE release = %s", name)
    return release


def test_ranges_categories_and_measures_are_found(db):
    release = found(
        db,
        """SELECT n AS id, 18 + n % 60 AS age, (ARRAY['a', 'b', 'c'])[1 + n % 3] AS kind,
                  n % 2 = 0 AS even, date '2020-01-01' + n % 731 AS day, point(n, n) AS place,
                  md5(n::text) AS note
           FROM generate_series(1, 30000) AS n""",
    )
    columns = release.policy["columns"]
    assert columns["kind"] == {"values": ["a", "b", "c"], "other": True}
    assert columns["even"] == {"values": [False, True]}
    assert 10 <= columns["age"]["min"] <= 18
    assert 77 <= columns["age"]["max"] < 90
    assert (columns["day"]["min"], columns["day"]["max"][:7]) == ("2020-01-01", "2021-12")
    assert set(release.discovery["left_out"]) == {"id", "note", "place"}
    assert (release.epsilon, float(release.delta)) == (1, 1e-8)
    assert value(db.analyst, "SELECT value FROM private_mean('t', 'age')") == pytest.approx(47.5, abs=1)


@pytest.mark.parametrize("epsilon", [1, 5000, EXACT])
def test_what_one_person_alone_holds_never_shows(db, epsilon):
    release = found(
        db,
        """SELECT n AS person, 'common' AS kind, 1 + n % 9 AS x FROM generate_series(1, 8000) AS n
           UNION ALL SELECT 0, 'secret', 987654 FROM generate_series(1, 8000)""",
        epsilon=epsilon,
        privacy_unit=PEOPLE,
    )
    assert release.policy["columns"]["kind"]["values"] == ["common"]
    assert release.policy["columns"]["x"]["max"] < 20
    assert release.policy["measures"]["x"]["max"] < 20
    assert release.max_rows == 1


def test_neighbouring_tables_get_the_same_policy_but_for_noise(db):
    crowd = """SELECT n % 600 AS person, 'k' || n % 3 AS kind, 10 + n % 6 AS x,
                      date '2020-01-01' + n % 5 AS day FROM generate_series(1, 1200) AS n"""
    one = "SELECT -1, 'secret', 987654, date '1950-01-01' FROM generate_series(1, 5000)"
    without, with_one = (
        found(db, query, name, epsilon=EXACT, privacy_unit=PEOPLE)
        for name, query in {"without": crowd, "with_one": f"{crowd} UNION ALL {one}"}.items()
    )
    assert with_one.policy == without.policy
    assert without.policy["columns"].keys() == {"kind", "x", "day"}
    assert with_one.discovery == without.discovery | {"people": 601}


def test_what_a_constraint_lists_in_vain_loses_no_column(db):
    many = ", ".join(f"'v{n}'" for n in range(10_001))
    db.curator.execute(f"""
        CREATE TABLE t (part int CHECK (part IN (1, 1.5, 2)), small int2 CHECK (small IN (1, 100000, 2)),
                        r real CHECK (r IN (0.5, 0.50000000001, 1, 1e38)), c char(2) CHECK (c IN ('a', 'a ')),
                        top int2 CHECK (top BETWEEN 32766 AND 32770), many text CHECK (many IN ({many})));
        INSERT INTO t SELECT 1, 1, 1, 'a', 32766 + n % 2, 'v7' FROM generate_series(1, 50) AS n""")
    db.publish("t", "t", AUTO | {"epsilon": EXACT})
    columns = value(db.analyst, "SELECT policy -> 'columns' FROM overlook.releases")
    assert columns.pop("top")["max"] == 32767
    assert {name: spec["values"] for name, spec in columns.items()} == {
        "part": [1, 2], "small": [1, 2], "r": [0.5, 1], "c": ["a"], "many": ["v7"],
    }  # fmt: skip


def test_auto_needs_delta(db):
    with refused("OV001", '"delta"'):
        found(db, "SELECT 1 AS x", delta=None)


@pytest.mark.parametrize("number", [0, 1, 40])
def test_a_tiny_table_publishes_what_is_public_and_says_so(db, number):
    db.curator.execute(f"""
        CREATE TYPE mood AS ENUM ('sad', 'glad');
        CREATE TABLE t (x int, word text, flag boolean, mood mood, stars int CHECK (stars BETWEEN 1 AND 5),
                        size text CHECK (size IN ('S', 'M')));
        INSERT INTO t SELECT 7, 'a', true, 'sad', 1, 'S' FROM generate_series(1, {number})""")
    with notices(db.curator) as said:
        db.publish("t", "t", AUTO)
    policy = value(db.analyst, "SELECT policy FROM overlook.releases")
    assert policy["columns"] == {
        "flag": {"values": [False, True]},
        "mood": {"values": ["sad", "glad"]},
        "stars": {"min": 1, "max": 5, "step": 1},
        "size": {"values": ["S", "M"]},
    }
    assert policy["measures"] == {"stars": {"min": 1, "max": 5}}
    assert any("too little to learn" in each for each in said)


@pytest.mark.parametrize(
    "more", [{}, {"together": 2}, {"synopses": [{"columns": ["x"]}]}, {"storage": "virtual"}]
)
def test_with_nothing_found_the_row_count_is_published(db, more):
    release = found(db, "SELECT 1 AS x, point(1, 1) AS p", **more)
    assert release.policy["columns"] == {}
    assert abs(value(db.analyst, "SELECT count FROM private_count('t')")) < 200


def test_one_part_can_be_auto_and_entries_keep_their_proportions(db):
    entries = [{"columns": [name], "epsilon": 1} for name in ("email", "x", "note")]
    release = found(
        db,
        "SELECT n % 10 AS x, 'box ' || n % 2 AS email, md5(n::text) AS note"
        " FROM generate_series(1, 5000) AS n",
        epsilon=3,
        columns={"x": DIGITS, "email": "auto", "note": "auto"},
        measures={},
        synopses=entries,
    )
    assert release.policy["columns"] == {"x": DIGITS, "email": {"values": ["box 0", "box 1"], "other": True}}
    shares = column(db.analyst, "SELECT epsilon::float8 FROM overlook.synopses ORDER BY synopsis")
    assert shares[0] == pytest.approx(2 * shares[1])
    assert sum(shares) + release.discovery["epsilon"] == pytest.approx(3)
    assert column(db.analyst, "SELECT spent FROM overlook.budgets") == [3]
    db.curator.execute("SELECT overlook.set_budget('t', 6)")
    db.publish("again", "t", release.policy)
    assert value(db.analyst, "SELECT discovery FROM overlook.releases WHERE release = 'again'") is None


def test_a_foreign_key_is_a_category_unless_it_names_people(db):
    db.curator.execute("""
        CREATE TABLE shops (id int PRIMARY KEY); INSERT INTO shops VALUES (3), (700);
        CREATE TABLE customers (id int PRIMARY KEY); INSERT INTO customers VALUES (1);
        CREATE TABLE t (sold_at int REFERENCES shops, sold_to int REFERENCES customers);
        INSERT INTO t SELECT 3 + n % 2 * 697, 1 FROM generate_series(1, 5000) AS n""")
    assert value(db.curator, "SELECT overlook.check_policy('t', %s)", AUTO)["auto"]["like_people"] == [
        "sold_to"
    ]
    db.publish("t", "t", AUTO)
    policy = value(db.analyst, "SELECT policy FROM overlook.releases")
    assert (policy["columns"], policy.get("measures")) == ({"sold_at": {"values": [3, 700]}}, None)


def test_no_value_raises_an_error(db):
    odd = "('NaN'), ('Infinity'), ('-Infinity'), ('3e38'), ('-1e-37'), ('-0'), (NULL), ('1'), ('2')"
    release = found(
        db,
        f"""SELECT v::real AS r, v::float8 AS "F ""8\\", v::numeric AS n,
                   (-32768)::int2 + (k % 2)::int2 AS small,
                   (ARRAY['infinity', '4000-01-01 BC', '2020-01-01', '2020-02-01'])
                       [1 + k % 4]::timestamptz AS at,
                   (ARRAY['', 'l''é\\ "x"', 'auto', repeat('x', 3000)])[1 + k % 4] AS word,
                   'a '::char(5) AS padded
            FROM (VALUES {odd}) AS odd(v), generate_series(1, 20) AS k""",
        epsilon=EXACT,
    )
    columns = release.policy["columns"]
    assert columns["word"]["values"] == ["", "auto", 'l\'é\\ "x"']
    assert columns["padded"]["values"] == ["a"]
    assert (columns["small"]["min"], columns["small"]["max"]) == (-32768, -32767)
    assert all(2 <= columns[name]["max"] < 2.2 for name in ("r", 'F "8\\', "n"))
    assert columns["at"]["min"] == "2020-01-01"
    assert value(db.analyst, "SELECT count FROM private_count('t')") == 180


def test_one_persons_spelling_and_rows_without_a_person_change_nothing(db):
    db.curator.execute(
        "CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
    )
    crowd = """SELECT n AS person, (ARRAY['b', 'a'])[1 + n % 2] COLLATE folded AS word,
                      (n % 3)::numeric AS x, (n % 3)::float8 AS f FROM generate_series(1, 600) AS n"""
    first = """SELECT 0 AS person, 'A' COLLATE folded AS word, 1.000 AS x, '-0'::float8 AS f
               UNION ALL SELECT NULL, 'nobody', 9, 9 FROM generate_series(1, 99)"""
    texts = []
    for name, query in {"plain": crowd, "spelled": f"{first} UNION ALL {crowd}"}.items():
        found(db, query, name, epsilon=EXACT, privacy_unit=PEOPLE)
        texts += column(db.analyst, "SELECT policy::text FROM overlook.releases WHERE release = %s", name)
    assert texts[0] == texts[1]
    assert '["a", "b"]' in texts[0]


@pytest.fixture
def unreadable(db):
    """A source that fails if a row of it is read."""
    wide = ", ".join(f"n AS c{number}" for number in range(300))
    db.curator.execute(f"""
        CREATE VIEW t AS SELECT n AS person, n AS x, 'a'::text AS word, point(n, n) AS p, now() AS at
                         FROM generate_series(0, 9) AS n WHERE 1 / n > 0;
        CREATE VIEW wide AS SELECT {wide} FROM generate_series(0, 9) AS n WHERE 1 / n > 0;
        SELECT overlook.set_budget('t', 5)""")
    return db


def test_every_refusal_comes_before_a_row_is_read(unreadable):
    for state, words, policy in [
        ("OV007", "budget", {"epsilon": 6}),
        ("OV001", "delta", {"delta": 0.5}),
        ("OV001", "together", {"together": 4}),
        ("OV001", "unknown key", {"colums": 1}),
        ("OV001", "nope", {"synopses": [{"columns": ["nope"]}]}),
        ("OV001", "does not add up", {"synopses": [{"columns": ["x"], "epsilon": 2}]}),
        ("OV001", "measures.word", {"measures": {"word": "auto"}}),
        ("OV001", "growth.column", {"growth": {"column": "x"}}),
        ("OV001", "growth.step", {"growth": {"column": "at", "step": "1 hour"}}),
        ("OV001", "growth.column", {"growth": {"column": ["at"]}}),
        ("OV001", '"per"', {"growth": {"column": "at"}, "privacy_unit": PEOPLE}),
        ("OV001", "privacy_unit.column", {"privacy_unit": PEOPLE | {"column": {}}}),
        ("OV001", "synopses", {"synopses": [{"columns": [["x"]]}]}),
        ("OV004", "nope", {"columns": {"nope": "auto"}}),
        ("OV004", "nope", {"privacy_unit": PEOPLE | {"column": "nope"}}),
        ("OV010", '"p"', {"columns": {"p": "auto"}}),
        ("22012", "division", {}),
    ]:
        with refused(state, words):
            unreadable.publish("t", "t", AUTO | policy)
    with refused("OV006", "300 columns", hint="--columns"):
        unreadable.publish("t", "wide", AUTO)
    assert value(unreadable.curator, "SELECT overlook.check_policy('t', %s)", AUTO)["auto"]["measures"] == [
        "person",
        "x",
    ]


def test_what_would_pass_a_limit_is_made_smaller_and_not_refused(db):
    columns = ", ".join(f"(n % 190)::text AS {name}" for name in "abc")
    release = found(db, f"SELECT {columns} FROM generate_series(1, 1900) AS n", epsilon=EXACT, together=3)
    assert [len(each["values"]) for each in release.policy["columns"].values()] == [100] * 3


def test_previews_agree_with_one_another_and_spend_nothing(db):
    db.curator.execute("CREATE TABLE t AS SELECT (n % 100)::text AS word FROM generate_series(1, 17000) AS n")
    reports = [value(db.curator, "SELECT overlook.preview_policy('t', %s)", AUTO) for _ in range(2)]
    first, second = (each["policy"]["columns"]["word"]["values"] for each in reports)
    labels = column(
        db.curator, "SELECT x_label FROM overlook.preview('t', %s, 'word', rescan => false)", AUTO
    )
    assert first != second == labels[: len(second)]
    assert rows(db.curator, "SELECT * FROM overlook.ledger") == []
    with refused("42501"):
        rows(db.analyst, "SELECT overlook.preview_policy('t', %s)", AUTO)
    with refused("42501"):
        rows(db.create_login("stranger", "overlook_curator"), "SELECT overlook.preview_policy('t', %s)", AUTO)


REPLACE = "SELECT overlook.publish('t', 't', %s, replace => true)"


def test_replacing_keeps_what_users_views_need_whatever_is_found(db):
    old = found(
        db,
        "SELECT n % 10 AS x, (n % 2)::text AS word, n % 7 AS y FROM generate_series(1, 900) AS n",
        epsilon=100,
    )
    db.curator.execute("""
        CREATE VIEW by_word AS SELECT * FROM overlook_views.t_by_word;
        CREATE VIEW pair AS SELECT * FROM private_heatmap('t', 'x', 'word');
        SELECT overlook.set_budget('t', 999); TRUNCATE t""")
    with refused("2BP01", "by_word"):
        rows(db.curator, REPLACE, AUTO | {"columns": {"x": "auto"}})
    rows(db.curator, REPLACE, AUTO)
    policy = value(db.analyst, "SELECT policy FROM overlook.releases")
    assert policy["columns"] == {name: old.policy["columns"][name] for name in ("x", "word")}
    assert len(rows(db.curator, "SELECT * FROM pair")) == 30
    assert column(db.analyst, "SELECT spent FROM overlook.budgets") == [101]


@pytest.mark.parametrize("is_found", [True, False])
def test_what_readers_do_while_discovery_runs_cannot_make_replacing_fail(db, is_found):
    db.curator.execute("""
        CREATE TABLE rows AS SELECT n % 10 AS x, n % 7 AS y FROM generate_series(1, 700) AS n;
        CREATE VIEW t AS SELECT * FROM rows WHERE (SELECT pg_advisory_xact_lock_shared(1)) IS NOT NULL""")
    db.publish("t", "t", AUTO | {"epsilon": 100})
    db.curator.execute("SELECT overlook.set_budget('t', 999)" + "; TRUNCATE rows" * (not is_found))
    builder, waits = db.connect("curator"), "SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with ThreadPoolExecutor() as pool, db.analyst.transaction():
        with builder.transaction():
            builder.execute("SELECT pg_advisory_xact_lock(1)")
            replacing = pool.submit(rows, db.curator, REPLACE, AUTO | {"epsilon": 100})
            while not rows(db.admin, waits) and not replacing.done():
                time.sleep(0.01)
            db.analyst.execute("TABLE overlook_views.t_by_x")
            builder.execute("""CREATE VIEW built AS TABLE overlook_views.t_by_y;
                               CREATE VIEW calls AS SELECT * FROM private_histogram('t', 'y')""")
        replacing.result()
    assert column(db.analyst, "SELECT spent FROM overlook.budgets") == [200]
    assert value(db.admin, "SELECT to_regclass('built') IS NOT NULL") == is_found
    db.curator.execute("SELECT overlook.retract('t')")
    assert rows(db.admin, "SELECT FROM pg_views WHERE schemaname = 'overlook_views'") == []


@pytest.mark.parametrize("is_retracted", [False, True])
def test_a_quantized_view_in_use_is_refused_before_a_row_is_read(unreadable, is_retracted):
    db, reader = unreadable, unreadable.connect("curator")
    db.curator.execute("CREATE TABLE old AS SELECT 1 AS x")
    db.publish("t", "old", {"epsilon": 1, "columns": {"x": DIGITS}})
    with reader.transaction():
        reader.execute("TABLE overlook_quantized.t")
        if is_retracted:
            db.curator.execute("SELECT overlook.retract('t')")
        with refused("55P03", "quantized view"):
            rows(db.curator, REPLACE, AUTO | {"columns": {"x": "auto"}})


@pytest.mark.parametrize("step", ["1 month", "1 week", "1 day"])
def test_a_growing_release_learns_nothing_of_open_periods(db, step):
    db.curator.execute("""
        CREATE TABLE t AS
        SELECT n AS person, date '2024-01-01' + n % 182 AS day, date '2024-01-03' + n % 182 AS sent,
               CASE WHEN n % 182 < 91 THEN 'early' ELSE 'late' END AS word,
               CASE WHEN n % 182 < 91 THEN n % 5 ELSE 9000 END AS x
        FROM generate_series(1, 1820) AS n""")
    growth = {"growth": {"column": "day", "step": step}, "privacy_unit": PEOPLE | {"per": "period"}}
    rows(
        db.curator,
        "SELECT overlook.publish('t', 't', %s, through => '2024-04-01')",
        AUTO | growth | {"epsilon": EXACT},
    )
    (release,) = rows(db.analyst, "SELECT * FROM overlook.releases")
    columns = release.policy["columns"]
    assert (columns["word"]["values"], columns["x"]["max"], release.discovery["people"]) == (
        ["early"],
        4,
        910,
    )
    assert (columns["day"]["min"], columns["day"]["step"]) == ("2024-01-01", step)
    assert min(columns["day"]["max"], columns["sent"]["max"]) > str(date.today().year + 9)
    assert value(db.analyst, "SELECT count FROM private_count('t')") == 910
    rows(db.curator, "SELECT overlook.refresh('t', '2024-07-01')")
    assert value(db.analyst, "SELECT count FROM private_count('t', %s)", {"word": "other"}) == 910


def test_answers_say_that_the_cap_cuts_them(db):
    people = [{"column": "person", "by": "auto"}]
    query = "SELECT n % 50 AS person, n % 5 AS x, (n % 2)::text AS word FROM generate_series(1, 150) AS n"
    found(db, query, epsilon=EXACT, privacy_unit=PEOPLE, distinct=people)
    for call in [
        "count('t')",
        "histogram('t', 'x')",
        "sum('t', 'x')",
        "mean('t', 'x')",
        "quantiles('t', 'x')",
    ]:
        with notices(db.analyst) as said:
            rows(db.analyst, f"SELECT * FROM private_{call}")
        assert sum('at most 3 of the rows of each "person"' in each for each in said) == 1
    with notices(db.analyst) as said:
        assert value(db.analyst, "SELECT count FROM private_distinct_count('t', 'person')") == 50
    assert said == []
    assert (
        value(db.analyst, "SELECT count FROM private_distinct_count('t', 'person', %s)", {"word": "1"}) == 25
    )
