"""Releases in memory, under seeded keys: the server's own code with no server."""

import hashlib
import json

import numpy as np

from overlook_core.analysis.release import Release
from overlook_core.policy.bind import build_layout
from overlook_core.policy.parse import load_policy, parse_document
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.records import RecordCounts, Records
from overlook_core.trusted.synopsis import NoisySynopsis, noisy_nodes

NO_ROWS = CellCounts(np.zeros(0, np.int64), np.zeros(0, np.int64))
_last = []


def key(seed):
    return hashlib.sha256(str(seed).encode()).digest()


def bound(policy):
    """Every column is a bigint."""
    parsed = parse_document(load_policy(json.dumps(policy)))
    return build_layout(parsed, dict.fromkeys(parsed.column_names(), "bigint"))


def steps(cells, **more):
    return {"min": 0, "max": cells - 1, "step": 1} | more


def layout_of(*cells, epsilon=1, branching=None, **policy):
    """One synopsis of columns a, b and c, whose values are their cells' numbers."""
    extra = {"branching": branching} if branching else {}
    columns = {name: steps(m, **extra) for name, m in zip("abc", cells, strict=False)}
    return bound({"epsilon": epsilon, "columns": columns, "synopses": [{"columns": list(columns)}]} | policy)


def counts_of(grid):
    """From a dense array with one more entry on each axis, for the missing cell."""
    flat = np.ravel(grid).astype(np.int64)
    return CellCounts(np.flatnonzero(flat), flat[flat != 0])


def noisy_synopsis(layout, seed, counts=NO_ROWS, number=0):
    synopsis = layout.synopses[number]
    return NoisySynopsis(key(seed), number, layout.trees(synopsis), layout.noise(synopsis), lambda: [counts])


def _release(layout, nodes, store=None):
    """Routes depend on the layout alone, so releases under one key after another share them."""
    release = Release(layout, nodes, store=store)
    if _last and _last[0].layout is layout:
        release.router = _last[0]
    _last[:] = [release.router]
    return release


def release_of(layout, seed, counts=NO_ROWS):
    return _release(layout, lambda number: noisy_synopsis(layout, seed, counts, number).nodes)


def records_of(layout, rows):
    """`rows` has an array for each column: cells' numbers, or a measure's units above its minimum."""
    numbers = {field.key: np.asarray(rows[field.name]) for field in layout.all_fields()}
    return Records(numbers, np.ones(len(next(iter(rows.values()))), np.int64))


def release_of_records(layout, seed, records, store=None):
    def nodes(number):
        part = RecordCounts(records, layout.fields(layout.synopses[number]))
        return noisy_nodes(layout, key(seed), number, lambda: [part])

    return _release(layout, nodes, store)
