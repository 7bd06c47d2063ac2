"""Subqueries, joins, windows and every aggregate give the source's own columns, types and rows."""

import random
import threading
from datetime import date

import pytest

from overlook_pg import Client, OverlookError
from overlook_pg.rewriter import Options, list_releases, may_name_release, rewrite
from tests.rewriter.comparing import asking, assert_sources_answer

BY_REGION = "SELECT region, count(*) AS n FROM sales GROUP BY 1"
ANSWERED = [
    # below the aggregate
    "SELECT s.big, count(*) FROM (SELECT units, CASE WHEN units > 9 THEN 'y' ELSE 'n' END AS big"
    " FROM sales) s GROUP BY s.big",
    "SELECT tier, sum(u) FROM (SELECT * FROM (SELECT tier, units AS u, id FROM sales WHERE rush) a"
    " WHERE u > 3) b GROUP BY 1",
    "SELECT a, count(b) FROM (SELECT region, units"
    " FROM public.sales ORDER BY 2 OFFSET 0) AS t(a, b) GROUP BY a",
    "SELECT label, one, count(*) FROM (SELECT 'all' AS label, 1 AS one FROM sales) t"
    " GROUP BY label, one ORDER BY one",
    "WITH a AS (SELECT * FROM sales WHERE rush), b(r) AS (SELECT region FROM a) SELECT r, count(*)"
    " FROM b GROUP BY 1",
    "WITH sales AS (SELECT units + 1 AS units FROM sales) SELECT min(units), (SELECT max(units)"
    " FROM sales) FROM sales",
    "SELECT count(*) FROM (WITH w AS (SELECT 'north' AS r) SELECT * FROM sales WHERE region IN (TABLE w)) t",
    "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4) SELECT i, count(*)"
    " FROM n JOIN sales ON units < i GROUP BY 1",
    "SELECT count(id), count(s.id) FILTER (WHERE rush) FROM sales s",
    "SELECT tier, count(*) FROM (SELECT *, avg(units) OVER (PARTITION BY region) AS mean FROM sales WHERE id"
    " IS NOT NULL) t WHERE units > mean GROUP BY 1",
    "SELECT (units - low) * 5 / (high - low), count(*) FROM (SELECT units, max(units) OVER () AS high,"
    " min(units) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS low FROM sales) t"
    " GROUP BY 1",
    "SELECT DISTINCT region, count(*) OVER (PARTITION BY region), sum(price) OVER () FROM sales WHERE rush",
    # above it
    f"SELECT *, n / sum(n) OVER () AS share, rank() OVER (ORDER BY n DESC) FROM ({BY_REGION}) q",
    "SELECT tier, sum(count(*)) OVER w, lag(avg(units)) OVER w FROM sales"
    " GROUP BY 1 WINDOW w AS (ORDER BY tier)",
    "SELECT region, dense_rank() OVER (PARTITION BY tier ORDER BY avg(price) DESC) FROM sales"
    " GROUP BY region, tier",
    "SELECT DISTINCT ON (tier) tier, region, sum(price) FROM sales GROUP BY 1, 2 ORDER BY 1, 3 DESC, 2",
    "SELECT DISTINCT count(*) > 20 FROM sales GROUP BY sold",
    "SELECT avg(n), count(*), max(n) FROM (SELECT sold, count(*) AS n FROM sales GROUP BY 1) days",
    f"{BY_REGION} UNION ALL SELECT 'all', count(*) FROM sales ORDER BY 2",
    f"SELECT * FROM ({BY_REGION}) a FULL JOIN (SELECT region, avg(price) FROM sales WHERE rush"
    " GROUP BY 1) b USING (region)",
    f"SELECT coast, COALESCE(n, 0) FROM regions LEFT JOIN ({BY_REGION}) q USING (region)",
    "SELECT region, 100.0 * count(*) / (SELECT count(*) FROM sales) FROM sales GROUP BY 1",
    "SELECT (SELECT count(*) FROM sales), (SELECT 1), EXISTS (SELECT * FROM sales WHERE units > 60)",
    "SELECT tier, count(*) FROM sales GROUP BY 1 HAVING count(*) > (SELECT count(*) / 3 FROM sales)",
    "SELECT pi(), random() < 2, power(avg(units), 2), 3 AS three FROM sales",
    "SELECT region, tier, grouping(region), count(*) FROM sales GROUP BY CUBE (region, tier)",
    "SELECT region, count(*) FROM sales WHERE units > 60 GROUP BY ROLLUP (region)",
    "SELECT count(*) FROM sales GROUP BY ()",
    "SELECT 1 FROM sales HAVING true",
    # joins with tables
    "SELECT coast, count(*), avg(price) FROM sales JOIN regions USING (region) GROUP BY 1",
    "SELECT r.coast, count(*), count(r.tax) FROM sales s LEFT"
    " JOIN regions r ON r.region = s.region AND s.rush GROUP BY 1",
    "SELECT region, coast, count(*) FROM regions RIGHT JOIN sales USING (region) GROUP BY 1, 2",
    "SELECT r.coast, r.tax, sum(units) FROM regions r, sales WHERE r.region = sales.region GROUP BY r.region",
    "SELECT sum(units * tax), max(coast) FROM sales NATURAL JOIN regions",
    "SELECT band, count(*), avg(units) FROM sales JOIN bands ON units >= low AND units < high GROUP BY 1",
    "SELECT count(*), sum(price) FROM sales CROSS JOIN bands",
    "SELECT c, count(*) FROM (SELECT coast AS c, tier FROM sales"
    " JOIN regions r USING (region)) t, regions r WHERE r.coast = c GROUP BY 1",
    "SELECT g, count(*) FROM sales, generate_series(0, 20, 10) g WHERE units > g GROUP BY g",
    "SELECT x.units, count(*) FROM sales s, LATERAL (SELECT s.units, s.rush AS r) x WHERE r GROUP BY 1",
    "SELECT v.name, count(*) FROM sales"
    " JOIN (VALUES ('north', 'N')) v(code, name) ON code = region GROUP BY 1",
    "SELECT tier, s.region, count(*) FROM sales s"
    f" JOIN ({BY_REGION} ORDER BY 2 DESC, 1 LIMIT 2) top ON s.region = top.region GROUP BY 1, 2",
    # subqueries in conditions
    "SELECT count(*) FROM sales WHERE region IN (SELECT region FROM regions WHERE coast = 'warm')",
    "SELECT count(*) FROM sales s WHERE NOT EXISTS (SELECT FROM regions"
    " WHERE region = s.region AND tax * 100 < units)",
    "SELECT count(*) FROM sales WHERE units > (SELECT avg(units) FROM sales)",
    "SELECT count(*) FROM sales WHERE sold > (SELECT max(sold) - 7 FROM sales)",
    "SELECT (SELECT coast FROM regions r WHERE r.region = s.region), count(*) FROM sales s GROUP BY region",
    "SELECT (SELECT tax FROM regions r WHERE r.region = s.region) AS t, sum(units) FROM sales s GROUP BY 1",
    "SELECT region, (SELECT avg(units) FROM sales s WHERE s.region = r.region) FROM regions r",
    "SELECT band, (SELECT count(*) FROM sales WHERE units BETWEEN low AND high) FROM bands",
    "SELECT tier, count(*), (SELECT count(*) FROM sales b WHERE b.tier <= a.tier) FROM sales a GROUP BY 1",
    "SELECT band, q.* FROM bands, LATERAL (SELECT rush, sum(units * low) FROM sales"
    " WHERE units < high GROUP BY 1) q",
    "SELECT * FROM regions WHERE region IN (SELECT region FROM sales WHERE rush)",
    "SELECT * FROM regions r WHERE EXISTS (SELECT 1 FROM sales WHERE region = r.region)",
    # lists of values
    "SELECT DISTINCT region, upper(tier::text) FROM sales WHERE units > 50",
    "SELECT units FROM sales GROUP BY units",
    "SELECT region FROM sales UNION SELECT region FROM regions",
    "SELECT region FROM regions EXCEPT SELECT region FROM sales",
    "SELECT count(*) FROM (SELECT DISTINCT sold FROM sales WHERE rush) t",
    "SELECT 1 FROM sales LIMIT 1",
    # aggregates
    "SELECT tier, min(units), max(units), min(sold), max(sold), max(rate) FROM sales GROUP BY 1",
    "SELECT max(region::varchar(9)), percentile_disc(0.5) WITHIN GROUP (ORDER BY region::varchar) FROM sales",
    "SELECT rush, min(region), max(region), min(tier), max(tier) FROM sales GROUP BY 1",
    "SELECT max(units % 7), min(sold + 1), max(-units), min(units::float8 / 2), max(lower(region))"
    " FROM sales",
    "SELECT units, bool_or(rush), bool_and(rush), every(tier > 'low') FROM sales GROUP BY 1",
    "SELECT sold, stddev(units), stddev_pop(rate), variance(units), var_pop(rate::float8)"
    " FROM sales GROUP BY 1",
    "SELECT var_samp(units * rate), stddev(units * 2 + 1) FILTER (WHERE rush) FROM sales",
    "SELECT region, percentile_cont(0.3) WITHIN GROUP (ORDER BY units),"
    " percentile_disc(0.9) WITHIN GROUP (ORDER BY rate DESC) FROM sales GROUP BY 1",
    "SELECT percentile_disc(ARRAY[0, 0.5, 1]) WITHIN GROUP (ORDER BY sold),"
    " percentile_cont(0.5) WITHIN GROUP (ORDER BY abs(units - 20)) FROM sales",
    "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY tier),"
    " avg((sold - date '2022-01-01') * interval '1 hour') FROM sales",
    "SELECT min(units), avg(price), sum(price), stddev(units), count(*) FROM sales WHERE region = 'nowhere'",
    "SELECT count(*) FILTER (WHERE rush), count(*) FILTER (WHERE units > 9), count(region), count(tier),"
    " sum(rate) FROM sales",
    # measures
    "SELECT region, tier, sum(price), avg(price), count(price) FROM sales GROUP BY 1, 2",
    "SELECT avg(price::float8), sum(price * 100), avg(price / 60.0 + 1), sum(-price),"
    " avg(32 - price::numeric) FROM sales",
    "SELECT avg(price::numeric(12, 2)), avg(units::real), sum(rate::numeric(5)) FROM sales",
    "SELECT sum(units * rate + extract(doy FROM sold)), stddev(units * rate / extract(doy FROM sold))"
    " FROM sales",
    "SELECT sum(units / 2), avg(units::bigint), sum(units::real), avg(rate::int) FROM sales",
    "SELECT tier, sum(CASE WHEN rush THEN price ELSE 0 END), avg(CASE WHEN rush THEN price END),"
    " sum(COALESCE(price, 0)) FROM sales GROUP BY 1",
    "SELECT tier, count(*), avg(price) FROM sales WHERE price IS NOT NULL GROUP BY 1",
    "SELECT count(*) FROM sales WHERE NOT (price IS NULL) AND id IS NOT NULL",
    "SELECT sum(CASE tier WHEN 'low' THEN price WHEN 'mid' THEN 0 ELSE price END),"
    " avg(CASE WHEN rush THEN NULL ELSE price END),"
    " sum(CASE WHEN rush THEN price ELSE 0::float8 END) FROM sales",
    "SELECT count(CASE WHEN rush THEN id END), count(CASE WHEN rush THEN price END),"
    " count(DISTINCT CASE WHEN region = 'east' THEN buyer END) FROM sales",
    "SELECT tier, sum(price * units), avg(-(rate * (price + 1)) / 2), sum(price * rush::int) FROM sales"
    " GROUP BY 1",
    "SELECT coast, sum(price * (1 + tax)), avg(price::float8 / (rate + 1)) FROM sales"
    " JOIN regions USING (region) GROUP BY 1",
    "SELECT sum(units / (rate * 10 + 1)::int), sum((units * rate)::int), sum(units * units) FROM sales",
    "SELECT tier, avg(units - rate), sum(rate - units - 0.5), sum(-(units + rate) * 2) FROM sales GROUP BY 1",
    "SELECT avg((units - extract(day FROM sold))::float8 / 60) FILTER (WHERE rush),"
    " sum((units - (sold - date '2022-01-01')) / 2), sum((units + rate)::int) FROM sales",
    "SELECT region, count(DISTINCT buyer), count(*) FROM sales GROUP BY ROLLUP (1)",
    "SELECT count(DISTINCT buyer) FROM sales WHERE region = 'east'",
    "SELECT region, count(DISTINCT buyer) FILTER (WHERE region = 'east') FROM sales GROUP BY 1",
    # only the columns
    "SELECT region, tier, units + 1, price FROM sales LIMIT 0",
    "SELECT t.sold FROM (SELECT * FROM sales) t WHERE 1 <> 1",
    "SELECT s.rate, r.* FROM sales s JOIN regions r USING (region) WHERE false",
    "SELECT tier, count(*) FROM sales WHERE 0 = 1 GROUP BY 1",
]
ORDERED = [
    "SELECT region FROM sales GROUP BY 1 ORDER BY 1",
    "SELECT DISTINCT tier FROM sales ORDER BY tier DESC",
    "SELECT region AS tier, tier AS region FROM sales"
    " GROUP BY sales.region, sales.tier ORDER BY region DESC, tier",
    "SELECT sold, units FROM sales GROUP BY 1, 2 ORDER BY sum(price) DESC, 1, 2 LIMIT 50",
    "SELECT units, avg(rate) AS a FROM sales GROUP BY 1 ORDER BY a, 1 LIMIT 5 OFFSET 1",
    "SELECT * FROM (SELECT units, sum(price) AS s FROM sales GROUP BY 1) q ORDER BY s DESC, 1 LIMIT 9",
]
WITH_PARAMETERS = [
    (
        "SELECT count(*) FROM sales WHERE region = $1 AND units > $2 AND sold < $3",
        ["north", 4, date(2022, 2, 1)],
    ),
    ("SELECT count(*) FROM sales WHERE units = ANY ($1) AND tier >= $2", [[1, 2, 30], "mid"]),
    (
        "SELECT units / $1, avg(price * $2) FROM sales GROUP BY 1 HAVING count(*) > $3 LIMIT $4",
        [10, 2.5, 1, 99],
    ),
    ("SELECT units FROM sales LIMIT $1", [0]),
]
REFUSED = [
    ("SELECT count(*) FROM (SELECT * FROM sales LIMIT 9) t", "0A000", "before any LIMIT"),
    ("SELECT count(*) FROM (SELECT units FROM sales UNION ALL SELECT 1) t", "0A000", "UNION ALL"),
    ("SELECT max(n) FROM (SELECT row_number() OVER () AS n FROM sales) t", "0A000", "window"),
    ("SELECT max(n) FROM (SELECT count(*) OVER (ORDER BY sold) AS n FROM sales) t", "0A000", "window"),
    (
        "SELECT max(n) FROM (SELECT count(*) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
        " EXCLUDE CURRENT ROW) AS n FROM sales) t",
        "0A000",
        "window",
    ),
    ("SELECT count(*) FROM (SELECT generate_series(1, units) FROM sales) t", "0A000", "asks for rows"),
    ("SELECT * FROM sales WHERE units = 5", "0A000", "asks for rows"),
    ("SELECT DISTINCT ON (tier) tier, units FROM sales", "0A000", "asks for rows"),
    (
        "SELECT coast, count(units) FROM regions LEFT JOIN sales USING (region) GROUP BY 1",
        "0A000",
        "subquery",
    ),
    ("SELECT count(*) FROM sales JOIN regions ON id = 1", "OV004", "did not publish"),
    ("SELECT count(*) FROM (SELECT id FROM sales) t WHERE id > 1", "OV004", "did not publish"),
    ("SELECT count(*) FROM (SELECT tier FROM sales) t WHERE units > 1", "OV004", 'columns "tier"'),
    ("SELECT count(*) FROM sales JOIN regions ON true WHERE region = 'a'", "42702", "ambiguous"),
    ("SELECT coast, count(*) FROM sales JOIN regions USING (region) GROUP BY tier", "42803", "GROUP BY"),
    ("SELECT sum(sum(units)) FROM sales", "42803", "another aggregate"),
    ("SELECT sum(units / price) FROM sales", "OV004", "only a measure"),
    ("SELECT sum(price + units) FROM sales", "OV004", "only a measure"),
    ("SELECT count(CASE WHEN id > 3 THEN 1 END) FROM sales", "OV004", "did not publish"),
    ("SELECT max(price) FROM sales", "OV004", "only a measure"),
    ("SELECT count(*) FROM sales WHERE price > 1", "OV004", "only a measure"),
    ("SELECT mode() WITHIN GROUP (ORDER BY tier) FROM sales", "0A000", "ORDER BY count(*)"),
    ("SELECT corr(units, rate) FROM sales", "0A000", "covariance"),
    ("SELECT percentile_disc(2) WITHIN GROUP (ORDER BY units) FROM sales", "OV002", "from 0 to 1"),
    ("SELECT ci_low(min(units)) FROM sales", "0A000", "no interval"),
    ("SELECT tier, count(DISTINCT buyer) FROM sales GROUP BY 1", "OV005", 'in total, by "region"'),
    ("SELECT count(DISTINCT buyer) FROM sales WHERE region IN ('east', 'north')", "OV005", "do not add up"),
    (
        "SELECT region, count(DISTINCT id) FROM sales GROUP BY 1",
        "OV005",
        '{"column": "id", "by": ["region"]}',
    ),
    ("SELECT count(*) FROM regions", "OV003", '"sales"'),
    (
        "WITH t0 AS (SELECT units AS x FROM sales)"
        + "".join(f", t{n + 1} AS (SELECT x + x AS x FROM t{n})" for n in range(40))
        + " SELECT sum(x) FROM t40",
        "OV006",
        "too large",
    ),
    ("SELECT " + ", ".join(["(SELECT count(*) FROM sales)"] * 101), "OV006", "too many"),
]


@pytest.mark.parametrize("query", ANSWERED)
def test_answered(sales, query):
    assert_sources_answer(sales, query)


@pytest.mark.parametrize("query", ORDERED)
def test_ordered(sales, query):
    assert assert_sources_answer(sales, query, ordered=True)


@pytest.mark.parametrize(("query", "parameters"), WITH_PARAMETERS)
def test_parameters_stay(sales, query, parameters):
    assert_sources_answer(sales, query, parameters=parameters)


@pytest.mark.parametrize(("query", "sqlstate", "piece"), REFUSED, ids=[each[0][:70] for each in REFUSED])
def test_refused(sales, query, sqlstate, piece):
    with pytest.raises(OverlookError) as refusal:
        Client(sales.analyst).sql(query)
    assert refusal.value.sqlstate == sqlstate
    assert piece in str(refusal.value)
    assert refusal.value.hint


def test_distinct_rows_are_those_of_the_published_columns_and_say_so(db):
    db.curator.execute("CREATE TABLE t AS SELECT n AS id, n % 2 AS x FROM generate_series(1, 9) AS n")
    db.publish("t", "t", {"epsilon": 1e6, "columns": {"x": {"values": [0, 1]}}})
    result = Client(db.analyst).sql("SELECT count(*) FROM (SELECT DISTINCT * FROM t) AS q")
    assert result.rows == [(2,)]
    assert "published columns only" in result.notices[0]


def test_a_star_gives_the_published_columns_in_the_tables_order(sales):
    names = ("region", "tier", "units", "rate", "sold", "rush", "price", "buyer")
    assert Client(sales.analyst).sql("SELECT * FROM sales WHERE (0 = 1)").columns == names
    [release] = list_releases(asking(sales.analyst))
    assert (release.name, release.source, tuple(release.columns)) == ("sales", ("public", "sales"), names)
    assert release.columns["tier"].sql_type == "public.tier"


@pytest.mark.parametrize(
    ("wrapped", "fetch"),
    [
        ("DECLARE c CURSOR FOR {}", "FETCH ALL c"),
        ("PREPARE p AS {}", "EXECUTE p"),
        ("CREATE TEMP TABLE kept AS {}", "TABLE kept"),
        ("CREATE TEMP VIEW kept AS {}", "TABLE kept"),
        ("WITH q AS ({}) INSERT INTO mine SELECT * FROM q", "TABLE mine"),
    ],
)
def test_a_select_inside_another_statement(sales, wrapped, fetch):
    analyst, statement = sales.connect("analyst"), wrapped.format(BY_REGION)
    with analyst.transaction(force_rollback=True):
        analyst.execute("CREATE TEMP TABLE mine (region text, n bigint)")
        assert may_name_release(statement)
        analyst.execute(rewrite(statement, asking(analyst)).sql)
        assert set(analyst.execute(fetch)) == set(sales.curator.execute(BY_REGION))


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT * FROM regions",
        "SELECT count(*) FROM nothing",
        "SELEC 1 FROM sales",
        "WITH sales AS (SELECT 1) SELECT * FROM sales",
        "SELECT " + "1 + " * 4000 + "1 FROM regions",
        "SELECT " + "1 + " * 9000 + "1 FROM regions",
    ],
    ids=lambda statement: statement[:40],
)
def test_other_statements_are_left_alone_also_in_a_thread(sales, statement):
    found = []
    thread = threading.Thread(target=lambda: found.append(rewrite(statement, asking(sales.analyst))))
    thread.start()
    thread.join()
    assert found == [None]


def test_nothing_is_a_release_to_an_outsider(sales):
    assert rewrite(BY_REGION, asking(sales.outsider), Options()) is None
    assert list_releases(asking(sales.outsider)) == []


KEYS = {
    "region": ["region", "upper(region)", "region < 'p'"],
    "tier": ["tier", "tier::text", "tier >= 'mid'"],
    "units": ["units / 20", "units % 3", "CASE WHEN units < 10 THEN 'few' WHEN units < 40 THEN 'some' END"],
    "rate": ["round(rate)", "rate > 1"],
    "sold": ["date_trunc('month', sold)", "extract(dow FROM sold)"],
    "rush": ["rush", "NOT rush"],
}
TESTS = {
    "region": [
        "region IN ('north', 'east')",
        "region IS NULL",
        "region > 'f'",
        "region IN (SELECT region FROM regions)",
    ],
    "tier": ["tier <> 'mid'", "tier < 'high'"],
    "units": ["units >= 12.5", "units NOT BETWEEN 3 AND 40", "units % 2 = 0", "units <> ALL (ARRAY[1, 20])"],
    "rate": ["rate <= 0.7", "rate IN (0.1, 1, 1.55)"],
    "sold": ["sold < '2022-02-01'", "sold BETWEEN '2022-01-09' AND timestamp '2022-02-14 12:00'"],
    "rush": ["rush", "rush IS NOT TRUE"],
}
OF_ANY = ["count({})", "min({})", "max({})", "percentile_disc(0.4) WITHIN GROUP (ORDER BY {})"]
OF_NUMBERS = [
    "avg({0} * {0} - {0})",
    "sum({0}::numeric / NULLIF({0}, 0) * 2)",
    "sum({})",
    "avg({} * 3)",
    "var_pop({})",
    "sum(abs({} - 1))",
    "percentile_cont(0.7) WITHIN GROUP (ORDER BY {})",
]
SOURCES = [
    "sales",
    "(SELECT * FROM sales WHERE {test}) AS s",
    "(SELECT {columns} FROM (SELECT * FROM public.sales t WHERE {test}) AS u) AS s",
    "kept",
    "kept JOIN bands ON band <> 'few' OR {test}",
    "sales LEFT JOIN bands ON {test} AND low > 0",
]
AROUND = [
    "{}",
    "SELECT * FROM ({}) AS q WHERE a0 IS NOT NULL",
    "SELECT *, count(a0) OVER (), rank() OVER (ORDER BY a0) FROM ({}) AS q",
    "({0}) UNION ALL ({0})",
    "SELECT count(*), max(a0) FROM ({}) AS q",
]


def generated(seed):
    dice = random.Random(seed)
    pick, columns = dice.choice, dice.sample(list(KEYS), 3)

    def test():
        first, second = (pick(TESTS[pick(columns)]) for _ in range(2))
        return pick(["{}", "{}", "({} OR {})", "({} AND NOT {})"]).format(first, second)

    def aggregate():
        column = pick(columns)
        shapes = ["count(*)", *OF_ANY * (column != "rush"), *OF_NUMBERS * 2 * (column in ("units", "rate"))]
        return pick(shapes).format(column) + pick(["", "", f" FILTER (WHERE {test()})"])

    keys = [pick(KEYS[column]) for column in columns[: pick([0, 1, 1, 2, 3])]]
    outputs = [f"{key} AS k{n}" for n, key in enumerate(keys)] + [
        f"{aggregate()} AS a{n}" for n in range(pick([1, 2]))
    ]
    query = (
        f"SELECT {', '.join(outputs)} FROM {pick(SOURCES).format(test=test(), columns=', '.join(columns))}"
    )
    query += pick(["", f" WHERE {test()}"])
    if keys:
        query += " GROUP BY " + pick(["{}", "{}", "ROLLUP ({})"]).format(
            ", ".join(f"k{n}" for n in range(len(keys)))
        )
        query += pick(["", " HAVING count(*) > 3"])
    return f"WITH kept AS (SELECT * FROM sales WHERE {test()}) {pick(AROUND).format(query)}"


@pytest.mark.parametrize("batch", range(4))
def test_generated_queries(sales, batch):
    answers = [assert_sources_answer(sales, generated(40 * batch + each)) for each in range(40)]
    assert sum(map(bool, answers)) >= 30
