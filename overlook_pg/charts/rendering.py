"""A spec as a picture, a page or a notebook's output. None of it needs a network."""

import html
import json
from functools import cache
from typing import Any

from overlook_pg.charts.theme import Spec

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
    import vl_convert

    return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])


def to_png(spec: Spec) -> bytes:
    import vl_convert

    return vl_convert.vegalite_to_png(spec, scale=2, allowed_base_urls=[])


def to_html(spec: Spec) -> str:
    # The schema is the oldest Vega-Lite that draws the spec, about which a newer one would warn.
    bare = {key: value for key, value in spec.items() if key != "$schema"}
    # With every "<" escaped, no label can close the script.
    data = json.dumps(bare).replace("<", "\\u003c")
    return _PAGE.format(title=html.escape(spec["description"]), vega=vega_script(), spec=data)


def mimebundle(spec: Spec) -> dict[str, Any]:
    """The live chart for notebooks that draw Vega-Lite, and a picture for those that do not."""
    return {"application/vnd.vegalite.v5+json": spec, "image/svg+xml": to_svg(spec)}
