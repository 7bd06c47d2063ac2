"""Known answers. Published noise must never change, so neither may these numbers.

CI also runs this file on Debian's own Python and numpy, so it imports nothing else of the tests'.
"""

import hashlib
from fractions import Fraction

import numpy as np
import pytest

from overlook_core.analysis.ranges import Ranges
from overlook_core.analysis.release import Release
from overlook_core.policy.layout_format import load_layout
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.gaussian import gaussian
from overlook_core.trusted.noise import NoiseSource, subkey
from overlook_core.trusted.records import RecordCounts, Records
from overlook_core.trusted.sealing import fingerprint, seal, seal_records
from overlook_core.trusted.synopsis import NoisySynopsis, noisy_nodes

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


@pytest.mark.parametrize(
    ("variance", "first", "many"),
    [
        ("1/128", [0, 0, 0, 0, 0, 0, 0], "58e0a2f7c0e88d03"),
        ("1/4", [0, 0, 0, 0, 0, 0, -1], "e240aaded4b0f6be"),
        ("41/2", [-3, -2, 3, 3, 4, 5, -7], "6922c58fb84636db"),
        ("6271", [-54, -28, 49, 59, 65, 80, -126], "fe6d1d5971fe5d5a"),
        ("6272", [-38, 108, 51, 90, -98, -23, -137], "f08afca94c3bb75a"),
        ("1000000", [-102, 2300, 387, 842, -2546, -1255, -825], "b084e7fdd3c84d00"),
        (
            "18446744073709551616",
            [-4285355622, -2962472692, 1485911139, -4354759174, 2162558734, 8127413417, 7149249303],
            "4f77d17556c20cc8",
        ),
    ],
)
def test_gaussian_noise(variance, first, many):
    assert gaussian(NoiseSource(KEY), NODES, Fraction(variance)).tolist() == first
    assert digest(gaussian(NoiseSource(KEY), np.arange(200_000), Fraction(variance))) == many


def test_subkeys():
    assert subkey(KEY, [0, -2]).hex() == "8f3666521a22ef9025e85b4aab27c563b2fd32b1d00857462723b31870443539"


def test_every_node_of_a_stored_layout():
    layout = load_layout(LAYOUT)
    (synopsis,) = layout.synopses
    trees = layout.trees(synopsis)
    noisy = NoisySynopsis(KEY, 3, trees, layout.noise(synopsis), lambda: [COUNTS])
    assert digest(noisy.nodes([np.arange(tree.missing_node + 1) for tree in trees])) == "89582cbeff19cb24"


def test_the_answers_of_a_stored_layout():
    layout = load_layout(LAYOUT)
    noisy = NoisySynopsis(
        KEY, 0, layout.trees(layout.synopses[0]), layout.noise(layout.synopses[0]), lambda: [COUNTS]
    )
    buckets = {"a": Ranges.between([0, 1, 17, 60, 101])}
    assert Release(layout, lambda _: noisy.nodes).route(buckets).counts(buckets, {}).tolist() == [
        1,
        -35,
        0,
        12,
    ]


def test_stored_counts_and_fingerprints():
    (chunk,) = seal(KEY, 3, COUNTS, 404, 0)
    assert hashlib.sha256(chunk).hexdigest()[:16] == "f53c4209e4e7667a"
    assert fingerprint(KEY, 3, COUNTS).hex()[:16] == "f5dea65a6ad4dc29"


JOINT_LAYOUT = """{"format": 2, "mechanism": 2, "epsilon": "1", "delta": "0.000001", "rho": RHO,
  "types": [["a", "integer"], ["m", "integer"]], "storage": "snapshot", "records": true,
  "privacy_unit": {"column": "m", "max_rows": 2},
  "columns": [{"name": "a", "step": "1", "timezone": null, "cells": 100, "fan_outs": [5, 3],
               "shares": [7, 4, 32], "tops": [0, 10, 25, 40, 55, 70, 85], "start": "0", "width": "1"}],
  "measures": [{"name": "m", "scale": null, "low": "-30", "high": "300", "unit": "1"}],
  "synopses": [{"columns": [], "distinct": null, "epsilon": "1/7"},
               {"columns": ["a"], "distinct": null, "epsilon": "3/7"},
               {"columns": [], "distinct": null, "measure": "m", "epsilon": "1/7"},
               {"columns": ["a"], "distinct": null, "measure": "m", "epsilon": "2/7"}]}"""
RECORDS = Records({"a": np.array([0, 17, 100]), "\0m": np.array([331, 12, 330])}, np.array([5, 1, 2]))


@pytest.mark.parametrize(
    ("rho", "counts", "weights"),
    [
        ("null", [-19, 61, 142, -185], [10324, -1904, 1939, -10627]),
        ('"3/125"', [55, -55, 26, -36], [4768, 8051, 14191, -23240]),
    ],
)
def test_the_joint_answers_of_a_stored_layout(rho, counts, weights):
    layout = load_layout(JOINT_LAYOUT.replace("RHO", rho))

    def nodes(number):
        part = RecordCounts(RECORDS, layout.fields(layout.synopses[number]))
        return noisy_nodes(layout, KEY, number, lambda: [part])

    release, buckets = Release(layout, nodes), {"a": Ranges.between([0, 1, 17, 60, 101])}
    assert release.route("a").counts(buckets, {}).tolist() == counts
    above = release.route("a", "m").counts(buckets | {"": Ranges.between([1, 2])}, {})
    assert above.ravel().tolist() == weights


def test_stored_records():
    fields = load_layout(JOINT_LAYOUT.replace("RHO", "null")).all_fields()
    assert (
        hashlib.sha256(b"".join(seal_records(KEY, -1, fields, RECORDS, 300, 10**6))).hexdigest()[:16]
        == "3b0ef949d0244853"
    )
