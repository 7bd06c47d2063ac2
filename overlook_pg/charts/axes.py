"""Axes of buckets and of counts. Buckets are drawn equally wide, bucket n between n and n + 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from overlook_pg.charts.buckets import (
    Bucket,
    are_categories,
    are_single_values,
    edges_of,
    roundest_places,
    short_edges,
)
from overlook_pg.charts.theme import LETTER_WIDTH, Spec

LONGEST_LABEL = 18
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
    pitch = length / max(len(buckets), 1)
    style: Spec = {"grid": False, "ticks": not centred, "labelPadding": 7 if centred else 4}
    if name == "y":
        needed = LINE_HEIGHT * (0.9 if categories else 1.8)
    elif not categories:
        needed = _room(short_edges(texts)[1:-1] or texts) + (8 if centred else 22)
        style["labelFlush"] = not centred
    elif _room(texts) + 4 > pitch and may_slant:
        needed = LINE_HEIGHT
        style |= {"labelAngle": -50, "labelAlign": "right", "labelBaseline": "middle"}
    else:
        needed = _room(texts) + 4
    stride = max(math.ceil(needed / pitch), 1)
    if categories:
        places = range(0, len(texts), stride)
        labels = [texts[at] for at in places]
    else:
        places = roundest_places(texts, stride if stride < 3 else _round_stride(stride))
        labels = short_edges([texts[at] for at in places])
    ticks = [at + (0.5 if centred else 0) for at in places]
    labels = [_cut(label) for label in labels]
    scale = {"reverse": True} if name == "y" and categories else {}
    return _axis(name, [0, max(len(buckets), 1)], ticks, labels, scale, {"title": title, **style})


def count_axis(name: str, low: float, high: float, length: float, log: bool, style: Spec) -> Axis:
    """Covers zero and both bounds. The log scale is linear near zero, so a count of 0 has a place."""
    low, high = min(low, 0), max(high, 1)
    wanted = max(length / 55, 1.6)
    ticks: list[float]
    if log:
        decades = math.log10(high)
        ticks = [0, *(10**power for power in range(1, int(decades) + 1, max(round(decades / wanted / 2), 1)))]
    else:
        step = _round_stride(math.ceil((high - low) / wanted / 1.5))
        ticks = list(range(math.ceil(low / step) * step, math.floor(high) + 1, step))
    scale = {"type": "symlog" if log else "linear"}
    return _axis(name, [low, high], ticks, [_short_count(tick) for tick in ticks], scale, style)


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


def _cut(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL + 3 else label[:LONGEST_LABEL] + "\N{HORIZONTAL ELLIPSIS}"


def _room(labels: Sequence[str]) -> int:
    return math.ceil(max((len(_cut(label)) for label in labels), default=1) * LETTER_WIDTH)
