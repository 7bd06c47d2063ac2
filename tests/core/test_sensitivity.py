"""By enumeration: whichever cell a new row lands in, it costs exactly the synopsis's epsilon."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from overlook_core.policy.layout import PrivacyUnit
from overlook_core.policy.tree import Tree
from overlook_core.trusted import synopsis as trusted
from overlook_core.trusted.counts import CellCounts
from tests.core.simulated import NO_ROWS, layout_of, noisy_synopsis


class RecordingSource:
    """Stands in for the noise, and notes the scale that each node number is drawn at."""

    def __init__(self):
        self.scales = {}

    def laplace(self, numbers, scale):
        for number in numbers.tolist():
            assert self.scales.setdefault(number, scale) == scale
        return np.zeros(len(numbers), np.int64)


def privacy_losses(layout, monkeypatch, rows=1):
    source = RecordingSource()
    monkeypatch.setattr(trusted, "NoiseSource", lambda _: source)
    trees = layout.trees(layout.synopses[0])
    everything = [np.arange(tree.missing_node + 1) for tree in trees]
    empty = noisy_synopsis(layout, 0, NO_ROWS).nodes(everything)
    assert sorted(source.scales) == list(range(empty.size)), "each node needs noise of its own"
    losses = set()
    for cell in range(np.prod([tree.cells + 1 for tree in trees], dtype=int)):
        moved = (
            noisy_synopsis(layout, 0, CellCounts(np.array([cell]), np.array([rows]))).nodes(everything)
            - empty
        )
        losses.add(sum(abs(int(moved.flat[node])) / source.scales[node] for node in np.flatnonzero(moved)))
    return losses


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
