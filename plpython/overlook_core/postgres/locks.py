"""Working without standing in a lock's queue, where we would hold up others or close a deadlock."""

import time
from collections.abc import Callable
from typing import TypeVar

from overlook_core.errors import Refusal
from overlook_core.postgres import spi

T = TypeVar("T")

# Enough for a short query to end, and well under the second after which PostgreSQL looks for deadlocks.
A_MOMENT = "200ms"

_LONGEST_PAUSE = 0.25


class Busy(Refusal):
    sqlstate = "55P03"  # PostgreSQL's own, for a lock that is not to be had


class _TimedOut(Refusal):
    sqlstate = "57014"  # PostgreSQL's own, for a statement that took too long


def attempt(work: Callable[[], object], patience: str = "1ms") -> bool:
    """False if `work` had to wait longer for a lock. It is then undone, and has let go of its locks."""
    usual = spi.query("SELECT current_setting('lock_timeout') AS usual")[0]["usual"]
    try:
        with spi.atomically():
            _set_timeout(patience)
            work()
            _set_timeout(usual)
    except Exception as error:
        if spi.sqlstate_of(error) != Busy.sqlstate:
            raise
        return False
    return True


def _set_timeout(timeout: str) -> None:
    spi.query("SELECT set_config('lock_timeout', $1, true)", ("text", timeout))


def when_free(work: Callable[[], T], what: str) -> T:
    """Tries until `work` gets all its locks.

    PostgreSQL cannot see this wait, and so could not break a deadlock. We give way to whoever waits for us.
    """
    start, pause = time.monotonic(), 0.005
    results: list[T] = []
    while not attempt(lambda: results.append(work())):
        (row,) = spi.query(
            """SELECT extract(epoch FROM current_setting('lock_timeout')::interval)::float8 AS lock,
                      extract(epoch FROM current_setting('statement_timeout')::interval)::float8 AS statement,
                      EXISTS (SELECT FROM pg_locks WHERE CASE WHEN NOT granted
                              THEN pg_backend_pid() = ANY (pg_blocking_pids(pid)) END) AS in_the_way"""
        )
        if row["in_the_way"]:
            message = f"{what} is being altered, and another transaction is waiting for this one"
            raise Busy(message, "End this transaction, and ask again.")
        # PostgreSQL forgets a statement's timeout that falls due together with an attempt's.
        for kind, refusal in (("lock", Busy), ("statement", _TimedOut)):
            if 0 < row[kind] <= time.monotonic() - start:
                raise refusal(f"{what} is being altered, and {kind}_timeout has passed", "Ask again later.")
        spi.query("SELECT pg_sleep($1)", ("float8", pause))
        pause = min(2 * pause, _LONGEST_PAUSE)
    return results.pop()
