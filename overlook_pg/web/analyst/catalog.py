"""What a release holds, and so which filters and measures a chart can honour."""

import math
import time
from collections.abc import Collection, Mapping
from typing import Any

from overlook_core.errors import shown, suggestion
from overlook_pg.charts.quantity import Quantity, Statistic
from overlook_pg.client import Client
from overlook_pg.errors import NotPublished, UnknownColumn

Listing = dict[str, Any]  # a row of Client.releases

_KEPT_CATALOGS = 32


def edition(listing: Listing) -> str:
    """Changes when a release is replaced, and when it grows."""
    return f"{listing['published_at']} {listing.get('closed_through')}"


class Catalog:
    def __init__(self, client: Client, release: str, listing: Listing | None = None) -> None:
        self.release = release
        self.columns = {row.pop("column_name"): row for row in client.columns(release).to_dicts()}
        self.listing = listing or _find(client.releases().to_dicts(), release) or {}
        self.synopses = client.synopses(release).to_dicts()
        has_measures = any(each["kind"] == "measure" for each in self.synopses)
        measures = client.measures(release).to_dicts() if has_measures else []
        self.measures = {row["column_name"]: row for row in measures}
        self.period: str | None = self.listing.get("period_column")
        # Unfiltered histograms, which say where a chart opens. They are never drawn.
        self.outlines: dict[str, list[dict[str, Any]]] = {}
        self._sets = [
            (each.get("measure"), {*each["columns"], self.period})
            for each in self.synopses
            if each["kind"] != "distinct"
        ]

    def require(self, names: Collection[str]) -> None:
        for name in names:
            if name not in self.columns:
                hint = suggestion(name, list(self.columns), "columns")
                raise UnknownColumn(f"the release has no column {shown(name)}", hint)

    def quantity(self, statistic: Statistic, measure: str) -> Quantity:
        if measure not in self.measures:
            hint = suggestion(measure, list(self.measures), "measures")
            raise NotPublished(f"column {shown(measure)} is not a measure", hint)
        facts = self.measures[measure]
        return Quantity(statistic, measure, float(facts["low"]), float(facts["high"]))

    def has_categories(self, name: str) -> bool:
        return bool(self.columns[name]["kind"] == "values")

    def distinct_groupings(self, name: str) -> list[list[str]]:
        """The sets of columns by whose cells a column's distinct values were counted, the finest first."""
        own = [each for each in self.synopses if each["kind"] == "distinct" and each["columns"] == [name]]
        return sorted((each.get("by") or [] for each in own), key=len, reverse=True)

    def only_distinct(self) -> list[str]:
        """The columns that have a distinct count and no chart."""
        names = dict.fromkeys(each["columns"][0] for each in self.synopses if each["kind"] == "distinct")
        return [name for name in names if not self.holds([name])]

    def holds(self, names: Collection[str], measure: str | None = None) -> bool:
        """A measure's synopses serve only that measure."""
        return any(own == measure and columns.issuperset(names) for own, columns in self._sets)

    def split_filter(
        self, plotted: list[str], wanted: Mapping[str, Any], measure: str | None = None
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """The conditions that one synopsis can answer, the newest first, and why each other is left out."""
        held, reasons = list(plotted), {}
        for name in reversed([name for name in wanted if name not in plotted]):
            if self.holds([*held, name], measure):
                held.append(name)
            else:
                others = held if self.holds([*plotted, name], measure) else plotted
                others = [each for each in others if each != self.period]
                others += [f"the measure {measure}"] if measure else []
                reasons[name] = f"Not filtered by {name}: no synopsis holds it with {' and '.join(others)}."
        return {name: value for name, value in wanted.items() if name in held}, reasons


class Catalogs:
    """Keeps each release's catalog for as long as it is true, and the login may read it."""

    def __init__(self) -> None:
        self._kept: dict[str, Catalog] = {}
        self._listings: list[Listing] = []
        self._listed_at = -math.inf

    def listings(self, client: Client) -> list[Listing]:
        listings = client.releases().to_dicts()
        self._listings, self._listed_at = listings, time.monotonic()
        return listings

    def get(self, client: Client, release: str, seconds: float = 1) -> Catalog:
        """May be so many seconds out of date, so that one click's charts share a look at the releases."""
        listing = _find(self._listings, release) if time.monotonic() - self._listed_at < seconds else None
        listing, kept = listing or _find(self.listings(client), release), self._kept.get(release)
        if listing and kept and edition(kept.listing) == edition(listing):
            return kept
        if len(self._kept) >= _KEPT_CATALOGS:
            self._kept.clear()
        catalog = self._kept[release] = Catalog(client, release, listing)
        return catalog


def _find(listings: list[Listing], release: str) -> Listing | None:
    return next((each for each in listings if each["release"] == release), None)
