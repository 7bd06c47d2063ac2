"""How wide the buckets are. Every choice here is made from noisy counts, and so costs no epsilon."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from overlook_pg.charts.buckets import Bucket, are_categories, buckets_of, edges_of, roundest_places
from overlook_pg.charts.theme import Row
from overlook_pg.client import Result

LADDER = (25, 16, 10, 5)
CLEAR_SHARE = 0.8

Cuts = dict[str, Any]  # keyword arguments of Client.histogram or Client.heatmap


class Answer(NamedTuple):
    rows: list[dict[str, Any]]
    results: list[Result]

    @classmethod
    def of(cls, result: Result) -> "Answer":
        return cls(result.to_dicts(), [result])


def stands_out(row: Row) -> bool:
    """Twice the interval's half-width: among thousands of empty buckets, some pass once by chance."""
    return bool(row["count"] > row["ci_high"] - row["ci_low"])


def clears_noise(rows: Sequence[Row]) -> bool:
    """Whether most rows lie in buckets that stand out. So an empty tail is no reason to coarsen."""
    clear = sum(row["count"] for row in rows if stands_out(row))
    return clear > 0 and clear >= CLEAR_SHARE * sum(row["count"] for row in rows)


def merged(buckets: Sequence[Bucket], most: int, prefix: str = "") -> Cuts:
    """Joins whole neighbours, because buckets of unequal numbers of cells would look like a comb."""
    if len(buckets) <= most or are_categories(buckets):
        return {}
    stride = -(-len(buckets) // most)
    if buckets[-1].ends_column:
        return {f"{prefix}buckets": -(-len(buckets) // stride)}
    edges = edges_of(buckets)
    places = {0, *roundest_places(edges, stride), len(buckets)}
    if len(places) > most + 1:
        places = {*range(0, len(buckets), stride), len(buckets)}
    return {f"{prefix}edges": [edges[at] for at in sorted(places)]}


def settle(
    ask: Callable[[Cuts], Answer],
    prefixes: Sequence[str],
    most: int,
    automatic: bool,
    sample: Answer | None = None,
) -> tuple[Answer, bool]:
    """The finest answer of at most `most` buckets an axis that clears the noise, and whether it had to widen.

    `sample` is a cheaper answer that has the default buckets.
    """
    finest = sample or ask({})
    axes = {prefix: list(buckets_of(finest.rows, prefix).values()) for prefix in prefixes}

    def cuts_for(limit: int) -> Cuts:
        return {key: cut for prefix, each in axes.items() for key, cut in merged(each, limit, prefix).items()}

    cuts = cuts_for(most)
    first = answer = ask(cuts) if cuts or sample else finest
    for limit in LADDER if automatic else ():
        if clears_noise(answer.rows):
            break
        if limit < most and (wider := cuts_for(limit)) != cuts:
            cuts, answer = wider, ask(wider)
    if not any(map(stands_out, answer.rows)):
        return first, False  # widening found nothing either
    return answer, answer is not first
