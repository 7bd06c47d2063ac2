"""How long the analyst's page takes from the end of a drag to the painted chart, on the demo's release."""

import json
import random
import shutil
import statistics
import sys

from playwright.sync_api import Page, sync_playwright

from overlook_pg.web import serving

TARGET_MS = 150
ZOOMS = 30
WARM_UPS = 2
CHARTS = {"histogram": "x=dep_delay", "heatmap": "x=dep_delay&y=distance"}

# The clock starts at the browser's own time for the release of the button, and stops after the next frame.
_STOPWATCH = """() => {
  window.lap = new Promise((resolve) => addEventListener("pointerup", (release) => {
    const stop = () => resolve(performance.now() - release.timeStamp);
    const painted = () => requestAnimationFrame(() => setTimeout(stop));
    document.querySelector(".explorer").addEventListener("drawn", painted, { once: true });
  }, { once: true, capture: true }));
}"""
_PLOT = """() => {
  const { chart } = document.querySelector(".explorer .chart");
  return chart.toWindow(chart.panels().at(-1));
}"""


def measure(analyst_dsn: str) -> dict[str, float]:
    """`median_ms` and `p95_ms` are the histogram's. The heat map's have the prefix `heatmap_`."""
    figures: dict[str, float] = {"target_ms": TARGET_MS, "zooms": ZOOMS}
    with serving(analyst_dsn) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, columns in CHARTS.items():
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.goto(f"{address}#release=flights&{columns}")
            chance = random.Random(1)
            laps = [_zoom(page, chance) for _ in range(WARM_UPS + ZOOMS)][WARM_UPS:]
            prefix = "" if name == "histogram" else f"{name}_"
            figures[f"{prefix}median_ms"] = round(statistics.median(laps), 1)
            figures[f"{prefix}p95_ms"] = round(statistics.quantiles(laps, n=20, method="inclusive")[-1], 1)
            page.close()
        browser.close()
    return figures


def _zoom(page: Page, chance: random.Random) -> float:
    """Drags over a new range that starts among the common values, then goes back."""
    _settle(page)
    plot = page.evaluate(_PLOT)
    page.evaluate(_STOPWATCH)
    start, end, top = chance.uniform(0.005, 0.08), chance.uniform(0.12, 0.7), chance.uniform(0.2, 0.7)
    page.mouse.move(plot["left"] + start * plot["width"], plot["top"] + 0.99 * plot["height"])
    page.mouse.down()
    page.mouse.move(plot["left"] + end * plot["width"], plot["top"] + top * plot["height"])
    page.wait_for_timeout(50)
    page.mouse.up()
    lap: float = page.evaluate("window.lap")
    _settle(page)
    page.go_back()
    page.wait_for_selector(".filters .chip", state="detached")
    return lap


def _settle(page: Page) -> None:
    page.wait_for_selector(".explorer .marks")
    page.wait_for_selector("[aria-busy=true]", state="detached")
    page.wait_for_timeout(50)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1]), indent=2))
