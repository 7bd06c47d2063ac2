"""A spec as a picture, a page or a notebook's output. None of it needs a network."""

import html
import json
import os
import re
import subprocess
import sys
from functools import cache
from threading import Semaphore
from typing import Any

from overlook_pg.charts.theme import Spec
from overlook_pg.errors import OverlookError

PAINT_SECONDS = 60

_PAINTERS = Semaphore(2)  # each takes about 100 MB
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PAINTER = """
import json, sys, vl_convert
spec = json.load(sys.stdin)
if sys.argv[1] == "svg":
    picture = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).encode()
else:
    picture = vl_convert.vegalite_to_png(spec, scale=2, allowed_base_urls=[])
sys.stdout.buffer.write(picture)
"""

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:">
<title>{title}</title>
<div id="chart"></div>
<script>{vega}</script>
<script>
  vegaEmbed("#chart", {spec}, {{mode: "vega-lite", actions: false, ast: true, renderer: "svg"}});
</script>
</html>
"""


@cache
def vega_script() -> str:
    """Vega, Vega-Lite and vega-embed as one script, from the copy inside vl-convert."""
    import vl_convert

    return vl_convert.javascript_bundle()  # type: ignore[call-arg]


def to_svg(spec: Spec) -> str:
    return _paint(spec, "svg").decode()


def to_png(spec: Spec) -> bytes:
    return _paint(spec, "png")


def _paint(spec: Spec, kind: str) -> bytes:
    """In a process of its own: where vl-convert cannot go on, it aborts and raises nothing."""
    try:
        with _PAINTERS:
            return subprocess.run(
                [sys.executable, "-P", "-c", _PAINTER, kind],
                input=json.dumps(_drawable(spec)).encode(),
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                capture_output=True,
                timeout=PAINT_SECONDS,
                check=True,
            ).stdout
    except subprocess.TimeoutExpired:
        detail = f"It took more than {PAINT_SECONDS} seconds."
    except subprocess.CalledProcessError as error:
        said = error.stderr.decode(errors="replace").strip()[-300:]
        detail = f"vl-convert ended with status {error.returncode}. {said}".strip()
    raise OverlookError(
        f"the chart could not be drawn as {kind.upper()}",
        "Try fewer buckets or panels, or take the counts as CSV.",
        detail,
    )


def _drawable(part: object) -> object:
    """A picture is XML on its way, so each character that XML cannot hold is written as its escape."""
    match part:
        case str():
            return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], part)
        case dict():
            return {key: _drawable(value) for key, value in part.items()}
        case list() | tuple():
            return [_drawable(each) for each in part]
    return part


def to_html(spec: Spec) -> str:
    # The schema is the oldest Vega-Lite that draws the spec, about which a newer one would warn.
    bare = {key: value for key, value in spec.items() if key != "$schema"}
    # With every "<" escaped, no label can close the script.
    data = json.dumps(bare).replace("<", "\\u003c")
    return _PAGE.format(title=html.escape(spec["description"]), vega=vega_script(), spec=data)


def mimebundle(spec: Spec) -> dict[str, Any]:
    """The live chart for notebooks that draw Vega-Lite, and a picture for those that do not."""
    return {"application/vnd.vegalite.v5+json": spec, "image/svg+xml": to_svg(spec)}
