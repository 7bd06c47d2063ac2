"""What both applications share: the guard, the files, and errors that a page can show."""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, ConfigDict, Field

from overlook_pg.charts.rendering import vega_script
from overlook_pg.errors import InvalidArgument, OverlookError
from overlook_pg.web.guard import Guard

_STATIC = Path(__file__).parent / "static"

Name = Annotated[str, Field(max_length=200)]
Filter = Annotated[dict[Name, Any], Field(max_length=200)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def reply(content: object) -> Response:
    """Decimals and times travel as text, so that no digit is lost."""
    return Response(json.dumps(content, separators=(",", ":"), default=str), media_type="application/json")


def described(error: OverlookError) -> dict[str, Any]:
    return {"message": error.message, "hint": error.hint, "detail": error.detail, "sqlstate": error.sqlstate}


def new_app(page: str, token: str | None = None) -> FastAPI:
    """`page` is the folder of its script and its style."""
    html = (_STATIC / "page.html").read_text(encoding="utf-8").format(page=page)
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=token)
    script = vega_script().encode()
    tag = f'"{hashlib.sha256(script).hexdigest()[:32]}"'

    # A refusal is an ordinary answer here: a curator passes through many on the way to a policy.
    @app.exception_handler(OverlookError)
    def refuse(_: Request, error: OverlookError) -> Response:
        return reply({"error": described(error)})

    @app.exception_handler(RequestValidationError)
    def refuse_shape(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        field = next((part for part in first["loc"][1:] if isinstance(part, str)), "the request")
        return refuse(request, InvalidArgument(f"{field} is not valid: {first['msg']}", "Check the address."))

    @app.exception_handler(400)
    def refuse_body(request: Request, _: Exception) -> Response:
        return refuse(
            request, InvalidArgument("the request is not JSON that can be read", "Check the address.")
        )

    @app.get("/")
    def front() -> Response:
        return HTMLResponse(html)

    @app.get("/static/vega.js")
    def vega(request: Request) -> Response:
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304)
        return Response(script, media_type="text/javascript", headers={"etag": tag})

    app.mount("/static", StaticFiles(directory=_STATIC))
    return app
