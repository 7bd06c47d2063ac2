"""Known answers. Published noise must never change, so neither may these numbers.

CI also runs this file on Debian's own Python and numpy, so it imports nothing else of the tests'.
"""

import hashlib
from fractions import Fraction

import numpy as np
import pytest

from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Estimates
from overlook_core.policy.layout import load_layout
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.noise import NoiseSource, subkey
from overlook_core.trusted.sealing import fingerprint, seal
from overlook_core.trusted.synopsis import NoisySynopsis

KEY = bytes(range(32))
NODES = np.array([0, 1, 2, 3, 1000, 2**40, 2**63 - 1])
COUNTS = CellCounts(np.array([0, 7, 403]), np.array([5, 1, 2]))
LAYOUT = """{"format": 1,
  "epsilon": "0.5", "types": [["a", "integer"], ["b", "text"]], "privacy_unit": null, "storage": "snapshot",
  "columns": [
    {"name": "a", "step": "1", "timezone": null, "cells": 100, "fan_outs": [12], "shares": [16, 14],
     "start": "0", "width": "1"},
    {"name": "b", "step": null, "timezone": null, "cells": 3, "fan_outs": [], "shares": [1],
     "values": ["x", "y", "z"]}],
  "synopses": [{"columns": ["a", "b"], "distinct": null, "epsilon": "1/2"}]}"""


def digest(numbers):
    return hashlib.sha256(np.ascontiguousarray(numbers, "<i8").tobytes()).hexdigest()[:16]


@pytest.mark.parametrize(
    ("scale", "first", "many"),
    [
        ("1/1000000", [0, 0, 0, 0, 0, 0, 0], "58e0a2f7c0e88d03"),
        ("1/3", [0, 0, 0, 0, 0, 0, 0], "e03c3a5b1baaf371"),
        ("1", [0, 2, 1, 0, 0, -1, -1], "9b68a656ca30736b"),
        ("30/7", [-2, 8, 1, 3, 1, -5, -4], "d3026e30536547c4"),
        ("256", [-124, 457, 101, 124, 44, -251, -206], "f88a7f52a938b2ee"),
        ("257", [-11, 522, 258, 61, 20, -434, -493], "9c8640c0324969c8"),
        ("1000000", [-483338, 1768974, 383489, 548668, 141594, -936879, -797679], "5a60a0a1cb0cbbae"),
        (
            "4294967296",
            [-2089836298, 7682129422, 1690425601, 2081185340, 733620762, -4210183343, -3451530223],
            "d0cfe1ed9a184035",
        ),
    ],
)
def test_noise(scale, first, many):
    assert NoiseSource(KEY).laplace(NODES, Fraction(scale)).tolist() == first
    assert digest(NoiseSource(KEY).laplace(np.arange(200_000), Fraction(scale))) == many


def test_subkeys():
    assert subkey(KEY, [0, -2]).hex() == "8f3666521a22ef9025e85b4aab27c563b2fd32b1d00857462723b31870443539"


def test_every_node_of_a_stored_layout():
    layout = load_layout(LAYOUT)
    (synopsis,) = layout.synopses
    trees = layout.trees(synopsis)
    noisy = NoisySynopsis(KEY, 3, trees, layout.base_scale(synopsis), lambda: [COUNTS])
    assert digest(noisy.nodes([np.arange(tree.missing_node + 1) for tree in trees])) == "89582cbeff19cb24"


def test_the_answers_of_a_stored_layout():
    layout = load_layout(LAYOUT)
    noisy = NoisySynopsis(KEY, 0, layout.trees(layout.synopses[0]), Fraction(2), lambda: [COUNTS])
    buckets = {"a": Ranges.between([0, 1, 17, 60, 101])}
    assert Estimates(layout, 0, noisy.nodes).counts(buckets, {}).tolist() == [1, -35, 0, 12]


def test_stored_counts_and_fingerprints():
    (chunk,) = seal(KEY, 3, COUNTS, 404, 0)
    assert hashlib.sha256(chunk).hexdigest()[:16] == "f53c4209e4e7667a"
    assert fingerprint(KEY, 3, COUNTS).hex()[:16] == "f5dea65a6ad4dc29"
