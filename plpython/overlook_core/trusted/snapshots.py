"""Writing and reading sealed counts. Runs as overlook_owner.

What is read, and what it pushes out of the cache, follows from padded sizes: anyone can see in pg_stat_* how
much was read.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from overlook_core.arrays import Numbers
from overlook_core.policy.layout import Field
from overlook_core.postgres import cache, spi
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts, CornerCounts, Part
from overlook_core.trusted.keys import Batch, KeyedRelease, damaged
from overlook_core.trusted.records import RecordCounts, Records

# These stand in for a synopsis's number. The second is each period's rows before any cap, for late.py.
RECORDS, ALL_ROWS = -1, -2
# With more in use, they are read afresh, chunk by chunk, for each query.
_CACHED_CELLS, _CACHED_RECORDS = 2**21, 2**20
# A synopsis this small is counted from the records only once. Pairs are read far more often than triples.
_DENSE_PAIR, _DENSE_TRIPLE = 2**20, 2**18


def write(release_id: str, batch: Batch, number: int, chunks: Iterable[bytes]) -> int:
    """Returns the bytes written."""
    written = 0
    for chunk, sealed in enumerate(chunks):
        spi.query(
            """INSERT INTO overlook_private.counts (release_id, synopsis, closing, chunk, sealed)
               VALUES ($1, $2, $3, $4, $5)""",
            ("uuid", release_id),
            ("int4", number),
            ("int4", batch.first),
            ("int4", chunk),
            ("bytea", sealed),
        )
        written += len(sealed)
    return written


class _Chunks(NamedTuple):
    """Those of one batch that are stored under one number."""

    release: KeyedRelease
    number: int
    batch: Batch
    length: int
    size: int  # in bytes

    def read(self, chunk: int, columns: int) -> Numbers:
        found = spi.query(
            """SELECT sealed FROM overlook_private.counts
               WHERE release_id = $1 AND synopsis = $2 AND closing = $3 AND chunk = $4""",
            ("uuid", self.release.id),
            ("int4", self.number),
            ("int4", self.batch.first),
            ("int4", chunk),
        )
        try:
            return sealing.unseal(
                self.batch.key, self.number, chunk, self.length, found[0]["sealed"], columns
            )
        except Exception:
            raise damaged(self.release.name) from None


def _stored(release: KeyedRelease, number: int) -> list[_Chunks]:
    found = spi.query(
        """SELECT closing, count(*) AS chunks, sum(octet_length(sealed)) AS bytes FROM overlook_private.counts
           WHERE release_id = $1 AND synopsis = $2 AND closing >= $3 GROUP BY closing""",
        ("uuid", release.id),
        ("int4", number),
        ("int4", release.batches[0].first),
    )
    sizes = {row["closing"]: (row["chunks"], row["bytes"]) for row in found}
    return [_Chunks(release, number, batch, *sizes.get(batch.first, (0, 0))) for batch in release.batches]


def read(release: KeyedRelease, number: int) -> Iterator[Part]:
    """A synopsis's true counts, in parts that add up."""
    if cached := cache.get((release.version, number)):
        return iter([cached])
    layout, synopsis = release.layout, release.layout.synopses[number]
    if not layout.growth:
        (chunks,) = _stored(release, number)
        if chunks.length or synopsis.distinct or not layout.records:
            return _cell_counts(release, number, chunks)
    fields = layout.fields(synopsis)
    table, stored = (number, fields) if synopsis.distinct else (RECORDS, layout.all_fields())
    parts = (RecordCounts(records, fields) for records in read_records(release, table, stored, fields))
    shape = [tree.cells + 1 for tree in layout.trees(synopsis)]
    if layout.growth:
        shape[0] = release.batches[-1].end
    if math.prod(shape) > (_DENSE_PAIR if len(shape) <= 2 else _DENSE_TRIPLE):
        return parts
    cells = [(np.arange(size), np.arange(1, size + 1)) for size in shape]
    dense = CornerCounts(sum((part.in_boxes(shape, cells) for part in parts), np.zeros(shape, np.int64)))
    cache.put((release.version, number), dense, dense.size)
    return iter([dense])


def _cell_counts(release: KeyedRelease, number: int, chunks: _Chunks) -> Iterator[CellCounts]:
    size = 16 * min(chunks.size // 8, _CACHED_CELLS)
    cache.make_room(size)
    held: list[Numbers] = []
    whole = True
    for chunk in range(max(chunks.length, 1)):
        held.append(chunks.read(chunk, columns=2))
        whole = whole and sum(each.shape[1] for each in held) <= _CACHED_CELLS
        while held and not whole:
            yield CellCounts(*(side.astype(np.int64) for side in held.pop()))
    if whole:
        cells, counts = (np.concatenate(side, dtype=np.int64) for side in zip(*held, strict=True))
        held.clear()
        cache.put((release.version, number), joined := CellCounts(cells, counts), size)
        yield joined


def read_records(
    release: KeyedRelease, number: int, stored: Sequence[Field], fields: Sequence[Field]
) -> Iterator[Records]:
    """With just these of the stored fields. Each is cached apart, for all the synopses that have it."""
    keys, width = [field.key for field in stored], len(stored) + 1
    places = [*(keys.index(field.key) for field in fields), len(stored)]
    cached_as = release.batches[0].id, release.version, number

    def joined(columns: Sequence[Numbers]) -> Records:
        return Records({field.key: each for field, each in zip(fields, columns, strict=False)}, columns[-1])

    found = {place: cache.get((*cached_as, place)) for place in places}
    lacking = [place for place in places if found[place] is None]
    if lacking:
        batches, held, in_use = _stored(release, number), [], 0
        blocks = [(each, first) for each in batches for first in range(0, max(each.length, 1), width)]
        for chunks, first in blocks:
            held.append([chunks.read(first + place, columns=1)[0] for place in lacking])
            in_use += len(held[-1][0])
            while held and in_use > _CACHED_RECORDS:  # then no field was ever cached, so all are lacking
                yield joined(held.pop())
        if in_use > _CACHED_RECORDS:
            return
        padded = min(sum(each.size for each in batches) // width, _CACHED_RECORDS)  # at least the records
        for place, parts in zip(lacking, zip(*held, strict=True), strict=True):
            found[place] = column = np.concatenate(parts)
            cache.put((*cached_as, place), column, padded * column.itemsize)
    yield joined([found[place] for place in places])
