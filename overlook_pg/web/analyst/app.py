"""The routes behind the analyst's page."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from fastapi import FastAPI, Response
from pydantic import Field

from overlook_pg.charts.rendering import to_png, to_svg
from overlook_pg.client import Client
from overlook_pg.web.analyst.catalog import Catalog
from overlook_pg.web.analyst.drawing import Drawing, draw
from overlook_pg.web.analyst.login import require_plain_analyst
from overlook_pg.web.analyst.pool import Pool
from overlook_pg.web.analyst.view import View
from overlook_pg.web.shell import Body, Filter, Name, new_app, reply


class Selection(Body):
    release: Name
    filter: Filter = Field(default_factory=dict)


@contextmanager
def analyst_app(dsn: str | None) -> Iterator[FastAPI]:
    require_plain_analyst(dsn)
    with Pool(dsn) as pool:
        yield _routes(pool)


def _routes(pool: Pool) -> FastAPI:
    app = new_app("analyst")

    @app.post("/api/releases")
    def releases() -> Response:
        with pool.client() as client:
            return reply({"releases": client.releases().to_dicts()})

    @app.post("/api/release")
    def release(asked: Selection) -> Response:
        with pool.client() as client:
            catalog = Catalog(client, asked.release)
            rows = client.count(asked.release).to_dicts()[0]
            uncharted = [
                {"name": name} | client.distinct_count(asked.release, name).to_dicts()[0]
                for name in catalog.only_distinct()
            ]
        columns = [_outline(name, facts) for name, facts in catalog.columns.items()]
        return reply({"rows": rows, "columns": columns, "synopses": catalog.synopses, "uncharted": uncharted})

    @app.post("/api/count")
    def count(asked: Selection) -> Response:
        with pool.client() as client:
            catalog = Catalog(client, asked.release)
            catalog.require(asked.filter)
            if not catalog.holds(asked.filter):
                return reply({"rows": None})
            return reply({"rows": client.count(asked.release, filter=asked.filter).to_dicts()[0]})

    @app.post("/api/chart")
    def chart(view: View) -> Response:
        with pool.client() as client:
            drawing = draw(client, view)
            facts = _column_facts(client, drawing) if view.compact else {}
        shown = ("spec", "axes", "unfiltered", "notes", "widened", "faint")
        return reply({key: getattr(drawing, key) for key in shown} | {"sql": drawing.sql()} | facts)

    @app.post("/api/download/{kind}")
    def download(kind: Literal["csv", "png", "svg"], view: View) -> Response:
        with pool.client() as client:
            drawing = draw(client, view)
        if kind == "csv":
            return Response(drawing.csv().encode("utf-8-sig"), media_type="text/csv")
        if kind == "svg":
            return Response(to_svg(drawing.standalone()), media_type="image/svg+xml")
        return Response(to_png(drawing.standalone()), media_type="image/png")

    return app


def _outline(name: str, facts: dict[str, Any]) -> dict[str, Any]:
    """A reader expects months to end at 12, the policy's `max`, and not at the last cell's upper edge."""
    listed = {key: facts[key] for key in ("type", "kind", "cells", "low", "step", "timezone")}
    return listed | {"name": name, "max": facts["spec"].get("max")}


def _column_facts(client: Client, drawing: Drawing) -> dict[str, Any]:
    release, column = drawing.view.release, drawing.view.x
    others = {name: value for name, value in drawing.filter.items() if name != column}
    facts = {"missing": client.null_count(release, column, filter=others).to_dicts()[0]}
    if drawing.catalog.has_distinct(column):
        facts["distinct"] = client.distinct_count(release, column).to_dicts()[0]
    return facts
