"""The analyst's page on releases that the demo does not have: faint, oddly named, of every type."""

import csv
import io
from urllib.parse import urlencode

import pytest

from overlook_pg.client import Client
from overlook_pg.web import serving
from overlook_pg.web.analyst.drawing import draw
from overlook_pg.web.analyst.view import View
from tests.web.driver import MAIN, ask, intervals

NAME = 'Été\'s <i>"kind"\\ a.b[0]'
LABELS = ["<img src=x onerror=alert(1)>", "=1+1", "</script>", "'\"\\", "", "constructor"]
COLUMNS = {
    NAME: {"values": LABELS},
    "name": {"boundaries": ["A", "G", "M", "S"]},
    "size": {"boundaries": [0, 10, 50, 99], "max": 99},
    "many": {"boundaries": list(range(40)), "max": 99},
    "ratio": {"min": 0, "max": 0.99, "step": 0.01},
    "day": {"min": "2024-01-01", "max": "2024-04-09", "step": "1 day"},
    "clock": {"min": "00:00", "max": "23:59:59", "step": "15 minutes"},
    "moment": {"min": "2024-03-08", "max": "2024-03-12", "step": "1 hour", "timezone": "America/New_York"},
    "flag": {"values": [False, True]},
}


@pytest.fixture(scope="module")
def odd_db(module_db):
    module_db.curator.execute(
        """CREATE TABLE things AS SELECT
               (%s::text[])[n %% 6 + 1] AS "Été's <i>""kind""\\ a.b[0]", chr(65 + n %% 26) AS name,
               n %% 100 AS size, n %% 100 AS many, (n %% 100 / 100.0)::real AS ratio,
               date '2024-01-01' + n %% 100 AS day, time '00:00' + n * interval '1 minute' AS clock,
               timestamptz '2024-03-08 05:00Z' + n %% 90 * interval '1 hour' AS moment, n %% 3 = 0 AS flag
           FROM generate_series(1, 3000) AS n""",
        [LABELS],
    )
    module_db.publish("Odd one", "things", {"epsilon": 1000000, "columns": COLUMNS})
    module_db.curator.execute(
        "CREATE TABLE thin AS SELECT n % 50 AS level FROM generate_series(1, 5000) AS n"
    )
    module_db.curator.execute("CREATE TABLE nobody AS SELECT 1 AS level WHERE false")
    levels = {"level": {"min": 0, "max": 49, "step": 1}}
    module_db.publish("thin", "thin", {"epsilon": 0.05, "columns": levels})
    module_db.publish("nobody", "nobody", {"epsilon": 1000000, "columns": levels})
    return module_db


@pytest.fixture(scope="module")
def address(odd_db):
    with serving(odd_db.dsn("analyst")) as address:
        yield lambda **fields: f"{address}#{urlencode(fields)}"


def test_labels_stay_text_in_the_page_and_in_csv(driver, address):
    driver.open(address(release="Odd one", x=NAME))
    assert driver.text("h1") == NAME
    assert [bar["place"] for bar in driver.drawn()] == LABELS
    driver.page.mouse.move(*driver.centre(0))
    assert LABELS[0] in driver.text("#tooltip")
    lines = list(csv.DictReader(io.StringIO(driver.download("CSV").decode("utf-8-sig"))))
    assert [line["label"] for line in lines] == [LABELS[0], "'=1+1", *LABELS[2:]]
    driver.drag(0, 4)
    assert [bar["place"] for bar in driver.drawn()] == LABELS[:5]
    driver.press("Pie")
    assert "</script>" in driver.text(MAIN)
    assert driver.page.locator("main img, #tooltip img, h1 i").count() == 0


def test_dragging_to_an_open_or_inclusive_end_keeps_its_rows(driver, address):
    for column in ("name", "size", "clock"):
        before = driver.open(address(release="Odd one", x=column)).drawn()
        driver.drag(2, len(before) - 1)
        assert sum(bar["count"] for bar in driver.drawn()) == sum(bar["count"] for bar in before[2:]) > 0


@pytest.mark.parametrize("column", list(COLUMNS))
@pytest.mark.parametrize("buckets", ["auto", 5])
def test_each_buckets_condition_selects_exactly_its_rows(odd_db, column, buckets):
    client = Client(odd_db.analyst)
    drawing = draw(client, View(release="Odd one", x=column, buckets=buckets))
    counts = [
        client.count("Odd one", filter={column: each}).value for each in drawing.axes["x"]["conditions"]
    ]
    assert counts == [row["count"] for row in drawing.answer.rows]
    assert sum(counts) == 3000


def test_buckets_widen_until_they_clear_the_noise_unless_overridden(driver, address, odd_db):
    rows = ask(odd_db.analyst, "SELECT * FROM private_histogram('thin', 'level')")
    wide = driver.open(address(release="thin", x="level")).drawn()
    assert len(wide) < len(rows)
    assert sum(bar["count"] for bar in wide) == sum(row["count"] for row in rows)
    assert "widened" in driver.text(".explorer")
    driver.choose("Buckets", "Up to 50")
    assert intervals(driver.drawn()) == intervals(rows)
    assert "widened" not in driver.text(".explorer")


def test_an_empty_table_says_so_and_other_releases_are_a_choice_away(driver, address):
    assert "No count here stands clear of the noise" in driver.open(address(release="nobody")).text(".card")
    driver.choose("Release", "thin")
    assert driver.text("h1") == "thin"


def test_the_page_recovers_when_its_connections_are_cut(driver, address, odd_db):
    driver.open(address(release="Odd one", x="flag"))
    odd_db.admin.execute(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity"
        " WHERE datname = current_database() AND usename = 'analyst' AND pid <> %s",
        [odd_db.analyst.info.backend_pid],
    )
    driver.drag(1, 1)
    assert intervals(driver.drawn()) == [(1000, 1000, 1000)]


def test_a_database_without_releases(driver, db):
    with serving(db.dsn("analyst")) as address:
        assert "Nothing is published yet" in driver.open(address).text("main")
