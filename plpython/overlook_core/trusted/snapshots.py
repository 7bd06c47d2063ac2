"""Writing and reading sealed counts. Runs as overlook_owner.

What is read, and what it pushes out of the cache, follows from padded sizes: anyone can see in pg_stat_* how
much was read.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from overlook_core.arrays import Numbers
from overlook_core.errors import BrokenInstallation, shown
from overlook_core.policy.layout import Field
from overlook_core.postgres import cache, spi
from overlook_core.trusted import sealing
from overlook_core.trusted.counts import CellCounts, Part
from overlook_core.trusted.keys import KeyedRelease
from overlook_core.trusted.records import RecordCounts, Records

RECORDS = -1  # stands in for a synopsis's number
# With more in use, they are read afresh, chunk by chunk, for each query.
_CACHED_CELLS, _CACHED_RECORDS = 2**21, 2**20


def write(release_id: str, number: int, chunks: Iterable[bytes]) -> int:
    """Returns the bytes written."""
    written = 0
    for chunk, sealed in enumerate(chunks):
        spi.query(
            "INSERT INTO overlook_private.counts VALUES ($1, $2, $3, $4)",
            ("uuid", release_id),
            ("int4", number),
            ("int4", chunk),
            ("bytea", sealed),
        )
        written += len(sealed)
    return written


class _Chunks:
    """Those stored under one number."""

    def __init__(self, release: KeyedRelease, number: int) -> None:
        self._release, self._number = release, number
        self._where = ("uuid", release.id), ("int4", number)
        (row,) = spi.query(
            """SELECT count(*) AS chunks, coalesce(sum(octet_length(sealed)), 0) AS bytes
               FROM overlook_private.counts WHERE release_id = $1 AND synopsis = $2""",
            *self._where,
        )
        self.count, self.bytes = int(row["chunks"]), int(row["bytes"])

    def read(self, chunk: int, columns: int) -> Numbers:
        found = spi.query(
            """SELECT sealed FROM overlook_private.counts
               WHERE release_id = $1 AND synopsis = $2 AND chunk = $3""",
            *self._where,
            ("int4", chunk),
        )
        try:
            return sealing.unseal(
                self._release.key, self._number, chunk, self.count, found[0]["sealed"], columns
            )
        except Exception:
            message = f"the stored counts of release {shown(self._release.name)} are damaged"
            raise BrokenInstallation(message, "Restore the database from a backup.") from None


def read(release: KeyedRelease, number: int) -> Iterator[Part]:
    """A synopsis's true counts, in parts that add up."""
    if cached := cache.get((release.id, number)):
        return iter([cached])
    layout, chunks = release.layout, _Chunks(release, number)
    if layout.records and not chunks.count and not layout.synopses[number].distinct:
        fields = layout.fields(layout.synopses[number])
        return (RecordCounts(records, fields) for records in _records(release, fields))
    return _cell_counts(release, number, chunks)


def _cell_counts(release: KeyedRelease, number: int, chunks: _Chunks) -> Iterator[CellCounts]:
    size = 16 * min(chunks.bytes // 8, _CACHED_CELLS)
    cache.make_room(size)
    held: list[Numbers] = []
    whole = True
    for chunk in range(max(chunks.count, 1)):
        held.append(chunks.read(chunk, columns=2))
        whole = whole and sum(each.shape[1] for each in held) <= _CACHED_CELLS
        while held and not whole:
            yield CellCounts(*(side.astype(np.int64) for side in held.pop()))
    if whole:
        cells, counts = (np.concatenate(side, dtype=np.int64) for side in zip(*held, strict=True))
        held.clear()
        cache.put((release.id, number), joined := CellCounts(cells, counts), size)
        yield joined


def _records(release: KeyedRelease, fields: Sequence[Field]) -> Iterator[Records]:
    """With just these fields. Each is cached apart, for all the synopses that have it."""
    stored = [field.key for field in release.layout.all_fields()]
    places = [*(stored.index(field.key) for field in fields), len(stored)]

    def joined(columns: Sequence[Numbers]) -> Records:
        return Records({field.key: each for field, each in zip(fields, columns, strict=False)}, columns[-1])

    found = {place: cache.get((release.id, RECORDS, place)) for place in places}
    lacking = [place for place in places if found[place] is None]
    if lacking:
        chunks, held, whole = _Chunks(release, RECORDS), [], True
        blocks = range(0, max(chunks.count, 1), len(stored) + 1)
        for first in blocks:
            held.append([chunks.read(first + place, columns=1)[0] for place in lacking])
            whole = whole and sum(len(each[0]) for each in held) <= _CACHED_RECORDS
            while held and not whole:  # then no field was ever cached, so all are lacking
                yield joined(held.pop())
        if not whole:
            return
        padded = min(len(blocks) * sealing.CHUNK_CELLS, _CACHED_RECORDS)
        for place, parts in zip(lacking, zip(*held, strict=True), strict=True):
            found[place] = column = np.concatenate(parts)
            cache.put((release.id, RECORDS, place), column, min(padded * column.itemsize, chunks.bytes))
    yield joined([found[place] for place in places])
