"""A kept estimate gives the very numbers that the nodes give."""

import numpy as np
import pytest

from overlook_core.analysis import corners
from overlook_core.analysis.measures import CELLS
from overlook_core.analysis.ranges import Ranges
from overlook_core.policy.layout import MEASURE
from tests.core.simulated import records_of, release_of_records
from tests.core.test_estimator import random_ranges
from tests.core.test_joint import PLANS, ROWS, SIZES, answerable, planned


def keeping(layout, records):
    kept = {}
    store = corners.Store(kept.get, lambda key, value, _: kept.update({key: value}), lambda _: None)
    return release_of_records(layout, 0, records, store), kept


@pytest.mark.parametrize(("plan", "mechanism"), [*((plan, 2) for plan in PLANS), ("listed", 1)])
def test_answers_are_the_same_before_and_after(plan, mechanism, monkeypatch):
    monkeypatch.setattr(corners, "_CELLS_AT_ONCE", 50_000)
    monkeypatch.setattr(corners.Corners, "is_due", lambda self, key, shape, *_: bool(self._store and shape))
    layout, random = planned(plan, 0.5)._replace(mechanism=mechanism), np.random.default_rng(0)
    records = records_of(layout, ROWS)
    warm, kept = keeping(layout, records)
    cold = release_of_records(layout, 0, records)
    for names, measure in answerable(layout) * 2:
        ranges = {name: random_ranges(random, SIZES[name]) for name in random.permutation(names).tolist()}
        within = {name: ranges.pop(name).part(slice(0, None, 2)) for name in names[1::2]}
        ranges |= {MEASURE: CELLS} if measure else {}
        one, other = (each.route(names, measure).counts(ranges, within) for each in (warm, cold))
        assert one.dtype == other.dtype
        assert np.array_equal(one, other)
    assert len(kept) >= 4


def test_an_estimate_is_kept_once_it_has_paid_for_itself():
    layout = planned("gaussian", 1)
    release, kept = keeping(layout, records_of(layout, ROWS))
    sizes = []
    for _ in range(6):
        release.route("ac").counts({"a": Ranges.between([0, 5]), "c": Ranges.between([0, 10])}, {})
        sizes.append(len(kept))
    assert sizes[:2] == [0, 0]
    assert sizes[-1] == 1


def test_sums_past_32_bits_are_kept_whole():
    layout = planned("gaussian", 1_000_000)
    records = records_of(layout, ROWS)
    release, kept = keeping(layout, records._replace(counts=records.counts << 24))
    for _ in range(4):
        assert release.route("a").counts({}, {}) == 3000 << 24
    assert len(kept) == 1
