"""Drives a page as a reader would, and reads back what Vega drew."""

from playwright.sync_api import expect
from psycopg.rows import dict_row

MAIN = ".explorer .chart"

# Heights and colours are read from the scene's items, not from the data that was sent.
_DRAWN = """(node) => {
  const items = [];
  const visit = (mark) => {
    if (mark.marktype === "group") return mark.items.forEach((group) => group.items.forEach(visit));
    if (mark.role !== "mark") return;
    for (const item of mark.items) {
      const { x, y, y2, width, height, fill, opacity, startAngle, endAngle } = item;
      const look = { x, y, y2, width, height, fill, opacity, startAngle, endAngle };
      items.push({ ...item.datum, ...look, mark: mark.name });
    }
  };
  visit(node.chart.view.scenegraph().root);
  return items;
}"""
_CENTRE = """(node, [panel, across, up]) => {
  const { boxes } = node.chart.panels().at(panel);
  const found = boxes.find(({ datum }) => datum.across === across && (datum.up ?? 0) === up);
  const box = node.chart.toWindow(found);
  return [box.left + box.width / 2, box.top + box.height / 2];
}"""
_SETTLED = """() => new Promise((resolve) => {
  let calm = 0;
  const look = () => {
    calm = document.querySelector("[aria-busy=true], .page-skeleton") ? 0 : calm + 1;
    if (calm > 3) resolve();
    else requestAnimationFrame(look);
  };
  look();
})"""


def card(column):
    return f'.card[data-column="{column}"]'


def ask(connection, statement, *values):
    with connection.cursor(row_factory=dict_row) as cursor:
        return cursor.execute(statement, values or None).fetchall()


def intervals(rows):
    return [(row["count"], row["ci_low"], row["ci_high"]) for row in rows]


class Driver:
    def __init__(self, page):
        self.page = page
        self.problems = []
        self.requests = []
        page.on(
            "console",
            lambda message: message.type in ("error", "warning") and self.problems.append(message.text),
        )
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", self._note_request)

    def _note_request(self, request):
        if not request.url.endswith("/api/releases"):  # which the page asks now and then
            self.requests.append(request.url)

    def open(self, address):
        self.page.goto(address)
        return self.settle()

    def settle(self):
        expect(self.page.locator("[aria-busy=true], .page-skeleton")).to_have_count(0, timeout=30_000)
        self.page.evaluate(_SETTLED)
        return self

    def drawn(self, chart=MAIN, mark="targets"):
        self.page.locator(chart).scroll_into_view_if_needed()
        self.settle()
        return [item for item in self.page.locator(chart).evaluate(_DRAWN) if mark in item["mark"]]

    def centre(self, across, up=0, chart=MAIN, panel=-1):
        return self.page.locator(chart).evaluate(_CENTRE, [panel, across, up])

    def drag(self, start, end, chart=MAIN, panel=-1):
        """Each end is a bucket's place, or an (across, up) pair."""
        self.page.locator(chart).scroll_into_view_if_needed()
        self.settle()
        for place, act in [(start, self.page.mouse.down), (end, self.page.mouse.up)]:
            pair = place if isinstance(place, tuple) else (place, 0)
            self.page.mouse.move(*self.centre(*pair, chart, panel))
            act()
        self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def tab_to(self, selector, key="Tab"):
        self.settle()
        for _ in range(30):
            self.page.keyboard.press(key)
            if self.page.locator(f"{selector}:focus").count():
                return
        raise AssertionError(f"the keyboard does not reach {selector}")

    def choose(self, name, option):
        self.page.get_by_role("combobox", name=name, exact=True).select_option(label=option)
        self.settle()

    def type(self, name, text):
        self.page.get_by_role("textbox", name=name, exact=True).fill(text)
        self.settle()

    def text(self, selector):
        return " ".join(self.page.locator(selector).inner_text().split())

    def download(self, name):
        with self.page.expect_download() as pending:
            self.page.get_by_role("button", name=f"Download {name}").last.click()
        return pending.value.path().read_bytes()

    def overflows(self):
        return self.page.evaluate(
            "document.documentElement.scrollWidth > document.documentElement.clientWidth"
        )
