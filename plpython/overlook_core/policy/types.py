"""Column types: how a value is read from JSON or text, and written so that SQL reads it back."""

import math
import re
import struct
from datetime import UTC, tzinfo
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

from overlook_core import limits
from overlook_core.policy import clock

# An int or Fraction for numbers, microseconds for dates and times, a str for text, 0 or 1 for
# booleans, or an infinite float. Values of one type order as PostgreSQL orders them.
Value = Any

_EXACT = Context(prec=2 * limits.NUMBER_DIGITS + 50)
_INFINITIES = {"infinity": math.inf, "+infinity": math.inf, "-infinity": -math.inf}


class ColumnType:
    """Text, and the base of the other types. `parse` raises ValueError."""

    expected = "text in double quotes"
    forms: tuple[str, ...] = ("boundaries", "values")
    unit: int | Fraction | None = None  # every value is a multiple of it
    scale: int | None = None  # the s of numeric(p, s)
    highest: Value = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.sql = {"enum": "text", "character": "bpchar"}.get(name, name)

    def parse(self, raw: object) -> Value:
        if not isinstance(raw, str) or "\0" in raw:
            raise ValueError
        return raw.rstrip(" ") if self.name == "character" else raw

    def holds(self, value: Value) -> bool:
        """Whether a column of this type can hold the value, so that it can start a cell."""
        return True

    def stored(self, value: Value) -> Value:
        """What a column of this type holds when it is given the value."""
        return value

    def text(self, value: Value) -> str:
        return str(value)

    def text_and_label(self, value: Value) -> tuple[str, str]:
        """The label is for people, and may leave out what is plain."""
        text = self.text(value)
        return text, text

    def extremes(self, low: Value, high: Value, includes_high: bool) -> tuple[Value, Value]:
        """The tightest bounds on the values from low to high, which is None for no end."""
        if not self.unit:
            return low, high
        least = low + -low % self.unit
        if high is None:
            return least, None
        greatest = high - (high % self.unit or (0 if includes_high else self.unit))
        return (least, greatest) if least <= greatest else (low, low)  # no value fits between them


class Enum(ColumnType):
    forms = ("values",)


class Boolean(ColumnType):
    expected = "true or false"
    forms = ("values",)

    def parse(self, raw: object) -> Value:
        if isinstance(raw, Decimal) or str(raw).lower() not in ("true", "false", "t", "f"):
            raise ValueError
        return int(str(raw).lower().startswith("t"))

    def text(self, value: Value) -> str:
        return "true" if value else "false"


class Number(ColumnType):
    expected = f"a number with at most {limits.NUMBER_DIGITS} digits on either side of the point"
    forms = ("steps", "boundaries", "values")

    def parse(self, raw: object) -> Value:
        if isinstance(raw, str):
            raw = raw.strip()
            if raw.lower() in _INFINITIES:
                return _INFINITIES[raw.lower()]
            if re.fullmatch(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,4})?", raw, re.ASCII):
                raw = Decimal(raw)
        if not isinstance(raw, Decimal) or not raw.is_finite():
            raise ValueError
        if raw.adjusted() >= limits.NUMBER_DIGITS or int(raw.as_tuple().exponent) < -limits.NUMBER_DIGITS:
            raise ValueError
        above, below = raw.as_integer_ratio()
        return above if below == 1 else Fraction(above, below)

    def holds(self, value: Value) -> bool:
        return not isinstance(value, float)

    def text(self, value: Value) -> str:
        if isinstance(value, int):
            return str(value)
        return format(_EXACT.divide(Decimal(value.numerator), Decimal(value.denominator)), "f")


class FixedPoint(Number):
    """numeric(p, s). A policy may still put an edge between two of its values, such as 17.5 for ages."""

    def __init__(self, name: str, scale: int) -> None:
        super().__init__(name)
        self.scale, self.unit, self._places = scale, exact(Fraction(10) ** -scale), max(scale, 0)

    def text(self, value: Value) -> str:
        whole, _, digits = super().text(value).partition(".")
        return f"{whole}.{digits.ljust(self._places, '0')}".removesuffix(".")


class Integer(Number):
    unit = 1

    def __init__(self, name: str, bits: int) -> None:
        super().__init__(name)
        self.highest = 2 ** (bits - 1) - 1
        self.expected = f"a whole number from {-self.highest - 1} to {self.highest}"

    def holds(self, value: Value) -> bool:
        return isinstance(value, int) and -self.highest - 1 <= value <= self.highest


class Float(Number):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.bits, self.max_exponent = (24, 37) if name == "real" else (53, 299)
        self.expected = f"a number with at most {self.max_exponent} digits on either side of the point"

    def holds(self, value: Value) -> bool:
        largest = 10**self.max_exponent
        return bool(abs(value) <= largest and largest % value.denominator == 0)

    def is_exact_for(self, start: Value, step: Value, end: Value) -> bool:
        """Whether these steps have whole edges that the type holds exactly."""
        return isinstance(start, int) and isinstance(step, int) and max(-start, end) < 2**self.bits

    def stored(self, value: Value) -> Value:
        if abs(value) > 3 * 10**self.max_exponent:  # past every cell, and perhaps past the type
            return math.inf if value > 0 else -math.inf
        if self.name == "real":
            return struct.unpack("f", struct.pack("f", float(value)))[0]
        return float(value)


class Temporal(ColumnType):
    forms = ("steps", "boundaries", "values")
    zone: tzinfo = UTC


class Time(Temporal):
    expected = 'a time such as "08:30" or "08:30:15"'
    highest = clock.DAY

    def parse(self, raw: object) -> Value:
        return clock.parse_time(str(raw).strip())

    def text(self, value: Value) -> str:
        return clock.time_text(value)

    def text_and_label(self, value: Value) -> tuple[str, str]:
        text = self.text(value)
        return text, text.removesuffix(":00")


class Timestamp(Temporal):
    expected = 'an ISO 8601 date or time, such as "2013-06-01" or "2013-06-01 08:30"'

    def __init__(self, name: str, timezone: str | None = None) -> None:
        super().__init__(name)
        self.zone = clock.find_zone(timezone or "UTC")
        self._offsets = self.zone if name == "timestamptz" else None

    def parse(self, raw: object) -> Value:
        text = str(raw).strip()
        return _INFINITIES.get(text.lower()) or clock.parse_moment(text, self._offsets)

    def holds(self, value: Value) -> bool:
        return isinstance(value, int) and 1 <= clock.civil(clock.to_local(value, self.zone))[0] <= 9999

    def text(self, value: Value) -> str:
        return clock.moment_text(value, self._offsets)

    def text_and_label(self, value: Value) -> tuple[str, str]:
        return _moment_and_label(self, value)


@lru_cache(maxsize=4096)
def _moment_and_label(kind: Timestamp, value: Value) -> tuple[str, str]:
    text = kind.text(value)
    local = re.sub(r"(?<=:\d\d)([.\d]*)[+-].*", r"\1", text)
    return text, local.removesuffix(" 00:00:00").removesuffix(":00")


class Date(Timestamp):
    expected = 'an ISO 8601 date, such as "2013-06-01"'
    unit = clock.DAY

    def holds(self, value: Value) -> bool:
        return super().holds(value) and value % clock.DAY == 0

    def text(self, value: Value) -> str:
        return clock.date_text(value)


def exact(number: Fraction) -> Value:
    """An int where one will do: they are much faster than fractions."""
    return number.numerator if number.denominator == 1 else number


_INTEGER_BITS = {"smallint": 16, "integer": 32, "bigint": 64}
_CLASSES: dict[str, type[ColumnType]] = {
    "numeric": Number,
    "real": Float,
    "double precision": Float,
    "date": Date,
    "time": Time,
    "timestamp": Timestamp,
    "text": ColumnType,
    "character": ColumnType,
    "boolean": Boolean,
    "enum": Enum,
}
NUMBER_TYPES = (*_INTEGER_BITS, "numeric", "real", "double precision")
TEXT_TYPES = ("text", "character", "enum")


def column_type(name: str, timezone: str | None = None, scale: int | None = None) -> ColumnType:
    # With more digits, a bound's text could not be read back.
    if name == "numeric" and scale is not None and abs(scale) < limits.NUMBER_DIGITS:
        return FixedPoint(name, scale)
    if name in _INTEGER_BITS:
        return Integer(name, _INTEGER_BITS[name])
    return Timestamp(name, timezone) if name == "timestamptz" else _CLASSES[name](name)
