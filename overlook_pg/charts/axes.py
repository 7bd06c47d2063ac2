"""Axes of buckets, and of the values in them."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise, starmap, takewhile
from typing import NamedTuple

from overlook_pg.charts.buckets import (
    Bucket,
    are_categories,
    are_even,
    are_single_values,
    edges_of,
    roundest_places,
    short_edges,
    stops_of,
)
from overlook_pg.charts.theme import Spec, text_width
from overlook_pg.charts.times import calendar_marks, moments_of

LABEL_ROOM = 132
LINE_HEIGHT = 14
_CLOSEST_DATES = 36  # pixels
_SUFFIXES = [(12, "T"), (9, "B"), (6, "M"), (3, "k")]

Ticks = dict[float, str]  # each label, by its place along the axis


class Axis(NamedTuple):
    """`guide` is the scale and axis of an encoding. It reads its ticks from `params`."""

    guide: Spec
    params: Spec
    room: int  # pixels that the labels take, written across


def bucket_axis(
    name: str, buckets: Sequence[Bucket], length: float, title: str | None, may_slant: bool = True
) -> Axis:
    """`name` is "x" or "y"."""
    categories, centred = are_categories(buckets), are_single_values(buckets)
    end = max(stops_of(buckets)[-1], 1)
    pitch = length / end
    style: Spec = {"grid": False, "ticks": not centred, "labelPadding": 7 if centred else 4}
    if categories:
        ticks, turned = _category_ticks([each.label for each in buckets], pitch, name == "y", may_slant)
        style |= {"labelAngle": -50, "labelAlign": "right", "labelBaseline": "middle"} if turned else {}
    else:
        ticks = _ordered_ticks(buckets, pitch, name == "y")
        style |= {} if name == "y" else {"labelFlush": not centred}
    scale = {"reverse": True} if name == "y" and categories else {}
    return _axis(name, [0, end], list(ticks), list(ticks.values()), scale, {"title": title, **style})


def value_axis(
    name: str,
    low: float,
    high: float,
    length: float,
    log: bool,
    style: Spec,
    knee: int = 1,
    whole: bool = True,
) -> Axis:
    """The log scale is linear below `knee`, so that 0 has a place. `whole` keeps ticks off fractions."""
    if high <= low:
        low, high = (low, low + 1) if whole else (low - (abs(low) / 10 or 1), high + (abs(low) / 10 or 1))
    wanted = max(length / 55, 1.6)
    ticks: list[Decimal]
    if log:
        first, last = max(round(math.log10(knee)), 1), math.log10(high)
        stride = max(round((last - first + 1) / wanted / 2), 1)
        ticks = [Decimal(0), *(Decimal(10**power) for power in range(first, int(last) + 1, stride))]
    else:
        step = _round_step(max((high - low) / wanted / 1.5, int(whole)))
        ticks = _multiples(step, low, high)
        if len(ticks) < 2:  # one tick gives no scale
            ticks = _multiples(_round_step(max(float(step) / 2.6, int(whole))), low, high)
    scale = {"type": "symlog", "constant": {"expr": f"{name}_knee"}} if log else {"type": "linear"}
    axis = _axis(name, [low, high], list(map(float, ticks)), list(map(_short_number, ticks)), scale, style)
    axis.params[f"{name}_knee"] = knee
    return axis


def _category_ticks(texts: list[str], pitch: float, upright: bool, may_slant: bool) -> tuple[Ticks, bool]:
    """Also whether the labels must be slanted."""
    room: float = LABEL_ROOM
    turned = False
    if upright:
        needed = LINE_HEIGHT * 0.9
    elif pitch >= (LABEL_ROOM if may_slant else 40):
        needed = room = pitch - 4  # each category is named, if need be by its start
    elif _room(texts) + 4 > pitch and may_slant:
        needed, turned = LINE_HEIGHT, True
    else:
        needed = _room(texts) + (2 if _room(texts) + 2 <= pitch else 10)
    # From the end, where "other" is if there is one.
    places = range(len(texts) - 1, -1, -max(math.ceil(needed / pitch), 1))
    return {at + 0.5: _cut(texts[at], room) for at in reversed(places)}, turned


def _ordered_ticks(buckets: Sequence[Bucket], pitch: float, upright: bool) -> Ticks:
    centred, stops = are_single_values(buckets), stops_of(buckets)
    texts = [bucket.low for bucket in buckets] if centred else edges_of(buckets)
    places = [stop + (0.5 if centred else 0) for stop in stops[: len(texts)]]

    def fits(one: tuple[float, str], other: tuple[float, str]) -> bool:
        # The labels at the ends are flush with them, and so reach twice as far inwards.
        reach = sum(_room([text]) * (1 if at in (0, stops[-1]) else 0.5) for at, text in (one, other))
        return abs(one[0] - other[0]) * pitch >= (LINE_HEIGHT * 1.8 if upright else reach + 8)

    candidates = _calendar_ticks(texts, places, stops[-1] * pitch) if are_even(buckets) else []
    ticks = next(
        (each for each in candidates if len(each) > 1 and all(starmap(fits, pairwise(each.items())))), None
    ) or _edge_ticks(texts, places, pitch, upright, centred)
    ends: Ticks = {}
    if buckets[0].clamps_below:
        ends[places[0]] = f"\N{LESS-THAN OR EQUAL TO} {short_edges(texts)[0]}"
    if buckets[-1].clamps_above:
        ends[places[-1]] = f"\N{GREATER-THAN OR EQUAL TO} {short_edges(texts)[-1]}"
    kept = {at: text for at, text in ticks.items() if all(fits((at, text), end) for end in ends.items())}
    return {at: _cut(text) for at, text in sorted((kept | ends).items())}


def _calendar_ticks(texts: list[str], places: list[float], length: float) -> Iterator[Ticks]:
    """Ever fewer ticks, on the calendar's edges wherever those fall among the buckets."""
    moments = moments_of(texts)
    if not moments or not all(earlier < later for earlier, later in pairwise(moments)):
        return
    usual = moments[2] - moments[1]
    least = max(usual * 0.85, (moments[-1] - moments[0]) * min(_CLOSEST_DATES / length, 1))
    for _, marks in calendar_marks(moments[0], moments[-1], least):
        found = []
        for mark in marks:
            at = min(bisect_right(moments, mark), len(moments) - 1)
            part = (mark - moments[at - 1]) / (moments[at] - moments[at - 1])
            found.append(places[at] if part == 1 else places[at - 1] + part * (places[at] - places[at - 1]))
        ticks = dict(zip(found, short_edges([mark.isoformat(" ") for mark in marks]), strict=True))
        yield ticks
        # A first or last label that names its year may be all that is in the way.
        yield dict(list(ticks.items())[:-1])


def _edge_ticks(texts: list[str], places: list[float], pitch: float, upright: bool, centred: bool) -> Ticks:
    short = short_edges(texts)
    usual = _room(short[1:-1] or short)
    needed: float = usual + 8 if centred else max(usual + 22, _room(short[:1] + short[-1:]) + usual // 2 + 6)
    needed = LINE_HEIGHT * 1.8 if upright else needed
    stride = max(math.ceil(needed / pitch), 1)
    chosen = list(roundest_places(texts, stride if stride < 3 else int(_round_step(stride))))
    for end, neighbour in [(0, 1), (-1, -2)]:  # an end that is cut short has less room
        if len(chosen) > 2 and abs(places[chosen[end]] - places[chosen[neighbour]]) * pitch < needed:
            chosen.pop(end)
    return dict(zip((places[at] for at in chosen), short_edges([texts[at] for at in chosen]), strict=True))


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


def _multiples(step: Decimal, low: float, high: float) -> list[Decimal]:
    return [
        times * step for times in range(math.ceil(Decimal(low) / step), math.floor(Decimal(high) / step) + 1)
    ]


def _round_step(least: float) -> Decimal:
    power = Decimal(1).scaleb(Decimal(least).adjusted())
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _short_number(number: Decimal) -> str:
    if number and not -6 <= number.adjusted() < 15:
        return f"{number.normalize():e}".replace("-", "\N{MINUS SIGN}")
    power, suffix = next((each for each in _SUFFIXES if abs(number) >= 10 ** each[0]), (0, ""))
    return f"{number.scaleb(-power).normalize():f}{suffix}".replace("-", "\N{MINUS SIGN}")


def _cut(label: str, room: float = LABEL_ROOM) -> str:
    kept = sum(1 for _ in takewhile(lambda width: width <= room, accumulate(map(text_width, label))))
    return label if kept == len(label) else label[: kept - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _room(labels: Sequence[str]) -> int:
    return math.ceil(max((text_width(_cut(label)) for label in labels), default=1))
