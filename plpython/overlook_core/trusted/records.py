"""Records: the distinct rows of cell numbers, each with how often it occurs. Any synopsis of their fields can
be counted from them, so hundreds of synopses need only one scan and one stored copy.

A measure's field holds a value as its number of units above the minimum, from 0 to `units`, or one more for
NULL. Its axis splits a row's weight of `units` between two cells, or puts all of it in the missing cell.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from overlook_core.arrays import Ints, Numbers
from overlook_core.policy.layout import Field, Measure
from overlook_core.trusted.counts import CellCounts, add_up, boxes, in_grid


def pack_into_words(fields: Sequence[Field]) -> list[list[Field]]:
    """A scan sends the fields of each word as one number, in mixed radix."""
    words: list[list[Field]] = [[]]
    for field in fields:
        if math.prod(each.size for each in words[-1]) * field.size >= 2**63:
            words.append([])
        words[-1].append(field)
    return words


def width_for(largest: int) -> int:
    """In bytes."""
    return next(width for width in (1, 2, 4, 8) if largest < 256**width)


def number_type(width: int) -> str:
    return "<i8" if width == 8 else f"<u{width}"  # numpy would add unsigned 64-bit numbers in floats


class Records(NamedTuple):
    numbers: Mapping[str, Numbers]  # by the field's key
    counts: Numbers

    @classmethod
    def from_scan(cls, fields: Sequence[Field], packed: bytes | None) -> "Records":
        """Reads big-endian words and a count for each record."""
        words = pack_into_words(fields)
        table = np.frombuffer(packed or b"", ">i8").reshape(-1, len(words) + 1)
        table = table if table[:, -1].all() else table[table[:, -1] > 0]  # a count of no rows is no record
        numbers = {}
        for place, word in enumerate(words):
            rest = table[:, place].astype(np.int64)
            for field in reversed(word):
                numbers[field.key] = (rest % field.size).astype(number_type(width_for(field.size - 1)))
                rest //= field.size
        return cls(numbers, table[:, -1].astype(np.int64))

    def cell_counts(self, fields: Sequence[Field]) -> CellCounts:
        """Of the synopsis of these fields."""
        columns, weights = self._columns_and_weights(fields)
        cells = np.zeros(len(self.counts), np.int64)
        for column in columns:
            cells = cells * column.size + self.numbers[column.key]
        size = math.prod(column.size for column in columns)
        used, places = (
            (np.arange(size), cells) if size <= 4 * len(cells) else np.unique(cells, return_inverse=True)
        )
        sums = np.stack([add_up(places, each, len(used)) for each in weights], axis=-1).ravel()
        cells = np.add.outer(used * len(weights), np.arange(len(weights))).ravel()
        return CellCounts(cells[sums > 0], sums[sums > 0])

    def in_boxes(self, fields: Sequence[Field], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
        """The count in each combination of one [start, end) from every axis of that synopsis."""
        columns, weights = self._columns_and_weights(fields)
        cuts = [np.union1d(*each) for each in spans[: len(columns)]]
        grids = in_grid([self.numbers[column.key] for column in columns], cuts, weights)
        if len(columns) == len(fields):
            return boxes(grids[0], cuts, spans)
        return boxes(np.stack(grids, axis=-1), [*cuts, np.arange(len(grids) + 1)], spans)

    def _columns_and_weights(self, fields: Sequence[Field]) -> tuple[Sequence[Field], list[Numbers]]:
        """A measure comes last, and has weights for each of its three cells."""
        if not fields or not isinstance(measure := fields[-1], Measure):
            return fields, [self.counts]
        values, counts = self.numbers[measure.key].astype(np.int64), self.counts.astype(np.int64)
        null = counts * (values > measure.units)
        above = (counts - null) * values
        return fields[:-1], [(counts - null) * measure.units - above, above, null * measure.units]


class RecordCounts(NamedTuple):
    """One synopsis's view of some records."""

    records: Records
    fields: Sequence[Field]

    def in_boxes(self, shape: Sequence[int], spans: Sequence[tuple[Ints, Ints]]) -> Ints:
        return self.records.in_boxes(self.fields, spans)
