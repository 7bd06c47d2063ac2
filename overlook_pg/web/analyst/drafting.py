"""From a view to its queries, and from their answers to a chart's spec."""

from collections.abc import Callable
from functools import partial
from typing import Any

from overlook_core.limits import BUCKETS
from overlook_pg import charts
from overlook_pg.charts.buckets import Bucket, buckets_of
from overlook_pg.charts.pie import MOST_SLICES
from overlook_pg.charts.quantity import COUNT, Quantity
from overlook_pg.charts.theme import Spec
from overlook_pg.web.analyst.catalog import Catalog
from overlook_pg.web.analyst.opening import TAIL_SHARE, Opening, Range, opening
from overlook_pg.web.analyst.questions import Answer, Cuts, Filter, Questions
from overlook_pg.web.analyst.resolution import every_rung, merged, one_rung, settle
from overlook_pg.web.analyst.view import View
from overlook_pg.web.selections import condition, selectable

MOST_PANELS = 12
MOST_PANEL_BUCKETS = 25
MOST_HEATMAP_VALUES = 150
_ALWAYS_WHOLE = 31  # cells, such as the days of a month
_ENOUGH_FOR_A_CARD = 10  # buckets
_KEPT_OUTLINES = 1000


class Drafter:
    def __init__(
        self, questions: Questions, catalog: Catalog, view: View, usable: Filter, quantity: Quantity
    ) -> None:
        self._questions, self._catalog, self._view, self._quantity = questions, catalog, view, quantity
        self._filter = dict(usable)
        self.notes: list[str] = []
        self.openings: dict[str, Opening] = {}  # of the columns that are not shown whole
        self.axes: Spec = {}
        self.widened = False

    def draft(self, pie: bool) -> tuple[Spec, Answer]:
        y, by = self._view.y, self._view.by
        if pie:
            return self._pie()
        self._open()
        if y is not None:
            return self._heatmap(y) if by is None else self._heatmaps(y, by)
        return self._histogram() if by is None else self._histograms(by)

    @property
    def _log(self) -> bool:
        return self._view.log and self._quantity.is_count

    def _open(self) -> None:
        """Leaves out the empty tails of each ordered column that the filter does not name."""
        view, catalog = self._view, self._catalog
        for name in () if view.whole else view.plotted:
            is_long = not catalog.has_categories(name) and catalog.columns[name]["cells"] > _ALWAYS_WHOLE
            if is_long and name not in self._filter:
                found = opening(partial(self._outlines, name), 0 if self._log else TAIL_SHARE)
                if found.condition:
                    self.openings[name] = found
        self._filter |= {name: found.condition for name, found in self.openings.items()}

    def _outlines(self, name: str, within: Range) -> list[list[dict[str, Any]]]:
        """The unfiltered rows stay in view too, so that an axis holds still from one filter to the next."""
        own = {name: within} if within else {}
        kept, key = self._catalog.outlines, repr((name, within))
        if (unfiltered := kept.get(key)) is None:
            unfiltered = self._questions.by_one(name, own, {}).rows
            if len(kept) < _KEPT_OUTLINES:
                kept[key] = unfiltered
        if not self._filter:
            return [unfiltered]
        return [self._questions.by_one(name, self._filter | own, {}).rows, unfiltered]

    def _histogram(self) -> tuple[Spec, Answer]:
        view, chosen = self._view, None
        own = self._filter.get(view.x)
        if view.compact and self._catalog.has_categories(view.x) and _is_texts(own):
            chosen = self._filter.pop(view.x)  # a small chart keeps the other categories within reach
        if view.buckets == "cells":
            answer = self._ask_x({"buckets": BUCKETS})
        else:
            answer = self._settle(self._ask_x, {"": view.x})
        if view.x in self.openings and self._quantity.is_count and not view.compact:
            low, high = self.openings[view.x].shares  # the shares are still of the whole column
            answer = answer._replace(
                rows=[row | {"cdf": low + row["cdf"] * (high - low)} for row in answer.rows]
            )
        self.axes = {"x": selectable(view.x, answer.rows)}
        options = view.model_dump(include={"width", "height", "cdf", "compact"})
        spec = charts.histogram_spec(
            answer.rows, view.x, log=self._log, chosen=chosen, quantity=self._quantity, **options
        )
        return spec, answer

    def _pie(self) -> tuple[Spec, Answer]:
        view, quantity = self._view, self._quantity
        rows, results = self._settle(self._ask_x, {"": view.x}, MOST_SLICES)
        if not rows:
            return {}, Answer(rows, results)
        results = list(results)

        def total_of(cells: object) -> dict[str, Any]:
            answer = self._questions.overall(self._filter | {view.x: cells}, quantity)
            results.extend(answer.results)
            return answer.rows[0]

        total = total_of(condition(list(buckets_of(rows).values())))
        slices = rows if len(rows) <= MOST_SLICES else _largest(rows, MOST_SLICES - 1, quantity)
        if self._catalog.has_categories(view.x):
            by_size = sorted(slices, key=lambda row: -quantity.of(row).value)
            slices = [row | {"bucket": place} for place, row in enumerate(by_size)]
        self.axes = {"x": selectable(view.x, slices)}
        if len(slices) < len(rows):
            named = {row["low"] for row in slices}
            rest = [row["low"] for row in rows if row["low"] not in named]
            slices = [*slices, {"label": f"{len(rest):,} others", "rest": True} | total_of(rest)]
            self.axes["x"]["conditions"].append(rest)
        spec = charts.pie_spec(slices, view.x, total, width=view.width, quantity=quantity)
        return spec, Answer(rows, results)

    def _heatmap(self, y: str) -> tuple[Spec, Answer]:
        self._keep_largest([self._view.x, y], MOST_HEATMAP_VALUES)
        answer = self._settle(lambda cuts: self._ask_two(y, cuts), {"x_": self._view.x, "y_": y})
        return self._heatmap_spec(answer, y, None), answer

    def _histograms(self, by: str) -> tuple[Spec, Answer]:
        view = self._view
        self._keep_largest([view.x], MOST_HEATMAP_VALUES)
        self._keep_largest([by], MOST_PANELS)
        panels = merged(self._buckets(by, {}), MOST_PANELS, self._catalog.columns[by], "y_")
        answer = self._settle(lambda cuts: self._ask_two(by, cuts | panels), {"x_": view.x})
        self.axes = {"x": selectable(view.x, answer.rows, "x_")}
        spec = charts.trellis_spec(
            answer.rows, view.x, by, width=view.width, log=self._log, quantity=self._quantity
        )
        return spec, answer

    def _heatmaps(self, y: str, by: str) -> tuple[Spec, Answer]:
        self._keep_largest([self._view.x, y], MOST_PANEL_BUCKETS)
        self._keep_largest([by], MOST_PANELS)
        panels = self._buckets(by, merged(self._buckets(by, {}), MOST_PANELS, self._catalog.columns[by]))

        def ask(cuts: Cuts) -> Answer:
            answer = Answer([], [])
            for at, panel in enumerate(panels):
                rows, results = self._ask_two(y, cuts, {by: condition([panel])})
                heading = {"panel": at, "by_label": panel.label, "by_low": panel.low, "by_high": panel.high}
                answer.rows.extend(heading | row for row in rows)
                answer.results.extend(results)
            return answer

        sample = self._ask_two(y, {}, {by: condition(panels[:1])} if panels else {})
        answer = self._settle(ask, {"x_": self._view.x, "y_": y}, MOST_PANEL_BUCKETS, sample)
        return self._heatmap_spec(answer, y, [f"{by}: {panel.label}" for panel in panels]), answer

    def _heatmap_spec(self, answer: Answer, y: str, panels: list[str] | None) -> Spec:
        view = self._view
        self.axes = {"x": selectable(view.x, answer.rows, "x_"), "y": selectable(y, answer.rows, "y_")}
        options = view.model_dump(include={"width", "height", "doubt", "multiple", "highlight"})
        return charts.heatmap_spec(
            answer.rows, view.x, y, panels=panels, log=self._log, quantity=self._quantity, **options
        )

    def _settle(
        self,
        ask: Callable[[Cuts], Answer],
        axes: dict[str, str],
        most: int = BUCKETS,
        sample: Answer | None = None,
    ) -> Answer:
        wanted = self._view.buckets
        most = min(most, wanted) if isinstance(wanted, int) else most
        columns = {prefix: self._catalog.columns[name] for prefix, name in axes.items()}
        ladder = one_rung if self._view.compact and len(axes) == 1 else every_rung
        answer, self.widened = settle(
            ask, columns, self._quantity, most, ladder if wanted == "auto" else None, sample
        )
        return answer

    def _ask_x(self, cuts: Cuts) -> Answer:
        x, quantity = self._view.x, self._quantity
        kept = self.openings[x].kept if x in self.openings else None
        if self._view.compact and not cuts and kept and len(kept) >= _ENOUGH_FOR_A_CARD:
            # The default buckets have the least noise, and their counts are here already.
            others = {name: value for name, value in self._filter.items() if name != x}
            whole = self._questions.by_one(x, others, {}, quantity)
            return whole.cropped(kept, "bucket" if quantity.is_count else "x_bucket")
        return self._questions.by_one(x, self._filter, cuts, quantity)

    def _ask_two(self, y: str, cuts: Cuts, panel: Filter | None = None) -> Answer:
        return self._questions.by_two(self._view.x, y, self._filter | (panel or {}), cuts, self._quantity)

    def _buckets(self, column: str, cuts: Cuts) -> list[Bucket]:
        return list(buckets_of(self._questions.by_one(column, self._filter, cuts).rows).values())

    def _keep_largest(self, columns: list[str], most: int) -> None:
        """Categories cannot be merged, so where too many would be drawn the smallest are left out."""
        for column in columns:
            if self._catalog.has_categories(column) and self._catalog.columns[column]["cells"] > most:
                rows = self._questions.by_one(column, self._filter, {}).rows
                if len(rows) > most:
                    self._filter[column] = [row["low"] for row in _largest(rows, most, COUNT)]
                    self.notes.append(
                        f"Showing the {most} largest of {len(rows):,} values of {column}. "
                        f"Filter {column} to see others."
                    )


def _largest(rows: list[dict[str, Any]], most: int, quantity: Quantity) -> list[dict[str, Any]]:
    return sorted(sorted(rows, key=lambda row: -quantity.of(row).value)[:most], key=lambda row: row["bucket"])


def _is_texts(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)
