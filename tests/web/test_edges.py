"""Clamped ends, "other", huge ranges and tiny measures, from the answers to the chart's labels."""

from datetime import date
from itertools import pairwise

import pytest

from overlook_pg import charts
from overlook_pg.charts.axes import bucket_axis, value_axis
from overlook_pg.charts.buckets import Bucket
from overlook_pg.charts.quantity import Quantity
from overlook_pg.client import Client
from overlook_pg.web.analyst.drawing import draw
from overlook_pg.web.analyst.opening import opening
from overlook_pg.web.analyst.view import View
from tests.server.helpers import EXACT

CLAMPED = {
    "level": {"min": 10, "max": 19, "step": 1, "clamp": True},
    "size": {"min": 100, "max": 799, "step": 1, "clamp": True},
    "band": {"boundaries": list(range(10, 90, 5)), "max": 85, "clamp": True},
    "day": {"min": "2024-02-01", "max": "2024-11-30", "step": "1 day", "clamp": True},
    "clock": {"min": "02:00", "max": "20:00", "step": "10 minutes", "clamp": True},
}
COLUMNS = CLAMPED | {
    "word": {"values": ["A", "B"], "other": True},
    "serial": {"min": 0, "max": 999_999_999, "step": 1},
    "week": {"min": "2024-01-01", "max": "2025-12-28", "step": "1 week"},
    "moment": {"min": "2024-03-08", "max": "2024-03-12", "step": "1 hour", "timezone": "America/New_York"},
}


@pytest.fixture(scope="module")
def client(module_db):
    module_db.curator.execute("""
        CREATE TABLE t AS SELECT n % 30 AS level, n % 1000 AS size, n % 100 AS band,
            date '2024-01-01' + n % 366 AS day, time '00:00' + n * interval '1 minute' AS clock,
            chr(65 + n % 6) AS word, 123456000 + n % 200 AS serial, date '2024-01-01' + n % 728 AS week,
            timestamptz '2024-03-08 05:00Z' + n % 96 * interval '1 hour' AS moment,
            (n % 30 - 40) / 1e6::float8 AS dose
        FROM generate_series(0, 2999) AS n""")
    synopses = [{"columns": [name]} for name in COLUMNS if name != "level"]
    synopses += [{"columns": ["level"], "measures": ["dose"]}, {"columns": ["level", "word", "band"]}]
    measures = {"dose": {"min": -0.00004, "max": -0.00001}}
    module_db.publish(
        "t", "t", {"epsilon": EXACT, "columns": COLUMNS, "measures": measures, "synopses": synopses}
    )
    return Client(module_db.analyst)


def drawing(client, x, **fields):
    return draw(client, View(release="t", x=x, **fields))


def param(spec, name):
    return next(each["value"] for each in spec["params"] if each["name"] == name)


@pytest.mark.parametrize("column", list(COLUMNS))
@pytest.mark.parametrize("buckets", ["auto", 5])
def test_each_bucket_selects_its_rows_without_a_warning(client, column, buckets):
    found = drawing(client, column, buckets=buckets)
    answers = [client.count("t", filter={column: each}) for each in found.axes["x"]["conditions"]]
    assert [each.value for each in answers] == [row["count"] for row in found.answer.rows]
    assert sum(each.value for each in answers) == 3000
    assert [notice for each in (*answers, *found.answer.results) for notice in each.notices] == []


@pytest.mark.parametrize(
    ("column", "ends"),
    [("level", ["≤ 10", "≥ 19"]), ("size", ["≤ 100", "≥ 800"]), ("day", ["≤ Feb 1, 2024", "≥ Dec 1"])],
)
@pytest.mark.parametrize("width", [300, 900])
def test_clamped_ends_say_so(client, column, ends, width):
    found = drawing(client, column, width=width)
    labels = param(found.spec, "x_labels")
    assert [labels[0], labels[-1]] == ends
    assert f"{column} is clamped" in found.notes[0]
    assert drawing(client, "size", filter={"size": {">=": 200, "<": 300}}).notes == []


def test_other_is_explained_on_any_axis(client):
    explained = '"other" holds every value of word that is not listed.'
    assert drawing(client, "word").notes == [explained]
    assert explained in drawing(client, "level", y="band", by="word").notes
    assert drawing(client, "word", filter={"word": ["A"]}).notes == []


def test_a_speck_in_a_huge_range_is_found(client):
    rows = drawing(client, "serial").answer.rows
    assert (rows[0]["low"], rows[-1]["high"], len(rows)) == ("123456000", "123456200", 40)


def test_joined_buckets_are_whole_cells_on_the_calendar(client):
    weeks = drawing(client, "week", buckets=10).answer.rows
    lengths = {(date.fromisoformat(row["high"]) - date.fromisoformat(row["low"])).days for row in weeks[1:-1]}
    assert len(lengths) == 1
    days = drawing(client, "moment", buckets=10).answer.rows
    assert {row["low"][11:16] for row in days} <= {"00:00", "12:00"}


def test_a_tiny_negative_measure_has_an_axis_and_its_digits(client):
    mean = drawing(client, "level", measure="dose")
    assert mean.spec["datasets"]["bars"][1]["around"].startswith("\N{MINUS SIGN}0.0000")
    assert "\N{MINUS SIGN}0.00002" in param(mean.spec, "y_labels")
    sums = drawing(client, "level", measure="dose", statistic="sum")
    assert {bar["state"] for bar in sums.spec["datasets"]["bars"]} == {"clear"}
    assert param(sums.spec, "y_domain")[1] == 0
    elsewhere = drawing(client, "word", measure="dose")
    assert (elsewhere.quantity.is_count, "Showing rows" in elsewhere.instead) == (True, True)


@pytest.mark.parametrize(
    ("counts", "condition"),
    [
        ([0] * 10 + [900] * 10 + [0] * 10, {">=": "10", "<": "20"}),
        ([9000] * 10 + [0] * 19 + [900], {}),
        ([9000] * 10 + [0] * 19 + [200], {"<": "10"}),
        ([9000] + [90] * 29, {}),  # none of the faint ones stands out, but together they do
        ([30, -30] * 15, {}),
    ],
)
def test_only_tails_with_next_to_no_rows_are_left_out(counts, condition):
    rows = [
        {"bucket": at, "label": "", "low": str(at), "high": str(at + 1), "cdf": 0.5}
        | {"count": count, "ci_low": count - 50, "ci_high": count + 50}
        for at, count in enumerate(counts)
    ]
    assert opening(lambda within: [rows]).condition == condition


@pytest.mark.parametrize(
    ("edges", "labels"),
    [
        (["2013-01-07", "2013-02-04", "2013-03-04", "2013-04-01", "2013-04-29"], ["Feb 2013", "Mar", "Apr"]),
        ([f"{year}-07-01" for year in range(1998, 2004)], ["1999", "2000", "2001", "2002", "2003"]),
        ([f"9999-12-{day}" for day in range(19, 32, 3)], ["Dec 20, 9999", "Dec 27"]),
    ],
)
def test_ticks_fall_on_the_calendar_between_any_edges(edges, labels):
    buckets = [Bucket(f"[{low}, {high})", low, high) for low, high in pairwise(edges)]
    assert bucket_axis("x", buckets, 500, None).params["x_labels"] == labels


@pytest.mark.parametrize(("low", "high"), [(15.2, 24.8), (0.5, 0.5), (-3e-9, 1e-9), (1e18, 1.5e18)])
def test_a_small_axis_of_means_has_two_ticks(low, high):
    labels = value_axis("y", low, high, 104, False, {}, whole=False).params["y_labels"]
    assert len(set(labels)) == len(labels) >= 2


def test_a_noisy_cumulative_share_has_no_decimals():
    def so_far(count):
        row = {"label": "", "count": count, "ci_low": count - 50, "ci_high": count + 50}
        rows = [
            row | {"bucket": at, "low": str(at), "high": str(at + 1), "cdf": (at + 1) / 3} for at in range(3)
        ]
        return charts.histogram_spec(rows, "x")["datasets"]["bars"][0]["so_far"]

    assert (so_far(100), so_far(100_000)) == ("33%", "33.3%")


def test_a_clear_mean_never_runs_off_the_chart():
    rows = [
        {"bucket": at, "label": "", "low": str(at), "high": str(at + 1)}
        | {"mean": mean, "mean_ci_low": mean - margin, "mean_ci_high": mean + margin}
        for at, (mean, margin) in enumerate([(10, 1), (12, 1), (11, 1), (20, 9), (90, 80)])
    ]
    bars = charts.histogram_spec(rows, "x", quantity=Quantity("mean", "delay", 0, 300))["datasets"]["bars"]
    assert [bar["level"] for bar in bars] == [10, 12, 11, 20, None]
