"""No text takes a server down, whether it is a category or a user's filter."""

import json

import httpx
import pytest

from overlook_pg.charts import rendering
from overlook_pg.client import Client
from overlook_pg.web import curating, serving
from tests.cli.running import succeeds
from tests.server.helpers import EXACT
from tests.web.test_guards import client_for
from tests.web.test_plot import svg_texts

NAME = "wo\vrd"
CONTROLS = "".join(map(chr, [*range(1, 32), *range(127, 160), 0x2028, 0x202E, 0xFFFE, 0xFFFF, 0x10FFFF]))
WORDS = ["a\vb", CONTROLS, "&#11;]]>", "", "W" * 20_000]
VIEW = {"release": "odd", "x": NAME}


@pytest.fixture(scope="module")
def db(module_db):
    module_db.curator.execute(
        f'CREATE TABLE odd AS SELECT word AS "{NAME}", word AS other FROM unnest(%s::text[]) AS word', [WORDS]
    )
    columns = {NAME: {"values": WORDS}, "other": {"boundaries": ["a"]}}
    module_db.publish(
        "odd", "odd", {"epsilon": EXACT, "columns": columns, "synopses": [{"columns": list(columns)}]}
    )
    return module_db


@pytest.fixture(scope="module")
def download(db):
    with serving(db.dsn("analyst")) as address, httpx.Client(base_url=address, trust_env=False) as page:
        yield lambda kind, **view: page.post(f"api/download/{kind}", json=VIEW | view, timeout=90)


@pytest.mark.parametrize(
    "view",
    [{"pie": True}, {"x": "other", "by": NAME}, {"y": "other", "filter": {"other": {"<": "b\v\uffff"}}}],
    ids=["pie", "trellis", "filter"],
)
def test_the_page_draws_any_text(download, view):
    assert download("png", **view).content.startswith(b"\x89PNG")


def test_plot_and_notebooks_show_the_escape(db, tmp_path):
    succeeds("plot", "odd", NAME, "-o", tmp_path / "odd.svg", "-d", db.dsn("analyst"))
    notebook = Client(db.analyst).histogram("odd", NAME)._repr_mimebundle_()
    for svg in ((tmp_path / "odd.svg").read_text(), notebook["image/svg+xml"]):
        assert {r"a\x0bb", r"wo\x0brd", "&#11;]]>"} <= svg_texts(svg)


def test_a_painter_that_aborts_or_hangs_costs_one_download(download, monkeypatch):
    monkeypatch.setattr(rendering, "_drawable", lambda spec: spec)
    assert download("png").json()["error"]["message"] == "the chart could not be drawn as PNG"
    monkeypatch.setattr(rendering, "PAINT_SECONDS", 0.01)
    assert "took more than" in download("svg").json()["error"]["detail"]
    assert download("csv").status_code == 200


def test_the_pages_csv_tells_empty_text_from_null(download):
    assert '\n4,"","","",' in download("csv").text
    assert ",a,," in download("csv", x="other").text


@pytest.mark.parametrize("text", ["\0", "\ud800"], ids=["NUL", "surrogate"])
def test_text_that_postgresql_would_not_take_gets_a_message(db, tmp_path, text):
    policy = {"epsilon": 1, "columns": {"other": {"boundaries": ["a"]}}}
    odd_policy = {"epsilon": 1, "columns": {"other": {"values": [text]}}}
    preview = {"policy": json.dumps(policy), "x": "other"}
    with (
        serving(db.dsn("analyst")) as analyst,
        curating(db.dsn("curator"), "odd", tmp_path / "policy.json") as curator,
    ):
        for address, route, body in [
            (analyst, "download/png", VIEW | {"filter": {NAME: text}}),
            (analyst, "download/csv", VIEW | {"x": text}),
            (analyst, "count", {"release": text}),
            (curator, "preview", preview | {"x": text}),
            (curator, "preview", preview | {"filter": {NAME: text}}),
            (curator, "preview", preview | {"policy": json.dumps(odd_policy)}),
            (curator, "publish", {"policy": json.dumps(policy), "release": text}),
        ]:
            with client_for(address) as page:
                headers = {"content-type": "application/json"}
                answer = page.post(f"/api/{route}", content=json.dumps(body), headers=headers)
            assert answer.status_code == 200, (route, body)
            assert answer.json()["error"]["message"]
