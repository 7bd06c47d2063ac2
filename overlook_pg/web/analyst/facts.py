"""The figures that stand beside the charts: those of a release, of a selection and of a column."""

from contextlib import suppress
from datetime import time
from typing import Any

from overlook_pg.charts.buckets import Bucket, buckets_of
from overlook_pg.charts.quantity import Quantity, number_text
from overlook_pg.charts.times import DAY, moments_of
from overlook_pg.client import Client
from overlook_pg.errors import NotPublished
from overlook_pg.rounding import rounded
from overlook_pg.web.analyst.catalog import Catalog, edition
from overlook_pg.web.analyst.questions import Filter, Questions
from overlook_pg.web.analyst.resolution import merged
from overlook_pg.web.selections import condition

Facts = dict[str, Any]

MOST_PERIOD_CHOICES = 25


def of_release(client: Client, catalog: Catalog) -> Facts:
    return {
        "listing": catalog.listing | {"edition": edition(catalog.listing)},
        "rows": client.count(catalog.release).to_dicts()[0],
        "columns": [_outline(name, facts) for name, facts in catalog.columns.items()],
        "measures": [
            {
                "name": name,
                "low": facts["low"],
                "high": facts["high"],
                "yardstick": catalog.quantity("mean", name).yardstick,
            }
            for name, facts in catalog.measures.items()
        ],
        "synopses": catalog.synopses,
        "uncharted": _uncharted(client, catalog, {}),
        "periods": _periods(client, catalog, catalog.period) if catalog.period else [],
    }


def of_selection(client: Client, catalog: Catalog, filter: Filter, quantity: Quantity | None) -> Facts:
    """`rows` and `measured` are None where no synopsis holds all that they need."""
    rows = client.count(catalog.release, filter=filter).to_dicts()[0] if catalog.holds(filter) else None
    measured = None
    if quantity and catalog.holds(filter, quantity.measure):
        found = quantity.of(Questions(client, catalog.release).overall(filter, quantity).rows[0])
        shown = rounded(*found)
        unknown = quantity.statistic == "mean" and quantity.low < quantity.high <= quantity.low + found.width
        text = {"value": number_text(shown.value), "margin": number_text(shown.margin)}
        measured = {"title": quantity.title} | ({} if unknown else text)
    by_cell = [each for each in _uncharted(client, catalog, filter) if each["by"]]
    return {"rows": rows, "measured": measured, "uncharted": by_cell}


def of_column(client: Client, catalog: Catalog, name: str, filter: Filter) -> Facts:
    others = {column: value for column, value in filter.items() if column != name}
    facts = {"missing": client.null_count(catalog.release, name, filter=others).to_dicts()[0]}
    distinct = _distinct(client, catalog, name, others)
    # Beside a filtered chart, the whole release's count would read as the filter's.
    return facts | ({"distinct": distinct} if distinct and (distinct["by"] or not others) else {})


def _outline(name: str, facts: Facts) -> Facts:
    """A reader expects months to end at 12, the policy's `max`, and not at the last cell's upper edge."""
    keys = ("type", "kind", "cells", "low", "step", "timezone", "clamp", "other")
    return {key: facts.get(key) for key in keys} | {"name": name, "max": facts["spec"].get("max")}


def _uncharted(client: Client, catalog: Catalog, filter: Filter) -> list[Facts]:
    counts = {name: _distinct(client, catalog, name, filter) for name in catalog.only_distinct()}
    return [{"name": name} | found for name, found in counts.items() if found]


def _distinct(client: Client, catalog: Catalog, name: str, filter: Filter) -> Facts | None:
    """The finest distinct count of whose columns the filter picks one cell each."""
    for by in catalog.distinct_groupings(name):
        if all(column in filter for column in by):
            with suppress(NotPublished):  # it picks several
                cell = {column: filter[column] for column in by}
                return client.distinct_count(catalog.release, name, filter=cell).to_dicts()[0] | {"by": by}
    return None


def _periods(client: Client, catalog: Catalog, period: str) -> list[Facts]:
    """Stretches of the closed periods to choose from, newest first."""
    questions = Questions(client, catalog.release)

    def buckets(filter: Filter, cuts: dict[str, Any]) -> list[Bucket]:
        return list(buckets_of(questions.by_one(period, filter, cuts).rows).values())

    finest = buckets({}, {})
    latest = finest
    while len(inside := buckets({period: condition(latest[-1:])}, {})) > 1:
        latest = inside
    stretches = buckets({}, merged(finest, MOST_PERIOD_CHOICES, catalog.columns[period]))
    choices = [(f"Latest: {_stretch(latest[-1])}", latest[-1])]
    choices += [(_stretch(each), each) for each in reversed(stretches) if each != latest[-1]]
    return [{"label": label, "condition": condition([bucket])} for label, bucket in choices]


def _stretch(bucket: Bucket) -> str:
    start, end = moments_of([bucket.low, bucket.high or ""]) or (None, None)
    if start is None or end is None or start.time() != time.min or end.time() != time.min:
        return bucket.label
    if start.day == end.day == 1 and (end.year - start.year) * 12 + end.month - start.month == 1:
        return f"{start:%B} {start.year}"
    days = dict.fromkeys([start, max(end - DAY, start)])
    return " to ".join(f"{day:%b} {day.day}, {day.year}" for day in days)
