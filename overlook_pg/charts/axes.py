"""Axes of buckets and of counts."""

import math
from collections.abc import Sequence
from itertools import accumulate, takewhile
from typing import NamedTuple

from overlook_pg.charts.buckets import (
    Bucket,
    are_categories,
    are_single_values,
    edges_of,
    roundest_places,
    short_edges,
    stops_of,
)
from overlook_pg.charts.theme import Spec, text_width

LABEL_ROOM = 132
LINE_HEIGHT = 14


class Axis(NamedTuple):
    """`guide` is the scale and axis of an encoding. It reads its ticks from `params`."""

    guide: Spec
    params: Spec
    room: int  # pixels that the labels take, written across


def bucket_axis(
    name: str, buckets: Sequence[Bucket], length: float, title: str | None, may_slant: bool = True
) -> Axis:
    """`name` is "x" or "y"."""
    categories = are_categories(buckets)
    centred = are_single_values(buckets)
    texts = [bucket.label for bucket in buckets] if centred else edges_of(buckets)
    stops = stops_of(buckets)
    pitch = length / max(stops[-1], 1)
    style: Spec = {"grid": False, "ticks": not centred, "labelPadding": 7 if centred else 4}
    room: float = LABEL_ROOM
    if name == "y":
        needed = LINE_HEIGHT * (0.9 if categories else 1.8)
    elif not categories:
        short = short_edges(texts)
        usual = _room(short[1:-1] or short)
        # The labels at the ends are flush with them, and so reach twice as far inwards.
        needed = usual + 8 if centred else max(usual + 22, _room(short[:1] + short[-1:]) + usual // 2 + 6)
        style["labelFlush"] = not centred
    elif pitch >= (LABEL_ROOM if may_slant else 40):
        needed = room = pitch - 4  # each category is named, if need be by its start
    elif _room(texts) + 4 > pitch and may_slant:
        needed = LINE_HEIGHT
        style |= {"labelAngle": -50, "labelAlign": "right", "labelBaseline": "middle"}
    else:
        needed = _room(texts) + (2 if _room(texts) + 2 <= pitch else 10)
    stride = max(math.ceil(needed / pitch), 1)
    if categories:
        places = list(range(0, len(texts), stride))
        labels = [texts[at] for at in places]
    else:
        places = list(roundest_places(texts, stride if stride < 3 else _round_stride(stride)))
        for end, neighbour in [(0, 1), (-1, -2)]:  # an end that is cut short has less room
            if len(places) > 2 and abs(stops[places[end]] - stops[places[neighbour]]) * pitch < needed:
                places.pop(end)
        labels = short_edges([texts[at] for at in places])
    ticks = [stops[at] + (0.5 if centred else 0) for at in places]
    labels = [_cut(label, room) for label in labels]
    scale = {"reverse": True} if name == "y" and categories else {}
    return _axis(name, [0, max(stops[-1], 1)], ticks, labels, scale, {"title": title, **style})


def count_axis(
    name: str, low: float, high: float, length: float, log: bool, style: Spec, knee: int = 1
) -> Axis:
    """Covers zero and both bounds. The log scale is linear below `knee`, so a count of 0 has a place."""
    low, high = min(low, 0), max(high, 1)
    wanted = max(length / 55, 1.6)
    ticks: list[float]
    if log:
        first, last = max(round(math.log10(knee)), 1), math.log10(high)
        stride = max(round((last - first + 1) / wanted / 2), 1)
        ticks = [0, *(10**power for power in range(first, int(last) + 1, stride))]
    else:
        step = _round_stride(math.ceil((high - low) / wanted / 1.5))
        ticks = list(range(math.ceil(low / step) * step, math.floor(high) + 1, step))
    scale = {"type": "symlog", "constant": {"expr": f"{name}_knee"}} if log else {"type": "linear"}
    axis = _axis(name, [low, high], ticks, [_short_count(tick) for tick in ticks], scale, style)
    axis.params[f"{name}_knee"] = knee
    return axis


def _axis(
    name: str, domain: list[float], ticks: list[float], labels: list[str], scale: Spec, style: Spec
) -> Axis:
    guide = {
        "scale": {"domain": {"expr": f"{name}_domain"}, "nice": False, "zero": False, **scale},
        "axis": {
            "values": {"expr": f"{name}_ticks"},
            "tickCount": 1000,  # or Vega thins the ticks that it is given
            "labelExpr": f"{name}_labels[indexof({name}_ticks, datum.value)]",
            "labelOverlap": False,
            "labelFlush": False,
            **style,
        },
    }
    params = {f"{name}_domain": domain, f"{name}_ticks": ticks, f"{name}_labels": labels}
    return Axis(guide, params, _room(labels))


def _round_stride(least: int) -> int:
    power: int = 10 ** (len(str(least)) - 1)
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _short_count(count: float) -> str:
    size, suffix = next(
        ((size, suffix) for size, suffix in [(1e9, "B"), (1e6, "M"), (1e3, "k")] if abs(count) >= size),
        (1, ""),
    )
    return f"{count / size:g}{suffix}".replace("-", "\N{MINUS SIGN}")


def _cut(label: str, room: float = LABEL_ROOM) -> str:
    kept = sum(1 for _ in takewhile(lambda width: width <= room, accumulate(map(text_width, label))))
    return label if kept == len(label) else label[: kept - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _room(labels: Sequence[str]) -> int:
    return math.ceil(max((text_width(_cut(label)) for label in labels), default=1))
