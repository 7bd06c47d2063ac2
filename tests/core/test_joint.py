"""One estimate across synopses: it adds up, is exact without noise, and its intervals are honest."""

import itertools
import json
import math
from contextlib import nullcontext
from datetime import date, timedelta
from functools import cache

import numpy as np
import pytest

from overlook_core.analysis.intervals import margins
from overlook_core.analysis.measures import CELLS, box_half_widths, moments
from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.policy.bind import build_layout
from overlook_core.policy.layout import MEASURE
from overlook_core.policy.parse import load_policy, parse_document
from overlook_core.trusted.synopsis import noisy_nodes
from tests.core.simulated import bound, key, records_of, release_of_records, steps
from tests.core.test_estimator import random_ranges

SIZES = {"a": 130, "b": 4, "c": 400, "d": 9}
PLANS = {
    "pure": {"together": 3},
    "gaussian": {"together": 3, "delta": 1e-6},
    "listed": {
        "synopses": [
            {"columns": ["c", "a", "b"]},
            {"columns": ["a", "d"], "measures": ["m"]},
            {"columns": ["b", "d"]},
            {"columns": ["c"]},
        ]
    },
}
RANDOM = np.random.default_rng(0)
ROWS = {name: RANDOM.integers(0, cells + 1, 3000) for name, cells in (SIZES | {"m": 101}).items()}


@cache
def planned(plan, epsilon):
    columns = {name: steps(cells) for name, cells in SIZES.items()}
    return bound(
        {"epsilon": epsilon, "columns": columns, "measures": {"m": {"min": 0, "max": 100}}} | PLANS[plan]
    )


def release_of(plan, epsilon, seed=0):
    layout = planned(plan, epsilon)
    return release_of_records(layout, seed, records_of(layout, ROWS))


def answerable(layout):
    sets = {
        (frozenset(names), each.measure)
        for each in layout.synopses
        for size in range(4)
        for names in itertools.combinations(each.columns, size)
    }
    return sorted(((sorted(names), measure) for names, measure in sets), key=str)


def truth(kept, weights=None):
    edges = [np.append(each.starts, each.ends[-1]) - 0.5 for each in kept.values()]
    return np.histogramdd([ROWS[name] for name in kept], edges, weights=weights)[0]


@pytest.mark.parametrize("plan", PLANS)
def test_without_noise_counts_and_sums_are_the_true_ones(plan):
    release, random = release_of(plan, 1_000_000), np.random.default_rng(1)
    for names, measure in answerable(release.layout):
        kept = {name: random_ranges(random, SIZES[name]) for name in names}
        if kept and not measure:
            assert (release.route(kept).counts(kept, {}) == truth(kept)).all()
        elif kept:
            found = release.route(kept, measure).counts(kept | {MEASURE: CELLS}, {})
            assert (found[..., 1] == truth(kept, ROWS["m"] % 101)).all()


@pytest.mark.parametrize("plan", PLANS)
def test_every_table_adds_up_to_those_within_it(plan):
    release, random = release_of(plan, 0.5), np.random.default_rng(2)
    for names, measure in answerable(release.layout):
        for dropped in names * 2:
            kept = {name: random_ranges(random, SIZES[name]) for name in random.permutation(names).tolist()}
            kept[dropped] = Ranges.between(np.union1d(kept[dropped].starts, [0, SIZES[dropped] + 1]))
            kept |= {MEASURE: CELLS} if measure else {}
            rest = {name: each for name, each in kept.items() if name != dropped}
            wide = release.route(names, measure).counts(kept, {}).sum(axis=list(kept).index(dropped))
            assert (wide == release.route(set(names) - {dropped}, measure).counts(rest, {})).all()


@pytest.mark.parametrize("plan", PLANS)
def test_a_filter_gives_a_slice_of_the_wider_table(plan):
    release, random = release_of(plan, 0.5), np.random.default_rng(3)
    for _ in range(10):
        kept = {name: random_ranges(random, SIZES[name]) for name in "abc"}
        table, within = release.route(kept).counts(kept, {}), {"c": kept.pop("c").part(slice(1, 3))}
        assert (release.route("cab").counts(kept, within) == table[..., 1:3].sum(axis=-1)).all()


QUESTIONS = [
    {"a": [0, 1, 5, 52, 130, 131]},
    {"c": [0, 10, 13, 14, 390, 400]},
    {"b": [0, 1, 2, 4, 5], "d": [0, 1, 3, 9]},
    {"a": [0, 5, 7, 99], "c": [3, 4, 20, 30, 200]},
    {"a": [5, 10, 11, 60], "b": [0, 1, 2], "c": [0, 10, 77, 78]},
]


@pytest.mark.parametrize("epsilon", [0.5, 40])
@pytest.mark.parametrize("plan", PLANS)
def test_intervals_cover_as_often_as_they_claim_and_are_no_wider(plan, epsilon):
    layout, ratios, covered = planned(plan, epsilon), [], []
    records = records_of(layout, {name: each[:0] for name, each in ROWS.items()})
    releases = [release_of_records(layout, seed, records) for seed in range(120)]
    for question in QUESTIONS:
        kept = {name: Ranges.between(edges) for name, edges in question.items()}
        errors = np.array([release.route(kept).counts(kept, {}) for release in releases])
        estimates = releases[0].route(kept)
        cumulants = estimates.cumulants({name: estimates.power_sums(name, kept[name]) for name in kept}, {})
        ratios.append(math.sqrt(np.mean(errors**2 / cumulants[0])))
        covered.append(np.mean(abs(errors) <= margins(cumulants, 0.95)))
    assert min(covered) >= 0.92, covered
    assert np.mean(covered) >= 0.94, covered
    assert (0.87 if epsilon < 1 else 0) <= min(ratios) <= max(ratios) <= 1.13, ratios


@cache
def growing(delta, days):
    columns = {
        "at": {"min": "2000-01-01", "max": str(date(2000, 1, 1) + timedelta(days - 1)), "step": "1 day"}
    }
    policy = {"epsilon": 1, "delta": delta, "columns": columns | {"a": steps(130)}, "together": 1}
    return build_layout(
        parse_document(load_policy(json.dumps(policy | {"growth": {"column": "at"}}))),
        {"at": "date", "a": "bigint"},
    )


def closed_release(layout, seed, closed):
    """Empty, with a key for every third period."""
    keys = [(end, key((seed, end))) for end in (*range(3, closed, 3), closed)]
    return Release(layout, lambda number: noisy_nodes(layout, keys, number, list), closed=closed)


@pytest.mark.parametrize("delta", [None, 1e-6])
def test_the_intervals_of_a_growing_release(delta):
    kept = {"at": Ranges.between([0, 1, 7, 8, 60, 99, 100, 101]), "a": Ranges.between([0, 5, 7, 60, 130])}
    estimates = [closed_release(growing(delta, 400), seed, 100).route(kept) for seed in range(100)]
    errors, first = np.array([each.counts(kept, {}) for each in estimates]), estimates[0]
    cumulants = first.cumulants({name: first.power_sums(name, kept[name]) for name in kept}, {})
    assert not errors[:, -1].any(), "no row is without a period"
    assert 0.93 < np.mean(errors[:, :-1] ** 2 / cumulants[0, :-1]) ** 0.5 < 1.07
    factors = np.random.default_rng(0).normal(size=errors.shape[1:])
    summed = np.mean((errors * factors).sum(axis=(1, 2)) ** 2)
    assert 0.8 < (summed / first.weighted_cumulants(kept, factors, {})[0]) ** 0.5 < 1.2


@pytest.mark.parametrize("days", [365, 366, 730, 3653, 36_525])
def test_an_all_time_margin_after_a_year_is_within_nine_times_that_of_a_fixed_release(days):
    fixed = bound({"epsilon": 1, "delta": 1e-6, "columns": {"a": steps(130), "b": steps(2)}, "together": 1})
    layout = growing(1e-6, days)
    grown = closed_release(layout, 0, 365).route([]).cumulants({}, {})[0] * layout.synopses[1].epsilon
    assert 9 < grown / (Release(fixed).route([]).cumulants({}, {})[0] * fixed.synopses[0].epsilon) <= 81


def test_the_trusted_code_gives_no_node_that_reaches_an_open_period():
    layout = growing(None, 400)
    tree, nodes = layout.columns["at"].tree, noisy_nodes(layout, [(100, key(0))], 1, list)
    for node, end in enumerate(tree.spans(np.arange(tree.missing_node + 1))[1]):
        with pytest.raises(ValueError, match="open") if end > 100 else nullcontext():
            nodes([np.array([node])])


@pytest.mark.parametrize("plan", PLANS)
def test_the_intervals_of_sums_and_means(plan):
    kept, known = {"d": Ranges.between(np.arange(10))}, ROWS["m"] <= 100
    sums, rows, covered = truth(kept, ROWS["m"] * known), truth(kept, known), []
    for seed in range(100):
        release = release_of(plan, 20, seed)
        estimates = release.route(kept, "m")
        widths = box_half_widths(estimates, {"d": estimates.power_sums("d", kept["d"])}, {}, 0.9)
        found = moments(release.layout.measures["m"], estimates.counts(kept | {MEASURE: CELLS}, {}), widths)
        means = (found.mean_low <= sums / rows) & (sums / rows <= found.mean_high)
        covered.append([np.mean(abs(found.sum - sums) <= found.sum_margin), means.mean()])
    assert all(0.87 <= each <= 0.95 for each in np.mean(covered, axis=0)), np.mean(covered, axis=0)


def test_a_sum_keeps_its_coverage_where_the_count_has_no_noise():
    measure = {"min": 0, "max": 10**9}
    layout = bound({"epsilon": 10**6, "columns": {"b": steps(4)}, "measures": {"m": measure}, "together": 2})
    records, covered = records_of(layout, {"b": [0, 1], "m": [10**8, 10**8]}), 0
    for seed in range(60):
        estimates = release_of_records(layout, seed, records).route([], "m")
        widths = box_half_widths(estimates, {}, {}, 0.99)
        found = moments(layout.measures["m"], estimates.counts({MEASURE: CELLS}, {}), widths)
        covered += abs(found.sum - 2 * 10**8) <= found.sum_margin
    assert covered >= 56
