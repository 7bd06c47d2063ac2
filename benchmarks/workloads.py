"""The same chart, as a private call and as plain SQL. Each round asks for another range."""

from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple

Filter = Callable[[int], tuple[str, str]]


class Axis(NamedTuple):
    column: str
    edges: list[str]  # as SQL, or none for categories
    plain: list[str]  # the ways to write its bucket
    where: str


def _numbers(column: str, low: int, width: int, whole: bool = True) -> Axis:
    high = low + 50 * width
    by_division = f"({column} - ({low})) / {width}" if whole else f"floor(({column} - {low}) / {width})"
    plain = [f"width_bucket({column}, {low}, {high}, 50)", by_division]
    edges = [str(edge) for edge in range(low, high + 1, width)]
    return Axis(column, edges, plain, f"{column} >= {low} AND {column} < {high}")


def _weeks(turn: int) -> Axis:
    days = [datetime(2013, 1, 1) + timedelta(turn % 14 + 7 * week) for week in range(51)]
    low, high = (f"'{day} America/New_York'" for day in (days[0], days[-1]))
    edges = [f"'{day.date()}'" for day in days]
    return Axis(
        "time_hour",
        edges,
        [f"date_bin('7 days', time_hour, {low})"],
        f"time_hour >= {low} AND time_hour < {high}",
    )


AXES: dict[str, Callable[[int], Axis]] = {
    "dep_delay": lambda turn: _numbers("dep_delay", -60 + turn % 41, 4 + turn % 23),
    "distance": lambda turn: _numbers("distance", 10 * (turn % 7), 10 * (6 + turn % 4)),
    "speed": lambda turn: _numbers("speed", 60 + turn % 40, 10 + turn % 4, whole=False),
    "time_hour": _weeks,
    "dest": lambda turn: Axis("dest", [], ["dest"], "true"),
    "carrier": lambda turn: Axis("carrier", [], ["carrier"], "true"),
}


def one_carrier(turn: int) -> tuple[str, str]:
    """A filter, and the same as a condition."""
    carrier = ["UA", "B6", "EV", "DL", "AA", "MQ", "US"][turn % 7]
    return f'{{"carrier": "{carrier}"}}', f"carrier = '{carrier}'"


def some_hours(turn: int) -> tuple[str, str]:
    return f'{{"hour": {{">=": {6 + turn % 12}}}}}', f"hour >= {6 + turn % 12}"


def private(release: str, *columns: str, only: Filter | None = None) -> Callable[[int], str]:
    def query(turn: int) -> str:
        axes = [AXES[column](turn) for column in columns]
        arguments = [f"'{name}'" for name in (release, *columns)]
        if len(axes) == 1:
            bounds = [axes[0].edges[0], axes[0].edges[-1], "50"] if axes[0].edges else []
            return f"SELECT * FROM private_histogram({', '.join(arguments + bounds)})"
        for side, axis in zip("xy", axes, strict=True):
            arguments += [f"{side}_edges => ARRAY[{', '.join(axis.edges)}]"] if axis.edges else []
        arguments += [f"filter => '{only(turn)[0]}'"] if only else []
        return f"SELECT * FROM private_heatmap({', '.join(arguments)})"

    return query


def plain(table: str, *columns: str, only: Filter | None = None) -> list[Callable[[int], str]]:
    def query(turn: int, forms: tuple[int, ...]) -> str:
        axes = [AXES[column](turn) for column in columns]
        buckets = ", ".join(axis.plain[form] for axis, form in zip(axes, forms, strict=True))
        where = " AND ".join([*(axis.where for axis in axes), *([only(turn)[1]] if only else [])])
        return f"SELECT {buckets}, count(*) FROM {table} WHERE {where} GROUP BY {buckets}"

    choices = product(*(range(len(AXES[column](0).plain)) for column in columns))
    return [lambda turn, forms=forms: query(turn, forms) for forms in choices]
