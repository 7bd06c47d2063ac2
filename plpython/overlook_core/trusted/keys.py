"""A release's keys. None is ever a statement's text or parameter, so no log can show it.

A fixed release is one batch of counts under one key. A growing one has a batch for each closing of periods,
each under a fresh key: if a closing is lost and done again, its noise is new as well as its counts.
"""

import hashlib
from typing import NamedTuple

from overlook_core.errors import BrokenInstallation, shown
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi

WHOLE = -1  # stands in for a closing's first period


class Batch(NamedTuple):
    id: str
    first: int
    end: int
    key: bytes


class KeyedRelease(NamedTuple):
    id: str
    name: str
    layout: Layout
    key: bytes
    batches: list[Batch]

    @property
    def version(self) -> str:
        """Names all its counts: a closing's id is never used again, not even after a rollback."""
        return self.batches[-1].id if self.batches else self.id

    @property
    def noise_keys(self) -> bytes | list[tuple[int, bytes]]:
        return [(each.end, each.key) for each in self.batches] if self.layout.growth else self.key


def draw_key(release_id: str, closing: int = WHOLE) -> None:
    spi.query(
        """INSERT INTO overlook_private.keys (release_id, closing, key)
           VALUES ($1, $2, overlook_private.random_key())""",
        ("uuid", release_id),
        ("int4", closing),
    )


def read_keys(release_id: str, name: str, layout: Layout) -> KeyedRelease:
    own, *closings = spi.query(
        """SELECT closing, key, id::text, end_period FROM overlook_private.keys
           LEFT JOIN overlook_private.closings ON (closings.release_id, first_period) = ($1, closing)
           WHERE keys.release_id = $1 ORDER BY closing""",
        ("uuid", release_id),
    )
    key = chained = bytes(own["key"])
    batches = [] if layout.growth else [Batch(release_id, WHOLE, 0, key)]
    for row in closings:
        if own["closing"] != WHOLE or row["closing"] != (batches[-1].end if batches else 0):
            raise damaged(name)
        # A node may hold the counts of earlier closings too, so its noise is tied to those very closings.
        chained = hashlib.sha256(chained + bytes(row["key"])).digest()
        batches.append(Batch(row["id"], row["closing"], row["end_period"], chained))
    return KeyedRelease(release_id, name, layout, key, batches)


def damaged(name: str) -> BrokenInstallation:
    message = f"the stored counts of release {shown(name)} are damaged"
    return BrokenInstallation(message, "Restore the database from a backup.")
