"""What a chart shows in each bucket: the count, or a measure's sum or mean."""

from decimal import Decimal
from typing import Literal, NamedTuple

from overlook_pg.charts.theme import Row, Spec
from overlook_pg.rounding import Number, rounded

Statistic = Literal["count", "sum", "mean"]

# A mean has no zero to stand clear of. Its margin is held against this share of the measure's range.
MEAN_YARDSTICK = 1 / 20
_EXACT_SIGNAL = 1e9


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


class Quantity(NamedTuple):
    """`statistic` also names the rows' field. `low` and `high` are what the measure is clamped to."""

    statistic: Statistic = "count"
    measure: str = ""
    low: float = 0
    high: float = 0

    @property
    def is_count(self) -> bool:
        return self.statistic == "count"

    @property
    def title(self) -> str:
        return "rows" if self.is_count else f"{self.statistic} of {self.measure}"

    @property
    def fields(self) -> tuple[str, str, str]:
        prefix = "" if self.is_count else f"{self.statistic}_"
        return self.statistic, f"{prefix}ci_low", f"{prefix}ci_high"

    @property
    def yardstick(self) -> float:
        return (self.high - self.low) * MEAN_YARDSTICK

    def knows(self, row: Row) -> bool:
        """A mean is NULL where noise could explain the rows."""
        return row[self.statistic] is not None

    def of(self, row: Row) -> Interval:
        if not self.knows(row):
            return Interval((self.low + self.high) / 2, self.low, self.high)
        value, low, high = self.fields
        return Interval(row[value], row[low], row[high])

    def signal(self, row: Row) -> float:
        """How many of its margins a bucket's size is."""
        value, low, high = self.of(row)
        size = max(value, 0) if self.is_count else abs(value) if self.statistic == "sum" else self.yardstick
        return 2 * size / (high - low) if high > low else _EXACT_SIGNAL if size else 0

    def stands_out(self, row: Row) -> bool:
        """Twice the margin: among thousands of empty buckets, some pass once by chance."""
        return self.signal(row) > 2

    def is_clear(self, row: Row) -> bool:
        _, low, high = self.of(row)
        if self.statistic == "mean":
            return self.signal(row) >= 1
        return low > 0 or (high < 0 and not self.is_count)

    def datum(self, row: Row) -> Spec:
        """A mark's numbers, and the words for its tooltip."""
        value, low, high = self.of(row)
        if not self.knows(row):
            return {"mean": None, "ci_low": low, "ci_high": high, "interval": "Too few rows to tell"}
        numbers = {self.statistic: value, "ci_low": low, "ci_high": high}
        if self.is_count:  # a heat map has thousands, and they need no rounding
            return numbers | {"interval": range_text(low, high)}
        shown = rounded(value, low, high)
        return numbers | {"interval": range_text(shown.low, shown.high), "around": number_text(shown.value)}


COUNT = Quantity()


def number_text(number: Number) -> str:
    return format(number, ",f" if isinstance(number, Decimal) else ",").replace("-", "\N{MINUS SIGN}")


def range_text(low: Number, high: Number) -> str:
    return number_text(low) if low == high else f"{number_text(low)} to {number_text(high)}"
