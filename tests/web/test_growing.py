"""The analyst's page while a release grows and is replaced."""

import pytest
from playwright.sync_api import expect

from overlook_pg.web import serving
from tests.server.growing import POLICY, publish_visits, refresh
from tests.server.helpers import rows
from tests.web.driver import card


@pytest.fixture
def page(db, driver):
    with serving(db.dsn("analyst")) as address:
        yield lambda fields="": driver.open(f"{address}#release=t&{fields}")
        driver.page.goto("about:blank")


def total(driver, column):
    return sum(bar["count"] for bar in driver.drawn(f"{card(column)} .chart"))


def wait_for(driver, text):
    expect(driver.page.locator("main")).to_contain_text(text, timeout=60_000)
    driver.settle()


def test_any_chart_is_cut_by_period_and_an_open_page_keeps_up(db, driver, page):
    publish_visits(db, distinct=[{"column": "person"}])
    driver.page.clock.install()
    page()
    assert "Protects one row in one period of at" in driver.text(".head")
    assert "Rows with at before 2024-01-15 · refreshed" in driver.text(".head")
    assert "only rows with" not in driver.text("main")
    assert total(driver, "x") == total(driver, "at") == 1400

    driver.drag(0, 0, f"{card('colour')} .chart")
    driver.choose("Period", "Latest: Jan 8, 2024 to Jan 14, 2024")
    assert driver.page.locator(".card.ignoring").count() == 0
    assert total(driver, "x") == 350
    assert "7 ± 0 distinct person" in driver.text(".matching")
    driver.choose("Period", "All closed periods")

    refresh(db.curator, "2024-01-22")
    driver.page.clock.fast_forward(15_000)
    wait_for(driver, "before 2024-01-22")
    assert driver.text("#toast") == "New periods have closed."
    assert total(driver, "x") == 1050

    page("x=x&y=colour&by=at")
    assert sum(cell["count"] for cell in driver.drawn()) == 2100
    assert "Rows with at before 2024-01-22" in driver.text(".head")
    page("x=x&by=at&measure=price")
    assert {round(bar["mean"] - bar["across"], 6) for bar in driver.drawn()} == {20}


def test_an_open_page_sees_a_first_period_a_replacement_and_a_retraction(db, driver, page):
    def look_again():
        driver.page.evaluate("dispatchEvent(new Event('focus'))")

    publish_visits(db, through="2024-01-02")
    assert "No period of the release is closed yet" in page().text("main")
    refresh(db.curator, "2024-01-08")
    look_again()
    wait_for(driver, "before 2024-01-08")

    unit = {"column": "person", "max_rows": 500, "per": "period"}
    policy = POLICY | {
        "privacy_unit": unit,
        "columns": {name: POLICY["columns"][name] for name in ("at", "x")},
    }
    rows(db.curator, "SELECT overlook.set_budget('t', 2e6)")
    rows(
        db.curator, "SELECT overlook.publish('t', 't', %s, through => '2024-01-08', replace => true)", policy
    )
    look_again()
    wait_for(driver, "Protects one person in one period of at, of whom up to 500 rows are counted in each")
    assert driver.text("#toast") == "The release has been replaced."
    assert driver.page.locator(".card").count() == 2

    rows(db.curator, "SELECT overlook.retract('t')")
    look_again()
    wait_for(driver, 'There is no release "t"')
