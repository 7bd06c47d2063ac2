"""A histogram in the terminal: a bar for each count, and its interval drawn around the bar's end."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

from overlook_pg.cli.output import can_show, say, table_lines
from overlook_pg.rounding import rounded

_NARROWEST_BAR = 12
_WIDEST_BAR = 70


class _Ink(NamedTuple):
    sure: str  # below the interval
    likely: str  # from the interval's low end to the count
    whisker: str  # from the count to the interval's high end
    tip: str
    plus_minus: str


_UNICODE = _Ink("\u2588", "\u2592", "\u2500", "\u2524", "\u00b1")
_ASCII = _Ink("#", "=", "-", "|", "+/-")


def print_histogram(rows: Sequence[Mapping[str, Any]], column: str, confidence: float = 0.99) -> None:
    """Draws rows of private_histogram, or of overlook.preview, whose true counts are listed too."""
    if not rows:
        say("No bucket holds a cell.")
        return
    ink = _ink()
    numbers = ["true_count", "count"] if "true_count" in rows[0] else ["count"]
    table = [[row["label"], *(row[name] for name in numbers), row["ci_high"] - row["count"]] for row in rows]
    top = max(1, *(row["ci_high"] for row in rows))
    _print_beside(
        [column, *numbers, ink.plus_minus], table, lambda at, width: _bar(rows[at], width / top, ink)
    )
    say(
        f"{ink.sure}{ink.likely} noisy count   "
        f"{ink.likely}{ink.whisker}{ink.tip} {confidence * 100:g}% interval (count {ink.plus_minus} margin)"
    )


def print_measure(
    rows: Sequence[Mapping[str, Any]], column: str, statistic: str, measure: str, confidence: float = 0.99
) -> None:
    """Draws each bucket's "mean" or "sum" as a point in its interval, with the digits that this supports."""
    if not rows:
        say("No bucket holds a cell.")
        return
    ink = _ink()
    found = [[row[statistic + end] for end in ("", "_ci_low", "_ci_high")] for row in rows]
    shown = [None if each[0] is None else rounded(*each) for each in found]
    table = [
        [row["label"], *((each.value, each.margin) if each else (None, None))]
        for row, each in zip(rows, shown, strict=True)
    ]
    ends = [float(end) for each in shown if each for end in (each.low, each.high)]
    least, span = min(ends, default=0), max(ends, default=0) - min(ends, default=0) or 1

    def point(at: int, width: int) -> str:
        if shown[at] is None:
            return "too few rows to tell"
        value, low, high = (round((each - least) / span * (width - 1)) for each in found[at])
        return f"{' ' * low}{ink.whisker * (value - low)}{ink.sure}{ink.whisker * (high - value)}"

    _print_beside([column, statistic, ink.plus_minus], table, point)
    say(f"{ink.sure} noisy {statistic} of {measure}   {ink.whisker * 2} {confidence * 100:g}% interval")


def _ink() -> _Ink:
    return _UNICODE if can_show("".join(_UNICODE)) else _ASCII


def _print_beside(columns: list[str], table: list[list[Any]], drawn: Callable[[int, int], str]) -> None:
    """`drawn` makes a row's picture from its place and the room for it."""
    header, rule, *lines = table_lines(columns, table)
    room = shutil.get_terminal_size((100, 24)).columns - cell_len(rule) - 3
    width = min(max(room, _NARROWEST_BAR), _WIDEST_BAR)
    print(header, rule, sep="\n")
    for at, line in enumerate(lines):
        print(f"{line.ljust(len(line) + cell_len(rule) - cell_len(line))}  {drawn(at, width)}".rstrip())
    say()


def _bar(row: Mapping[str, Any], scale: float, ink: _Ink) -> str:
    low, count, high = (max(0, round(row[name] * scale)) for name in ("ci_low", "count", "ci_high"))
    whisker = ink.whisker * (high - count - 1) + ink.tip if high > count else ""
    return str(ink.sure * low + ink.likely * (count - low) + whisker)
