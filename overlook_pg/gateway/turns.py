"""Long statements are translated a few at a time, since the tree of each takes megabytes."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from overlook_pg.errors import OverlookError
from overlook_pg.gateway import limits

_TICK_SECONDS = 0.2
_places = threading.Semaphore(limits.LONG_TEXTS_AT_ONCE)


@contextmanager
def turn(text: str, check_wanted: Callable[[], None]) -> Iterator[None]:
    """`check_wanted` may raise to end the wait."""
    if len(text) <= limits.LONG_TEXT_CHARACTERS:
        yield
        return
    deadline = time.monotonic() + limits.TURN_SECONDS
    while not _places.acquire(timeout=_TICK_SECONDS):
        check_wanted()
        if time.monotonic() > deadline:
            raise OverlookError(
                "the gateway is busy with other long statements",
                f"Try again, or keep to {limits.LONG_TEXT_CHARACTERS:,} characters.",
                sqlstate="53000",
            )
    try:
        yield
    finally:
        _places.release()
