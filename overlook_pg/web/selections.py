"""From buckets back to the filter that selects them."""

from collections.abc import Sequence

from overlook_pg.charts.buckets import Bucket, buckets_of
from overlook_pg.charts.theme import Row, Spec

Condition = list[str] | dict[str, str]


def condition(buckets: Sequence[Bucket]) -> Condition:
    """Selects exactly the cells of some categories, or of a run of neighbouring buckets."""
    first, last = buckets[0], buckets[-1]
    if first.is_category:
        return [bucket.low for bucket in buckets]
    return {">=": first.low} if last.high is None or last.ends_column else {">=": first.low, "<": last.high}


def selectable(column: str, rows: Sequence[Row], prefix: str = "") -> Spec:
    """What a page needs to turn a drag along one axis into a filter."""
    return {"column": column, "conditions": [condition([each]) for each in buckets_of(rows, prefix).values()]}
