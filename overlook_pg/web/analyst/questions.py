"""The queries behind one chart. Each is asked once, however many steps need its answer."""

from dataclasses import replace
from typing import Any, NamedTuple

from overlook_pg.charts.quantity import COUNT, Quantity
from overlook_pg.client import Client, Result

Cuts = dict[str, Any]  # "buckets" or "edges", under each axis's prefix
Filter = dict[str, Any]


class Answer(NamedTuple):
    rows: list[dict[str, Any]]
    results: list[Result]

    @classmethod
    def of(cls, result: Result) -> "Answer":
        return cls(result.to_dicts(), [result])

    def cropped(self, kept: range, field: str) -> "Answer":
        """Some of one result's rows, which `field` numbers from 1."""
        [result] = self.results
        sql = f"{result.sql} WHERE {field} BETWEEN {kept.start + 1} AND {kept.stop}"
        return Answer(self.rows[kept.start : kept.stop], [replace(result, sql=sql)])


class Questions:
    def __init__(self, client: Client, release: str) -> None:
        self._client, self._release = client, release
        self._counted: dict[str, Answer] = {}

    def by_one(self, column: str, filter: Filter, cuts: Cuts, quantity: Quantity = COUNT) -> Answer:
        """The rows' keys have no prefix."""
        client, release = self._client, self._release
        if quantity.is_count:
            if (key := repr((column, filter, cuts))) not in self._counted:
                self._counted[key] = Answer.of(client.histogram(release, column, filter=filter, **cuts))
            return self._counted[key]
        cuts = {f"x_{key}": cut for key, cut in cuts.items()}
        result = client.measure_buckets(release, quantity.measure, column, filter=filter, **cuts)
        return Answer.of(along_x(result))

    def by_two(self, x: str, y: str, filter: Filter, cuts: Cuts, quantity: Quantity) -> Answer:
        client, release = self._client, self._release
        if quantity.is_count:
            return Answer.of(client.heatmap(release, x, y, filter=filter, **cuts))
        return Answer.of(client.measure_buckets(release, quantity.measure, x, y, filter=filter, **cuts))

    def overall(self, filter: Filter, quantity: Quantity) -> Answer:
        """One row, with the quantity's fields."""
        client, release = self._client, self._release
        if quantity.is_count:
            return Answer.of(client.count(release, filter=filter))
        ask = client.mean if quantity.statistic == "mean" else client.sum
        result = ask(release, quantity.measure, filter=filter)
        return Answer([dict(zip(quantity.fields, result.rows[0], strict=True))], [result])


def along_x(result: Result) -> Result:
    """A result of overlook.measure_buckets over one column, with the names of a histogram's columns."""
    kept = [at for at, name in enumerate(result.columns) if not name.startswith("y_")]
    names = tuple(result.columns[at].removeprefix("x_") for at in kept)
    return replace(result, columns=names, rows=[tuple(row[at] for at in kept) for row in result.rows])
