import tracemalloc

import numpy as np
import pytest

from overlook_core.analysis import estimator
from overlook_core.analysis.ranges import Ranges, badic_decomposition
from overlook_core.analysis.weights import range_power_sums, weighted_power_sums
from overlook_core.errors import LimitExceeded
from overlook_core.policy.shape import even_tree
from overlook_core.trusted.counts import CellCounts
from tests.core.simulated import counts_of, layout_of, release_of

SHAPES = [(1,), (7,), (65,), (1441,), (3, 100), (100, 3), (70, 90), (66, 2, 67)]


def random_ranges(random, cells, most=6):
    """Neighbouring ranges, which may reach the missing cell."""
    return Ranges.between(np.sort(random.choice(cells + 2, min(most + 1, cells + 2), replace=False)))


def counts(release, *ranges):
    kept = dict(zip("abc", ranges, strict=False))
    return release.route(kept).counts(kept, {})


@pytest.mark.parametrize("shape", SHAPES)
def test_without_noise_it_gives_the_true_counts(shape):
    random = np.random.default_rng(0)
    grid = random.integers(0, 9, [cells + 1 for cells in shape])
    release = release_of(layout_of(*shape, epsilon=1_000_000), 0, counts_of(grid))
    for _ in range(10):
        ranges, expected = [random_ranges(random, cells) for cells in shape], grid
        for axis, each in enumerate(ranges):
            expected = np.add.reduceat(expected.take(range(each.ends[-1]), axis), each.starts, axis)
        assert (counts(release, *ranges) == expected).all()


@pytest.mark.parametrize("shape", [*SHAPES, (2**40,), (2**20, 2**20)])
def test_parts_add_up_exactly_to_their_whole(shape):
    random, release = np.random.default_rng(1), release_of(layout_of(*shape, epsilon=0.1), 0)
    for _ in range(10):
        parts = [random_ranges(random, cells) for cells in shape]
        wholes = [Ranges(each.starts[:1], each.ends[-1:]) for each in parts]
        assert counts(release, *parts).sum() == counts(release, *wholes).item()


@pytest.mark.parametrize("shape", SHAPES)
def test_working_in_parts_changes_nothing(shape, monkeypatch):
    random, release = np.random.default_rng(2), release_of(layout_of(*shape), 0)
    ranges = [random_ranges(random, cells) for cells in shape]
    at_once = counts(release, *ranges)
    monkeypatch.setattr(estimator, "NODES_AT_ONCE", 5)
    monkeypatch.setattr(estimator, "_EDGES_AT_ONCE", 3)
    assert (counts(release, *ranges) == at_once).all()


@pytest.mark.parametrize(("cells", "levels"), [(64, 1), (105, 1), (144, 1), (200, 2)])
def test_a_tree_is_chosen_only_where_it_gains_more_than_single_cells_lose(cells, levels):
    assert layout_of(cells).columns["a"].tree.height == levels


def test_it_is_unbiased():
    layout, ranges = layout_of(200, epsilon=4), Ranges.between([0, 5, 6, 17, 55, 200])
    errors = np.array([counts(release_of(layout, seed), ranges) for seed in range(2000)])
    assert (abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / len(errors) ** 0.5).all()


@pytest.mark.parametrize("rule", [estimator.ALONE, estimator.Rule(forward=True)])
@pytest.mark.parametrize(("cells", "branching"), [(5, None), (100, None), (1441, None), (31, 2), (50, 7)])
def test_the_weights_are_those_that_the_estimator_really_uses(cells, branching, rule):
    tree = layout_of(cells, branching=branching).columns["a"].tree
    random, large = np.random.default_rng(3), 10**9
    levels = tree.levels(np.arange(tree.missing_node + 1))
    for _ in range(4):
        ranges = random_ranges(random, cells)
        axes = [estimator.Axis(tree, ranges, rule)]
        weights = np.array(
            [
                estimator.estimate(axes, lambda asked, node=node: (asked[0] == node) * large) / large
                for node in range(tree.missing_node + 1)
            ]
        )
        factors = random.normal(size=ranges.size)
        for place, power in enumerate((2, 4)):
            by_level = [(weights[levels == level] ** power).sum(axis=0) for level in range(tree.height + 1)]
            assert np.allclose(range_power_sums(tree, ranges, rule)[place, :-1], by_level, atol=1e-6)
            summed = np.bincount(levels, (weights @ factors) ** power)
            assert np.allclose(weighted_power_sums(axes, factors)[place, :-1], summed, atol=1e-5)


@pytest.mark.parametrize(
    ("cells", "lowest", "highest"), [(100, 7.2, 8.2), (1024, 12, 13.6), (4096, 15.8, 17.8)]
)
def test_the_error_of_random_ranges(cells, lowest, highest):
    """Too small an error would mean too little noise."""
    layout, random, squares = layout_of(cells), np.random.default_rng(4), []
    for seed in range(300):
        prefixes = np.append(
            0, counts(release_of(layout, seed), Ranges.between(np.arange(cells + 1))).cumsum()
        )
        low, high = np.sort(random.integers(0, cells, (2, 500)), axis=0)
        squares.append((prefixes[high + 1] - prefixes[low]) ** 2)
    assert lowest <= np.mean(squares) ** 0.5 <= highest


def test_a_domain_of_2_to_the_40_cells_takes_no_more_memory_than_its_edges_need():
    rows = CellCounts(np.array([3, 2**39, 2**40 - 1]), np.array([10, 20, 30]))
    release = release_of(layout_of(2**40, epsilon=1_000_000), 0, rows)
    tracemalloc.start()
    found = counts(release, Ranges.between(np.arange(51) * 2**40 // 50))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (found[[0, 25, 49]].tolist(), found.sum()) == ([10, 20, 30], 60)
    assert peak < 2**21


def test_a_query_that_needs_too_many_nodes_is_refused():
    edges = Ranges.between(np.arange(300) * 7_654_321 // 30)
    with pytest.raises(LimitExceeded, match="nodes"):
        counts(release_of(layout_of(2**27, 2**27), 0), edges, edges)


@pytest.mark.parametrize("branching", [2, 3, 20])
def test_badic_nodes_are_aligned_and_tile_their_range(branching):
    for low, high in np.sort(np.random.default_rng(5).integers(0, 480, (200, 2))).tolist():
        nodes = badic_decomposition(low, high, branching)
        assert [cell for start, size in nodes for cell in range(start, start + size)] == list(
            range(low, high)
        )
        assert all(start % size == 0 and size in [branching**n for n in range(9)] for start, size in nodes)
        parents = [(start // (size * branching), size) for start, size in nodes]
        assert all(parents.count(parent) < branching for parent in parents), "siblings should have merged"


def test_an_interval_that_needs_too_many_nodes_is_refused():
    starts = np.arange(300) * 2**16 + 1
    with pytest.raises(LimitExceeded, match="nodes"):
        weighted_power_sums(
            [estimator.Axis(even_tree(2**32, 2**16), Ranges(starts, starts + 1))], np.ones(300)
        )
