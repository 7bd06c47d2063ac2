"""Bars with interval whiskers: one histogram, or a trellis of them."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from overlook_pg.charts import theme
from overlook_pg.charts.axes import Axis, bucket_axis, count_axis
from overlook_pg.charts.buckets import Bucket, are_categories, buckets_of, stops_of
from overlook_pg.charts.panels import faceted, grid_for
from overlook_pg.charts.theme import Row, Spec, number

COUNT_ROOM = 40
CDF_ROOM = 40
HEADROOM = 1.04
_FILLS = {"clear": theme.BLUE, "noise": theme.NOISE_FILL, "aside": theme.PALE_BLUE, "exact": theme.GREEN}


def histogram_spec(
    rows: Sequence[Row],
    column: str,
    *,
    width: int = 640,
    height: int = 280,
    cdf: bool | None = None,
    log: bool = False,
    compact: bool = False,
    chosen: Collection[str] | None = None,
    span: tuple[int, int] | None = None,
    exact: bool = False,
) -> Spec:
    """Rows of private_histogram as bars. A bar whose interval reaches zero is hollow.

    `width` is the whole chart's and `height` the plot's. `cdf` defaults to on for ordered columns.
    `compact` drops the titles, `chosen` fades the categories it leaves out, `span` fixes the range
    of counts, and `exact` draws true counts, which have no whiskers.
    """
    buckets = list(buckets_of(rows).values())
    if cdf is None:
        cdf = not compact and not are_categories(buckets)
    cdf = cdf and bool(rows) and all(row.get("cdf") is not None for row in rows)
    plot_width = width - COUNT_ROOM - (CDF_ROOM if cdf else 0) - 14
    x = bucket_axis("x", buckets, plot_width, None if compact else column, may_slant=not compact)
    y = _count_axis(rows, span, height, log)
    roomy = not compact and plot_width >= 12 * len(rows)
    slots = _slots(buckets, plot_width, capped=roomy or log or _shows_intervals(rows, y, height))
    bars = [_bar(row, row["label"], slot) for row, slot in zip(rows, slots, strict=True)]
    for bar, bucket in zip(bars, buckets, strict=True):
        if exact:
            bar["state"] = "exact"
        elif chosen is not None and bucket.low not in chosen:
            bar["state"] = "aside"
    body: Spec = {"width": plot_width, "height": height, "data": {"name": "bars"}}
    datasets, params = {"bars": bars}, x.params | y.params
    if cdf:
        body |= {
            "layer": [{"layer": _layers(x, y, exact)}, _curve()],
            "resolve": {"scale": {"y": "independent"}},
        }
        shares = [0, *(row["cdf"] for row in rows)]
        datasets["curve"] = [
            {"edge": at, "cdf": share} for at, share in zip(stops_of(buckets), shares, strict=True)
        ]
        for bar, row in zip(bars, rows, strict=True):
            bar["cdf"] = row["cdf"]
        low, high = params["y_domain"]
        params["cdf_domain"] = [0 if log else low / high, 1]  # 0% lies on the bars' baseline
    else:
        body["layer"] = _layers(x, y, exact)
    return theme.framed(body, f"Histogram of {column}", datasets, params)


def trellis_spec(rows: Sequence[Row], column: str, by: str, *, width: int = 760, log: bool = False) -> Spec:
    """Rows of private_heatmap(column, by), as one histogram for each bucket of `by`."""
    buckets, panels = buckets_of(rows, "x_"), buckets_of(rows, "y_")
    grid = grid_for(len(panels), width - COUNT_ROOM - 14)
    height = 260 if len(panels) <= grid.across > 1 else 130
    x = bucket_axis("x", list(buckets.values()), grid.panel_width, None)
    y = _count_axis(rows, None, height, log)
    capped = log or _shows_intervals(rows, y, height)
    slots = dict(zip(buckets, _slots(list(buckets.values()), grid.panel_width, capped), strict=True))
    panel = {key: at for at, key in enumerate(panels)}
    bars = [
        _bar(row, theme.pair_text(row), slots[row["x_bucket"]]) | {"panel": panel[row["y_bucket"]]}
        for row in rows
    ]
    body = faceted({"width": grid.panel_width, "height": height, "layer": _layers(x, y, exact=False)}, grid)
    params = x.params | y.params | {"panel_names": [f"{by}: {each.label}" for each in panels.values()]}
    return theme.framed(
        body | {"data": {"name": "bars"}}, f"Histograms of {column} by {by}", {"bars": bars}, params
    )


def _count_axis(rows: Sequence[Row], span: tuple[int, int] | None, height: int, log: bool) -> Axis:
    low, high = span or (
        min((row["ci_low"] for row in rows), default=0),
        max((row["ci_high"] for row in rows), default=1),
    )
    style = {"title": None, "domain": False, "ticks": False, "labelPadding": 6, "minExtent": COUNT_ROOM}
    return count_axis("y", 0 if log else low, high * HEADROOM, height, log, style)


def _shows_intervals(rows: Sequence[Row], y: Axis, height: int) -> bool:
    """Whether they are a few pixels tall. On a small bar, the caps of a shorter whisker are only a smudge."""
    low, high = y.params["y_domain"]
    return all((row["ci_high"] - row["ci_low"]) * height >= 3 * (high - low) for row in rows)


def _slots(buckets: Sequence[Bucket], width: int, capped: bool) -> list[Spec]:
    """Where each bucket's bar and whisker stand along the axis."""
    pitch = width / max(len(buckets), 1)
    gap = 0.14 if are_categories(buckets) else min(0.75 / pitch, 0.1)
    slots = []
    for at, (start, end) in enumerate(pairwise(stops_of(buckets))):
        inset, middle = min(gap, (end - start) / 6), (start + end) / 2
        cap = min((end - start) / 4, 5 / pitch) if capped else 0
        slots.append(
            {
                "across": at,
                "left": start + inset,
                "right": end - inset,
                "middle": middle,
                "cap_left": middle - cap,
                "cap_right": middle + cap,
            }
        )
    return slots


def _bar(row: Row, name: str, slot: Spec) -> Spec:
    return {
        **{key: row[key] for key in ("count", "ci_low", "ci_high")},
        **slot,
        "place": name,
        "interval": theme.interval_text(row),
        "state": "clear" if row["ci_low"] > 0 else "noise",
    }


def _layers(x: Axis, y: Axis, exact: bool) -> list[Spec]:
    y_guide = y.guide | {"scale": y.guide["scale"] | {"clamp": True}}
    fills = {"domain": list(_FILLS), "range": list(_FILLS.values())}
    bars = {
        "name": "targets",
        "mark": {"type": "rect", "strokeWidth": 0.75, "cornerRadius": 1.5},
        "encoding": {
            "x": number("left") | x.guide,
            "x2": {"field": "right"},
            "y": number("count") | y_guide,
            "y2": {"datum": 0},
            "fill": {"field": "state", "type": "nominal", "scale": fills, "legend": None},
            "stroke": {
                "condition": {"test": "datum.state === 'noise'", "value": theme.NOISE_LINE},
                "value": None,
            },
            "tooltip": theme.TOOLTIP,
        },
    }
    if exact:
        return [bars]
    ink = {"condition": {"test": "datum.state === 'clear'", "value": theme.INK}, "value": theme.NOISE_LINE}
    strokes = [
        {"x": number("middle"), "y": number("ci_low"), "y2": {"field": "ci_high"}},
        {"x": number("cap_left"), "x2": {"field": "cap_right"}, "y": number("ci_low")},
        {"x": number("cap_left"), "x2": {"field": "cap_right"}, "y": number("ci_high")},
    ]
    whiskers = [
        {
            "name": f"whisker{at}",
            "mark": {"type": "rule", "opacity": 0.8},
            "encoding": stroke | {"color": ink},
        }
        for at, stroke in enumerate(strokes)
    ]
    return [bars, *whiskers]


def _curve() -> Spec:
    axis = {
        "orient": "right",
        "title": None,
        "format": ".0%",
        "values": [0, 0.25, 0.5, 0.75, 1],
        "labelColor": theme.ORANGE,
        "labelPadding": 6,
        "minExtent": CDF_ROOM,
        "grid": False,
        "domain": False,
        "ticks": False,
    }
    scale = {"domain": {"expr": "cdf_domain"}, "nice": False}
    line = {"type": "line", "strokeJoin": "round"}
    return {
        "data": {"name": "curve"},
        "layer": [
            {"name": "halo", "mark": line | {"color": "white", "strokeWidth": 4.5, "opacity": 0.85}},
            {"name": "cdf", "mark": line | {"color": theme.ORANGE, "strokeWidth": 2}},
        ],
        "encoding": {"x": number("edge"), "y": number("cdf") | {"scale": scale, "axis": axis}},
    }
