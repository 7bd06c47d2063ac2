"""The page's charts, written to a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from overlook_pg.charts.rendering import to_html, to_png, to_svg
from overlook_pg.charts.theme import Spec
from overlook_pg.client import connect
from overlook_pg.curator.typed_json import BadJson, parse_json
from overlook_pg.errors import InvalidArgument, OverlookError
from overlook_pg.web.analyst.drawing import draw
from overlook_pg.web.analyst.view import View

_WRITERS: dict[str, Callable[[Spec], str | bytes]] = {".png": to_png, ".svg": to_svg, ".html": to_html}


def parse_filter(text: str | None) -> dict[str, Any]:
    try:
        value = {} if text is None else parse_json(text)
    except BadJson as error:
        raise InvalidArgument(f"the filter, {error}", error.hint) from None
    if not isinstance(value, dict):
        raise InvalidArgument("the filter is not a JSON object", """Write it as '{"origin": "JFK"}'.""")
    return value


def plot_to_file(dsn: str | None, fields: dict[str, Any], path: Path) -> list[str]:
    """`fields` are those of a View. Returns what the reader should know about the chart."""
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InvalidArgument(f"cannot tell the format of {path}", "End the name in .png, .svg or .html.")
    try:
        view = View(**fields)
    except ValidationError:
        raise InvalidArgument("a name or the filter is too long", "Check the arguments.") from None
    if view.pie and (view.y or view.by or view.log):
        raise InvalidArgument("a pie shows one column, on no scale", "Drop --pie, or the other options.")
    if view.log and view.measure is not None:
        raise InvalidArgument("only counts can be put on a log scale", f"Drop --log, or --{view.statistic}.")
    with connect(dsn) as client:
        drawing = draw(client, view, lenient=False)
    content = writer(drawing.standalone())
    try:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        hint = "Check that the folder exists and that you may write to it."
        raise OverlookError(f"cannot write {path}: {error.strerror}", hint) from None
    widened = ["The buckets were widened to clear the noise. --buckets 50 keeps them narrow."]
    opened = [f"{text} --whole shows the rest." for text in drawing.opened]
    return [*opened, *drawing.notes, *(widened if drawing.widened else [])]
