"""How long the analyst's overview takes from a click until every chart is painted, on the demo's release."""

import random

from playwright.sync_api import Page

TARGET_MS = 300
ROUNDS = 40
VIEWPORT = {"width": 1440, "height": 1100}  # all ten cards are on the screen

# The clock starts at the browser's own time for the release of the button, and stops after the frame
# that follows the last chart.
_STOPWATCH = """() => {
  window.lap = new Promise((resolve, reject) => addEventListener("pointerup", (release) => {
    setTimeout(() => reject(new Error(`not painted at ${location}: ${document.body.innerText}`)), 30_000);
    const waiting = new Set(document.querySelectorAll(".card .chart"));
    const stop = () => resolve(performance.now() - release.timeStamp);
    addEventListener("drawn", function drawn({ target }) {
      if (!waiting.delete(target) || waiting.size) return;
      removeEventListener("drawn", drawn);
      requestAnimationFrame(() => setTimeout(stop));
    });
  }, { once: true, capture: true }));
}"""
_BARS = """({ chart }) =>
  chart.panels()[0].boxes.map((box) => ({ ...chart.toWindow(box), state: box.datum.state }))"""


def laps(page: Page, address: str, rounds: int = ROUNDS) -> tuple[list[float], list[float]]:
    """Milliseconds for first clicks, and for second ones in another chart, which make two filters."""
    page.set_viewport_size(VIEWPORT)
    page.goto(f"{address}#release=flights")
    chance, found = random.Random(1), []
    for _ in range(rounds):
        settle(page)
        found.append([_click(page, card, chance) for card in chance.sample(range(10), 2)])
        page.get_by_role("button", name="Clear all").click()
    first, second = zip(*found, strict=True)
    return list(first), list(second)


def settle(page: Page) -> None:
    page.wait_for_selector(".chart .marks")
    page.wait_for_selector("[aria-busy=true]", state="detached")
    page.wait_for_timeout(50)


def _click(page: Page, card: int, chance: random.Random) -> float:
    """On any bar that noise cannot explain, however small."""
    bars = page.locator(".card .chart").nth(card).evaluate(_BARS)
    bar = chance.choice([each for each in bars if each["state"] == "clear"] or bars)
    page.mouse.move(bar["left"] + bar["width"] / 2, bar["top"] + bar["height"] / 2)
    page.evaluate(_STOPWATCH)
    page.mouse.down()
    page.mouse.up()
    lap: float = page.evaluate("window.lap")
    settle(page)
    return lap
