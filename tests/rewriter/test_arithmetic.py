"""Sums and means of generated arithmetic are the source's, whether measures or cells give them."""

import random

import pytest

from overlook_pg import UnknownColumn
from tests.rewriter.comparing import assert_sources_answer

SHAPES = [
    *("({} + {})", "({} - {})", "({} * {})", "({0} * {0})", "({} / NULLIF({}, 0))", "({} / 4)", "({} / 4.0)"),
    *("(-{})", "abs({})", "{}::float8", "{}::numeric", "{}::int", "COALESCE({}, 0)"),
    *("CASE WHEN rush THEN {} ELSE 0 END", "CASE WHEN rush THEN NULL ELSE {} END"),
]
COLUMNS = [["units"], ["price"], ["units", "rate"], ["price", "rate"], ["price", "units"]]


def expression(pick, columns, depth):
    if not depth:
        return pick([*columns * 3, "2", "0.5", "(-3)"])
    return pick(SHAPES).format(*(expression(pick, columns, pick(range(depth))) for _ in range(2)))


@pytest.mark.parametrize("seed", range(2))
def test_generated_arithmetic(sales, seed):
    pick, refusals = random.Random(seed).choice, []
    for _ in range(60):
        call = f"{pick(['sum', 'avg'])}({expression(pick, pick(COLUMNS), 3)})"
        try:
            assert_sources_answer(sales, f"SELECT {call} FROM sales {pick(['', 'WHERE units > 3'])}")
        except UnknownColumn as refusal:
            refusals.append(refusal.message)
    assert len(refusals) < 30
    assert all('"price" is only a measure' in each for each in refusals)
