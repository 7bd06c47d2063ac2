"""True counts at rest: padded and encrypted chunks for snapshots, a keyed digest for virtual storage."""

import struct
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from overlook_core.arrays import Numbers
from overlook_core.policy.layout import Field
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.noise import subkey
from overlook_core.trusted.records import Records, number_type, width_for

CHUNK_CELLS = 2**18
_ALWAYS_FULL_CELLS = 2**20
_SMALLEST_CAPACITY, _LARGEST_STEP = 2**16, 2**21
_RECORD_STEP = 2**8

# Subkeys of a release's key. Noise uses the synopses' numbers, from 0 up.
_SEALING, _FINGERPRINTS = -1, -2
_HEADER = struct.Struct("<IB")  # entries in use, bytes in a number
_TAG_BYTES = 16


def seal(
    key: bytes, synopsis: int, counts: CellCounts, all_cells: int, row_bound: int, weight: int = 1
) -> Iterator[bytes]:
    """Chunks whose number and sizes follow from public values alone.

    `row_bound` is a released noisy row count plus a margin. A row uses one cell, or two of a measure.
    Should the bound fall short after all, the padding grows: counts are never dropped.
    """
    values = counts.counts
    needed = max(row_bound * min(weight, 2), len(values), _SMALLEST_CAPACITY)
    step = min(1 << (needed - 1).bit_length(), _LARGEST_STEP)
    capacity = all_cells if all_cells <= _ALWAYS_FULL_CELLS else min(all_cells, -(-needed // step) * step)
    width = 4 if max(all_cells, row_bound * weight, values.max(initial=0)) < 2**32 else 8
    starts = range(0, capacity, CHUNK_CELLS)
    for chunk, start in enumerate(starts):
        used = slice(start, start + CHUNK_CELLS)
        columns, padded = [counts.cells[used], values[used]], min(CHUNK_CELLS, capacity - start)
        yield _seal_chunk(key, synopsis, chunk, len(starts), columns, padded, width)


def seal_records(
    key: bytes, number: int, fields: Sequence[Field], records: Records, row_bound: int, all_cells: int
) -> Iterator[bytes]:
    """Padded likewise. Each block of records is a chunk for each field, and then one for the counts."""
    needed = max(row_bound, int(records.counts.sum()), 1)
    needed += -needed % _RECORD_STEP
    capacity = min(all_cells, needed)
    columns = [*((records.numbers[field.key], field.size - 1) for field in fields), (records.counts, needed)]
    chunks = list(product(range(0, capacity, CHUNK_CELLS), columns))
    for chunk, (start, (column, largest)) in enumerate(chunks):
        used, padded = column[start : start + CHUNK_CELLS], min(CHUNK_CELLS, capacity - start)
        yield _seal_chunk(key, number, chunk, len(chunks), [used], padded, width_for(largest))


def _seal_chunk(
    key: bytes, number: int, chunk: int, chunks: int, columns: Sequence[Numbers], padded: int, width: int
) -> bytes:
    entries, in_use = np.zeros((len(columns), padded), f"<u{width}"), len(columns[0])
    entries[:, :in_use] = columns
    cipher = Cipher(_sealing_key(key, number), modes.GCM(_nonce(chunk, chunks))).encryptor()
    return cipher.update(_HEADER.pack(in_use, width) + entries.tobytes()) + cipher.finalize() + cipher.tag


def unseal(key: bytes, number: int, chunk: int, chunks: int, sealed: bytes, columns: int) -> Numbers:
    """A chunk's columns. Raises InvalidTag if it was damaged or moved, or if another is lost."""
    cipher = Cipher(
        _sealing_key(key, number), modes.GCM(_nonce(chunk, chunks), sealed[-_TAG_BYTES:])
    ).decryptor()
    plain = cipher.update(memoryview(sealed)[:-_TAG_BYTES])
    cipher.finalize()
    in_use, width = _HEADER.unpack_from(plain)
    entries = np.frombuffer(plain, number_type(width), offset=_HEADER.size).reshape(columns, -1)
    return entries[:, :in_use].copy()


def _sealing_key(key: bytes, synopsis: int) -> algorithms.AES:
    return algorithms.AES(subkey(key, [_SEALING, synopsis]))


def _nonce(chunk: int, chunks: int) -> bytes:
    """A key seals each chunk once, so counting them is enough. To seal them again, take a new subkey."""
    return struct.pack("<QI", chunk, chunks)


def fingerprint(key: bytes, synopsis: int, counts: CellCounts) -> bytes:
    """Equal only for equal counts, and equal counts give equal answers."""
    import hmac  # snapshots do without it

    digest = hmac.new(subkey(key, [_FINGERPRINTS, synopsis]), digestmod="sha256")
    digest.update(counts.cells.astype("<i8").tobytes())
    digest.update(counts.counts.astype("<i8").tobytes())
    return digest.digest()
