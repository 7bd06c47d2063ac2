"""The routes behind the analyst's page."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from fastapi import FastAPI, Response
from pydantic import Field

from overlook_pg.charts.rendering import to_png, to_svg
from overlook_pg.web.analyst import facts
from overlook_pg.web.analyst.catalog import Catalogs, edition
from overlook_pg.web.analyst.drawing import draw
from overlook_pg.web.analyst.login import require_plain_analyst
from overlook_pg.web.analyst.pool import Pool
from overlook_pg.web.analyst.view import View
from overlook_pg.web.shell import Body, Filter, Name, new_app, reply


class Selection(Body):
    release: Name
    filter: Filter = Field(default_factory=dict)
    measure: Name | None = None
    statistic: Literal["mean", "sum"] = "mean"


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

    @app.post("/api/chart")
    def chart(view: View) -> Response:
        with pool.client() as client:
            catalog = catalogs.get(client, view.release)
            drawing = draw(client, view, catalog=catalog)
            beside = (
                facts.of_column(client, catalog, view.x, drawing.filter)
                if view.compact and view.facts
                else {}
            )
        shown = ("spec", "axes", "unfiltered", "widened", "faint", "opened", "instead", "pie")
        said = {
            "sql": drawing.sql(),
            "notes": drawing.own_notes,
            "statistic": drawing.quantity.statistic,
            "edition": edition(catalog.listing),
        }
        return reply({key: getattr(drawing, key) for key in shown} | said | beside)

    @app.post("/api/facts")
    def column_facts(view: View) -> Response:
        with pool.client() as client:
            catalog = catalogs.get(client, view.release)
            catalog.require([view.x, *view.filter])
            measure = view.measure if catalog.holds([view.x], view.measure) else None
            usable, _ = catalog.split_filter([view.x], view.filter, measure)
            return reply(facts.of_column(client, catalog, view.x, usable))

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
