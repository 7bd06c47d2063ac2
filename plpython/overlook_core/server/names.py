"""Names for what we make in overlook_views."""

from collections.abc import Collection, Iterator
from itertools import count

from overlook_core import limits
from overlook_core.postgres import spi


def candidates(wanted: str) -> Iterator[str]:
    """PostgreSQL would cut a long name silently, and two could then collide."""
    for suffix in (f"_{number}" if number > 1 else "" for number in count(1)):
        yield wanted.encode()[: limits.NAME_BYTES - len(suffix)].decode(errors="ignore") + suffix


def unused_name(wanted: str, taken: Collection[str]) -> str:
    return next(name for name in candidates(wanted) if name not in taken)


def taken_names() -> set[str]:
    """Views and types share their names. A lost view keeps its own, for install to make it again."""
    found = spi.query(
        """SELECT relname::text AS name FROM pg_class WHERE relnamespace = 'overlook_views'::regnamespace
           UNION SELECT typname::text FROM pg_type
                 WHERE typnamespace = 'overlook_views'::regnamespace AND typelem = 0
           UNION SELECT name FROM overlook_private.release_views WHERE schema = 'overlook_views'"""
    )
    return {row["name"] for row in found}
