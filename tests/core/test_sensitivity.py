"""By enumeration: wherever a new unit's rows land, they cost at most the stated budget, and some cost all."""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from overlook_core.policy.accounting import rho_for
from overlook_core.policy.layout import PrivacyUnit
from overlook_core.policy.tree import Tree
from overlook_core.trusted import synopsis as trusted
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.records import RecordCounts, Records
from tests.core.simulated import bound, layout_of, noisy_synopsis, steps


class Meter:
    """Stands in for the samplers, and notes the size of noise that each node number is drawn at."""

    def __init__(self, layout, monkeypatch):
        self.layout, self.sizes = layout, {}
        monkeypatch.setattr(trusted.NoiseSource, "laplace", lambda _, *rest: self._draw(False, *rest))
        monkeypatch.setattr(trusted, "gaussian", lambda _, *rest: self._draw(True, *rest))

    def _draw(self, gaussian, numbers, size):
        assert gaussian == (self.layout.rho is not None)
        for node in numbers.tolist():
            assert self.sizes.setdefault(node, size) == size
        return np.zeros(len(numbers), np.int64)

    def cost(self, number, counts):
        """In epsilon for Laplace noise, and in rho for Gaussian."""
        self.sizes = {}
        trees = self.layout.trees(self.layout.synopses[number])
        everything = [np.arange(tree.missing_node + 1) for tree in trees]
        moved = noisy_synopsis(self.layout, 0, counts, number).nodes(everything).ravel().tolist()
        assert sorted(self.sizes) == list(range(len(moved))), "each node needs noise of its own"
        losses = (abs(each) if self.layout.rho is None else Fraction(each * each, 2) for each in moved)
        return sum(loss / self.sizes[node] for node, loss in enumerate(losses) if loss)


def privacy_losses(layout, monkeypatch, rows=1):
    meter, cells = Meter(layout, monkeypatch), layout.cells_with_missing(layout.synopses[0])
    return {meter.cost(0, CellCounts(np.array([cell]), np.array([rows]))) for cell in range(cells)}


@pytest.mark.parametrize("b", [2, 3, 5])
def test_one_column_with_a_given_branching(b, monkeypatch):
    for cells in {1, 2, b - 1, b, b + 1, b * b - 1, b * b, b * b + 1, b * b + b + 1, b**3, b**3 + 1}:
        assert privacy_losses(layout_of(cells, branching=b), monkeypatch) == {1}, cells


@pytest.mark.parametrize("cells", [1, 2, 64, 65, 100, 480, 1441])
def test_one_column_with_the_automatic_shape(cells, monkeypatch):
    assert privacy_losses(layout_of(cells, epsilon=0.3), monkeypatch) == {Fraction(3, 10)}


@pytest.mark.parametrize("shape", [(), (1, 1), (4, 10), (10, 1), (4, 2, 5)])
def test_several_columns(shape, monkeypatch):
    assert privacy_losses(layout_of(*shape, branching=3), monkeypatch) == {1}


def test_two_columns_with_uneven_shares(monkeypatch):
    layout = layout_of(7, 9)
    layout.columns["a"] = layout.columns["a"]._replace(tree=Tree(7, [3], [5, 2]))
    layout.columns["b"] = layout.columns["b"]._replace(tree=Tree(9, [2, 3], [1, 7, 4]))
    assert privacy_losses(layout, monkeypatch) == {1}


def test_a_person_with_the_most_rows(monkeypatch):
    layout = layout_of(10, branching=3)._replace(privacy_unit=PrivacyUnit("person", 7))
    assert privacy_losses(layout, monkeypatch, rows=7) == {1}


@pytest.mark.parametrize("max_rows", [1, 2])
@pytest.mark.parametrize("delta", [None, 1e-6])
def test_a_whole_release_with_people_measures_and_distinct_counts(delta, max_rows, monkeypatch):
    layout = bound(
        {
            "epsilon": 1,
            "delta": delta,
            "columns": {"a": steps(3, branching=2), "b": {"values": [0]}},
            "measures": {"m": {"min": 5, "max": 7}},
            "together": 2,
            "distinct": [{"column": "person", "by": ["a"]}, {"column": "shop", "by": ["b"]}],
            "privacy_unit": {"column": "person", "max_rows": max_rows},
        }
    )
    meter, fields, worst = Meter(layout, monkeypatch), layout.all_fields(), 0
    for number, synopsis in enumerate(layout.synopses):
        own, costs = layout.fields(synopsis), []
        possible = itertools.product(*(range(each.size if each in own else 1) for each in fields))
        for rows in itertools.combinations_with_replacement(possible, max_rows):
            # A person is one value in a cell. Each of their rows may be at a new shop.
            table = np.array(sorted(set(rows)) if synopsis.distinct == "person" else rows)
            numbers = {field.key: table[:, place] for place, field in enumerate(fields)}
            costs.append(meter.cost(number, RecordCounts(Records(numbers, np.ones(len(table), int)), own)))
        worst += max(costs)
    budget = rho_for(Decimal(1), Decimal("1e-6")) if delta else 1
    assert (0.98 if delta else 1) <= worst / budget <= 1  # variances are rounded up


def test_a_node_has_one_noisy_count_however_it_is_asked_for():
    layout = layout_of(100, 70)
    noisy = noisy_synopsis(layout, 0, CellCounts(np.arange(0, 7000, 3), np.arange(0, 7000, 3) % 11 + 1))
    everything = [np.arange(tree.missing_node + 1) for tree in layout.trees(layout.synopses[0])]
    whole, random = noisy.nodes(everything), np.random.default_rng(0)
    for _ in range(20):
        some = [random.choice(nodes, 9) for nodes in everything]
        assert (noisy.nodes(some) == whole[np.ix_(*some)]).all()


@pytest.mark.parametrize("node", [-1, 6])
def test_a_node_outside_the_tree_is_refused(node):
    with pytest.raises(ValueError, match="no such node"):
        noisy_synopsis(layout_of(5), 0).nodes([np.array([node])])


def test_no_tree_is_without_noise():
    for cells, branching in itertools.product([1, 2, 3], [None, 2]):
        answers = {
            noisy_synopsis(layout_of(cells, branching=branching), seed).nodes([np.array([0])])[0]
            for seed in range(20)
        }
        assert len(answers) > 2
