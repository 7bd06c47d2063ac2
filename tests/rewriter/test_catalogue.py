"""What plain SQL accepts, remarks on and refuses, on a column of every type."""

import re

import pytest

from overlook_pg import OverlookError
from tests.rewriter.comparing import assert_same_answer, on_quantized_rows

ACCEPTED = [
    # counts
    "SELECT count(*) FROM trips",
    "SELECT COUNT(*) FROM Trips; -- a comment",
    "SELECT count(1), count(NULL), count('x'), pg_catalog.count(delay) FROM trips",
    "SELECT count(*) FROM trips WHERE false",
    "SELECT count(*), sum(delay), avg(delay) FROM trips WHERE city = 'Empty'",
    "SELECT count(*) FILTER (WHERE delay > 10) AS late, count(km) FILTER (WHERE city = 'Oslo') FROM trips",
    "SELECT count(NULLIF(delay, 3)), count(CASE WHEN km >= 50 THEN 1 END) FROM trips",
    "SELECT count(*) FROM trips HAVING count(*) < 0",
    "SELECT 'all' AS label, count(*) + 1, count(*)::int FROM trips",
    # sums and means, in PostgreSQL's own types
    "SELECT sum(seats), avg(seats), sum(big), avg(big), sum(fare), avg(fare) FROM trips",
    "SELECT sum(heat), avg(heat), sum(ratio), avg(ratio), sum(paid::int) FROM trips",
    "SELECT sum(1), avg(2), sum(delay * km), round(avg(delay), 2) FROM trips",
    "SELECT sum(clock - time '00:00'), sum(day - date '2021-01-01') FROM trips",
    "SELECT city, avg(delay) FILTER (WHERE km < 30) FROM trips GROUP BY city HAVING count(*) > 0",
    "SELECT round(100 * avg(paid::int), 1), avg(heat)::numeric(3, 2), count(*) / 7.0, -sum(heat) FROM trips",
    # names
    "SELECT t.city, count(*) FROM trips AS t WHERE t.delay > 0 GROUP BY t.city",
    "SELECT city AS town, count(*) AS n FROM trips GROUP BY town HAVING count(*) > 0 ORDER BY n DESC, town",
    "SELECT km / 50 AS km, count(*) FROM trips GROUP BY km",
    "SELECT -km AS km, count(*) FROM trips GROUP BY 1 HAVING count(*) > 0 ORDER BY km",
    "SELECT -km AS km, count(*) FROM trips GROUP BY trips.km HAVING count(*) > 0 ORDER BY trips.km",
    "SELECT km AS cell, city AS noisy_count, count(*) AS margin FROM trips GROUP BY cell, noisy_count",
    "SELECT city AS mood, count(*) FROM trips GROUP BY 1 HAVING count(*) > 0 ORDER BY mood",
    "SELECT city, count(*) FROM trips GROUP BY 1 HAVING count(*) > 0 ORDER BY count DESC, 1 LIMIT 2 OFFSET 1",
    'SELECT count(*) AS ci_low, count(*) AS ci_low, count(*) AS "it\'s ""100%"" {x}" FROM trips',
    "SELECT count(*) FROM trips GROUP BY km HAVING count(*) > 0 ORDER BY km DESC NULLS LAST",
    "SELECT km FROM trips GROUP BY km HAVING count(*) > 9 ORDER BY km / 20 FETCH FIRST 2 ROWS WITH TIES",
    # expressions
    "SELECT count(*) FROM trips WHERE city IS NULL OR NOT (delay BETWEEN 0 AND 9) AND km IN (10, 20)",
    "SELECT count(*) FROM trips WHERE (city, km) IN (('Oslo', 10), ('it''s', 20))",
    "SELECT count(*) FROM trips WHERE city = ANY (ARRAY['Oslo']) OR city ILIKE 'k%' OR city SIMILAR TO 'i%'",
    "SELECT count(*) FROM trips WHERE city IS DISTINCT FROM E'back\\\\slash' AND (km > 20) IS NOT FALSE",
    "SELECT CASE WHEN delay > 15 THEN 'late' ELSE 'fine' END, count(*) FROM trips GROUP BY 1",
    "SELECT upper(city) || '!', width_bucket(km, 0, 100, 2), count(*) FROM trips GROUP BY 1, 2",
    "SELECT (ARRAY['one', 'two'])[seats], COALESCE(fare, 0)::int, count(*) FROM trips GROUP BY 1, 2",
    "SELECT city, km, grouping(city, km), count(*) FROM trips GROUP BY ROLLUP (city, km)",
    "SELECT city AS c, km, count(*) FROM trips GROUP BY GROUPING SETS ((c, 2), (km), ())",
    "SELECT city, at, count(*) FROM trips GROUP BY (city, at)",
    "SELECT code, count(*) FROM trips WHERE code = 'a ' GROUP BY 1",
    # what would raise on a cell or a group that holds no row
    "SELECT 100 / delay, 100 % delay, count(*) FROM trips GROUP BY 1, 2",
    "SELECT sum(1.0 / delay), sum(ln(abs(delay))), sum(sqrt(abs(delay) - 1)) FROM trips",
    "SELECT city, 100.0 * count(*) FILTER (WHERE km < 50) / count(*), count(*) FROM trips GROUP BY 1",
    # times, which the reference reads in the column's zone and the analyst's session does not
    "SELECT date_trunc('month', at), count(*) FROM trips GROUP BY 1",
    "SELECT extract(dow FROM at), date_part('epoch', at), count(*) FROM trips GROUP BY 1, 2",
    "SELECT at::date, date(at), count(*) FROM trips GROUP BY 1, 2",
    "SELECT at::timestamp, to_char(at, 'Mon DD'), count(*) FROM trips GROUP BY 1, 2",
    "SELECT count(*) FROM trips WHERE at >= '2021-03-01' AND at < date '2021-03-20'",
    "SELECT count(*) FROM trips WHERE at BETWEEN timestamp '2021-03-01' AND '2021-03-20 04:00Z'",
    "SELECT count(*) FROM trips WHERE at IN ('2021-03-01', timestamptz '2021-03-15') OR at IS NULL",
    "SELECT count(*) FROM trips WHERE date_trunc('month', at) = '2021-03-01' AND at < now()",
    "SELECT at + interval '1 day 1 hour', at - interval '3 hours', count(*) FROM trips GROUP BY 1, 2",
    "SELECT at + seats * interval '1 hour', at - '2021-03-01', count(*) FROM trips GROUP BY 1, 2",
    "SELECT COALESCE(at, '2000-01-01'), count(*) FROM trips GROUP BY 1",
    "SELECT CASE at WHEN '2021-03-01' THEN at ELSE '2000-01-01' END, count(*) FROM trips GROUP BY 1",
    "SELECT date_bin('7 days', at, '2021-02-20'), age(at, '2021-01-01'), count(*) FROM trips GROUP BY 1, 2",
    "SELECT at AT TIME ZONE 'UTC', date_trunc('day', at, 'UTC'), count(*) FROM trips GROUP BY 1, 2",
    "SELECT count(*) FROM trips WHERE at::date < current_date",
    "SELECT count(*) FROM trips WHERE at >= to_timestamp('2021-03-01 00:00', 'YYYY-MM-DD HH24:MI')",
    "SELECT count(*) FROM trips WHERE at >= make_timestamptz(2021, 3, 1, 0, 0, 0) AND at < localtimestamp",
    "SELECT count(*) FROM trips WHERE at <@ tstzrange('2021-03-01', '2021-03-09'::text::timestamptz)",
    "SELECT count(*) FROM trips WHERE at >= timestamptz 'epoch' + 1614574800 * interval '1 second'",
    "SELECT count(*) FROM trips WHERE (at, at) OVERLAPS ('2021-03-01', now() - interval '30 days')",
    "SELECT date_trunc('week', at + interval '1 day')::date - interval '1 day', count(*) FROM trips"
    " GROUP BY 1",
    "SELECT count(*) FROM trips t, (SELECT date '2021-03-01' AS since) AS p WHERE t.at >= p.since",
    "SELECT sum(count(*)) OVER (ORDER BY date_trunc('month', at)) FROM trips"
    " GROUP BY date_trunc('month', at)",
    "SELECT extract(month FROM day), stamp::date + clock, count(*) FROM trips GROUP BY 1, 2",
    # too many cells to list
    "SELECT count(*) FROM trips WHERE bytes >= 5000000 AND bytes < 900000000",
    "SELECT count(*), count(bytes) FROM trips WHERE city IN ('Oslo', 'it''s')",
    "SELECT count(*) FROM trips WHERE bytes BETWEEN 1e6 AND 2 * 10 ^ 8 AND 5e7 < bytes AND bytes >= '70'",
    "SELECT count(*) FILTER (WHERE bytes IS NULL), count(*) FILTER (WHERE bytes = 3e6) FROM trips",
    "SELECT count(*) FROM trips WHERE bytes NOT IN (0, 1000000) AND bytes <> 2e6",
    "SELECT 1.0 * count(*) FILTER (WHERE bytes < 1e9) / count(*) FROM trips HAVING count(*) > 0",
    "SELECT km FROM trips GROUP BY km ORDER BY 1 NULLS FIRST LIMIT 1",
    "SELECT DISTINCT city FROM trips",
    "SELECT count(*) FROM (SELECT km FROM trips) AS t",
    "SELECT count(*) FROM trips WHERE km IN (SELECT 1)",
    "SELECT count(*) FROM trips LIMIT (SELECT 1)",
    "SELECT min(delay) FROM trips",
    "SELECT percentile_cont(0.9) WITHIN GROUP (ORDER BY km) FROM trips",
    "SELECT max(city) FROM trips",
    "SELECT stddev(km) FROM trips",
    "SELECT count(*) FROM trips WHERE at > to_timestamp('2021', 'YYYY')",
    "SELECT at::text, count(*) FROM trips GROUP BY 1",
    "SELECT to_char(at, 'HH24 TZ'), count(*) FROM trips GROUP BY 1",
    "SELECT at + seats * interval '1 day', count(*) FROM trips GROUP BY 1",
    "SELECT count(*) FROM trips WHERE at = ANY ('{2021-03-01}')",
    "SELECT count(*) FROM trips WHERE bytes < 10 OR bytes > 20",
    "SELECT count(*) FROM trips WHERE bytes NOT IN (10, NULL)",
    "SELECT count(bytes) FROM trips WHERE bytes IS NULL",
]

# These need what the quantized view does not keep: raw values, or the source's own types.
ACCEPTED_ON_RAW_ROWS = [
    "SELECT count(DISTINCT tag) FROM trips",
    "SELECT count(DISTINCT tag) AS tags, count(*), count(*) FILTER (WHERE seats = 1) FROM trips",
    "SELECT count(*) FROM trips WHERE mood > 'sad'",
    "SELECT mood, count(*) FROM trips GROUP BY 1 HAVING count(*) > 0 ORDER BY mood DESC",
    "SELECT felt, count(*) FROM trips GROUP BY 1 HAVING count(*) > 0 ORDER BY 1",
    "SELECT code, length(code), count(*) FROM trips WHERE code LIKE '%  ' GROUP BY 1",
    "SELECT public.trips.seats, count(*) FROM public.trips GROUP BY trips.seats",
]

# A query, and a piece of each of its notices.
REMARKED = [
    ("WHERE km >= 20 AND km < 50 AND km <= 39 AND km > 9.5 AND delay BETWEEN 0 AND 7", []),
    ("WHERE delay > 10", ["missing cell with the true NULLs (about "]),
    ("WHERE delay BETWEEN 0 AND 5 OR delay = 9 GROUP BY delay HAVING sum(delay) > 0", []),
    ("WHERE delay BETWEEN 0 AND 5 OR km < 50 GROUP BY delay", ["missing cell"]),
    ("WHERE delay NOT BETWEEN 0 AND 5", ["missing cell"]),
    ("WHERE delay >= 0 HAVING count(*) FILTER (WHERE delay < 5) > 0", ["missing cell"]),
    ("WHERE NOT city = 'Oslo'", ["missing cell"]),
    ("WHERE city BETWEEN 'A' AND 'Z'", ["missing cell"]),
    ("WHERE city = 'Oslo' OR km < 50", []),
    ("WHERE city IN ('Oslo', 'Köln') GROUP BY city", []),
    ("WHERE extract(minute FROM at) <> 37", ["cuts through"]),
    ("WHERE km >= 25", ["`km >= 25` cuts through a cell"]),
    ("WHERE km > 20", ["cuts through"]),
    ("WHERE km = 20", ["cuts through"]),
    ("WHERE km BETWEEN 22 AND 23", ["cuts through"]),
    ("WHERE km % 10 = 3", ['cuts through a cell of "km", such as', "matches no cell"]),
    ("WHERE km / 20 = 1", []),
    ("WHERE fare >= 1.5 AND big < 1000000000000 AND seats > 2", []),
    ("WHERE fare > 1.5", ["cuts through"]),
    ("WHERE ratio <= 1 AND heat < 2.25", []),
    ("WHERE ratio = 1", ["cuts through"]),
    ("WHERE big > 4000000000000", ["cuts through"]),
    ("WHERE tag >= 'G' AND tag < 'S'", []),
    ("WHERE tag = 'Hx'", ["cuts through"]),
    ("WHERE tag LIKE 'H%'", ["may cut through", "matches no cell"]),
    ("WHERE at >= '2021-03-01' AND at < '2021-04-01'", []),
    ("WHERE at <= '2021-03-31'", ["cuts through"]),
    ("WHERE at >= '2021-03-01 00:00Z'", ["cuts through"]),
    ("WHERE day >= '2021-01-08' AND clock < '12:00' AND stamp >= '2021-01-01 06:00'", []),
    ("WHERE day >= '2021-01-09'", ["cuts through"]),
    ("WHERE bytes >= 1000 AND bytes < 2000", []),
    ("WHERE bytes BETWEEN 1005 AND 1999", ["cuts through"]),
    ("GROUP BY date_trunc('month', at), extract(dow FROM at)", []),
    ("GROUP BY extract(hour FROM at)", ["cuts through"]),
    ("GROUP BY date_trunc('day', at, 'UTC')", ["cuts through"]),
    ("GROUP BY extract(month FROM day)", ["cuts through"]),
    ("GROUP BY extract(hour FROM clock)", ["cuts through"]),
    ("GROUP BY stamp::date, clock >= '12:00'", []),
    ("GROUP BY CASE WHEN km < 15 THEN 'near' END", ["`km < 15` cuts through"]),
    ("GROUP BY km", ["wider than one value"]),
    ("GROUP BY seats", []),
    ("GROUP BY city", ['Values outside the listed values of "city" read as NULL']),
    ("WHERE city = 'Oslo'", []),
    ("LEFT JOIN (VALUES (1)) AS v ON delay BETWEEN 0 AND 5 GROUP BY delay", ["missing cell"]),
    ("WHERE km IN (SELECT 20)", ["cuts through"]),
    ("JOIN (VALUES (20)) AS v(edge) ON km >= edge", ["wider than one value"]),
    ("WHERE city <> 'Oslo'", ["missing cell"]),
    ("WHERE city = 'Unlisted'", ["outside the listed values"]),
    ("WHERE delay > 2000", ['outside the range of "delay" (from -5 up to 30)', "missing cell"]),
    ("WHERE delay > 29", ["reaches outside", "missing cell"]),
    ("WHERE delay < -5", ["reaches outside", "missing cell"]),
    ("WHERE delay < 30 AND delay >= -5", []),
    ("WHERE abs(delay) > 100", ["matches no cell", "missing cell"]),
    ("WHERE delay IS NULL", ["missing cell"]),
    ("WHERE COALESCE(delay, 0) = 0", ["missing cell"]),
    ("WHERE 10 / delay = 1", ["missing cell", "gives NULL, not an error"]),
    ("HAVING count(delay) > 0", ["missing cell"]),
    ("HAVING sum(delay) > 0", ["missing cell"]),
    ("HAVING avg(km) > 0", ["`avg(km)` uses the lower bound"]),
    ("HAVING count(*) FILTER (WHERE km < 5) > 0", ["cuts through"]),
]

# A query, its SQLSTATE, and a piece of the reason or the hint.
REFUSED = [
    ("", "0A000", "empty"),
    ("SELEC 1", "42601", "syntax error"),
    ("SELECT 'unclosed", "42601", "unterminated"),
    ("SELECT count(*) FROM trips\0; DROP TABLE trips", "OV002", "cannot store"),
    ("SELECT count(*) FROM trips; SELECT 1", "0A000", "several statements"),
    ("DELETE FROM trips", "0A000", "only SELECT"),
    ("EXPLAIN SELECT count(*) FROM trips", "0A000", "--explain"),
    ("SELECT count(*)", "0A000", "no FROM"),
    ("VALUES (1)", "0A000", "no release"),
    ("SELECT * FROM trips", "0A000", "Try: SELECT city, count(*)"),
    ("TABLE trips", "0A000", "asks for rows"),
    ("SELECT count(trips.*) FROM trips", "0A000", "asks for rows"),
    ("SELECT km FROM trips LIMIT 5", "0A000", "Try: SELECT km, count(*)"),
    ("SELECT count(*) FROM trips a JOIN trips b USING (km)", "0A000", "join"),
    ("SELECT count(*) FROM trips, trips AS b", "0A000", "join"),
    ("WITH t AS (DELETE FROM trips) SELECT count(*) FROM trips", "0A000", "only SELECT"),
    ("SELECT rank() OVER () FROM trips", "0A000", "window"),
    ("SELECT count(*) INTO copy FROM trips", "0A000", "CREATE TABLE"),
    ("SELECT count(*) FROM trips FOR UPDATE", "0A000", "lock"),
    ("SELECT count(*) FROM ONLY trips", "0A000", "ONLY"),
    ("SELECT count(*) FROM trips AS t(a, b)", "0A000", "renamed"),
    ("SELECT count(*) FROM trips TABLESAMPLE SYSTEM (1)", "0A000", "TABLESAMPLE"),
    ("SELECT * FROM private_count('trips')", "0A000", "psql"),
    ("SELECT count(*) FROM trips WHERE km = $1", "0A000", "parameters"),
    ("SELECT xmlelement(name a, count(*)) FROM trips", "0A000", "XmlExpr"),
    ("SELECT median(km) FROM trips", "0A000", "percentile_cont(0.5)"),
    ("SELECT count(*), string_agg(city, ',') FROM trips", "0A000", "outer query"),
    ("SELECT count(*) FROM trips WHERE random() < 0.5", "0A000", "volatile"),
    ("SELECT generate_series(1, 2), count(*) FROM trips", "0A000", "set of rows"),
    ("SELECT sum(DISTINCT km) FROM trips", "0A000", "DISTINCT"),
    ("SELECT sum(km ORDER BY km) FROM trips", "0A000", "one plain argument"),
    ("SELECT sum(km::money) FROM trips", "0A000", "numeric"),
    ("SELECT count((km, city)) FROM trips", "0A000", "takes a row"),
    ("SELECT count(DISTINCT lower(tag)) FROM trips", "0A000", "count(DISTINCT column)"),
    ("SELECT count(DISTINCT tag) FROM trips WHERE code = 'a'", "0A000", "whole release"),
    ("SELECT code, count(DISTINCT tag) FROM trips GROUP BY 1", "0A000", "whole release"),
    ("SELECT count(DISTINCT city) FROM trips", "OV005", 'distinct counts of "tag"'),
    ("SELECT count(*) FROM trip", "OV003", 'Did you mean "trips"'),
    ("SELECT count(*) FROM other.trips", "OV003", "other.trips"),
    ("SELECT count(secret) FROM trips", "OV004", "no column"),
    ("SELECT count(trips) FROM trips", "0A000", "count(*)"),
    ("SELECT count(*) FROM trips WHERE noisy_count > 0", "OV004", "no column"),
    ("SELECT count(*) FROM trips GROUP BY cty", "OV004", 'Did you mean "city"'),
    ("SELECT count(*) FROM trips ORDER BY cell", "OV004", "no column"),
    ("SELECT city, count(*) FROM trips WHERE km > 0 AND paid GROUP BY 1", "OV005", 'Leave out "paid"'),
    ("SELECT count(*) AS n FROM trips HAVING n > 1", "OV004", "repeat its expression"),
    ('SELECT count(*) FROM trips WHERE city = "Oslo"', "OV004", "single quotes"),
    ("SELECT city, count(*) FROM trips", "42803", "GROUP BY"),
    ("SELECT count(*) FROM trips ORDER BY 2", "42P10", "position 2"),
    ("SELECT count(*) FROM trips WHERE count(*) > 0", "42803", "not allowed in WHERE"),
    ("SELECT sum(city) FROM trips", "42883", "sum(text)"),
    ("SELECT count(*) FROM trips WHERE mood = 'angry'", "22P02", "angry"),
    ("SELECT count(*) FROM trips WHERE city::int > 0", "22P02", "every cell"),
    ("SELECT GREATEST(at, abroad)::date, count(*) FROM trips GROUP BY 1", "0A000", "time zone"),
    ("SELECT bytes, count(*) FROM trips WHERE city = 'Oslo' GROUP BY 1", "OV006", "private_histogram"),
    ("SELECT avg(bytes) FROM trips WHERE bytes > 100", "OV006", "private_mean"),
    ("SELECT count(*) FROM trips WHERE bytes % 2 = 0", "OV006", "compare it with constants"),
    ("SELECT count(*) FROM trips WHERE city = '" + "x" * 100_000 + "'", "OV006", "100,000 bytes"),
    ("SELECT count(*) FROM trips WHERE km = " + "+".join("1" * 30_000), "OV006", "5,000 words"),
    ("SELECT count(*) FROM trips WHERE km = " + "+".join("1" * 1_900), "OV006", "60 levels"),
    ("SELECT count(*) FROM trips WHERE " + "NOT " * 1_900 + "paid", "OV006", "60 levels"),
    ("SELECT sum(" + "sqrt(" * 30 + "km" + ")" * 31 + " FROM trips", "OV006", "sqrt"),
]


@pytest.mark.parametrize("query", ACCEPTED)
def test_accepted(trips, client, query):
    assert_same_answer(client.sql(query), trips.curator.execute(on_quantized_rows(query)), query)


@pytest.mark.parametrize("query", ACCEPTED + ACCEPTED_ON_RAW_ROWS)
def test_columns_have_the_names_and_types_they_have_on_the_source(trips, client, query):
    expected = [(each.name, each.type_code) for each in trips.curator.execute(query).description]
    described = trips.analyst.execute(client.explain(query)).description
    assert [(each.name, each.type_code) for each in described][: len(expected)] == expected


@pytest.mark.parametrize("query", ACCEPTED_ON_RAW_ROWS)
def test_accepted_on_raw_rows(trips, client, query):
    assert_same_answer(client.sql(query), trips.curator.execute(query), query)


@pytest.mark.parametrize(("clause", "pieces"), REMARKED)
def test_remarked(in_new_york, clause, pieces):
    notices = in_new_york.sql(f"SELECT count(*) FROM trips {clause}").notices
    assert len(notices) == len(pieces), notices
    for notice, piece in zip(notices, pieces, strict=True):
        assert piece in notice


@pytest.mark.parametrize(("query", "sqlstate", "piece"), REFUSED, ids=[each[0][:80] for each in REFUSED])
def test_refused(trips, client, query, sqlstate, piece):
    with pytest.raises(OverlookError) as refusal:
        client.sql(query)
    assert refusal.value.sqlstate == sqlstate
    assert piece in str(refusal.value)
    assert refusal.value.hint
    if suggested := re.search("Try: (.*)", refusal.value.hint):
        run = trips.analyst.execute if "private_" in suggested[1] else client.sql
        assert list(run(suggested[1]))
