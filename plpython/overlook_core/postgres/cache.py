"""The one cache of a backend, bounded in bytes. It holds layouts, counts and estimates, never answers."""

from collections.abc import Hashable
from typing import Any

CAPACITY_BYTES = 96 * 2**20

# glibc gives each large array back to the system when it is freed, and faulting it in again takes ten times
# as long as the work on it. Once it has freed a block of this size, it keeps smaller ones for the next use.
bytes(24 * 2**20)

_entries: dict[Hashable, tuple[Any, int]] = {}


def get(key: Hashable) -> Any:
    if key not in _entries:
        return None
    _entries[key] = entry = _entries.pop(key)  # dicts keep order, so the least recently used is first
    return entry[0]


def make_room(size: int) -> None:
    used = sum(each for _, each in _entries.values())
    while _entries and used + size > CAPACITY_BYTES:
        used -= _entries.pop(next(iter(_entries)))[1]


def put(key: Hashable, value: object, size: int) -> None:
    _entries.pop(key, None)
    if size <= CAPACITY_BYTES:
        make_room(size)
        _entries[key] = (value, size)
