"""The range on which a chart opens: where the noisy rows are. Finding it costs no epsilon."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from overlook_pg.charts.buckets import buckets_of
from overlook_pg.charts.quantity import COUNT
from overlook_pg.charts.theme import Row

TAIL_SHARE = 0.0025  # of the rows, at each end
_LEAST_GAIN = 0.25  # an empty end that is shorter than this share of the rest stays
_FEW_BUCKETS = 5  # with no more left, their own ends may be empty too
_MOST_ROUNDS = 8

Range = dict[str, str]  # a filter's condition


class Opening(NamedTuple):
    condition: Range  # empty for the whole column
    shares: tuple[float, float]  # of the rows before its start, and before its end
    kept: range | None = None  # which of the column's default buckets it is, if it is just some of those

    def text(self, column: str) -> str:
        ends = [f"{word} {self.condition[sign]}" for sign, word in _WORDS.items() if sign in self.condition]
        return f"{column} {' and '.join(ends)}"


_WORDS = {">=": "from", "<": "below"}


def opening(ask: Callable[[Range], Sequence[Sequence[Row]]], share: float = TAIL_SHARE) -> Opening:
    """`ask` gives the chart's own histogram over a range, and then any others whose rows must be in view."""
    found = Opening({}, (0, 1))
    for _ in range(_MOST_ROUNDS):
        histograms = ask(found.condition)
        rows = histograms[0]
        spans = [span for each in histograms if len(each) == len(rows) and (span := _occupied(each, share))]
        if not spans:
            break
        start, end = min(span[0] for span in spans), max(span[1] for span in spans)
        least = max(_LEAST_GAIN * (end - start), 2)
        start, end = start if start >= least else 0, end if len(rows) - end >= least else len(rows)
        buckets = list(buckets_of(rows).values())
        ends = {">=": buckets[start].low} if start else {}
        ends |= {"<": buckets[end].low} if end < len(rows) else {}
        (before, until), running = found.shares, [0, *(row["cdf"] for row in rows)]
        low, high = (before + running[at] * (until - before) for at in (start, end))
        found = Opening(found.condition | ends, (low, high), None if found.condition else range(start, end))
        if not ends or end - start > _FEW_BUCKETS:
            break
    return found


def _occupied(rows: Sequence[Row], share: float) -> tuple[int, int] | None:
    clear = sum(row["count"] for row in rows if COUNT.stands_out(row))
    if not clear:
        return None
    return _tail(rows, share * clear), len(rows) - _tail(rows[::-1], share * clear)


def _tail(rows: Sequence[Row], allowance: float) -> int:
    """How many leading buckets hold next to no rows, alone or together."""
    length = clear = total = variance = 0
    for at, row in enumerate(rows, start=1):
        clear += row["count"] if COUNT.stands_out(row) else 0
        if clear > allowance:
            break
        total += row["count"]
        variance += (row["ci_high"] - row["count"]) ** 2
        if total <= allowance + math.sqrt(variance):
            length = at
    return length
