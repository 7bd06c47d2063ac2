import json
from decimal import Decimal

import pytest

from tests.cli.running import fails, succeeds

DAY = 86_400_000
MARCH_1 = 1_583_020_800_000  # 2020, midnight in UTC


def numbers(low, high, granularity):
    return {
        "type": "DoubleColumnQuantization",
        "globalMin": low,
        "globalMax": high,
        "granularity": granularity,
    }


def metadata(columns, **epsilons):
    return json.dumps(
        {"quantization": {"quantization": columns}, **(epsilons or {"defaultEpsilon": 1})}
    ).encode()


TOWNS = {"type": "StringColumnQuantization", "leftBoundaries": ["A", "M"], "globalMax": "a"}
VISITS = {"Weight": numbers(0, 10, 4), "Town": TOWNS, "Age": numbers(1, 7, 1)}


def test_each_epsilon_comes_from_the_most_specific_place_and_all_add_up():
    file = metadata(
        VISITS,
        epsilons={"Age": 0.3, "Age+Weight": 0.2, "Weight+Town": 9},
        defaultEpsilons={"0": 0.05, "2": 0.1},
        defaultEpsilon=0.7,
    )
    outcome = succeeds("policy", "import", "-", stdin=file)
    policy = outcome.json()
    assert {"+".join(each["columns"]): str(each["epsilon"]) for each in policy["synopses"]} == {
        "": "0.05",
        "Weight": "0.7",
        "Town": "0.7",
        "Age": "0.3",
        "Weight+Town": "0.1",
        "Weight+Age": "0.2",
        "Town+Age": "0.1",
    }
    assert policy["epsilon"] == Decimal("2.15")
    assert "Total epsilon: 2.15" in outcome.err
    assert "2 pairs at 0.1 = 0.2" in outcome.err
    assert 'epsilons["Weight+Town"] is not used' in outcome.err


def test_an_imported_policy_publishes_with_global_max_inside_the_cells(db, tmp_path):
    db.curator.execute("""
        CREATE TABLE visits (weight real, town text, "Age" int);
        INSERT INTO visits VALUES (0, 'Aberdeen', 1), (10, 'a', 7), (9, 'Zug', 8)""")
    file, connection = tmp_path / "p.json", ["-d", db.dsn("curator")]
    exact = metadata(VISITS, defaultEpsilon=100_000)
    succeeds("policy", "import", "-", "--table", "visits", "-o", file, *connection, stdin=exact)
    succeeds("publish", "visits", "--policy", file, "--yes", *connection)
    counts = {
        column: [
            row["count"]
            for row in succeeds("histogram", "visits", column, "--format=json", *connection).json()
        ]
        for column in ["weight", "town", "Age"]
    }
    assert counts == {"weight": [1, 0, 2], "town": [1, 2], "Age": [1, 0, 0, 0, 0, 0, 1]}


@pytest.fixture(scope="module")
def typed(module_db):
    module_db.curator.execute("""
        CREATE TABLE typed (day date, at timestamptz, clock time, whole int, flag boolean, word text)""")
    return ["policy", "import", "-", "--table", "typed", "-d", module_db.dsn("curator")]


def steps(low, high, step):
    return {"min": low, "max": high, "step": step}


@pytest.mark.parametrize(
    ("column", "cells", "spec"),
    [
        ("day", numbers(MARCH_1, MARCH_1 + 31 * DAY - 1, DAY), steps("2020-03-01", "2020-03-31", "1 day")),
        (  # midnights in California, before and after the clocks go forward
            "day",
            numbers(MARCH_1 + DAY // 3, MARCH_1 + 30 * DAY + 7 * DAY // 24, 7 * DAY),
            steps("2020-03-01", "2020-03-31", "7 days"),
        ),
        (  # midnights in Japan
            "day",
            numbers(MARCH_1 - 9 * DAY // 24, MARCH_1 + 15 * DAY // 24, DAY),
            steps("2020-03-01", "2020-03-02", "1 day"),
        ),
        (
            "at",
            numbers(MARCH_1 + DAY // 3, MARCH_1 + DAY, 900_000),
            steps("2020-03-01T08:00:00", "2020-03-02T00:00:00", "15 minutes"),
        ),
        ("clock", numbers(0, DAY, DAY // 24), steps("00:00:00", "23:59:59.999999", "1 hour")),
        ("whole", numbers(-0.5, 3.5, 0.5), steps(0, 3, 1)),
        ("whole", numbers(0, 10, 2.5), {"boundaries": [0, 3, 5, 8, 10], "max": 10}),
        ("flag", numbers(0, 1, 1), {"values": [False, True]}),
    ],
)
def test_the_table_gives_the_types(module_db, typed, column, cells, spec):
    outcome = succeeds(*typed, stdin=metadata({column: cells}))
    assert outcome.json()["columns"] == {column: spec}
    module_db.curator.execute("SELECT overlook.check_policy('typed', %s)", [outcome.out])


def test_dates_without_a_table_get_a_warning():
    file = metadata({"day": numbers(MARCH_1, MARCH_1 + 9 * DAY, DAY)})
    assert "--table converts them" in succeeds("policy", "import", "-", stdin=file).err


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (metadata({"wholes": numbers(0, 1, 1)}), 'Did you mean "whole"'),
        (metadata({"word": numbers(0, 1, 1)}), "the column is text"),
        (metadata({"whole": TOWNS}), "the column is integer"),
        (metadata({"day": numbers(0, DAY, 1000)}), "whole days"),
        (metadata({"at": numbers(0, 1e30, DAY)}), "no date"),
        (metadata({"whole": numbers(5, 1, 1)}), "has no cells"),
        (metadata({"whole": numbers(0, "9", 1)}), "whole.globalMax cannot be"),
        (metadata({"whole": {"globalMin": 0}}), "lacks globalMax"),
        (metadata({"whole": 3}), "must be an object"),
        (metadata({"whole": numbers(0, 1, 1)}, defaultEpsilons={"1": 1}), "the row count has no epsilon"),
        (metadata({"whole": numbers(0, 1, 1)}, defaultEpsilon=0), "defaultEpsilon cannot be 0"),
        (metadata({f"c{n}": numbers(0, 1, 1) for n in range(40)}), "more than 500 synopses"),
        (b'{"epsilon": 1, "columns": {}}', "needs no import"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_the_cause(typed, file, cause):
    assert cause in fails(*typed, stdin=file)
