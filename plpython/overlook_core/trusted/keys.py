"""A release's key. It is never a statement's text or parameter, so no log can show it."""

from typing import NamedTuple

from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi


class KeyedRelease(NamedTuple):
    id: str
    name: str
    layout: Layout
    key: bytes


def draw_key(release_id: str) -> bytes:
    (row,) = spi.query(
        "INSERT INTO overlook_private.keys VALUES ($1, overlook_private.random_key()) RETURNING key",
        ("uuid", release_id),
    )
    return bytes(row["key"])


def read_key(release_id: str) -> bytes:
    (row,) = spi.query("SELECT key FROM overlook_private.keys WHERE release_id = $1", ("uuid", release_id))
    return bytes(row["key"])
