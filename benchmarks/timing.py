"""Timing contenders side by side, so that a slow moment of the machine hits them alike."""

import statistics
import time
from collections.abc import Callable, Sequence

from overlook_pg.database import Connection

# Takes the number of the round, from which it varies its range.
Contender = Callable[[int], object]


def milliseconds(contender: Contender, turn: int) -> float:
    start = time.perf_counter()
    contender(turn)
    return 1000 * (time.perf_counter() - start)


def side_by_side(rounds: int, *contenders: Contender, repeats: Sequence[int] = ()) -> list[float]:
    """Each one's median, after a round to warm up. `repeats` gives quick ones more calls in each round."""
    laps: list[list[float]] = [[] for _ in contenders]
    for turn in range(rounds + 1):
        for own, contender, calls in zip(laps, contenders, repeats or [1] * len(laps), strict=True):
            taken = [milliseconds(contender, turn * calls + call) for call in range(calls)]
            own += taken if turn else []
    return [statistics.median(own) for own in laps]


def asking(connection: Connection, query: Callable[[int], str]) -> Contender:
    return lambda turn: connection.execute(query(turn), prepare=False).fetchall()


def fastest(contenders: Sequence[Contender]) -> Contender:
    return min(contenders, key=lambda each: min(milliseconds(each, turn) for turn in range(2)))
