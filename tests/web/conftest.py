import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from overlook_pg.web import serving
from tests.web.driver import Driver


@pytest.fixture(scope="module")
def browser():
    # Module scope: while Playwright runs, its event loop would get in the way of other tests.
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert program, "the tests of the pages need chromium on PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-quic", "--disable-gpu"]
        )
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def window(browser):
    """A tab is far cheaper than a window, and the pages keep nothing in the browser."""
    context = browser.new_context(reduced_motion="reduce")
    context.new_page()  # holds the window open between tests
    return context


@pytest.fixture
def new_driver(browser, window):
    """Every test fails on a console error, or on a request to anything but loopback."""
    drivers = []

    def start(width=940, height=700, **device):
        page = browser.new_page(reduced_motion="reduce", **device) if device else window.new_page()
        page.set_viewport_size({"width": width, "height": height})
        drivers.append(Driver(page))
        return drivers[-1]

    yield start
    for driver in drivers:
        driver.page.close()
    for driver in drivers:
        assert driver.problems == []
        addresses = [urlsplit(url.removeprefix("blob:")) for url in driver.requests]
        assert {address.hostname for address in addresses if address.scheme != "file"} <= {"127.0.0.1"}


@pytest.fixture
def driver(new_driver):
    return new_driver()


@pytest.fixture(scope="module")
def flights_page(listed_flights_db):
    with serving(listed_flights_db.dsn("analyst")) as address:
        yield address
