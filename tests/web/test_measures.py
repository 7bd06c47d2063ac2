"""The analyst's page on the demo's release: any two filters, means and sums, and where a chart opens."""

import csv
import io
import json
from urllib.parse import quote

import httpx
import pytest

from overlook_pg.client import Client
from overlook_pg.rounding import rounded
from overlook_pg.web import serving
from overlook_pg.web.analyst.drawing import draw
from overlook_pg.web.analyst.view import View
from tests.cli.running import fails, succeeds
from tests.web.driver import MAIN, ask, card, intervals
from tests.web.test_plot import svg_texts

JFK = {"origin": ["JFK"]}


@pytest.fixture(scope="module")
def address(flights_db):
    with serving(flights_db.dsn("analyst")) as address:
        yield address


@pytest.fixture
def show(driver, address):
    return lambda fields, filter=None: driver.open(
        f"{address}#release=flights&{fields}&filter={quote(json.dumps(filter or {}))}"
    )


@pytest.fixture
def client(flights_db):
    return Client(flights_db.analyst)


def drawing(client, x, **fields):
    return draw(client, View(release="flights", x=x, **fields))


def measured(rows, statistic):
    return [(row[statistic], row[f"{statistic}_ci_low"], row[f"{statistic}_ci_high"]) for row in rows]


def shown_number(number):
    return f"{number:,f}".replace("-", "\N{MINUS SIGN}")


def test_every_chart_follows_two_clicks_and_they_agree(new_driver, address, client, flights_db):
    driver = new_driver(1440, 1100).open(address)
    assert "Total ε 4 δ 10⁻⁶" in driver.text(".figures")
    assert "Protects one row" in driver.text(".head")
    names = driver.page.locator(".card").evaluate_all("(cards) => cards.map((card) => card.dataset.column)")
    in_table = [each.name for each in flights_db.curator.execute("TABLE flights LIMIT 0").description]
    assert names == [name for name in in_table if name in names]
    assert len(names) == 10
    assert driver.page.locator(".combination").count() == 0

    driver.drag(1, 1, f"{card('origin')} .chart")
    driver.drag(5, 7, f"{card('month')} .chart")
    chosen = JFK | {"month": {">=": "6", "<": "9"}}
    assert driver.page.locator(".card.ignoring").count() == 0
    total = client.count("flights", filter=chosen).value
    assert f"{total:,}" in driver.text(".matching")
    for name in ("carrier", "dest", "hour"):
        drawn = driver.drawn(f"{card(name)} .chart")
        assert intervals(drawn) == intervals(client.histogram("flights", name, filter=chosen).to_dicts())
    missing = client.null_count("flights", "dep_delay", filter=chosen).value
    assert f"Missing {missing:,}" in driver.text(card("dep_delay"))

    driver.drag(2, 2, f"{card('hour')} .chart")
    driver.press("Remove the filter on month")
    nobody = client.count("flights", filter=JFK | {"hour": 2})
    assert (f"{nobody.value} ±" in driver.text(".matching")) == (nobody.ci_low > 0)


def test_a_mean_is_a_line_in_its_interval_with_no_idle_digits(show, client):
    driver = show("x=carrier", JFK)
    driver.choose("Show", "Mean of dep_delay")
    rows = client.measure_buckets("flights", "dep_delay", "carrier", filter=JFK).to_dicts()
    bands, levels = driver.drawn(), driver.drawn(mark="levels")
    assert [band["mean"] for band in bands] == [row["mean"] for row in rows]
    at = {row["x_label"]: place for place, row in enumerate(rows)}
    assert sum(band["state"] == "unknown" for band in bands) == sum(not row["mean"] for row in rows) > 0
    big, other = (next(each for each in levels if each["place"] == name) for name in ("9E", "DL"))
    per_minute = (other["y"] - big["y"]) / (big["mean"] - other["mean"])
    assert bands[at["9E"]]["height"] == pytest.approx((big["ci_high"] - big["ci_low"]) * per_minute)

    driver.page.mouse.move(*driver.centre(at["9E"]))
    value, low, high, _ = rounded(*measured(rows, "mean")[at["9E"]])
    assert value.as_tuple().exponent == -1
    assert f"Mean {low} to {high} 99% interval, around {value}" in driver.text("#tooltip")
    overall = rounded(*client.mean("flights", "dep_delay", filter=JFK).rows[0])
    assert f"Mean of dep_delay {overall.value} ± {overall.margin}" in driver.text(".matching")
    assert "Values of dep_delay are clamped to [\N{MINUS SIGN}30, 300]" in driver.text(".filters")

    lines = list(csv.DictReader(io.StringIO(driver.download("CSV").decode("utf-8-sig"))))
    assert float(lines[at["9E"]]["mean"]) == rows[at["9E"]]["mean"]
    driver.press("Pie")
    assert "Not a pie, since means are not parts of a whole" in driver.text(".explorer")
    driver.choose("Show", "Sum of distance")
    slices = driver.drawn()
    total = client.sum("flights", "distance", filter=JFK | {"carrier": list(at)})
    assert sum(each["sum"] for each in slices) == pytest.approx(total.value)
    assert shown_number(rounded(*total.rows[0]).value) in driver.text(MAIN)


def test_a_heat_map_of_means_hides_the_vague_ones(show, client):
    driver = show("x=origin&y=carrier&measure=dep_delay")
    rows, cells = (
        client.measure_buckets("flights", "dep_delay", "origin", "carrier").to_dicts(),
        driver.drawn(),
    )
    assert [cell["mean"] for cell in cells] == [row["mean"] for row in rows]
    sharp = [mean is not None and high - low <= 22 for mean, low, high in measured(rows, "mean")]
    assert [cell["opacity"] == 1 for cell in cells] == sharp
    assert "margins over 11" in driver.text(".doubt")
    driver.drag(30, 59, panel=0)
    bright = [cell["mean"] for cell in driver.drawn() if cell["opacity"] == 1]
    faded = [cell["mean"] for cell in driver.drawn() if 0 < cell["opacity"] < 1]
    assert min(bright) > max(faded)


def test_a_measure_takes_the_place_of_a_column(client):
    two = drawing(client, "hour", measure="distance", filter=JFK | {"month": 3})
    assert two.filter == {"month": 3}
    assert "with hour and month and the measure distance" in two.unfiltered["origin"]
    three = drawing(client, "hour", y="month", by="origin", measure="distance")
    assert three.quantity.is_count
    assert "no synopsis holds the measure distance with hour and month and origin" in three.instead


@pytest.mark.parametrize("fields", [{}, {"compact": True}, {"compact": True, "measure": "distance"}])
def test_a_chart_opens_where_the_rows_are_and_its_sql_says_so(client, flights_db, fields):
    found = drawing(client, "dep_delay", **fields)
    rows = found.answer.rows
    assert 240 <= int(rows[-1]["high"]) <= 420
    assert len(rows) >= 10
    again = ask(flights_db.analyst, found.sql())
    assert [row[found.quantity.statistic] for row in again] == [row[found.quantity.statistic] for row in rows]


def test_the_range_holds_still_under_a_filter_and_widens_for_its_rows(client):
    def end(**fields):
        return int(drawing(client, "distance", buckets=50, **fields).answer.rows[-1]["high"])

    assert end() == end(filter={"carrier": "EV"}) == end(filter={"carrier": "OO"}) < 3000
    assert end(filter={"dest": "HNL"}) == end(log=True) == end(whole=True) == 5000
    assert end(filter={"distance": {">=": 100}}) == 5000


def test_the_cumulative_share_counts_the_hidden_tail(client):
    rows = drawing(client, "dep_delay").answer.rows
    assert rows[-1]["cdf"] == pytest.approx(
        sum(row["count"] for row in rows) / client.count("flights", filter={"dep_delay": {">=": -60}}).value,
        abs=5e-4,
    )


def test_the_whole_range_is_a_click_away(show):
    driver = show("x=dep_delay")
    assert "where nearly all the rows are" in driver.text(".explorer")
    driver.press("Show the whole range")
    assert driver.drawn()[-1]["place"] == "[1350, 1380)"
    driver.press("Fit to the rows")
    assert driver.drawn()[-1]["place"] != "[1350, 1380)"


def test_time_is_cut_and_labelled_by_the_calendar(client):
    def labels(found):
        return next(each["value"] for each in found.spec["params"] if each["name"] == "x_labels")

    assert labels(drawing(client, "time_hour", width=1200))[:4] == ["Jan 2013", "Feb", "Mar", "Apr"]
    for most, months in [(25, range(1, 13)), (5, range(1, 13, 3))]:
        rows = drawing(client, "time_hour", buckets=most).answer.rows
        assert [row["low"][:19] for row in rows] == [f"2013-{month:02}-01 00:00:00" for month in months]
        assert sum(row["count"] for row in rows) == sum(
            row[4] for row in client.histogram("flights", "time_hour")
        )


def test_joined_months_leave_no_stubs(client):
    rows = drawing(client, "month", buckets=6).answer.rows
    assert [int(row["low"]) for row in rows] == [1, 3, 5, 7, 9, 11]


def test_a_compact_chart_still_comes_with_its_facts(address, client):
    view = {"release": "flights", "x": "dest", "compact": True}
    reply = httpx.post(f"{address}api/chart", json=view, trust_env=False, timeout=90).json()
    assert reply["missing"] == client.null_count("flights", "dest").to_dicts()[0]
    assert reply["distinct"]["count"] == client.distinct_count("flights", "dest").value


def test_a_filtered_card_has_no_distinct_count_of_the_whole_release(address):
    view = {"release": "flights", "x": "dest", "compact": True, "filter": {"origin": "JFK"}}
    reply = httpx.post(f"{address}api/chart", json=view, trust_env=False, timeout=90).json()
    assert "missing" in reply
    assert "distinct" not in reply


def test_a_refused_view_spares_the_others_in_its_request(address):
    views = [{"release": "flights", "x": name} for name in ("origin", "orgin", "month")]
    reply = httpx.post(f"{address}api/charts", json={"views": views}, trust_env=False, timeout=90).json()
    first, refused, last = reply["replies"]
    assert [len(each["spec"]["datasets"]["bars"]) for each in (first, last)] == [3, 12]
    assert "origin" in refused["error"]["hint"]


def test_plot_draws_a_measure_and_says_what_it_leaves_out(flights_db, tmp_path):
    plot = ["plot", "flights", "-o", tmp_path / "chart.svg", "-d", flights_db.dsn("analyst")]
    said = succeeds(*plot, "air_time", "--by", "origin", "--mean", "dep_delay").err
    assert "--whole shows the rest" in said
    texts = svg_texts((tmp_path / "chart.svg").read_text())
    assert {"flights: mean of dep_delay by air_time by origin", "origin: JFK"} <= texts
    assert any("clamped to [-30, 300]" in text for text in texts)
    assert 'Did you mean "distance"?' in fails(*plot, "hour", "--sum", "distanc")
    assert "dep_delay can be negative" in fails(*plot, "origin", "--pie", "--sum", "dep_delay")
    assert "only counts" in fails(*plot, "origin", "--log", "--mean", "distance")
    assert "no synopsis" in fails(*plot, "hour", "month", "--by", "origin", "--mean", "distance")


def test_the_terminal_rounds_a_mean_and_a_file_does_not(flights_db, client):
    histogram = ["histogram", "flights", "-d", flights_db.dsn("analyst")]
    rows = client.measure_buckets("flights", "dep_delay", "carrier", filter=JFK).to_dicts()
    lines = succeeds(
        *histogram, "carrier", "--mean", "dep_delay", "--filter", json.dumps(JFK)
    ).out.splitlines()
    for line, each in zip(lines[2:-2], measured(rows, "mean"), strict=True):
        expected = ["too", "few"] if each[0] is None else [f"{number:f}" for number in rounded(*each)[::3]]
        assert line.split()[1:3] == expected
    ranged = succeeds(
        *histogram, "hour", "--sum", "distance", "--low", "6", "--high", "8", "--format", "csv"
    ).csv()
    wanted = client.measure_buckets("flights", "distance", "hour", x_edges=[6, 7, 8]).to_dicts()
    assert [(row["label"], float(row["sum"])) for row in ranged] == [
        (row["x_label"], row["sum"]) for row in wanted
    ]
    assert "cannot both" in fails(*histogram, "hour", "--sum", "distance", "--mean", "distance")
