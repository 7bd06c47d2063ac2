"""Releases in memory, under seeded keys: the server's own code with no server."""

import hashlib
import json

import numpy as np

from overlook_core.analysis.release import Release
from overlook_core.policy.bind import build_layout
from overlook_core.policy.parse import parse_policy
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.synopsis import NoisySynopsis

NO_ROWS = CellCounts(np.zeros(0, np.int64), np.zeros(0, np.int64))


def key(seed):
    return hashlib.sha256(str(seed).encode()).digest()


def layout_of(*cells, epsilon=1, branching=None):
    """One synopsis of bigint columns a, b and c, whose values are their cells' numbers."""
    extra = {"branching": branching} if branching else {}
    columns = {
        name: {"min": 0, "max": m - 1, "step": 1} | extra for name, m in zip("abc", cells, strict=False)
    }
    policy = {"epsilon": epsilon, "columns": columns, "synopses": [{"columns": list(columns)}]}
    return build_layout(parse_policy(json.dumps(policy)), dict.fromkeys(columns, "bigint"))


def counts_of(grid):
    """From a dense array with one more entry on each axis, for the missing cell."""
    flat = np.ravel(grid).astype(np.int64)
    return CellCounts(np.flatnonzero(flat), flat[flat != 0])


def noisy_synopsis(layout, seed, counts=NO_ROWS, number=0):
    synopsis = layout.synopses[number]
    return NoisySynopsis(
        key(seed), number, layout.trees(synopsis), layout.base_scale(synopsis), lambda: [counts]
    )


def release_of(layout, seed, counts=NO_ROWS):
    return Release(layout, lambda number: noisy_synopsis(layout, seed, counts, number).nodes, lambda *_: None)
