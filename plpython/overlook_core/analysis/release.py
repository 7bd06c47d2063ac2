"""A release as the analysis sees it."""

from collections.abc import Callable, Collection
from typing import NoReturn

from overlook_core.analysis.corners import Corners, Store
from overlook_core.analysis.estimates import Estimates
from overlook_core.analysis.freshness import closed_part, open_periods
from overlook_core.analysis.routing import Router
from overlook_core.arrays import NodeCounts
from overlook_core.errors import shown
from overlook_core.policy.layout import Layout

Say = Callable[[str, str], None]  # a message and its hint


def _silent(*_: str) -> None:
    pass


def _no_counts(number: int) -> NoReturn:
    raise AssertionError("a plan has errors, but no counts")


class Release:
    """`warn` tells that an answer may not be what was meant, and `note` what it means.

    Of a growing release, `layout` has only the periods that are `closed`. The others cannot be asked.
    """

    def __init__(
        self,
        layout: Layout,
        node_counts: Callable[[int], NodeCounts] = _no_counts,
        warn: Say = _silent,
        note: Say = _silent,
        check_for_cancel: Callable[[], None] = _silent,
        closed: int = 0,
        store: Store | None = None,
    ) -> None:
        self.layout = closed_part(layout, closed) if layout.growth else layout
        self.router, self._node_counts = Router(layout), node_counts
        self._corners = Corners(store)
        self.warn, self.note, self.check_for_cancel = warn, note, check_for_cancel

    def route(self, columns: Collection[str], measure: str | None = None) -> Estimates:
        return Estimates(self.layout, self.router.route(columns, measure), self._node_counts, self._corners)

    def synopsis(self, number: int) -> Estimates:
        """By itself, as a distinct count always is."""
        return Estimates(self.layout, self.router.alone(number), self._node_counts, self._corners)

    def note_open_periods(self) -> None:
        """For a question that reaches past the last closed period."""
        if self.layout.growth:
            self.note(*open_periods(self.layout))

    def note_cap(self) -> None:
        """For an answer about rows. Whether the cap has in fact cut it is private."""
        if self.layout.privacy_unit:
            self.note(cap_notice(self.layout), "Counts and sums can be too low. No interval covers that.")


def cap_notice(layout: Layout) -> str:
    assert layout.privacy_unit
    person = shown(layout.privacy_unit.column) + (" in each period" if layout.growth else "")
    kept = f"at most {layout.max_rows:,} of the rows of each {person}"
    return f"the release keeps {kept}, and no row without one"
