"""One catalogue of refused policies. Each message names the field."""

import json

import pytest

from tests.server.helpers import DIGITS, column, refused, rows, value

DAYS = {"min": "2013-01-01", "max": "2013-12-31", "step": "1 day"}
WIDE = {"min": 0, "max": 2**30, "step": 1}


def one(name, spec):
    return {"columns": {name: spec}}


@pytest.fixture(scope="module")
def db(module_db):
    module_db.curator.execute("""
        CREATE TYPE mood AS ENUM ('sad', 'ok');
        CREATE TABLE t (x int, y int8, r real, s text, d date, at timestamptz, b boolean, m mood)""")
    return module_db


INVALID = [
    ({"epsilon": 0}, "epsilon cannot be 0"),
    ({"epsilon": 1e-5}, "epsilon"),
    ({"epsilon": 1_000_001}, "epsilon"),
    ({"epsilon": "1.5"}, 'epsilon cannot be "1.5": in quotes it is text, not a number'),
    ({"synopses": [{"columns": ["x"], "epsilon": "0,5"}]}, '[0].epsilon cannot be "0,5": in quotes'),
    ({"privacy_unit": {"column": "s", "max_rows": "3"}}, 'max_rows cannot be "3": in quotes'),
    (one("x", DIGITS | {"branching": "4"}), 'branching cannot be "4": in quotes'),
    (one("d", DAYS | {"step": "1\xa0day"}), "U+00A0 no-break space"),
    (one("d", DAYS | {"min": "2013\u201101\u201101"}), "U+2011 non-breaking hyphen"),
    (one("x", DIGITS | {"min": "\u22125"}), "U+2212 minus sign"),
    (one("x", DIGITS | {"max": "1\u202f000"}), "U+202F narrow no-break space"),
    (one("at", DAYS | {"timezone": "UTC\u200b"}), "U+200B zero width space"),
    ({"\ufeffepsilon": 1}, "U+FEFF"),
    ({"storage": "virtual "}, "starts or ends with a space"),
    ({"storage": "\uff56irtual"}, "U+FF56 fullwidth"),
    ({"synopses": [{"columns": ["x\t"]}]}, "U+0009"),
    ({"epsilon": True}, "epsilon"),
    ({"epsilon": None}, "epsilon"),
    ({"epsilom": 1}, 'unknown key "epsilom"'),
    ({"columns": []}, "columns must be an object"),
    ({"columns": {}}, "publishes nothing"),
    (one("x", {}), 'columns.x lacks "min"'),
    (one("x", {"min": 0, "step": 1}), 'columns.x lacks "max"'),
    (one("x", DIGITS | {"min": 10}), "columns.x.min (10) is above max (9)"),
    (one("x", DIGITS | {"max": "FILL IN"}), "columns.x.max"),
    (one("x", DIGITS | {"max": 2**31}), "columns.x.max"),
    (one("x", DIGITS | {"step": 0}), "columns.x.step"),
    (one("x", DIGITS | {"step": -1}), "columns.x.step"),
    (one("x", DIGITS | {"step": 0.5}), "columns.x.step"),
    (one("x", DIGITS | {"values": [1]}), "cannot have both"),
    (one("x", DIGITS | {"branching": 1}), "columns.x.branching"),
    (one("x", DIGITS | {"timezone": "UTC"}), "columns.x.timezone"),
    (one("x", {"boundaries": [5, 1]}), "columns.x.boundaries are not in rising order"),
    (one("x", {"boundaries": [1, 5], "max": 2}), "columns.x.max"),
    (one("x", {"boundaries": []}), "columns.x.boundaries"),
    (one("r", {"min": 0, "max": 1e6, "step": 0.001}), "columns.r.step"),
    (one("r", {"min": 0, "max": "Infinity", "step": 1}), "columns.r.max"),
    (one("r", {"values": [0.1, 0.100000001]}), "twice"),
    (one("s", DIGITS), "columns.s cannot use steps"),
    (one("s", {"boundaries": ["a", "B"]}), "rising order"),
    (one("s", {"values": ["a", "a"]}), "twice"),
    (one("s", {"values": [None]}), "columns.s.values[0]"),
    (one("s", {"values": [1]}), "columns.s.values[0]"),
    (one("d", DAYS | {"min": "01/02/2013"}), "columns.d.min"),
    (one("d", DAYS | {"step": "1 hour"}), "columns.d.step"),
    (one("d", DAYS | {"step": 1}), "columns.d.step"),
    (one("at", DAYS | {"timezone": "Mars/Olympus"}), "columns.at.timezone"),
    (one("at", DAYS | {"timezone": "../../etc/passwd"}), "columns.at.timezone"),
    (one("b", {"values": [1]}), "columns.b.values[0]"),
    (one("m", {"values": ["sad", "okay"]}), '"okay"'),
    ({"synopses": [{"columns": ["z"]}]}, "synopses[0].columns"),
    ({"synopses": [{"columns": ["x", "x"]}]}, "twice"),
    ({"synopses": [{"columns": ["x"]}] * 2}, "synopses[1]"),
    ({"synopses": [{"columns": ["x"], "epsilon": 0.9}]}, "epsilon does not add up"),
    ({"synopses": [{"columns": ["x"], "epsilon": 1}, {"columns": []}]}, "epsilon does not add up"),
    ({"distinct": ["x"]}, "distinct[0]"),
    ({"privacy_unit": {"column": "s"}}, 'privacy_unit lacks "max_rows"'),
    ({"privacy_unit": {"column": "s", "max_rows": 0}}, "privacy_unit.max_rows"),
    ({"privacy_unit": {"column": "s", "max_rows": 1}, "storage": "virtual"}, "snapshot"),
    ({"privacy_unit": {"column": "s", "max_rows": 10**6}, "epsilon": 0.0001}, "noise scale"),
    ({"storage": "none"}, "storage"),
    ({"storage": []}, "storage"),
]
TOO_LARGE = [
    (one("y", {"min": 0, "max": 2**48, "step": 1}), "cells"),
    (one("x", {"values": list(range(10_001))}), "10,000"),
    (one("s", {"values": ["x" * 1_000_000]}), "1,000,000 bytes"),
    (one("d", DAYS | {"max": "9999-01-01", "step": "1 month"}), "calendar cells"),
    ({"columns": {f"c{n}": DIGITS for n in range(201)}}, "200"),
    ({"columns": {"x": WIDE, "y": WIDE}, "synopses": [{"columns": ["x", "y"]}]}, "cells"),
    (one("x", WIDE) | {"epsilon": 0.001, "privacy_unit": {"column": "s", "max_rows": 500}}, "padding"),
    ({"synopses": [{"columns": ["x"] * 4}]}, "limit of 3"),
]


@pytest.mark.parametrize(
    ("sqlstate", "change", "words"),
    [
        pytest.param(state, *each, id=each[1])
        for state, cases in [("OV001", INVALID), ("OV006", TOO_LARGE)]
        for each in cases
    ],
)
def test_refused(db, sqlstate, change, words):
    with refused(sqlstate, words):
        db.publish("t", "t", {"epsilon": 1, "columns": {"x": DIGITS}} | change)
    assert not column(db.analyst, "TABLE overlook.ledger")


@pytest.mark.parametrize("policy", ["[]", "null", "7", None])
def test_a_policy_is_an_object(db, policy):
    with refused("OV001", "object"):
        db.curator.execute("SELECT overlook.publish('t', 't', %s)", [policy])


@pytest.mark.parametrize(("name", "source"), [("", "t"), (None, "t"), ("é" * 32, "t"), ("t", None)])
def test_a_release_needs_a_name_and_a_source(db, name, source):
    with refused("OV002", "release" if source else "source"):
        db.publish(name, source, {"epsilon": 1, "columns": {"x": DIGITS}})


def test_a_name_that_only_looks_right_is_explained(db):
    check = "SELECT overlook.check_policy(%s, %s)"
    with refused("OV004", "U+0301 combining acute accent"):
        rows(db.curator, check, "t", {"epsilon": 1} | one("x\u0301", DIGITS))
    db.curator.execute('CREATE TABLE pasted ("net\xa0pay" int)')
    with refused("OV004", '"net pay" does not exist', hint="U+00A0 no-break space"):
        rows(db.curator, check, "pasted", {"epsilon": 1} | one("net pay", DIGITS))


def test_checking_reports_the_split_and_spends_nothing(db):
    policy = {"epsilon": 1, "columns": {"x": DIGITS, "d": DAYS}, "synopses": [{"columns": ["x"]}]}
    report = value(db.curator, "SELECT overlook.check_policy('t', %s)", json.dumps(policy))
    assert [(each["epsilon"], each["cell_margin"]) for each in report["synopses"]] == [(1, 5)]
    assert report["warnings"] == ["no synopsis has d, so analysts cannot query it"]
    assert not rows(db.analyst, "TABLE overlook.budgets")
