"""How long the analyst's page takes from the end of a drag to the painted chart, on the demo's release."""

import random

from playwright.sync_api import Page

from benchmarks.page_click import settle

TARGET_MS = 150
ZOOMS = 30
WARM_UPS = 2
CHARTS = {"histogram": "x=dep_delay", "heat map": "x=dep_delay&y=distance"}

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


def laps(page: Page, address: str, columns: str) -> list[float]:
    page.set_viewport_size({"width": 1440, "height": 900})
    page.goto(f"{address}#release=flights&{columns}&whole=true")
    page.reload()
    chance = random.Random(1)
    return [_zoom(page, chance) for _ in range(WARM_UPS + ZOOMS)][WARM_UPS:]


def _zoom(page: Page, chance: random.Random) -> float:
    """Drags over a new range that starts among the common values, then goes back."""
    settle(page)
    plot = page.evaluate(_PLOT)
    page.evaluate(_STOPWATCH)
    start, end, top = chance.uniform(0.005, 0.08), chance.uniform(0.12, 0.7), chance.uniform(0.2, 0.7)
    page.mouse.move(plot["left"] + start * plot["width"], plot["top"] + 0.99 * plot["height"])
    page.mouse.down()
    page.mouse.move(plot["left"] + end * plot["width"], plot["top"] + top * plot["height"])
    page.wait_for_timeout(50)
    page.mouse.up()
    lap: float = page.evaluate("window.lap")
    settle(page)
    page.go_back()
    page.wait_for_selector(".filters .chip", state="detached")
    return lap
