"""The routes behind the curator's page."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from pydantic import Field

from overlook_pg.charts.quantity import Quantity
from overlook_pg.curator.json_text import dump_json
from overlook_pg.curator.unfilled import require_filled
from overlook_pg.errors import OverlookError, UnsupportedSource
from overlook_pg.web.curator.comparison import compare, compare_means
from overlook_pg.web.curator.document import Document, typed_policy
from overlook_pg.web.curator.line import Line
from overlook_pg.web.curator.reports import summed_up, with_clamping
from overlook_pg.web.curator.workbench import Workbench
from overlook_pg.web.shell import Body, Filter, Name, described, new_app, reply


class Policy(Body):
    policy: str

    @property
    def text(self) -> str:
        return dump_json(typed_policy(self.policy)) + "\n"


class Measure(Body):
    name: Name
    low: float
    high: float


class Preview(Policy):
    x: Name
    measure: Measure | None = None
    y: Name | None = None
    filter: Filter = Field(default_factory=dict)
    log: bool = False
    width: int = Field(default=480, ge=200, le=4000)


class Save(Policy):
    stamp: Name


class Publish(Policy):
    release: Name
    replace: bool = False


@contextmanager
def curator_app(dsn: str | None, table: str, path: Path, token: str) -> Iterator[FastAPI]:
    document = Document(path)
    document.read()  # a file that cannot be read is reported before anything is served
    with closing(Line(dsn)) as checks, closing(Line(dsn)) as scans:
        yield _routes(Workbench(checks, scans, table), document, token)


def _routes(bench: Workbench, document: Document, token: str) -> FastAPI:
    app = new_app("curator", token)

    @app.post("/api/start")
    def start() -> Response:
        stamp, saved = document.stamp(), document.read()
        try:
            draft = bench.draft().text
        except UnsupportedSource:
            draft = '{"epsilon": 1.0, "columns": {}}'
        columns = [
            {"name": each.name, "type": each.declared_type, "family": each.family} for each in bench.columns()
        ]
        source = {"table": bench.source.qualified, "columns": columns}
        policies = {"saved": saved, "draft": draft, "automatic": dump_json(bench.automatic()) + "\n"}
        return reply(source | {"path": str(document.path), "stamp": stamp} | policies)

    @app.post("/api/suggest")
    def suggest() -> Response:
        draft = bench.draft(from_data=True)
        warnings = [each.removeprefix("Warning: ") for each in draft.notes if each.startswith("Warning: ")]
        return reply({"policy": draft.text, "warnings": warnings})

    @app.post("/api/check")
    def check(asked: Policy) -> Response:
        answer: dict[str, Any] = {"budget": bench.budget(), "free_name": bench.free_name()}
        answer["releases"] = bench.releases()
        try:
            answer["policy"] = text = asked.text
            require_filled(typed_policy(text))
            answer["report"] = summed_up(bench.check(text))
        except OverlookError as error:
            return reply(answer | {"problem": described(error)})
        budget, cost = answer["budget"], answer["report"]["epsilon"]
        if not budget or cost <= budget["remaining"]:
            return reply(answer | {"affordable": True})
        return reply(answer | {"affordable": False, "limit_needed": str(budget["spent"] + cost)})

    @app.post("/api/rows")
    def rows(asked: Policy) -> Response:
        return reply(with_clamping(bench.lost_rows(asked.text)))

    @app.post("/api/preview")
    def preview(asked: Preview) -> Response:
        measure = asked.measure
        rows = bench.preview(asked.text, asked.x, asked.y, asked.filter, measure.name if measure else None)
        if measure is None:
            return reply(compare(rows, asked.x, asked.y, asked.width, asked.log))
        mean = Quantity("mean", measure.name, measure.low, measure.high)
        return reply(compare_means(rows, asked.x, asked.y, asked.width, mean))

    @app.post("/api/rescan")
    def rescan() -> Response:
        bench.forget_scans()
        return reply({})

    @app.post("/api/save")
    def save(asked: Save) -> Response:
        text = asked.text
        return reply(
            {"written": document.write(text, asked.stamp), "stamp": document.stamp(), "policy": text}
        )

    @app.post("/api/publish")
    def publish(asked: Publish) -> Response:
        notices = bench.publish(asked.release, asked.text, asked.replace)
        return reply({"release": asked.release, "notices": notices})

    return app
