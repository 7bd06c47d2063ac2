"""From a view to its queries, and from their answers to a chart."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from overlook_core.limits import BUCKETS
from overlook_pg import charts
from overlook_pg.charts.buckets import Bucket, buckets_of
from overlook_pg.charts.pie import MOST_SLICES
from overlook_pg.charts.theme import Spec, titled
from overlook_pg.client import Client
from overlook_pg.client.csv_text import csv_text
from overlook_pg.curator.json_text import compact_json
from overlook_pg.errors import InvalidArgument
from overlook_pg.web.analyst.catalog import Catalog
from overlook_pg.web.analyst.resolution import Answer, Cuts, merged, settle, stands_out
from overlook_pg.web.analyst.view import View
from overlook_pg.web.selections import condition, selectable

MOST_PANELS = 12
MOST_PANEL_BUCKETS = 25
MOST_HEATMAP_VALUES = 150


@dataclass(frozen=True)
class Drawing:
    view: View
    catalog: Catalog
    spec: Spec | None  # None if the filter leaves no bucket
    answer: Answer
    axes: Spec
    filter: dict[str, Any]
    unfiltered: dict[str, str]  # why each of these columns' conditions was left out
    notes: list[str]
    widened: bool

    @property
    def faint(self) -> bool:
        return not any(map(stands_out, self.answer.rows))

    def sql(self) -> str:
        return "\n".join(f"{result.sql};" for result in self.answer.results)

    def csv(self) -> str:
        columns = [key for key in self.answer.rows[0] if key != "panel"] if self.answer.rows else []
        return csv_text(columns, ([row[key] for key in columns] for row in self.answer.rows))

    def standalone(self) -> Spec:
        view = self.view
        if self.spec is None:
            raise InvalidArgument("the filter leaves no bucket to draw", "Widen the filter, or drop it.")
        title = f"{view.release}: {view.x}" + (f" and {view.y}" if view.y else "")
        notes = ["Private counts with 99% intervals. Noise could explain a hollow bar."]
        if view.y:
            fate = "hidden" if view.doubt == "hide" else "whitened"
            notes = [f"Private counts. Those under {view.multiple:g} times their 99% margin are {fate}."]
        elif view.pie and not view.by:
            notes = ["Private shares, as ranges that allow for the noise."]
        if self.filter:
            text = compact_json(self.filter)
            notes.append(f"Filter: {text}" if len(text) <= 120 else f"Filter: {text[:117]}...")
        return titled(self.spec, title + (f" by {view.by}" if view.by else ""), [*notes, *self.notes])


def draw(client: Client, view: View, drop_filters: bool = True) -> Drawing:
    """With `drop_filters`, a condition that no synopsis can answer is left out and reported, not refused."""
    catalog = Catalog(client, view.release)
    catalog.require([*view.plotted, *view.filter])
    if len(set(view.plotted)) < len(view.plotted):
        raise InvalidArgument("the chart names a column twice", "Choose different columns.")
    usable, unfiltered = (
        catalog.split_filter(view.plotted, view.filter) if drop_filters else (view.filter, {})
    )
    drafter = _Drafter(client, catalog, view, dict(usable))
    if view.y is not None:
        spec, answer = drafter.heatmap(view.y) if view.by is None else drafter.heatmaps(view.y, view.by)
    elif view.by is not None:
        spec, answer = drafter.histograms(view.by)
    else:
        spec, answer = drafter.pie() if view.pie else drafter.histogram()
    notices = [notice for result in answer.results for notice in result.notices]
    notes = list(dict.fromkeys([*drafter.notes, *notices]))
    spec_or_none = spec if answer.rows else None
    return Drawing(
        view, catalog, spec_or_none, answer, drafter.axes, usable, unfiltered, notes, drafter.widened
    )


class _Drafter:
    def __init__(self, client: Client, catalog: Catalog, view: View, usable: dict[str, Any]) -> None:
        self._client = client
        self._catalog = catalog
        self._view = view
        self._filter = usable
        self.notes: list[str] = []
        self.axes: Spec = {}
        self.widened = False

    def histogram(self) -> tuple[Spec, Answer]:
        view, chosen = self._view, None
        own = self._filter.get(view.x)
        if view.compact and self._catalog.has_categories(view.x) and _is_texts(own):
            chosen = self._filter.pop(view.x)  # a small chart keeps the other categories within reach
        if view.buckets == "cells":
            answer = self._ask_one(view.x, {"buckets": BUCKETS})
        else:
            answer = self._settle(lambda cuts: self._ask_one(view.x, cuts), [""])
        self.axes = {"x": selectable(view.x, answer.rows)}
        options: Spec = {"cdf": view.cdf, "log": view.log, "compact": view.compact, "chosen": chosen}
        return charts.histogram_spec(
            answer.rows, view.x, width=view.width, height=view.height, **options
        ), answer

    def pie(self) -> tuple[Spec, Answer]:
        view = self._view
        rows, results = self._settle(lambda cuts: self._ask_one(view.x, cuts), [""], MOST_SLICES)
        if not rows:
            return {}, Answer(rows, results)
        whole = condition(list(buckets_of(rows).values()))
        results.append(self._client.count(view.release, filter=self._filter | {view.x: whole}))
        total = results[-1].to_dicts()[0]
        slices = rows if len(rows) <= MOST_SLICES else _largest(rows, MOST_SLICES - 1)
        if self._catalog.has_categories(view.x):
            by_size = sorted(slices, key=lambda row: -row["count"])
            slices = [row | {"bucket": place} for place, row in enumerate(by_size)]
        self.axes = {"x": selectable(view.x, slices)}
        if len(slices) < len(rows):
            named = {row["low"] for row in slices}
            rest = [row["low"] for row in rows if row["low"] not in named]
            results.append(self._client.count(view.release, filter=self._filter | {view.x: rest}))
            other = {"label": f"{len(rest):,} others", "rest": True}
            slices = [*slices, other | results[-1].to_dicts()[0]]
            self.axes["x"]["conditions"].append(rest)
        return charts.pie_spec(slices, view.x, total, width=view.width), Answer(rows, results)

    def heatmap(self, y: str) -> tuple[Spec, Answer]:
        self._keep_largest([self._view.x, y], MOST_HEATMAP_VALUES)
        answer = self._settle(lambda cuts: self._ask_two(y, cuts), ["x_", "y_"])
        return self._heatmap_spec(answer, y, None), answer

    def histograms(self, by: str) -> tuple[Spec, Answer]:
        view = self._view
        self._keep_largest([view.x], MOST_HEATMAP_VALUES)
        self._keep_largest([by], MOST_PANELS)
        panels = merged(self._buckets(by, {}), MOST_PANELS, "y_")
        answer = self._settle(lambda cuts: self._ask_two(by, cuts | panels), ["x_"])
        self.axes = {"x": selectable(view.x, answer.rows, "x_")}
        return charts.trellis_spec(answer.rows, view.x, by, width=view.width, log=view.log), answer

    def heatmaps(self, y: str, by: str) -> tuple[Spec, Answer]:
        self._keep_largest([self._view.x, y], MOST_PANEL_BUCKETS)
        self._keep_largest([by], MOST_PANELS)
        panels = self._buckets(by, {})
        if cuts := merged(panels, MOST_PANELS):
            panels = self._buckets(by, cuts)

        def ask(cuts: Cuts) -> Answer:
            answer = Answer([], [])
            for at, panel in enumerate(panels):
                rows, results = self._ask_two(y, cuts, {by: condition([panel])})
                heading = {"panel": at, "by_label": panel.label, "by_low": panel.low, "by_high": panel.high}
                answer.rows.extend(heading | row for row in rows)
                answer.results.extend(results)
            return answer

        sample = self._ask_two(y, {}, {by: condition(panels[:1])} if panels else {})
        answer = self._settle(ask, ["x_", "y_"], MOST_PANEL_BUCKETS, sample)
        return self._heatmap_spec(answer, y, [f"{by}: {panel.label}" for panel in panels]), answer

    def _heatmap_spec(self, answer: Answer, y: str, panels: list[str] | None) -> Spec:
        view = self._view
        self.axes = {"x": selectable(view.x, answer.rows, "x_"), "y": selectable(y, answer.rows, "y_")}
        options = view.model_dump(include={"width", "height", "log", "doubt", "multiple", "highlight"})
        return charts.heatmap_spec(answer.rows, view.x, y, panels=panels, **options)

    def _settle(
        self,
        ask: Callable[[Cuts], Answer],
        prefixes: list[str],
        most: int = BUCKETS,
        sample: Answer | None = None,
    ) -> Answer:
        wanted = self._view.buckets
        most = min(most, wanted) if isinstance(wanted, int) else most
        answer, self.widened = settle(ask, prefixes, most, wanted == "auto", sample)
        return answer

    def _ask_one(self, column: str, cuts: Cuts) -> Answer:
        return Answer.of(self._client.histogram(self._view.release, column, filter=self._filter, **cuts))

    def _ask_two(self, y: str, cuts: Cuts, panel: dict[str, Any] | None = None) -> Answer:
        view = self._view
        return Answer.of(
            self._client.heatmap(view.release, view.x, y, filter=self._filter | (panel or {}), **cuts)
        )

    def _buckets(self, column: str, cuts: Cuts) -> list[Bucket]:
        return list(buckets_of(self._ask_one(column, cuts).rows).values())

    def _keep_largest(self, columns: list[str], most: int) -> None:
        """Categories cannot be merged, so where too many would be drawn the smallest are left out."""
        for column in columns:
            if self._catalog.has_categories(column) and self._catalog.columns[column]["cells"] > most:
                rows = self._ask_one(column, {}).rows
                if len(rows) > most:
                    self._filter[column] = [row["low"] for row in _largest(rows, most)]
                    self.notes.append(
                        f"Showing the {most} largest of {len(rows):,} values of {column}. "
                        f"Filter {column} to see others."
                    )


def _largest(rows: list[dict[str, Any]], most: int) -> list[dict[str, Any]]:
    return sorted(sorted(rows, key=lambda row: -row["count"])[:most], key=lambda row: row["bucket"])


def _is_texts(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)
