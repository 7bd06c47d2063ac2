"""At epsilon 1,000,000, generated queries equal the same queries on the quantized rows."""

import random

import pytest

from tests.rewriter.comparing import assert_same_answer, on_quantized_rows
from tests.rewriter.conftest import POLICY

SYNOPSES = [each["columns"] for each in POLICY["synopses"] if len(each["columns"]) == 3]
CONSTANTS = {
    "city": ["'Oslo'", "'Köln'", "'it''s'", "'Empty'", "'Unlisted'"],
    "mood": ["'sad'", "'ok'", "'happy'"],
    "code": ["'a'", "'bb '", "'ccc'"],
    "tag": ["'A'", "'G'", "'Hx'", "'S'"],
    "delay": ["-9", "-1", "0", "7.5", "15", "29", "2000"],
    "km": ["0", "15", "50", "'90'"],
    "seats": ["1", "2", "4", "9"],
    "big": ["0", "1000000000000", "2e12"],
    "fare": ["0.5", "1.25", "3"],
    "heat": ["0.25", "1.1", "3"],
    "ratio": ["0.1", "0.3", "0.5"],
    "paid": ["true", "false"],
    "at": ["'2021-03-01'", "date '2021-03-14'", "'2021-03-15 04:00Z'", "timestamp '2021-04-01 12:00'"],
    "day": ["'2021-01-08'", "date '2021-02-14'"],
    "stamp": ["'2021-01-01 06:00'", "date '2021-01-02'"],
    "clock": ["'06:00'", "time '13:30'"],
}
NUMBERS = ["delay", "km", "seats", "big", "fare", "heat", "ratio"]
OF_NUMBERS = ["-{}", "abs({} - 2)", "{} * 2 + 1", "{}::numeric % 3", "floor({} / 2)", "COALESCE({}, -1)"]
OF_TEXT = ["upper({}::text)", "length({}::text)", "left({}::text, 1) || '.'"]
OF_DATES = ["{}::date", "extract(dow FROM {})", "extract(month FROM {})", "to_char({}, 'YYYY-MM')"]
FUNCTIONS = {
    **dict.fromkeys(NUMBERS, OF_NUMBERS),
    **dict.fromkeys(["city", "mood", "code", "tag"], OF_TEXT),
    **dict.fromkeys(["day", "stamp"], OF_DATES),
    "at": [*OF_DATES, "date_trunc('week', {})", "date_trunc('month', {})", "{} + interval '1 month'"],
    "paid": ["NOT {}", "{}::int"],
    "clock": ["extract(hour FROM {})"],
}


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def query(self):
        self.columns = self.pick(SYNOPSES)
        keys = list(dict.fromkeys(self.key() for _ in range(self.pick([0, 1, 1, 2]))))
        aggregates = ["count(*)", *(f"{self.aggregate()} AS a{n}" for n in range(self.pick([0, 1, 2])))]
        targets = [f"{key} AS k{place}" for place, key in enumerate(keys, 1)] + aggregates
        query = f"SELECT {', '.join(targets)} FROM trips"
        if self.chance(0.7):
            query += f" WHERE {self.condition(2)}"
        if keys:
            ways = [self.pick([key, str(place), f"k{place}"]) for place, key in enumerate(keys, 1)]
            query += f" GROUP BY {', '.join(ways)}"
        if keys and self.chance(0.5):
            # The quantized view sorts an enum as text, so the order is fixed through text.
            ties = ", ".join(f"({key})::text" if "mood" in key else f"k{n}" for n, key in enumerate(keys, 1))
            order = self.pick(["count(*) DESC", "count", str(len(keys) + 1)])
            query += (
                f" HAVING count(*) > {self.pick([0, 20])} ORDER BY {order}, {ties} LIMIT {self.pick([3, 50])}"
            )
        return query

    def query_of_one_part(self):
        """In a longer one, a notice on one part would hide the lack of one on another."""
        self.columns = self.pick(SYNOPSES)
        return self.pick(
            [
                f"SELECT count(*) FROM trips WHERE {self.condition(1)}",
                f"SELECT {self.key()}, count(*) FROM trips GROUP BY 1",
                f"SELECT {self.aggregate()} FROM trips",
            ]
        )

    def chance(self, probability):
        return self.random.random() < probability

    def key(self):
        column = self.pick(self.columns)
        if self.chance(0.2):
            return f"CASE WHEN {self.condition(1)} THEN 'x' WHEN {self.condition(0)} THEN 'y' END"
        return self.pick(FUNCTIONS[column]).format(column) if self.chance(0.6) else column

    def aggregate(self):
        column = self.pick(self.columns)
        call = f"count({self.pick(['*', column])})"
        if column in NUMBERS and self.chance(0.8):
            call = f"{self.pick(['sum', 'avg'])}({self.pick(['{}', *OF_NUMBERS]).format(column)})"
        return f"{call} FILTER (WHERE {self.condition(1)})" if self.chance(0.4) else call

    def condition(self, depth):
        if depth and self.chance(0.6):
            shape = self.pick(
                ["({} AND {})", "({} OR {})", "NOT ({} OR {})", "(({}) = ({}))", "({} OR {}) IS NOT TRUE"]
            )
            return shape.format(self.condition(depth - 1), self.condition(depth - 1))
        column = self.pick(self.columns)
        shapes = ["{0} = {1}", "{0} <> {1}", "{0} IN ({1}, {2})", "{0} NOT IN ({1}, {2})", "{0} IS NULL"]
        shapes += ["{0} IS NOT NULL", "{0} IS DISTINCT FROM {1}"]
        if column != "mood":
            shapes += [
                "{0} < {1}",
                "{0} >= {1}",
                "{1} < {0}",
                "{0} BETWEEN {1} AND {2}",
                "{0} NOT BETWEEN {1} AND {2}",
            ]
        return self.pick(shapes).format(column, self.pick(CONSTANTS[column]), self.pick(CONSTANTS[column]))


@pytest.mark.parametrize("seed", range(6))
def test_generated_queries_equal_those_on_the_quantized_rows(trips, client, seed):
    generator = Generator(seed)
    for _ in range(20):
        query = generator.query()
        assert_same_answer(client.sql(query), trips.curator.execute(on_quantized_rows(query)), query)


def test_an_answer_without_a_notice_equals_that_on_the_raw_rows(trips, in_new_york):
    generator, unremarked = Generator(100), 0
    for _ in range(80):
        query = generator.query_of_one_part()
        if not (result := in_new_york.sql(query)).notices:
            unremarked += 1
            assert_same_answer(result, trips.curator.execute(query), query)
    assert unremarked >= 15


def test_the_comparison_notices_a_wrong_answer(trips, client):
    query = "SELECT km, count(*) FROM trips WHERE delay > {} GROUP BY 1"
    with pytest.raises(AssertionError):
        assert_same_answer(
            client.sql(query.format(5)), trips.curator.execute(on_quantized_rows(query.format(6))), query
        )
