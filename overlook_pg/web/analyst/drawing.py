"""A view's chart, with all that its reader should be told about it."""

import re
from dataclasses import dataclass
from decimal import Decimal

from overlook_core.errors import shown
from overlook_pg.charts.buckets import Bucket
from overlook_pg.charts.quantity import COUNT, Quantity, number_text
from overlook_pg.charts.theme import Spec, titled
from overlook_pg.client import Client
from overlook_pg.client.csv_text import csv_text
from overlook_pg.curator.json_text import compact_json
from overlook_pg.errors import InvalidArgument
from overlook_pg.web.analyst.catalog import Catalog
from overlook_pg.web.analyst.drafting import Drafter
from overlook_pg.web.analyst.opening import Opening
from overlook_pg.web.analyst.questions import Answer, Filter, Questions
from overlook_pg.web.analyst.view import View

# The server's notices of freshness, clamping and the cap. The page says these once, not under each chart.
_OF_THE_RELEASE = re.compile(
    r"only rows with .* are counted\. |values of .* are clamped to |the release keeps at most ", re.DOTALL
)


@dataclass(frozen=True)
class Drawing:
    view: View
    catalog: Catalog
    quantity: Quantity
    pie: bool
    spec: Spec | None  # None if the filter leaves no bucket
    answer: Answer
    axes: Spec
    filter: Filter
    unfiltered: dict[str, str]  # why each of these columns' conditions was left out
    instead: str | None  # why it is not the chart that was asked for
    openings: dict[str, Opening]
    notes: list[str]
    widened: bool

    @property
    def faint(self) -> bool:
        sharp = self.quantity.is_clear if self.quantity.statistic == "mean" else self.quantity.stands_out
        return not any(map(sharp, self.answer.rows))

    @property
    def opened(self) -> list[str]:
        ranges = ", and ".join(found.text(name) for name, found in self.openings.items())
        return [f"Showing {ranges}, where nearly all the rows are."] if ranges else []

    @property
    def own_notes(self) -> list[str]:
        return [note for note in self.notes if not _OF_THE_RELEASE.match(note)]

    def sql(self) -> str:
        return "\n".join(f"{result.sql};" for result in self.answer.results)

    def csv(self) -> str:
        columns = [key for key in self.answer.rows[0] if key != "panel"] if self.answer.rows else []
        return csv_text(columns, ([row[key] for key in columns] for row in self.answer.rows))

    def standalone(self) -> Spec:
        view = self.view
        if self.spec is None:
            raise InvalidArgument("the filter leaves no bucket to draw", "Widen the filter, or drop it.")
        subject = "" if self.quantity.is_count else f"{self.quantity.title} by "
        title = f"{view.release}: {subject}{view.x}" + (f" and {view.y}" if view.y else "")
        notes = [self._caption()]
        if self.filter:
            text = compact_json(self.filter)
            notes.append(f"Filter: {text}" if len(text) <= 120 else f"Filter: {text[:117]}...")
        notes += [*self.opened, *self.notes]
        return titled(self.spec, title + (f" by {view.by}" if view.by else ""), notes)

    def _caption(self) -> str:
        view, quantity = self.view, self.quantity
        subject, fate = f"Private {quantity.statistic}s", "hidden" if view.doubt == "hide" else "whitened"
        if self.pie:
            return "Private shares, as ranges that allow for the noise."
        if quantity.statistic != "mean":
            if view.y:
                return f"{subject}. Those under {view.multiple:g} times their 99% margin are {fate}."
            return f"{subject} with 99% intervals. Noise could explain a hollow bar."
        if not view.y:
            return f"{subject}, each a line inside its 99% interval. A pale column has too few rows to tell."
        if not view.multiple:
            return f"{subject}."
        widest = number_text(Decimal(f"{quantity.yardstick / view.multiple:.2g}"))
        return f"{subject}. Those with a 99% margin over {widest} are {fate}."


def draw(client: Client, view: View, lenient: bool = True, catalog: Catalog | None = None) -> Drawing:
    """If `lenient`, what no synopsis can answer is left out and reported, not refused."""
    catalog = catalog or Catalog(client, view.release)
    catalog.require([*view.plotted, *view.filter])
    if len(set(view.plotted)) < len(view.plotted):
        raise InvalidArgument("the chart names a column twice", "Choose different columns.")
    quantity = COUNT if view.measure is None else catalog.quantity(view.statistic, view.measure)
    pie, instead = view.pie and len(view.plotted) == 1, None
    if lenient and view.measure is not None and not catalog.holds(view.plotted, view.measure):
        quantity = COUNT
        instead = (
            f"Showing rows: no synopsis holds the measure {view.measure} with {' and '.join(view.plotted)}."
        )
    if pie and (obstacle := _obstacle_to_pie(quantity)):
        if not lenient:
            raise InvalidArgument(f"there can be no pie, since {obstacle}", "Drop --pie.")
        pie, instead = False, f"Not a pie, since {obstacle}."
    usable, unfiltered = view.filter, dict[str, str]()
    if lenient:
        usable, unfiltered = catalog.split_filter(view.plotted, view.filter, quantity.measure or None)
    drafter = Drafter(Questions(client, view.release), catalog, view, usable, quantity)
    spec, answer = drafter.draft(pie)
    notices = [notice for result in answer.results for notice in result.notices]
    ends = [] if view.compact else _end_notes(view, catalog, answer)
    return Drawing(
        view=view,
        catalog=catalog,
        quantity=quantity,
        pie=pie,
        spec=spec if answer.rows else None,
        answer=answer,
        axes=drafter.axes,
        filter=usable,
        unfiltered=unfiltered,
        instead=instead,
        openings=drafter.openings,
        notes=list(dict.fromkeys([*drafter.notes, *ends, *notices])),
        widened=drafter.widened,
    )


def _obstacle_to_pie(quantity: Quantity) -> str | None:
    if quantity.statistic == "mean":
        return "means are not parts of a whole"
    return f"{quantity.measure} can be negative" if quantity.low < 0 else None


def _end_notes(view: View, catalog: Catalog, answer: Answer) -> list[str]:
    """Names the buckets on show that hold more than their place on the axis says."""
    notes = []
    prefixes = [""] if len(view.plotted) == 1 else ["x_", "y_", "by_"]
    for name, prefix in zip(view.plotted, prefixes, strict=False):
        facts = catalog.columns[name]
        if not facts.get("clamp") and facts.get("other") is None:
            continue
        buckets = {Bucket(*(row[prefix + key] for key in Bucket._fields)) for row in answer.rows}
        if any(each.low == facts["other"] for each in buckets):
            notes.append(f"{shown(facts['other'])} holds every value of {name} that is not listed.")
        if any(each.clamps_below or each.clamps_above for each in buckets):
            notes.append(
                f"{name} is clamped: a value outside its range counts in the bucket at the nearer end."
            )
    return notes
