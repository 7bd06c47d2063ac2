"""A click and a zoom on the analyst's page, on the demo's release."""

import shutil
import statistics
from collections.abc import Iterator

from playwright.sync_api import sync_playwright

from benchmarks import page_click, page_zoom
from benchmarks.bed import Bed
from benchmarks.tables import Table, at_most
from overlook_pg.web import serving


def run(bed: Bed) -> Iterator[Table]:
    with serving(bed.db.dsn("analyst")) as address, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        first, second = page_click.laps(page, address)
        zooms = {name: page_zoom.laps(page, address, columns) for name, columns in page_zoom.CHARTS.items()}
    clicks = {"the first filter": first, "a second filter": second, "both": first + second}
    yield Table(
        "A click on the overview",
        ["click", "median, ms", "95th percentile, ms", "target"],
        [
            [name, statistics.median(laps), *at_most(_slow(laps), page_click.TARGET_MS)]
            for name, laps in clicks.items()
        ],
    )
    yield Table(
        "A zoom in the browser",
        ["chart", "95th percentile, ms", "median, ms", "target"],
        [
            [name, _slow(laps), *at_most(statistics.median(laps), page_zoom.TARGET_MS)]
            for name, laps in zooms.items()
        ],
    )


def _slow(laps: list[float]) -> float:
    return statistics.quantiles(laps, n=20, method="inclusive")[-1]
