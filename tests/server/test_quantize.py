"""The generated SQL, overlook.quantize and a histogram without noise agree, for every type."""

import itertools
import json
import random
from decimal import Decimal

import pytest

from tests.server.helpers import EXACT, column, publish_query, refused, rows, value

FLOATS = ["NaN", "Infinity", "-Infinity", "0", "-0", "1e-37", "-1e-37", "3.4e38", "-3.4e38", "1e-45"]
DOUBLES = [*FLOATS, "1.7976931348623157e308", "-1.7976931348623157e308", "5e-324", "-5e-324"]
DATES = ["infinity", "-infinity", "9999-12-31", "0001-01-01", "4713-01-01 BC", "10000-01-01", "2012-02-29"]
MOMENTS = [*DATES, "294276-12-31 00:00", "2013-03-10 07:00Z", "2013-11-03 05:30Z", "2013-11-03 06:30Z"]
WORDS = ["", " ", "A", "a", "a ", "B", "G", "Gz", "M", "Z", "é", "É", "ß", "z", "😀", "'", "\\", "NaN", "a\n"]
EXTREMES = {
    "smallint": ["-32768", "32767"],
    "integer": ["-2147483648", "2147483647"],
    "bigint": ["-9223372036854775808", "9223372036854775807"],
    "numeric": [*FLOATS, "1e1000", "-1e1000", "1e-1000"],
    "numeric(12, 2)": ["NaN", "0", "0.01", "-0.01", "0.3", "9999999999.99", "-9999999999.99"],
    "real": FLOATS,
    "double precision": DOUBLES,
    "date": [*DATES, "5874897-12-31"],
    "time": ["00:00", "24:00", "23:59:59.999999"],
    "timestamp": MOMENTS,
    "timestamptz": MOMENTS,
    "boolean": ["true", "false"],
    "mood": ["sad", "ok", "Happy", ""],
    "positive": ["1", "2147483647"],
    **dict.fromkeys(
        ["text", "varchar(5)", "char(3)", 'text COLLATE "en-x-icu"', "text COLLATE any_case"], WORDS
    ),
}


def steps(low, high, step, **more):
    return {"min": low, "max": high, "step": step} | more


NEW_YORK = {"timezone": "America/New_York"}
WHOLE = [steps(-7, 95, 1), steps(-100, 100, 7), {"boundaries": [-5, 0, 50]}, {"values": [5, -1, 0]}]
FRACTIONS = [
    steps(0, 1, 0.1),
    steps(-2.5, 7.3, 0.35),
    steps(0.001, 0.002, 0.00001),
    steps(1e6, 1.01e6, 100),
    {"boundaries": [-0.3, 0.1, 0.3], "max": 0.7},
    {"values": [0.1, 0.3, 0]},
]
DAYS = [
    steps("2013-01-01", "2013-12-31", "1 week"),
    steps("2012-01-31", "2014-01-31", "1 month"),
    steps("0001-01-01", "9999-12-31", "100 years"),
    steps("9999-12-01", "9999-12-31", "1 day"),
    {"boundaries": ["1969-12-31", "2013-06-01"]},
    {"boundaries": ["1969-12-31", "2013-06-01"], "max": "2014-01-01"},
    {"values": ["2012-02-29", "1900-01-01"]},
]
HOURS = [
    steps("2013-11-02", "2013-11-04", "1 hour"),
    steps("1960-01-01 00:00:00.5", "1960-01-01 00:09", "7 seconds"),
]
TEXT = [
    {"boundaries": ["A", "G", "a", "é"]},
    {"boundaries": ["", "M"], "max": "Z"},
    {"values": ["a", "É", "'", "\\", ""]},
]
SPECS = {
    "smallint": [*WHOLE, steps(-32768, 32767, 1000)],
    "integer": [*WHOLE, steps(-(2**31), 2**31 - 1, 2**26), steps(2**31 - 10, 2**31 - 1, 4)],
    "bigint": [
        *WHOLE,
        steps(-(2**63), 2**63 - 1, 2**58),
        steps(2**63 - 10, 2**63 - 1, 4),
        steps(0, 2**63 - 1, 2**60),
    ],
    "numeric": WHOLE + FRACTIONS + [steps(-1e200, 1e200, 1e199)],
    "numeric(12, 2)": [steps(0, 1, 0.01), steps(-0.005, 0.1, 0.015), {"boundaries": [-0.3, 0.105]}],
    "real": WHOLE + FRACTIONS + [steps(-1e30, 1e30, 1e29)],
    "double precision": WHOLE + FRACTIONS + [steps(-1e200, 1e200, 1e199), steps(0, 1e-200, 1e-201)],
    "date": DAYS,
    "time": [
        steps("00:00", "23:59", "1 hour"),
        steps("08:30", "24:00", "47 minutes"),
        {"boundaries": ["06:00", "18:00"]},
    ],
    "timestamp": DAYS + HOURS,
    "timestamptz": DAYS
    + HOURS
    + [each | NEW_YORK for each in [*DAYS, *HOURS, steps("2013-03-01", "2013-11-30", "1 day")]],
    "boolean": [{"values": [True, False]}, {"values": [False]}],
    "mood": [{"values": ["Happy", "sad", ""]}],
    "positive": [steps(1, 50, 5)],
    **{name: TEXT for name, values in EXTREMES.items() if values is WORDS},
}
# How far from an edge to look: the least that the type can tell apart, and a little more.
NUDGES = {
    "numeric": ["low::numeric + 1e-30 * side", "low::numeric + 0.04 * side"],
    "numeric(12, 2)": ["low::numeric + 0.01 * side"],
    "real": [f"(low::real * (1 + side * {gap}::float8))" for gap in (6e-8, 1.2e-7, 1e-3)],
    "double precision": [f"low::float8 * (1 + side * {gap}::float8)" for gap in (1.2e-16, 2.3e-16, 1e-3)],
    "date": ["low::date + side"],
    **{
        name: [f"low::{name} + side * interval '1 microsecond'"]
        for name in ("time", "timestamp", "timestamptz")
    },
    **{
        name: [f"greatest(least(low::numeric + side, {EXTREMES[name][1]}), {EXTREMES[name][0]})"]
        for name in ("smallint", "integer", "bigint", "positive")
    },
}
numbers = itertools.count()


@pytest.fixture(scope="module")
def curator(module_db):
    module_db.curator.execute("""
        CREATE TYPE mood AS ENUM ('sad', 'ok', 'Happy', '');
        CREATE DOMAIN whole AS integer; CREATE DOMAIN positive AS whole CHECK (VALUE > 0);
        CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level1', deterministic = false)""")
    return module_db.curator


def check(db, kind, spec):
    name, curator, base = f"t{next(numbers)}", db.curator, kind.partition(" COLLATE")[0]
    policy = {"epsilon": EXACT, "columns": {"x": spec}}
    curator.execute(f"CREATE TABLE {name} (x {kind}); SELECT overlook.set_budget('{name}', 1e9)")
    db.publish(f"{name}_empty", name, policy)
    curator.execute(f"INSERT INTO {name} SELECT unnest(%s::text[])::{base}", [[*EXTREMES[kind], None]])
    edges = f"SELECT unnest(ARRAY[low, high]) AS low FROM overlook.column_cells('{name}_empty', 'x')"
    for nudge in NUDGES.get(kind, []):
        curator.execute(f"""INSERT INTO {name} SELECT {nudge} FROM (SELECT DISTINCT *
                        FROM ({edges}) AS e) AS edges,
                            generate_series(-1, 1) AS side""")
    db.publish(f"{name}_by_row", name, policy)
    curator.execute(f"ANALYZE {name}")  # with statistics, raw values are grouped first
    db.publish(name, name, policy)

    plain = value(
        curator, "SELECT replace(type, 'character', 'bpchar') FROM overlook.columns WHERE release = %s", name
    )
    cast = "text" if plain == "enum" else plain
    collate = ' COLLATE "C"' if cast in ("text", "bpchar") else ""
    python = f"SELECT overlook.quantize(x, %s)::{cast}{collate} AS x FROM {name}"
    if kind == "numeric(12, 2)":  # a function is not told its argument's scale
        python = f"SELECT x + 0.00 AS x FROM ({python}) AS plain"
    assert column(curator, f"SELECT x::text FROM overlook_quantized.{name}") == column(
        curator, f"SELECT x::text FROM ({python}) AS q", spec
    ), spec
    expected = set(rows(curator, f"SELECT x::text, count(*) FROM ({python}) AS q GROUP BY q.x", spec))
    for release in (name, f"{name}_by_row"):
        found = rows(
            curator,
            f"""SELECT low::{cast}::text, count FROM private_histogram('{release}', 'x', 10000)
                WHERE count <> 0
                UNION ALL SELECT NULL, count FROM private_null_count('{release}', 'x')""",
        )
        assert set(found) == expected, spec


@pytest.mark.parametrize("kind", SPECS)
def test_every_type_at_its_edges(module_db, curator, kind):
    for spec in SPECS[kind]:
        check(module_db, kind, spec)


@pytest.mark.parametrize("kind", ["numeric", "real", "double precision"])
def test_random_decimal_steps(module_db, curator, kind):
    chance = random.Random(kind)
    for _ in range(8):
        unit = Decimal(10) ** chance.randint(-12, 12)
        low, step = chance.randint(-9999, 9999) * unit, chance.randint(1, 999) * unit
        check(module_db, kind, json.loads(f'{{"min": {low}, "max": {low + 40 * step}, "step": {step}}}'))


def test_floats_on_more_cells_than_can_be_listed(module_db, curator):
    spec = steps(-1e6, 1e6, 0.01)
    publish_query(
        module_db,
        "fine",
        """SELECT (n * 9973 / 100.0)::float8 * (1 + side * 2.3e-16::float8) AS x
        FROM generate_series(-300, 300) AS n, generate_series(-1, 1) AS side""",
        {"x": spec},
    )
    assert column(curator, "TABLE overlook_quantized.fine") == column(
        curator, "SELECT overlook.quantize(x, %s) FROM fine", spec
    )


@pytest.mark.parametrize(
    ("literal", "spec", "expected"),
    [
        ("0.3::real", steps(0, 1, 0.1), "0.3"),
        ("0.3::float8", steps(0, 1, 0.1), "0.3"),
        ("0.29999999999999993::float8", steps(0, 1, 0.1), "0.2"),
        ("1.09", steps(0, 1, 0.1), "1"),
        ("1.1", steps(0, 1, 0.1), None),
        ("12", steps(1, 12, 1), "12"),
        ("-1", steps(-10, 10, 4), "-2"),
        ("5000", {"boundaries": [0, 500], "max": 5000}, "500"),
        ("5001", {"boundaries": [0, 500], "max": 5000}, None),
        ("'Infinity'::float8", {"boundaries": [0]}, None),
        ("NULL::int", steps(0, 9, 1), None),
        ("date '2013-03-30'", steps("2013-01-31", "2013-12-31", "1 month"), "2013-02-28"),
        (
            "timestamptz '2013-07-01 03:59Z'",
            steps("2013-01-01", "2013-12-31", "1 month") | NEW_YORK,
            "2013-06-01 04:00:00+00",
        ),
        ("text 'a'", {"boundaries": ["A", "Z"]}, "Z"),
    ],
)
def test_known_cells(module_db, literal, spec, expected):
    module_db.outsider.execute("SET TimeZone = 'UTC'")
    assert value(module_db.outsider, f"SELECT overlook.quantize({literal}, %s)::text", spec) == expected


def test_bad_input(module_db):
    with refused("OV001", "spec", '"max"'):
        rows(module_db.outsider, "SELECT overlook.quantize(1, %s)", {"min": 0})
    with refused("OV010", "value"):
        rows(module_db.outsider, "SELECT overlook.quantize(point(1, 1), %s)", {"values": [1]})
