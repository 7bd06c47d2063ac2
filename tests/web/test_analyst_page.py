"""The analyst's page on the real flights."""

import csv
import io
import json
import math
from urllib.parse import parse_qs, quote, urlsplit

import pytest

from overlook_pg.web import serving
from tests.server.helpers import EXACT, publish_query
from tests.web.driver import MAIN, ask, card, intervals

DELAYS = {"dep_delay": {">=": "-20", "<": "100"}}


@pytest.fixture
def sql(listed_flights_db):
    def run(function, *arguments, filter=None):
        places = "".join(", %s" for _ in arguments)
        statement = f"SELECT * FROM private_{function}('flights'{places}, filter => %s::jsonb)"
        return ask(listed_flights_db.analyst, statement, *arguments, filter and json.dumps(filter))

    return run


@pytest.fixture
def show(driver, flights_page):
    def open_view(fields="", filter=None):
        suffix = f"&filter={quote(json.dumps(filter))}" if filter else ""
        return driver.open(f"{flights_page}#release=flights&{fields}{suffix}")

    return open_view


def address_filter(driver):
    return json.loads(parse_qs(urlsplit(driver.page.url).fragment).get("filter", ["{}"])[0])


def shown_sql(driver):
    driver.press("SQL")
    text = driver.page.locator("dialog pre").inner_text()
    driver.press("Close")
    return text


def test_opens_on_an_overview(driver, flights_page, sql, listed_flights_db):
    driver.open(flights_page)
    figures = driver.text(".figures")
    assert f"{sql('count')[0]['count']:,}" in figures
    assert "Total ε 4" in figures
    assert driver.page.locator(".card").count() == len(
        ask(listed_flights_db.analyst, "TABLE overlook.columns")
    )
    assert intervals(driver.drawn(f"{card('month')} .chart")) == intervals(sql("histogram", "month"))
    missing = sql("null_count", "dep_delay")[0]["count"]
    for fact in ("integer", "-60 to 1379", "step 1", "ε", f"Missing {missing:,}"):
        assert fact in driver.text(card("dep_delay"))
    assert intervals(driver.drawn(f"{card('dest')} .chart")) == intervals(sql("histogram", "dest"))
    [distinct] = ask(listed_flights_db.analyst, "SELECT * FROM private_distinct_count('flights', 'dest')")
    shown = distinct["count"] if distinct["ci_low"] > 0 else f"0 to {distinct['ci_high']}"
    assert f"Distinct {shown}" in driver.text(card("dest"))


def test_bars_whiskers_and_cdf_are_drawn_to_the_counts(show, sql):
    driver, rows = show("x=dep_delay&whole=true"), sql("histogram", "dep_delay")
    bars, whiskers, curve = (driver.drawn(mark=mark) for mark in ("targets", "whisker0", "cdf"))
    per_count = max(bar["height"] for bar in bars) / max(row["count"] for row in rows)
    assert [bar["height"] for bar in bars] == pytest.approx([abs(row["count"]) * per_count for row in rows])
    lengths = [(row["ci_high"] - row["ci_low"]) * per_count for row in rows]
    assert [abs(each["y"] - each["y2"]) for each in whiskers] == pytest.approx(lengths)
    base = curve[0]["y"]
    assert [1 - point["y"] / base for point in curve[1:]] == pytest.approx([row["cdf"] for row in rows])
    fills = {(row["ci_low"] > 0, bar["fill"]) for row, bar in zip(rows, bars, strict=True)}
    assert len(fills) == len({fill for _, fill in fills}) == 2


def test_hovering_shows_a_range_and_asks_nothing(show, sql):
    driver, row = show("x=dep_delay&whole=true"), sql("histogram", "dep_delay")[2]
    asked = len(driver.requests)
    driver.page.mouse.move(*driver.centre(2))
    assert f"{row['label']} {row['ci_low']:,} to {row['ci_high']:,} rows" in driver.text("#tooltip")
    assert len(driver.settle().requests) == asked


@pytest.mark.parametrize("column", ["dep_delay", "time_hour", "carrier"])
def test_dragging_zooms_and_back_undoes_it(show, sql, column):
    driver, rows = show(f"x={column}&buckets=50&whole=true"), sql("histogram", column)
    driver.drag(4, 1)
    wanted = {">=": rows[1]["low"], "<": rows[4]["high"]}
    assert address_filter(driver) == {
        column: [row["low"] for row in rows[1:5]] if column == "carrier" else wanted
    }
    zoomed = driver.drawn()
    assert intervals(zoomed) == intervals(sql("histogram", column, filter=address_filter(driver)))
    assert sum(bar["count"] for bar in zoomed) == sum(row["count"] for row in rows[1:5])
    driver.page.go_back()
    assert intervals(driver.settle().drawn()) == intervals(rows)


def test_a_selection_filters_other_charts_or_says_why_not(show, sql):
    driver = show()
    origins, unfiltered = f"{card('origin')} .chart", intervals(driver.drawn(f"{card('air_time')} .chart"))
    driver.drag(1, 1, origins)
    assert address_filter(driver) == {"origin": ["JFK"]}
    assert [bar["state"] for bar in driver.drawn(origins)] == ["aside", "clear", "aside"]
    jfk = {"origin": "JFK"}
    assert f"{sql('count', filter=jfk)[0]['count']:,}" in driver.text(".matching")
    assert intervals(driver.drawn(f"{card('carrier')} .chart")) == intervals(
        sql("histogram", "carrier", filter=jfk)
    )
    assert intervals(driver.drawn(f"{card('air_time')} .chart")) == unfiltered
    assert "Ignores origin: no shared synopsis" in driver.text(card("air_time"))
    driver.drag(1, 1, origins)
    assert address_filter(driver) == {}
    reason = "Not filtered by origin: no synopsis holds it with air_time."
    assert reason in show("x=air_time", jfk).text(".explorer")


def test_the_newest_request_wins(show, sql):
    driver, held = show("x=dep_delay"), []
    driver.page.route("**/api/chart", lambda route: held.append(route), times=1)
    driver.page.evaluate("""() => {
      window.draws = 0;
      document.querySelector(".explorer").addEventListener("drawn", () => window.draws++);
    }""")
    for column in ("distance", "hour", "origin"):
        driver.page.get_by_role("combobox", name="Column", exact=True).select_option(label=column)
    held[0].continue_()
    assert intervals(driver.drawn()) == intervals(sql("histogram", "origin"))
    assert driver.page.evaluate("window.draws") == 1


def test_asking_again_while_a_chart_is_painted_leaves_nothing_busy(show):
    driver = show("x=hour")
    driver.page.locator(".explorer").evaluate("""(node) => {
      const again = () => setTimeout(() => dispatchEvent(new Event("hashchange")));
      node.addEventListener("drawn", again, { once: true });
    }""")
    driver.drag(5, 9)
    assert len(driver.drawn()) == 5


def test_a_pie_gives_shares_as_ranges(show, sql):
    driver = show("x=carrier")
    driver.press("Pie")
    rows, slices = sql("histogram", "carrier"), driver.drawn()
    total = sum(row["count"] for row in rows)
    largest = {row["label"]: row["count"] for row in sorted(rows, key=lambda row: -row["count"])[:8]}
    counts = largest | {"8 others": total - sum(largest.values())}
    assert [(each["place"], each["count"]) for each in slices] == list(counts.items())
    for each in slices:
        assert abs(each["endAngle"] - each["startAngle"]) == pytest.approx(math.tau * each["count"] / total)
        low, high = (float(part.rstrip("%")) for part in each["share"].split(" to "))
        assert low <= 100 * each["count"] / total <= high
        assert each["share"] in driver.text(MAIN)
    driver.drag(8, 8)
    assert address_filter(driver) == {"carrier": [row["low"] for row in rows if row["label"] not in largest]}


def test_a_heat_map_hides_or_whitens_what_noise_could_explain(show, sql):
    driver = show("x=dep_delay&buckets=50&whole=true", DELAYS)
    driver.press("Heat map")
    driver.choose("Y column", "distance")
    rows = sql("heatmap", "dep_delay", "distance", filter=DELAYS)
    signals = [row["count"] / (row["ci_high"] - row["count"]) for row in rows]
    assert intervals(driver.drawn()) == intervals(rows)
    assert [cell["opacity"] for cell in driver.drawn()] == [int(signal >= 1.5) for signal in signals]
    driver.page.get_by_role("slider").fill("3")
    assert [cell["opacity"] for cell in driver.drawn()] == [int(signal >= 3) for signal in signals]
    driver.press("Whiten")
    by_signal = [
        opacity
        for _, opacity in sorted(zip(signals, (cell["opacity"] for cell in driver.drawn()), strict=True))
    ]
    assert by_signal == sorted(by_signal)
    assert (by_signal[0], by_signal[-1]) == (0, 1)
    assert any(0 < opacity < 1 for opacity in by_signal)


def test_a_heat_maps_legend_marks_intervals_and_highlights_cells(show):
    driver = show("x=hour&y=origin")
    cells, strips = driver.drawn(), driver.drawn(mark="strips")
    cell = sorted(cells, key=lambda each: each["count"])[len(cells) // 2]
    driver.page.mouse.move(*driver.centre(cell["across"], cell["up"]))
    [marker] = driver.drawn(mark="marker")
    per_count = (strips[-1]["x"] + strips[-1]["width"]) / strips[-1]["upto"]
    assert marker["opacity"] == 1
    assert marker["x"] == pytest.approx(cell["ci_low"] * per_count, abs=2)
    assert marker["x"] + marker["width"] == pytest.approx(cell["ci_high"] * per_count, abs=2)
    driver.drag(30, 45, panel=0)
    low, high = math.floor(strips[30]["shade"]), math.ceil(strips[45]["upto"])
    bright = [each["opacity"] == 1 for each in driver.drawn()]
    assert any(bright)
    assert bright == [low <= each["count"] <= high for each in cells]


def test_a_heat_map_zooms_swaps_and_survives_as_a_link(show, sql, new_driver):
    driver = show("x=hour&y=origin")
    driver.drag((6, 0), (11, 1))
    chosen = {"hour": {">=": "6", "<": "12"}, "origin": ["EWR", "JFK"]}
    assert address_filter(driver) == chosen
    driver.press("Swap the axes")
    linear = driver.drawn()
    assert intervals(linear) == intervals(sql("heatmap", "origin", "hour", filter=chosen))
    driver.page.get_by_label("Log scale").check()
    logarithmic = driver.drawn()
    assert [cell["fill"] for cell in logarithmic] != [cell["fill"] for cell in linear]
    assert new_driver().open(driver.page.url).drawn() == logarithmic


def test_trellises(show, sql):
    driver = show("x=hour")
    driver.choose("Trellis by", "origin")
    by_panel = sorted(sql("heatmap", "hour", "origin"), key=lambda row: row["y_bucket"])
    assert intervals(driver.drawn()) == intervals(by_panel)
    assert "origin: LGA" in driver.text(MAIN)
    driver.press("Heat map")
    driver.choose("Y column", "month")
    driver.drag((5, 0), (20, 5), panel=2)
    zoom = {"hour": {">=": "5", "<": "21"}, "month": {">=": "1", "<": "7"}}
    panels = [
        sql("heatmap", "hour", "month", filter=zoom | {"origin": each}) for each in ("EWR", "JFK", "LGA")
    ]
    assert intervals(driver.drawn()) == intervals(row for panel in panels for row in panel)
    assert shown_sql(driver).count("private_heatmap") == 3


def test_the_sql_and_the_downloads_hold_what_is_drawn(show, listed_flights_db):
    driver = show("x=dep_delay&buckets=10", DELAYS | {"origin": ["LGA"]})
    drawn = intervals(driver.drawn())
    assert 1 < len(drawn) <= 10
    assert intervals(ask(listed_flights_db.analyst, shown_sql(driver))) == drawn
    lines = csv.DictReader(io.StringIO(driver.download("CSV").decode("utf-8-sig")))
    assert [tuple(map(int, each)) for each in intervals(lines)] == drawn
    assert driver.download("PNG").startswith(b"\x89PNG")
    assert "LGA" in driver.download("SVG").decode()


def test_the_keyboard_alone_explores(show, sql):
    driver, rows = show(), sql("histogram", "hour")
    keyboard = driver.page.keyboard
    driver.page.get_by_role("link", name="Explore hour").press("Enter")
    driver.tab_to(MAIN)
    for key in ("ArrowRight", "ArrowRight", "Shift+ArrowRight", "Shift+ArrowRight"):
        keyboard.press(key)
    assert rows[3]["label"] in driver.page.locator("#announcer").text_content()
    keyboard.press("Enter")
    assert address_filter(driver.settle()) == {"hour": {">=": rows[1]["low"], "<": rows[3]["high"]}}
    assert driver.page.locator(f"{MAIN}:focus").count() == 1


def test_fits_a_phone_where_a_first_tap_only_looks(new_driver, flights_page):
    driver = new_driver(375, 720, has_touch=True, is_mobile=True, device_scale_factor=2)
    for fields in ("", "&x=carrier&pie=true", "&x=hour&y=carrier&by=origin", "&x=hour&y=origin"):
        assert not driver.open(f"{flights_page}#release=flights{fields}").overflows()
    driver.drawn()
    driver.page.touchscreen.tap(*driver.centre(8, 2))
    assert "8 · LGA" in driver.text("#tooltip")
    assert address_filter(driver) == {}
    driver.page.touchscreen.tap(*driver.centre(8, 2))
    assert address_filter(driver.settle()) == {"hour": {">=": "8", "<": "9"}, "origin": ["LGA"]}


def test_bad_addresses_get_a_reason_and_a_way_on(show, driver, flights_page):
    assert 'Did you mean "dep_delay"?' in show("x=dep_dely").text(".explorer .state")
    assert "Multiple is not valid" in show("x=hour&y=origin&multiple=-1").text(".explorer .state")
    assert "Nothing in this range" in show("x=hour", {"hour": {">=": 99}}).text(".explorer .state")
    driver.page.locator(".explorer").get_by_role("button", name="Clear the filters").click()
    assert len(driver.drawn()) == 24
    assert "damaged" in show("filter=%7B%22hour").text("main")
    driver.page.get_by_role("link", name="Start over").click()
    assert driver.settle().text("h1") == "flights"
    assert 'Did you mean "flights"?' in driver.open(f"{flights_page}#release=flihgts").text("main")
    driver.page.get_by_role("link", name="Open flights").click()
    assert driver.settle().text("h1") == "flights"


def test_a_broken_release_leads_to_the_others(db, driver):
    columns, numbers = {"x": {"min": 0, "max": 9, "step": 1}}, "SELECT n % 10 AS x, n % 37 AS person"
    rows = f"{numbers} FROM generate_series(1, 100) AS n"
    publish_query(db, "broken", rows, columns, storage="virtual")
    publish_query(db, "sound", rows, columns, EXACT, distinct=[{"column": "person"}])
    db.curator.execute("DROP TABLE broken")
    with serving(db.dsn("analyst")) as address:
        assert "has been dropped" in driver.open(address).text("main")
        driver.page.get_by_role("link", name="Open sound").click()
        assert driver.settle().text(".figures > div:last-child").split()[:3] == ["Distinct", "person", "37±"]
