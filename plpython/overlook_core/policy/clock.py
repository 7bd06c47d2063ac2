"""Dates and times as whole microseconds since 1970, with the calendar that steps over them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from typing import NamedTuple

SECOND = 1_000_000
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1)
_EPOCH_DAY = _EPOCH.toordinal()
_CYCLE_DAYS = 146_097  # the calendar repeats every 400 years, which takes us past Python's year 9999

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)(?:\.(\d{1,6}))?)?"
_MOMENT = (
    rf"(\d{{4,7}})-(\d\d?)-(\d\d?)(?:[T ]{_CLOCK} ?(?:(Z)|([+-])(\d\d)(?::?(\d\d)(?::(\d\d))?)?)?)?( BC)?"
)
_UNITS = {
    "second": (0, 0, SECOND),
    "minute": (0, 0, 60 * SECOND),
    "hour": (0, 0, 3600 * SECOND),
    "day": (0, 1, 0),
    "week": (0, 7, 0),
    "month": (1, 0, 0),
    "quarter": (3, 0, 0),
    "year": (12, 0, 0),
}


class Step(NamedTuple):
    """Exactly one field is set. Months and days follow the local calendar; micros are elapsed time."""

    months: int
    days: int
    micros: int

    @property
    def usual_length(self) -> int:
        return self.months * _CYCLE_DAYS * DAY // 4800 + self.days * DAY + self.micros


def parse_step(text: object, may_be_zero: bool = False) -> Step:
    match = re.fullmatch(r"(\d{1,12})? *([a-z]+?)s?", text.strip().lower()) if isinstance(text, str) else None
    if not match or match[2] not in _UNITS or not ((count := int(match[1] or 1)) or may_be_zero):
        raise ValueError
    return Step(*(count * part for part in _UNITS[match[2]]))


def find_zone(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    import zoneinfo  # most releases never need it

    with suppress(KeyError, OSError):
        return zoneinfo.ZoneInfo(name)
    try:
        return zoneinfo.ZoneInfo(current_zone_name(name, zoneinfo.TZPATH))
    except (KeyError, OSError) as error:
        raise ValueError from error


def current_zone_name(name: str, folders: Sequence[str]) -> str:
    """Debian 13 has no file for a legacy name such as US/Eastern, but tzdata.zi says what it stands for."""
    name = re.sub("^(posix|right)/", "", name)
    return _zone_links(tuple(folders)).get(name, name)


@cache
def _zone_links(folders: tuple[str, ...]) -> dict[str, str]:
    for folder in folders:
        with suppress(OSError), open(f"{folder}/tzdata.zi", encoding="utf-8") as file:
            return {alias: zone for zone, alias in re.findall(r"(?m)^L (\S+) (\S+)$", file.read())}
    return {}


def _day_number(year: int, month: int, day: int) -> int:
    cycles, year = divmod(year - 1, 400)
    return date(year + 1, month, day).toordinal() - _EPOCH_DAY + cycles * _CYCLE_DAYS


def civil(local: int) -> tuple[int, int, int]:
    cycles, ordinal = divmod(local // DAY + _EPOCH_DAY - 1, _CYCLE_DAYS)
    day = date.fromordinal(ordinal + 1)
    return day.year + 400 * cycles, day.month, day.day


def _within_python_years(micros: int) -> datetime:
    days = max(micros // DAY, 3 - _EPOCH_DAY)
    days -= max((days - 2_750_000) // _CYCLE_DAYS, 0) * _CYCLE_DAYS
    return _EPOCH + timedelta(days=days, microseconds=micros % DAY)


def _micros(offset: timedelta | None) -> int:
    return offset // timedelta(microseconds=1) if offset else 0


def to_local(moment: int, zone: tzinfo) -> int:
    if zone is UTC:
        return moment
    return moment + _micros(_within_python_years(moment).replace(tzinfo=UTC).astimezone(zone).utcoffset())


def from_local(local: int, zone: tzinfo) -> int:
    """A time that occurs twice is the first; one that the clocks skip moves forward."""
    return local - _micros(zone.utcoffset(_within_python_years(local)))


def month_start(months: int) -> int:
    """The local start of a month, counted from January of year 0."""
    return _day_number(months // 12, months % 12 + 1, 1) * DAY


def advance(moment: int, step: Step, times: int, zone: tzinfo) -> int:
    if step.micros or not times:
        return moment + times * step.micros
    local = to_local(moment, zone)
    if step.days:
        return from_local(local + times * step.days * DAY, zone)
    year, month, day = civil(local)
    months = year * 12 + month - 1 + times * step.months
    midnight = min(month_start(months) + (day - 1) * DAY, month_start(months + 1) - DAY)
    return from_local(midnight + local % DAY, zone)


def _time_of_day(hour: str | None, minute: str | None, second: str | None, fraction: str | None) -> int:
    minutes, seconds = int(minute or 0), int(second or 0)
    micros = (int(hour or 0) * 3600 + minutes * 60 + seconds) * SECOND + int((fraction or "").ljust(6, "0"))
    if minutes > 59 or seconds > 59 or micros > DAY:
        raise ValueError
    return micros


def parse_time(text: str) -> int:
    if not (match := re.fullmatch(_CLOCK, text, re.ASCII)):
        raise ValueError
    return _time_of_day(*match.groups())


def parse_moment(text: str, zone: tzinfo | None) -> int:
    """ISO 8601. With no zone, as for `timestamp` in SQL, an offset is ignored."""
    if not (match := re.fullmatch(_MOMENT, text, re.ASCII)) or not int(match[1]):
        raise ValueError
    year = 1 - int(match[1]) if match[13] else int(match[1])
    local = _day_number(year, int(match[2]), int(match[3])) * DAY + _time_of_day(*match.group(4, 5, 6, 7))
    if zone is None or match[8]:
        return local
    if match[9]:
        return local - int(f"{match[9]}1") * _time_of_day(match[10], match[11], match[12], None)
    return from_local(local, zone)


def time_text(micros: int) -> str:
    seconds, fraction = divmod(micros, SECOND)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:06}".rstrip("0") if fraction else text


def date_text(local: int) -> str:
    return "{:04}-{:02}-{:02}".format(*civil(local))


def moment_text(moment: int, zone: tzinfo | None) -> str:
    local = to_local(moment, zone or UTC)
    text = f"{date_text(local)} {time_text(local % DAY)}"
    if zone is None:
        return text
    offset = time_text(abs(local - moment)).removesuffix(":00").removesuffix(":00")
    return f"{text}{'-' if local < moment else '+'}{offset}"
