"""A histogram in the terminal: a bar for each count, and its interval drawn around the bar's end."""

import shutil
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

from overlook_pg.cli.output import can_show, say, table_lines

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
    ink = _UNICODE if can_show("".join(_UNICODE)) else _ASCII
    numbers = ["true_count", "count"] if "true_count" in rows[0] else ["count"]
    header, rule, *lines = table_lines(
        [column, *numbers, ink.plus_minus],
        [[row["label"], *(row[name] for name in numbers), row["ci_high"] - row["count"]] for row in rows],
    )
    room = shutil.get_terminal_size((100, 24)).columns - cell_len(rule) - 3
    width = min(max(room, _NARROWEST_BAR), _WIDEST_BAR)
    top = max(1, *(row["ci_high"] for row in rows))
    print(header, rule, sep="\n")
    for line, row in zip(lines, rows, strict=True):
        print(f"{line}  {_bar(row, width / top, ink)}".rstrip())
    say()
    say(
        f"{ink.sure}{ink.likely} noisy count   "
        f"{ink.likely}{ink.whisker}{ink.tip} {confidence * 100:g}% interval (count {ink.plus_minus} margin)"
    )


def _bar(row: Mapping[str, Any], scale: float, ink: _Ink) -> str:
    low, count, high = (max(0, round(row[name] * scale)) for name in ("ci_low", "count", "ci_high"))
    whisker = ink.whisker * (high - count - 1) + ink.tip if high > count else ""
    return str(ink.sure * low + ink.likely * (count - low) + whisker)
