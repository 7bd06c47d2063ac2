"""What a release holds, and so which filters a chart can honour."""

from collections.abc import Collection, Mapping
from typing import Any

from overlook_core.errors import shown, suggestion
from overlook_pg.client import Client
from overlook_pg.errors import UnknownColumn


class Catalog:
    def __init__(self, client: Client, release: str) -> None:
        self.columns = {row.pop("column_name"): row for row in client.columns(release).to_dicts()}
        self.synopses = client.synopses(release).to_dicts()

    def require(self, names: Collection[str]) -> None:
        for name in names:
            if name not in self.columns:
                hint = suggestion(name, list(self.columns), "columns")
                raise UnknownColumn(f"the release has no column {shown(name)}", hint)

    def has_categories(self, name: str) -> bool:
        return bool(self.columns[name]["kind"] == "values")

    def has_distinct(self, name: str) -> bool:
        return any(each["kind"] == "distinct" and each["columns"] == [name] for each in self.synopses)

    def only_distinct(self) -> list[str]:
        """The columns that have a distinct count and no chart."""
        names = [each["columns"][0] for each in self.synopses if each["kind"] == "distinct"]
        return [name for name in names if not self.holds([name])]

    def holds(self, names: Collection[str]) -> bool:
        return any(set(names) <= set(each["columns"]) for each in self.synopses if each["kind"] == "counts")

    def split_filter(
        self, plotted: list[str], wanted: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, str]]:
        """The conditions that one synopsis can answer, the newest first, and why each other is left out."""
        held, reasons = list(plotted), {}
        for name in reversed([name for name in wanted if name not in plotted]):
            if self.holds([*held, name]):
                held.append(name)
            else:
                others = held if self.holds([*plotted, name]) else plotted
                reasons[name] = f"Not filtered by {name}: no synopsis holds it with {' and '.join(others)}."
        return {name: value for name, value in wanted.items() if name in held}, reasons
