"""Bars with interval whiskers, or means inside their intervals: one histogram, or a trellis of them."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median

from overlook_pg.charts import theme
from overlook_pg.charts.axes import Axis, bucket_axis, value_axis
from overlook_pg.charts.buckets import Bucket, are_categories, buckets_of, stops_of
from overlook_pg.charts.panels import faceted, grid_for
from overlook_pg.charts.quantity import COUNT, Quantity
from overlook_pg.charts.theme import Row, Spec, number

COUNT_ROOM = 40
CDF_ROOM = 40
TITLE_ROOM = 24
HEADROOM = 1.04
_FILLS = {"clear": theme.BLUE, "noise": theme.NOISE_FILL, "aside": theme.PALE_BLUE, "exact": theme.GREEN}
_BAND_FILLS = {
    "clear": theme.BAND,
    "noise": theme.NOISE_BAND,
    "aside": theme.NOISE_BAND,
    "unknown": theme.UNKNOWN,
    "exact": theme.GREEN,
}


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
    span: tuple[float, float] | None = None,
    exact: bool = False,
    quantity: Quantity = COUNT,
) -> Spec:
    """Rows of private_histogram as bars. A bar whose interval reaches zero is hollow.

    For another `quantity`, they are rows of overlook.measure_buckets without the prefix "x_".
    `width` is the whole chart's and `height` the plot's. `cdf` defaults to on for ordered columns.
    `compact` drops the titles, `chosen` fades the categories it leaves out, `span` fixes the range
    of values, and `exact` draws true ones, which have no whiskers.
    """
    buckets = list(buckets_of(rows).values())
    if cdf is None:
        cdf = not compact and not are_categories(buckets)
    cdf = cdf and bool(rows) and all(row.get("cdf") is not None for row in rows)
    plot_width = width - COUNT_ROOM - (CDF_ROOM if cdf else 0) - 14
    plot_width -= 0 if compact or quantity.is_count else TITLE_ROOM
    x = bucket_axis("x", buckets, plot_width, None if compact else column, may_slant=not compact)
    y = _value_axis(rows, quantity, span, height, log, titled=not compact)
    roomy = plot_width >= 12 * len(rows)
    slots = _slots(buckets, plot_width, capped=roomy or log or _shows_intervals(rows, quantity, y, height))
    bars = [_bar(row, row["label"], slot, quantity, y) for row, slot in zip(rows, slots, strict=True)]
    for bar, bucket in zip(bars, buckets, strict=True):
        if exact and quantity.knows(bar):
            bar["state"] = "exact"
        elif chosen is not None and bucket.low not in chosen and quantity.knows(bar):
            bar["state"] = "aside"
    body: Spec = {"width": plot_width, "height": height, "data": {"name": "bars"}}
    datasets, params = {"bars": bars}, x.params | y.params
    if cdf:
        body |= {
            "layer": [{"layer": _layers(x, y, quantity, exact)}, _curve()],
            "resolve": {"scale": {"y": "independent"}},
        }
        shares = [0, *(row["cdf"] for row in rows)]
        datasets["curve"] = [
            {"edge": at, "cdf": share} for at, share in zip(stops_of(buckets), shares, strict=True)
        ]
        for bar, text in zip(bars, _shares_so_far(rows), strict=True):
            bar["so_far"] = text
        low, high = params["y_domain"]
        params["cdf_domain"] = [0 if log else low / high, 1]  # 0% lies on the bars' baseline
    else:
        body["layer"] = _layers(x, y, quantity, exact, capped=not compact)
    return theme.framed(body, _described("Histogram", quantity, column), datasets, params)


def trellis_spec(
    rows: Sequence[Row],
    column: str,
    by: str,
    *,
    width: int = 760,
    log: bool = False,
    quantity: Quantity = COUNT,
) -> Spec:
    """Rows of private_heatmap(column, by), as one histogram for each bucket of `by`."""
    buckets, panels = buckets_of(rows, "x_"), buckets_of(rows, "y_")
    grid = grid_for(len(panels), width - COUNT_ROOM - 14)
    height = 260 if len(panels) <= grid.across > 1 else 130
    x = bucket_axis("x", list(buckets.values()), grid.panel_width, None)
    y = _value_axis(rows, quantity, None, height, log, titled=False)
    capped = log or _shows_intervals(rows, quantity, y, height)
    slots = dict(zip(buckets, _slots(list(buckets.values()), grid.panel_width, capped), strict=True))
    panel = {key: at for at, key in enumerate(panels)}
    bars = [
        _bar(row, theme.pair_text(row), slots[row["x_bucket"]], quantity, y)
        | {"panel": panel[row["y_bucket"]]}
        for row in rows
    ]
    body = faceted({"width": grid.panel_width, "height": height, "layer": _layers(x, y, quantity)}, grid)
    params = x.params | y.params | {"panel_names": [f"{by}: {each.label}" for each in panels.values()]}
    return theme.framed(
        body | {"data": {"name": "bars"}},
        f"{_described('Histograms', quantity, column)} by {by}",
        {"bars": bars},
        params,
    )


def _described(kind: str, quantity: Quantity, column: str) -> str:
    return f"{kind} of {column}" if quantity.is_count else f"The {quantity.title} by {column}"


def _value_axis(
    rows: Sequence[Row],
    quantity: Quantity,
    span: tuple[float, float] | None,
    height: int,
    log: bool,
    titled: bool,
) -> Axis:
    title = quantity.title if titled and not quantity.is_count else None
    style = {"title": title, "domain": False, "ticks": False, "labelPadding": 6, "minExtent": COUNT_ROOM}
    if quantity.statistic == "mean":
        return value_axis("y", *(span or _span_of_means(rows, quantity)), height, False, style, whole=False)
    intervals = list(map(quantity.of, rows))
    low, high = span or (
        min([0, *(each.low for each in intervals)]),
        max([0, *(each.high for each in intervals)]),
    )
    top = max(high * HEADROOM, int(quantity.is_count))
    return value_axis("y", 0 if log else min(low, 0), top, height, log, style, whole=quantity.is_count)


def _shares_so_far(rows: Sequence[Row]) -> list[str]:
    """A tenth of a percent is given only where the noise of all the buckets together is under one percent."""
    noise = math.hypot(*(row["ci_high"] - row["count"] for row in rows))
    digits = int(100 * noise < sum(row["count"] for row in rows))
    return [f"{row['cdf']:.{digits}%}" for row in rows]


def _span_of_means(rows: Sequence[Row], quantity: Quantity) -> tuple[float, float]:
    """The vague means of a few small buckets run off the chart, rather than flatten all the others."""
    known = [quantity.of(row) for row in rows if quantity.knows(row)]
    if not known:
        return quantity.low, quantity.high
    widest = min(3 * median(each.width for each in known), 2 * quantity.yardstick)
    sharp = [each for each in known if each.width <= widest] or known
    low, high = min(each.low for each in sharp), max(each.high for each in sharp)
    apart = [each.value for each in known if each.low > high or each.high < low]
    clear = [row["mean"] for row in rows if quantity.knows(row) and quantity.is_clear(row)]
    low, high = min([low, *apart, *clear]), max([high, *apart, *clear])
    padding = (high - low) * 0.08
    return low - padding, high + padding


def _shows_intervals(rows: Sequence[Row], quantity: Quantity, y: Axis, height: int) -> bool:
    """Whether they are a few pixels tall. On a small bar, the caps of a shorter whisker are only a smudge."""
    low, high = y.params["y_domain"]
    return all(quantity.of(row).width * height >= 3 * (high - low) for row in rows)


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


def _bar(row: Row, name: str, slot: Spec, quantity: Quantity, y: Axis) -> Spec:
    state = "unknown" if not quantity.knows(row) else "clear" if quantity.is_clear(row) else "noise"
    bar = {**quantity.datum(row), **slot, "place": name, "state": state}
    if quantity.statistic == "mean":
        low, high = y.params["y_domain"]
        bar["level"] = row["mean"] if quantity.knows(row) and low <= row["mean"] <= high else None
    return bar


def _layers(x: Axis, y: Axis, quantity: Quantity, exact: bool = False, capped: bool = True) -> list[Spec]:
    y_guide = y.guide | {"scale": y.guide["scale"] | {"clamp": True}}
    across = {"x": number("left") | x.guide, "x2": {"field": "right"}, "tooltip": theme.TOOLTIP}
    if quantity.statistic == "mean":
        return _mean_layers(across, y_guide)
    bars = {
        "name": "targets",
        "mark": {"type": "rect", "strokeWidth": 0.75, "cornerRadius": 1.5},
        "encoding": across
        | {
            "y": number(quantity.statistic) | y_guide,
            "y2": {"datum": 0},
            "fill": _fill_by_state(_FILLS),
            "stroke": {
                "condition": {"test": "datum.state === 'noise'", "value": theme.NOISE_LINE},
                "value": None,
            },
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
        for at, stroke in enumerate(strokes if capped else strokes[:1])
    ]
    return [bars, *whiskers]


def _mean_layers(across: Spec, y_guide: Spec) -> list[Spec]:
    """A line in a band, since a bar's length from zero would mean nothing."""
    ink = {
        "condition": [
            {"test": "datum.state === 'clear'", "value": theme.DEEP_BLUE},
            {"test": "datum.state === 'exact'", "value": theme.GREEN},
        ],
        "value": theme.NOISE_LINE,
    }
    band = {"y": number("ci_low") | y_guide, "y2": {"field": "ci_high"}, "fill": _fill_by_state(_BAND_FILLS)}
    return [
        {"name": "targets", "mark": {"type": "rect"}, "encoding": across | band},
        {
            "name": "levels",
            "transform": [{"filter": "isValid(datum.level)"}],
            "mark": {"type": "rule", "strokeWidth": 2},
            "encoding": {"x": number("left"), "x2": {"field": "right"}, "y": number("level"), "color": ink},
        },
    ]


def _fill_by_state(fills: dict[str, str]) -> Spec:
    scale = {"domain": list(fills), "range": list(fills.values())}
    return {"field": "state", "type": "nominal", "scale": scale, "legend": None}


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
