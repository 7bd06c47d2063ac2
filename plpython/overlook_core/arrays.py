"""Names for the kinds of numpy array in use, and small tools for them."""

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
    sums = np.zeros((len(values) + 1, *values.shape[1:]), np.int64)
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def spread(starts: Ints, sizes: Ints) -> Ints:
    """The integers of each [start, start + size), one run after another."""
    before = running_sums(sizes)
    return np.repeat(starts - before[:-1], sizes) + np.arange(before[-1])


def array_text(numbers: Ints) -> str:
    """As PostgreSQL reads a bigint[], which takes it far less time and memory than JSON."""
    flat, stride = np.ravel(numbers), 20_000
    parts = (str(flat[start : start + stride].tolist())[1:-1] for start in range(0, len(flat), stride))
    return "{" + ",".join(parts) + "}"
