"""`overlook publish` and its neighbours with no policy file."""

import json
import shlex

import pytest

from tests.cli.running import attempt, fails, succeeds
from tests.server.helpers import rows, value
from tests.support.shop import create_shop


@pytest.fixture
def shop(db, monkeypatch):
    create_shop(db.curator, customers=1500)
    for name, setting in db.env("curator").items():
        monkeypatch.setenv(name, setting)
    return db


def test_one_command_publishes_and_its_questions_run(shop, tmp_path):
    outcome = succeeds("publish", "orders", "--epsilon", "10", "--person", "Customer_ID", "--yes")
    assert "This costs epsilon 10 and delta 1e-8 in all, and protects each customer_id." in outcome.err
    assert "Left out order_id: it is a key" in outcome.out
    assert "bucket +/-" in outcome.out
    assert "discovery:" not in outcome.err
    questions = [shlex.split(line)[1:] for line in outcome.out.splitlines() if "overlook sql" in line]
    assert len(questions) == 3
    assert "count(DISTINCT customer_id)" in questions[-1][1]
    for question in questions:
        assert len(succeeds(*question, "--format", "csv").csv()) >= 8

    (file := tmp_path / "found.json").write_text(succeeds("policy", "show", "orders", "--format", "json").out)
    assert "auto" not in file.read_text()
    succeeds("budget", "orders", "--limit", "20")
    assert "--replace" in fails("publish", "orders", "--policy", file, "--yes")
    assert (
        'It replaces the release "orders"'
        in succeeds("publish", "orders", "--policy", file, "--replace", "-y").err
    )


def test_it_names_a_likely_person_and_asks_before_it_spends(shop):
    said = fails("publish", "orders", "--epsilon", "1")
    assert said.index("This costs epsilon 1") < said.index("--person customer_id") < said.index("--yes")
    assert rows(shop.curator, "SELECT * FROM overlook.ledger") == []


def test_columns_growth_and_readers(shop):
    options = ["--columns", 'amount, "country"', "--together", "1", "--delta", "1e-6", "--readers", "analyst"]
    growth = ["--grow", "ordered_on", "--through", "2024-01-01"]
    outcome = succeeds("publish", "orders", "--epsilon", "10", *options, *growth, "--yes")
    assert "It holds the rows before 2024-01-01" in outcome.err
    (release,) = rows(shop.analyst, "SELECT * FROM overlook.releases")
    assert release.policy["columns"].keys() == {"amount", "country", "ordered_on"}
    assert (release.together, float(release.delta), release.readers) == (1, 1e-6, ["analyst"])
    succeeds("refresh", "orders", "--through", "2025-01-01")
    true = value(shop.curator, "SELECT count(*) FROM orders")
    assert value(shop.analyst, "SELECT count FROM private_count('orders')") == pytest.approx(true, rel=0.05)


def test_the_person_among_the_columns_is_only_counted(shop):
    options = ["--columns", "customer_id,country", "--person", "customer_id", "--yes"]
    succeeds("publish", "orders", "--epsilon", "10", *options)
    policy = value(shop.analyst, "SELECT policy FROM overlook.releases")
    assert list(policy["columns"]) == ["country"]
    assert [each.get("by") for each in policy["distinct"]] == [None, ["country"]]


def test_bad_options_are_named(shop, tmp_path):
    (file := tmp_path / "policy.json").write_text('{"epsilon": 1, "columns": {}}')
    for words, options in {
        'cannot be "0,5"': ["--epsilon", "0,5"],
        "epsilon cannot be 0": ["--epsilon", "0"],
        "--delta cannot be": ["--epsilon", "1", "--delta", "nan"],
        "--epsilon cannot be used with --policy": ["--epsilon", "1", "--policy", file],
        'Did you mean "customer_id"': ["--epsilon", "1", "--person", "customer"],
        "names no column": ["--epsilon", "1", "--columns", " , "],
        "--period needs --grow": ["--epsilon", "1", "--period", "1 day"],
        "--through needs": ["--epsilon", "1", "--through", "2024-01-01"],
        "Grow by a date": ["--epsilon", "1", "--grow", "amount"],
    }.items():
        assert words in fails("publish", "orders", *options, "--yes")
    outcome = attempt("publish", "orders")
    assert (outcome.status, "--epsilon" in outcome.err) == (2, True)


def test_previews_and_checks_need_no_policy_and_spend_nothing(shop, tmp_path):
    shown = succeeds("preview", "orders", "--epsilon", "10", "--column", "category").out
    assert "books" in shown
    assert "Left out order_id" in shown
    policy = {"epsilon": 10, "delta": 1e-8, "columns": {"country": "auto"}, "measures": {"amount": "auto"}}
    (file := tmp_path / "policy.json").write_text(json.dumps(policy))
    assert "the cells of country" in succeeds("policy", "check", file).out
    outcome = succeeds("policy", "check", file, "--table", "orders", "--format", "json")
    found = outcome.json()
    assert "not paid for" in outcome.err
    assert "not paid for" in found["warnings"][-1]
    assert len(found["policy"]["columns"]["country"]["values"]) == 12
    assert rows(shop.curator, "SELECT * FROM overlook.ledger") == []


@pytest.mark.parametrize("options", [[], ["--person", "customer_id"]])
def test_a_draft_from_the_rows_counts_people(shop, options):
    shop.curator.execute("""INSERT INTO orders (customer_id, ordered_on, country, amount)
                            SELECT 0, '2023-01-01', 'Atlantis', 1e7 FROM generate_series(1, 900)""")
    outcome = succeeds("policy", "init", "orders", "--from-data", *options)
    draft = outcome.json()
    assert len(draft["columns"]["country"]["values"]) == 12
    assert draft["columns"]["amount"]["max"] < 200
    assert draft.get("privacy_unit") == ({"column": "customer_id", "max_rows": 10} if options else None)
    assert "overlook publish public.orders --epsilon 1 --person customer_id" in outcome.err
