"""`overlook plot`, and the charts as notebooks get them."""

import json
from itertools import pairwise
from xml.etree import ElementTree

import pytest
import vl_convert

from overlook_pg import charts
from overlook_pg.charts.buckets import Bucket, short_edges, stops_of
from overlook_pg.charts.rendering import to_html, to_svg
from overlook_pg.charts.theme import percent_text
from overlook_pg.cli.main import run
from overlook_pg.client import Client
from tests.web.driver import ask, intervals


@pytest.fixture
def plot(listed_flights_db):
    return lambda *arguments: run(
        ["plot", "flights", *map(str, arguments), "-d", listed_flights_db.dsn("analyst")]
    )


def svg_texts(svg):
    return {
        text
        for node in ElementTree.fromstring(svg).iter()
        if node.tag.endswith("text")
        for text in node.itertext()
    }


@pytest.mark.parametrize(
    ("arguments", "texts"),
    [
        (["dep_delay", "--log", "--buckets", 10], {"flights: dep_delay", "100%", "100k"}),
        (["origin", "--pie"], {"flights: origin", "JFK"}),
        (["hour", "origin"], {"flights: hour and origin", "LGA"}),
        (["dep_delay", "--by", "origin"], {"origin: EWR", "origin: LGA"}),
        (["hour", "month", "--by", "origin"], {"flights: hour and month by origin", "origin: JFK"}),
        (["carrier", "--filter", '{"origin": "JFK"}'], {'Filter: {"origin": "JFK"}', "B6"}),
    ],
)
def test_each_kind_of_chart_is_written(plot, tmp_path, arguments, texts):
    assert plot(*arguments, "-o", tmp_path / "chart.svg") == 0
    assert texts <= svg_texts((tmp_path / "chart.svg").read_text())


def test_png_and_html(plot, tmp_path, driver, listed_flights_db):
    assert plot("origin", "-o", tmp_path / "chart.PNG") == plot("origin", "-o", tmp_path / "chart.html") == 0
    assert (tmp_path / "chart.PNG").read_bytes().startswith(b"\x89PNG")
    driver.page.goto((tmp_path / "chart.html").as_uri())
    bars = driver.page.locator(".targets_marks path")
    bars.first.wait_for()
    drawn = bars.evaluate_all("(paths) => paths.map((path) => path.__data__.datum)")
    assert intervals(drawn) == intervals(
        ask(listed_flights_db.analyst, "SELECT * FROM private_histogram('flights', 'origin')")
    )


def test_a_label_cannot_end_the_script_of_an_html_file(tmp_path, driver):
    label = "</script><p id=out>"
    row = {"bucket": 1, "label": label, "low": label, "high": label, "count": 5, "ci_low": 1, "ci_high": 9}
    (tmp_path / "chart.html").write_text(to_html(charts.histogram_spec([row], label)))
    driver.page.goto((tmp_path / "chart.html").as_uri())
    assert driver.page.locator(".role-axis-title").text_content() == label
    assert driver.page.locator("#out").count() == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["origin", "-o", "chart.pdf"], ".png, .svg or .html"),
        (["origin", "-o", "absent/chart.svg"], "cannot write"),
        (["orign", "-o", "chart.svg"], 'Did you mean "origin"?'),
        (["air_time", "--filter", '{"origin": "JFK"}', "-o", "chart.svg"], "synopsis"),
        (["hour", "--filter", '{"hour": {">": 99}}', "-o", "chart.svg"], "no bucket"),
        (["hour", "--filter", "origin=JFK", "-o", "chart.svg"], "the filter"),
        (["hour", "origin", "--pie", "-o", "chart.svg"], "a pie shows one column"),
    ],
)
def test_refusals_write_nothing(plot, tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert plot(*arguments) == 1
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_the_clients_results_draw_themselves(listed_flights_db):
    client = Client(listed_flights_db.analyst)
    for result, name in [
        (client.histogram("flights", "origin"), "bars"),
        (client.heatmap("flights", "hour", "origin"), "cells"),
    ]:
        bundle = json.loads(json.dumps(result._repr_mimebundle_()))
        assert intervals(bundle["application/vnd.vegalite.v5+json"]["datasets"][name]) == intervals(
            result.to_dicts()
        )
        assert "JFK" in svg_texts(bundle["image/svg+xml"])
        as_notebooks_draw = vl_convert.vegalite_to_svg(bundle["application/vnd.vegalite.v5+json"], "5.16")
        assert "JFK" in svg_texts(as_notebooks_draw)


@pytest.mark.parametrize(
    ("edges", "short"),
    [
        (["2013-12-30", "2013-12-31", "2014-01-01"], ["Dec 30, 2013", "Dec 31", "Jan 1, 2014"]),
        (["2013-01-01T00:00:00-05:00", "2013-07-01T00:00:00-04:00"], ["Jan 2013", "Jul"]),
        (["2013-01-01 06:00:00", "2013-01-01 06:30:00"], ["Jan 1, 2013 06:00", "Jan 1 06:30"]),
        (["06:00:00", "06:15:00"], ["06:00", "06:15"]),
        (["0.10", "2013-99-99"], ["0.10", "2013-99-99"]),
    ],
)
def test_edges_lose_only_what_none_needs(edges, short):
    assert short_edges(edges) == short


@pytest.mark.parametrize(
    ("edges", "widths"),
    [
        (["-5", "0", "10", "20", "21"], [0.5, 1, 1, 0.25]),
        (["5", "10", "20", "30", None], [0.5, 1, 1, 1]),
        (["2013-01-01", "2013-02-01", "2013-03-01", "2013-04-01"], [1, 1, 1]),
        (["2013-01-01", "2013-01-15", "2013-01-29", "2013-02-05"], [1, 1, 0.5]),
        (["18:00:00", "20:00:00", "22:00:00", "23:30:00"], [1, 1, 0.75]),
        (["0", "1", "10", "100", "101"], [1, 1, 1, 1]),
        (["A", "B", "M", "Z"], [1, 1, 1]),
    ],
)
def test_only_an_end_that_is_cut_short_is_drawn_narrower(edges, widths):
    buckets = [Bucket(f"[{low}, {high})", low, high) for low, high in pairwise(edges)]
    assert [end - start for start, end in pairwise(stops_of(buckets))] == pytest.approx(widths)


def test_a_small_chart_names_each_of_a_few_long_categories():
    names = [f"{ward} ward of the northern hospital" for ward in ("First", "Second", "Third", "Fourth")]
    rows = [
        {"bucket": at, "label": name, "low": name, "high": name, "count": 5, "ci_low": 1, "ci_high": 9}
        for at, name in enumerate(names)
    ]
    texts = svg_texts(to_svg(charts.histogram_spec(rows, "ward", width=290, compact=True)))
    assert {text[:5] for text in texts if text.endswith("…")} == {name[:5] for name in names}


def test_shares_are_rounded_outwards():
    assert percent_text(0.16219, 0.16221) == "16.2% to 16.3%"
    assert percent_text(0, 1) == "0% to 100%"
