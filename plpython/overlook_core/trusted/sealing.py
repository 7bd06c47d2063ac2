"""True counts at rest: padded and encrypted chunks for snapshots, a keyed digest for virtual storage."""

import struct
from collections.abc import Iterator

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from overlook_core.arrays import Ints
from overlook_core.trusted.counts import CellCounts
from overlook_core.trusted.noise import subkey

CHUNK_CELLS = 2**18
_ALWAYS_FULL_CELLS = 2**20
_SMALLEST_CAPACITY, _LARGEST_STEP = 2**16, 2**21

# Subkeys of a release's key. Noise uses the synopses' numbers, from 0 up.
_SEALING, _FINGERPRINTS = -1, -2
_HEADER = struct.Struct("<IB")  # entries in use, bytes in a number
_TAG_BYTES = 16


def seal(key: bytes, synopsis: int, counts: CellCounts, all_cells: int, row_bound: int) -> Iterator[bytes]:
    """Chunks whose number and sizes follow from public values alone.

    `row_bound` is a released noisy row count plus a margin, and no more cells than rows can be in use.
    Should it fall short after all, the padding grows: counts are never dropped.
    """
    values = counts.counts
    needed = max(row_bound, len(values), _SMALLEST_CAPACITY)
    step = min(1 << (needed - 1).bit_length(), _LARGEST_STEP)
    capacity = all_cells if all_cells <= _ALWAYS_FULL_CELLS else min(all_cells, -(-needed // step) * step)
    width = 4 if max(all_cells, row_bound, values.max(initial=0)) < 2**32 else 8
    starts = range(0, capacity, CHUNK_CELLS)
    for chunk, start in enumerate(starts):
        used = slice(start, start + CHUNK_CELLS)
        entries = np.zeros((2, min(CHUNK_CELLS, capacity - start)), f"<u{width}")
        in_use = len(values[used])
        entries[0, :in_use], entries[1, :in_use] = counts.cells[used], values[used]
        cipher = Cipher(_sealing_key(key, synopsis), modes.GCM(_nonce(chunk, len(starts)))).encryptor()
        yield cipher.update(_HEADER.pack(in_use, width) + entries.tobytes()) + cipher.finalize() + cipher.tag


def unseal(key: bytes, synopsis: int, chunk: int, chunks: int, sealed: bytes) -> tuple[Ints, Ints]:
    """A chunk's cells and counts. Raises InvalidTag if it was damaged or moved, or if another is lost."""
    cipher = Cipher(
        _sealing_key(key, synopsis), modes.GCM(_nonce(chunk, chunks), sealed[-_TAG_BYTES:])
    ).decryptor()
    plain = cipher.update(memoryview(sealed)[:-_TAG_BYTES])
    cipher.finalize()
    in_use, width = _HEADER.unpack_from(plain)
    entries = np.frombuffer(plain, f"<u{width}", offset=_HEADER.size).reshape(2, -1)
    return entries[0, :in_use].astype(np.int64), entries[1, :in_use].astype(np.int64)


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
