"""From buckets back to the filter that selects them."""

from collections.abc import Sequence

from overlook_pg.charts.buckets import Bucket, are_categories, buckets_of
from overlook_pg.charts.theme import Row, Spec

Condition = list[str] | dict[str, str]


def condition(buckets: Sequence[Bucket]) -> Condition:
    """Selects exactly the cells of some categories, or of a run of neighbouring buckets."""
    return [bucket.low for bucket in buckets] if are_categories(buckets) else _range(buckets)


def selectable(column: str, rows: Sequence[Row], prefix: str = "") -> Spec:
    """What a page needs to turn a drag along one axis into a filter."""
    buckets = list(buckets_of(rows, prefix).values())
    select = condition if are_categories(buckets) else _range
    return {"column": column, "conditions": [select([each]) for each in buckets]}


def _range(buckets: Sequence[Bucket]) -> Condition:
    first, last = buckets[0], buckets[-1]
    below = {} if last.high is None or last.ends_column else {"<": last.high}
    return below if below and first.clamps_below else {">=": first.low} | below
