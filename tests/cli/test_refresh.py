"""Growing releases on the command line."""

import json

import pytest

from tests.cli.running import attempt, fails, in_terminal, succeeds
from tests.server.growing import POLICY, VISITS, publish_visits, total
from tests.server.helpers import rows

PERSON = {"privacy_unit": {"column": "person", "max_rows": 30, "per": "period"}}


def publish_as(connection, name, **policy):
    connection.execute(f"CREATE TABLE {name} AS {VISITS}")
    rows(
        connection,
        "SELECT overlook.publish(%s, %s, %s, through => '2024-01-08')",
        name,
        name,
        POLICY | policy,
    )


def test_a_named_release_says_what_it_did(curator):
    publish_visits(curator)
    curator.curator.execute("INSERT INTO t VALUES ('2024-01-03', 1, 'red'), ('2024-01-17', 1, 'mauve')")
    done = succeeds("refresh", "t", "--through", "2024-01-29")
    assert done.out.startswith(
        "t: closed 2 periods. It holds the rows before 2024-01-29 00:00:00-05, with room"
    )
    assert all(words in done.err for words in ("1 late row", 'counted as "other"'))
    assert total(curator.analyst) == 2801
    assert "nothing is due" in succeeds("refresh", "t", "--through", "2024-01-29").out
    [row] = succeeds("refresh", "t", "--through", "2024-02-05", "--format=json").json()
    assert (row["closed"], row["late_rows"], row["outside"]) == (1, 1, {})
    assert "future" in fails("refresh", "t", "--through", "2098-01-01")
    assert "ISO 8601" in fails("refresh", "t", "--through", "soon")
    assert "does not exist" in fails("refresh", "absent")


def test_without_a_name_it_does_all_that_is_due_and_is_then_silent(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    assert succeeds("refresh") == (0, "", "")
    assert "does not grow" in fails("refresh", "visits")
    publish_as(curator.curator, "long")
    publish_as(curator.curator, "short", columns={"at": POLICY["columns"]["at"] | {"max": "2024-01-28"}})
    first = succeeds("refresh", "--through", "2024-01-15")
    assert [line.split(".")[0] for line in first.out.splitlines()] == [
        "long: closed 1 period",
        "short: closed 1 period",
    ]
    assert "running out" in first.err
    curator.curator.execute("INSERT INTO short VALUES ('2024-01-03')")
    assert succeeds("refresh", "--through", "2024-01-15") == (0, "", "")
    assert "and is full" in succeeds("refresh").out
    assert [row["closed"] for row in succeeds("refresh", "--format=csv").csv()] == ["0"]
    assert "short: 1 late row" in succeeds("refresh", "--check-all").err
    status, screen = in_terminal("refresh")
    assert (status, "long: nothing is due" in screen) == (0, True)


def test_one_failure_does_not_stop_the_rest(curator):
    for name in "abc":
        publish_as(curator.curator, name)
    curator.curator.execute("ALTER TABLE a DROP x")
    curator.admin.execute("ALTER TABLE b OWNER TO outsider")
    outcome = attempt("refresh", "--through", "2024-01-15")
    assert (outcome.status, outcome.out[:19]) == (1, "c: closed 1 period.")
    errors = [line for line in outcome.err.splitlines() if line.startswith("Error")]
    assert [line.split('"')[1] for line in errors] == ["a", "b"]


def test_other_curators_releases_are_left_to_them(curator):
    other = curator.create_login("second_curator", "overlook_curator")
    curator.admin.execute("GRANT CREATE ON SCHEMA public TO second_curator")
    publish_as(other, "theirs")
    assert "none of the growing releases: theirs" in fails("refresh")
    assert "permission denied" in fails("refresh", "theirs")
    publish_as(curator.curator, "ours")
    done = succeeds("refresh", "--through", "2024-01-15")
    assert (done.out[:5], done.err) == ("ours:", "")
    succeeds("readers", "ours", "--nobody")
    assert "only a curator" in fails("refresh", "-d", curator.dsn("analyst"))
    assert "that you may see" in succeeds("budget", "ours", "-d", curator.dsn("analyst")).out


def test_a_replacement_says_what_it_keeps_and_what_it_gives_up(curator, tmp_path):
    publish_visits(curator, **PERSON)
    succeeds("readers", "t", "analyst")
    (file := tmp_path / "fixed.json").write_text(json.dumps({"epsilon": 1, "columns": POLICY["columns"]}))
    succeeds("budget", "t", "--limit", "1e9")
    said = succeeds("publish", "t", "--policy", file, "--replace", "--yes").err
    assert all(each in said for each in ('read "t": analyst', "protects each person", "grows by at"))
    assert "old release" not in succeeds("publish", "t", "--policy", file, "--replace", "--yes").err


def test_the_status_the_ledger_and_the_policy_name_the_unit_and_the_last_period(curator):
    publish_visits(curator, **PERSON)
    unit, fresh = "one person in one period of at", "It holds the rows before 2024-01-15 00:00:00-05"
    status = succeeds("status").out
    assert unit in status
    assert f"t grows by at. {fresh}" in status
    [row] = succeeds("status", "--format=json").json()["releases"]
    assert (row["unit"], row["closed_through"], row["periods_left"]) == (unit, fresh[-22:], 3964)
    assert unit in succeeds("budget", "t").out
    shown = succeeds("policy", "show", "t").out
    assert all(each in shown for each in (fresh, "each person in each period of at", "for 3,966 periods"))
    assert succeeds("policy", "show", "t", "--format=json").json() == POLICY | PERSON


@pytest.mark.parametrize("unit", [{}, PERSON])
def test_check_and_preview_take_growth(curator, tmp_path, unit):
    curator.curator.execute(f"CREATE TABLE t AS {VISITS}")
    (file := tmp_path / "growing.json").write_text(json.dumps(POLICY | unit))
    checked = succeeds("policy", "check", file, "--table", "t").out
    assert "It grows by at, for 3,966 periods" in checked
    assert ("total is for one period" in checked) == bool(unit)
    preview = ["preview", "t", "--policy", file, "--format=json"]
    kept = 14 * 210 + 204 if unit else 10_000  # 14 capped weeks, and 49 hours
    for more, columns in {
        (): ["at", "x", "colour"],
        ("--by", "at", "--buckets", "5"): ["x", "colour"],
    }.items():
        found = succeeds(*preview, *more).json()
        sums = {name: sum(row["true_count"] for row in found if row["column"] == name) for name in columns}
        assert (sums, {row["column"] for row in found}) == (dict.fromkeys(columns, kept), set(columns))
    means = succeeds(*preview, "--measure", "price").json()
    assert {row["column"] for row in means} == {None, "at", "x", "colour"}
