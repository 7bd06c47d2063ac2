"""The routes behind the analyst's page."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from fastapi import FastAPI, Response
from pydantic import Field

from overlook_pg.charts.rendering import to_png, to_svg
from overlook_pg.client import Client
from overlook_pg.errors import OverlookError
from overlook_pg.web.analyst import facts
from overlook_pg.web.analyst.catalog import Catalog, Catalogs, edition
from overlook_pg.web.analyst.drawing import draw
from overlook_pg.web.analyst.facts import Facts
from overlook_pg.web.analyst.login import require_plain_analyst
from overlook_pg.web.analyst.pool import Pool
from overlook_pg.web.analyst.view import View
from overlook_pg.web.shell import Body, Filter, Name, described, new_app, reply


class Selection(Body):
    release: Name
    filter: Filter = Field(default_factory=dict)
    measure: Name | None = None
    statistic: Literal["mean", "sum"] = "mean"


class Views(Body):
    views: list[View] = Field(max_length=16)


@contextmanager
def analyst_app(dsn: str | None) -> Iterator[FastAPI]:
    require_plain_analyst(dsn)
    with Pool(dsn) as pool:
        yield _routes(pool)


def _routes(pool: Pool) -> FastAPI:
    app = new_app("analyst")
    catalogs = Catalogs()

    @app.post("/api/releases")
    def releases() -> Response:
        with pool.client() as client:
            listings = catalogs.listings(client)
        return reply({"releases": [each | {"edition": edition(each)} for each in listings]})

    @app.post("/api/release")
    def release(asked: Selection) -> Response:
        with pool.client() as client:
            return reply(facts.of_release(client, catalogs.get(client, asked.release, seconds=0)))

    @app.post("/api/count")
    def count(asked: Selection) -> Response:
        with pool.client() as client:
            catalog = catalogs.get(client, asked.release)
            catalog.require(asked.filter)
            quantity = None if asked.measure is None else catalog.quantity(asked.statistic, asked.measure)
            return reply(facts.of_selection(client, catalog, asked.filter, quantity))

    def each(asked: Views, answer: Callable[[Client, Catalog, View], Facts]) -> Response:
        """A view that is refused leaves the others their answers."""
        replies = []
        with pool.client() as client:
            for view in asked.views:
                try:
                    replies.append(answer(client, catalogs.get(client, view.release), view))
                except OverlookError as error:
                    replies.append({"error": described(error)})
        return reply({"replies": replies})

    @app.post("/api/chart")
    def chart(view: View) -> Response:
        with pool.client() as client:
            catalog = catalogs.get(client, view.release)
            drawn = _chart(client, catalog, view)
            return reply(drawn | (_facts(client, catalog, view) if view.compact else {}))

    @app.post("/api/charts")
    def charts(asked: Views) -> Response:
        return each(asked, _chart)

    @app.post("/api/facts")
    def column_facts(asked: Views) -> Response:
        return each(asked, _facts)

    @app.post("/api/download/{kind}")
    def download(kind: Literal["csv", "png", "svg"], view: View) -> Response:
        with pool.client() as client:
            drawing = draw(client, view, catalog=catalogs.get(client, view.release))
        if kind == "csv":
            return Response(drawing.csv().encode("utf-8-sig"), media_type="text/csv")
        if kind == "svg":
            return Response(to_svg(drawing.standalone()), media_type="image/svg+xml")
        return Response(to_png(drawing.standalone()), media_type="image/png")

    return app


def _chart(client: Client, catalog: Catalog, view: View) -> Facts:
    drawing = draw(client, view, catalog=catalog)
    shown = ("spec", "axes", "unfiltered", "widened", "faint", "opened", "instead", "pie")
    return {key: getattr(drawing, key) for key in shown} | {
        "sql": drawing.sql(),
        "notes": drawing.own_notes,
        "statistic": drawing.quantity.statistic,
        "edition": edition(catalog.listing),
    }


def _facts(client: Client, catalog: Catalog, view: View) -> Facts:
    """Under the same conditions as the view's chart."""
    catalog.require([*view.plotted, *view.filter])
    measure = view.measure if catalog.holds(view.plotted, view.measure) else None
    usable, _ = catalog.split_filter(view.plotted, view.filter, measure)
    return facts.of_column(client, catalog, view.x, usable)
