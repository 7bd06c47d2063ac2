"""Over many seeded keys, intervals cover as often as they claim, and are no wider than that takes."""

from decimal import Decimal

import numpy as np
import pytest

from overlook_core.analysis import statistics
from overlook_core.analysis.intervals import margins
from overlook_core.analysis.ranges import Ranges
from tests.core.simulated import counts_of, layout_of, release_of

# Ranges that lie far apart in their tree are as good as further keys.
FLAT = {"one cell": ((60,), 1, 1), "five cells": ((60,), 5, 5)}
TREES = {
    "one leaf": ((4096,), 1, 256),
    "the middle leaf, which takes the rounding": ((4096,), None, 256),
    "a short range": ((4096,), 11, 256),
    "a long range": ((2**20,), 40_001, 2**16),
    "a rectangle": ((1440, 3), 37, 144),
    "a rectangle of two trees": ((400, 400), 29, 100),
}


def errors_and_margins(shape, length, stride, epsilon, confidence):
    layout, kept = layout_of(*shape, epsilon=epsilon), {}
    for name, column in layout.columns.items():
        tree = column.tree
        if tree.height == 1:
            starts = np.arange(0, tree.cells, stride if len(shape) == 1 else 1)
        else:
            step = tree.widths[-1] * -(-stride // tree.widths[-1])
            starts = np.arange(0, tree.cells - step + 1, step) + (
                3 if length else (tree.fan_outs[0] - 1) // 2
            )
        kept[name] = Ranges(starts, starts + ((length or 1) if tree.height > 1 or len(shape) == 1 else 1))
    keys = 20_000 // np.prod([each.size for each in kept.values()])
    errors = [release_of(layout, seed).route(kept).counts(kept, {}) for seed in range(keys)]
    estimates = release_of(layout, 0).route(kept)
    cumulants = estimates.cumulants({name: estimates.power_sums(name, kept[name]) for name in kept}, {})
    return np.abs(errors), [margins(cumulants, each) for each in confidence]


@pytest.mark.parametrize("epsilon", [0.1, 1, 10])
@pytest.mark.parametrize("case", [*FLAT, *TREES])
def test_counts(case, epsilon):
    levels = {0.99: 0.985, 0.95: 0.94}
    errors, found = errors_and_margins(*(FLAT | TREES)[case], epsilon, levels)
    for (confidence, least), margin in zip(levels.items(), found, strict=True):
        assert (errors <= margin).mean() >= least
        needed = np.quantile(errors, confidence, method="higher")
        assert margin.mean() <= max(1.1 * needed, needed + 1)


def ask(query, layout, seed, grid, **arguments):
    arguments |= {"column": "a", "filter": None, "confidence": Decimal("0.95")}
    return query(release_of(layout, seed, counts_of(grid)), arguments)


@pytest.mark.parametrize("epsilon", [0.1, 1])
def test_means_sums_and_medians(epsilon):
    layout, values = layout_of(300, epsilon=epsilon), np.random.default_rng(0).gamma(3, 20, 4000).astype(int)
    values = values[values < 300]
    grid, median = np.bincount(values, minlength=301), np.sort(values)[(len(values) - 1) // 2]
    covered = {"mean": [], "sum": [], "median": []}
    for seed in range(300):
        rows = {
            "mean": (values.mean(), ask(statistics.mean, layout, seed, grid)),
            "sum": (values.sum(), ask(statistics.total, layout, seed, grid)),
            "median": (median, ask(statistics.quantiles, layout, seed, grid, fractions=[Decimal("0.5")])[0]),
        }
        for name, (truth, row) in rows.items():
            covered[name].append(float(row["ci_low"]) <= truth <= float(row["ci_high"]))
    assert all(np.mean(each) >= 0.92 for each in covered.values()), covered
    assert np.mean(covered["sum"]) <= 0.985


def test_empty_cells_do_not_drag_a_median_off_the_data():
    layout, grid = layout_of(100_000), np.zeros(100_001, int)
    grid[500:510] = 100
    for seed in range(20):
        (row,) = ask(statistics.quantiles, layout, seed, grid, fractions=[Decimal("0.5")])
        assert 503 <= int(row["value"]) <= 506


def test_quantiles_are_monotone_even_in_pure_noise():
    fractions = [Decimal(n) / 20 for n in range(21)]
    for seed in range(10):
        rows = ask(
            statistics.quantiles, layout_of(9000, epsilon=0.1), seed, np.zeros(9001), fractions=fractions
        )
        values = [int(row["value"]) for row in rows]
        assert values == sorted(values)
        assert all(int(row["ci_low"]) <= int(row["value"]) <= int(row["ci_high"]) for row in rows)
