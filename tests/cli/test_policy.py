import json
from decimal import Decimal

import pytest

from tests.cli.running import fails, succeeds

SPLIT = {"synopses": [{"columns": ["age"], "epsilon": 1}, {"columns": ["ward", "age"]}]}
PERSON = {"privacy_unit": {"column": "person", "max_rows": 30}}


def test_check_needs_no_server_for_the_cost_and_the_intervals(policy_file):
    out = succeeds("policy", "check", policy_file(**SPLIT)).out
    assert "Total epsilon: 1.5, protecting each row" in out
    rows = succeeds("policy", "check", policy_file(**SPLIT), "--format", "csv").csv()
    assert [(row["columns"], Decimal(row["epsilon"])) for row in rows] == [("age", 1), ("ward, age", 0.5)]
    # P(|noise| > k) = 2 exp(-(k + 1) eps) / (1 + exp(-eps)) first falls under 1% at these k.
    for synopsis, epsilon, exact in [(["age"], 1, 4), (["ward", "age"], 0.5, 9)]:
        alone = policy_file(epsilon=epsilon, synopses=[{"columns": synopsis}])
        [row] = succeeds("policy", "check", alone, "--format", "csv").csv()
        assert exact <= int(row["cell_margin"]) <= exact + 1
    # The counts by age correct the three cells of each age, which takes off nearly a third of their variance.
    assert [int(row["cell_margin"]) for row in rows] == [
        pytest.approx(4.5, abs=0.5),
        pytest.approx(7.5, abs=0.5),
    ]


def test_check_names_the_field_of_a_bad_policy(policy_file):
    assert "columns.age.min" in fails(
        "policy", "check", policy_file(columns={"age": {"min": 9, "max": 1, "step": 1}})
    )
    assert 'Did you mean "synopses"' in fails("policy", "check", policy_file(synopsis=[]))


@pytest.mark.parametrize(
    ("value", "cause"),
    [("Zu\u0308rich", "accent"), ("San\xa0Juan", "no-break"), ("east ", "ends with a space")],
)
def test_text_that_only_looks_right_gets_a_warning(policy_file, value, cause):
    said = succeeds("policy", "check", policy_file(columns={"city": {"values": ["Köln", value]}})).err
    assert (said.count("Warning"), cause in said, ascii(value) in said) == (1, True, True)


def test_a_hillview_file_is_pointed_to_import():
    assert "policy import" in fails("policy", "check", "-", stdin=b'{"quantization": {}}')


def test_check_with_a_table_counts_the_rows_outside_the_cells(curator, policy_file):
    report = succeeds("policy", "check", policy_file(), "--table", "visits", "--format", "json").json()
    assert report["source"]["columns"] == {
        "age": {"null": 1, "outside": 2},
        "ward": {"null": 0, "outside": 2},
    }
    lines = succeeds("policy", "check", policy_file(), "--table", "visits").out.splitlines()
    assert [line.split()[-2:] for line in lines[:4:2]] == [["null", "outside"], ["1", "2"]]


def test_check_keeps_the_files_order(curator, policy_file):
    file = policy_file(
        columns={"person": {"values": [1]}, "age": {"values": [1]}}, distinct=[{"column": "ward"}]
    )
    report = succeeds("policy", "check", file, "--table", "visits", "--format", "json").json()
    assert [each["name"] for each in report["columns"]] == ["person", "age"]
    assert [each["columns"] for each in report["synopses"]] == [["person"], ["age"], ["ward"]]


def test_check_with_a_table_names_a_column_that_it_lacks(curator, policy_file):
    assert '"wards"' in fails(
        "policy", "check", policy_file(columns={"wards": {"values": ["a"]}}), "--table", "visits"
    )


def test_preview_shows_true_counts_and_spends_nothing(curator, policy_file):
    rows = succeeds("preview", "visits", "--policy", policy_file(), "--format", "json").json()
    assert [(row["column"], row["true_count"]) for row in rows] == [
        *[("age", 100)] * 10,
        ("ward", 501),
        ("ward", 500),
    ]
    assert all(row["ci_low"] < row["count"] < row["ci_high"] for row in rows)
    assert "no budget yet" in succeeds("budget", "visits").out


def test_preview_shows_what_the_cap_drops(curator, policy_file):
    out = succeeds("preview", "visits", "--policy", policy_file(**PERSON)).out
    assert "3 rows (0.3%) have no person" in out
    assert "700 rows (69.8%) are over the cap of 30" in out
    assert "protecting each person (up to 30 rows)" in out


def test_preview_shows_pairs_and_filters(curator, policy_file):
    preview = ["preview", "visits", "--policy", policy_file(**SPLIT)]
    pairs = succeeds(*preview, "--column", "age", "--by", "ward", "--buckets", "2", "--format", "csv").csv()
    assert [(row["x_low"], row["y_label"], row["true_count"]) for row in pairs] == [
        (low, ward, "250") for low in ("0", "50") for ward in ("east", "west")
    ]
    assert "age / ward" in succeeds(*preview, "--by", "ward").out
    filtered = succeeds(
        *preview, "--column", "ward", "--filter", '{"age": {"<": 10}}', "--format", "csv"
    ).csv()
    assert [row["true_count"] for row in filtered] == ["50", "50"]


def test_preview_says_when_columns_are_not_published_together(curator, policy_file):
    assert "ward" in fails("preview", "visits", "--policy", policy_file(), "--by", "ward")


def test_show_gives_an_analyst_the_policy_that_was_published(curator, policy_file):
    file = policy_file(**SPLIT, **PERSON, distinct=[{"column": "ward", "epsilon": 0.1}])
    succeeds("publish", "visits", "--policy", file, "--yes")
    show = ["policy", "show", "visits", "-d", curator.dsn("analyst")]
    out = succeeds(*show).out
    assert "Release visits of public.visits, published by curator" in out
    assert "distinct ward" in out
    again = succeeds(*show, "--format", "json").out.encode()
    checked = succeeds("policy", "check", "-", "--table", "visits", "--format", "csv", stdin=again)
    assert checked.out == succeeds(*show, "--format", "csv").out


EVERY_KEY = {
    "delta": 1e-7,
    "columns": {
        "age": {"min": 0, "max": 99, "step": 10, "clamp": True},
        "ward": {"values": ["east"], "other": "rest"},
    },
    "measures": {"age": {"min": 10, "max": 49}},
    "together": 2,
    "synopses": [{"columns": ["age", "ward"], "measures": ["age"]}],
    "distinct": [{"column": "person", "by": ["ward"]}],
}


def words(out):
    return [line.split() for line in out.splitlines()]


def test_check_sums_up_hundreds_of_synopses(policy_file):
    columns = {f"c{n}": {"values": [0, 1]} for n in range(10)}
    file = policy_file(columns=columns, measures={"pay": {"min": 0, "max": 9}}, together=3, delta=1e-6)
    out = succeeds("policy", "check", file).out
    assert len(out.splitlines()) < 40
    assert "with delta 1e-6, protecting each row. Noise: Gaussian." in out
    numbers = {line[0]: line[1] for line in words(out) if len(line) > 4}
    assert [numbers[name] for name in ("pairs", "triples", "pay")] == ["45", "120", "56"]
    assert len(succeeds("policy", "check", file, "--format=csv").csv()) == 232


def test_check_takes_a_policy_of_measures_alone(policy_file):
    file = policy_file(columns={}, measures={"pay": {"min": 0, "max": 9}}, epsilon=20000, delta=1e-6)
    assert "Noise: Laplace" in succeeds("policy", "check", file).out


def test_check_shows_how_far_clamping_moves_a_mean(curator, policy_file):
    out = succeeds("policy", "check", policy_file(**EVERY_KEY), "--table", "visits").out
    [(mean, clamped)] = curator.curator.execute(
        "SELECT round(avg(age), 3), round(avg(least(greatest(age, 10), 49)), 3) FROM visits WHERE age >= 0"
    )
    assert ["age", "integer", "10", "49", "100", "502", str(mean), str(clamped), "-12"] in words(out)
    assert f"Clamping moves the mean of age from {mean} to {clamped}" in out
    assert [line[-3:] for line in words(out)[2:4]] == [["ends", "1", "2"], ['"rest"', "0", "502"]]
    assert "distinct person by ward" in out


def test_preview_shows_a_measure_overall_and_by_bucket(curator, policy_file):
    preview = ["preview", "visits", "--policy", policy_file(**EVERY_KEY), "--measure"]
    rows = succeeds(*preview, "age", "--format=json").json()
    assert [row["column"] for row in rows] == [None, *["age"] * 10, "ward", "ward"]
    truth = """SELECT count(*), sum(least(greatest(age, 10), 49)) FROM visits WHERE age >= 0
               GROUP BY ROLLUP(ward <> 'east') ORDER BY ward <> 'east' NULLS FIRST"""
    found = [rows[0], *rows[-2:]]
    assert [(row["true_count"], row["true_sum"]) for row in found] == curator.curator.execute(
        truth
    ).fetchall()
    assert all(row["mean_ci_low"] < row["mean"] < row["mean_ci_high"] for row in found)
    assert any(row["sum"] != row["true_sum"] for row in found)
    east = words(succeeds(*preview, "age", "--column", "ward").out)[2]
    assert east[:2] == ["east", "501"]
    assert len(east[-1].replace(".", "").lstrip("0")) == 2
    assert "age / ward" in succeeds(*preview, "age", "--by", "ward").out
    assert "not a measure" in fails(*preview, "ward")


def test_show_gives_back_every_key(curator, policy_file):
    file = policy_file(**EVERY_KEY)
    succeeds("publish", "visits", "--policy", file, "--yes")
    again = succeeds("policy", "show", "visits", "--format=json").json()
    assert again == json.loads(file.read_text(), parse_float=Decimal)
    assert list(again) == ["epsilon", *EVERY_KEY]
    shown = succeeds("policy", "show", "visits").out
    checked = succeeds("policy", "check", file, "--table", "visits").out
    assert shown.partition("\nsynopsis")[2] == checked.partition("\nsynopsis")[2] != ""
