"""Names for the kinds of numpy array in use, and small tools for them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Ints = np.ndarray[Any, np.dtype[np.int64]]
Bools = np.ndarray[Any, np.dtype[np.bool_]]
Floats = np.ndarray[Any, np.dtype[np.float64]]
Words = np.ndarray[Any, np.dtype[np.uint64]]
Numbers = np.ndarray[Any, np.dtype[Any]]  # whole, not negative, and of any width

# Gives the count of each combination of one node from every axis.
NodeCounts = Callable[[Sequence[Ints]], Ints]


def running_sums(values: Ints) -> Ints:
    """Sums of the first 0, 1, ..., n entries along the first axis."""
    sums = np.empty((len(values) + 1, *values.shape[1:]), np.int64)
    sums[0] = 0
    if values.size > 1024 * len(values):  # cumsum would walk down each column in turn
        for place, row in enumerate(values):
            np.add(sums[place], row, out=sums[place + 1])
    else:
        values.cumsum(axis=0, out=sums[1:])
    return sums


def corner_sums(values: Ints) -> Ints:
    """Running sums along every axis: for each corner of the grid, the sum of all entries before it."""
    for axis in range(values.ndim):
        values = running_sums(values.swapaxes(0, axis)).swapaxes(0, axis)
    return np.ascontiguousarray(values).reshape(values.shape)


def box_sums(corners: Numbers, spans: Sequence[tuple[Ints, Ints]]) -> Ints:
    """From such sums, the sum in each combination of one [start, end) from every axis."""
    if len(spans) > 1 and math.prod(2 * len(starts) for starts, _ in spans) < corners.size:
        corners = corners[np.ix_(*map(np.concatenate, spans))]
        spans = [(np.arange(len(each)), np.arange(len(each), 2 * len(each))) for each, _ in spans]
    for axis, (starts, ends) in enumerate(spans):
        corners = np.subtract(corners.take(ends, axis), corners.take(starts, axis), dtype=np.int64)
    return np.asarray(corners, np.int64)


def spread(starts: Ints, sizes: Ints) -> Ints:
    """The integers of each [start, start + size), one run after another."""
    before = running_sums(sizes)
    return np.repeat(starts - before[:-1], sizes) + np.arange(before[-1])


def array_text(numbers: Ints) -> str:
    """As PostgreSQL reads a bigint[], which takes it far less time and memory than JSON."""
    flat, stride = np.ravel(numbers), 20_000
    parts = (str(flat[start : start + stride].tolist())[1:-1] for start in range(0, len(flat), stride))
    return "{" + ",".join(parts) + "}"
