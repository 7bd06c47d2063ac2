import random
from decimal import Decimal

import pytest

from overlook_pg.rounding import rounded


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ((20.115906, 15.31207, 24.919742), "20.1 15.3 25.0 4.9"),
        ((12.639070, 12.60241, 12.675730), "12.639 12.602 12.676 0.037"),
        ((350217607.3, 350091002.1, 350344212.5), "350,220,000 350,090,000 350,350,000 130,000"),
        ((-0.04, -3.2, 3.12), "0.0 -3.2 3.2 3.2"),
        ((298.7, 120.0, 300.0), "299 120 300 179"),
        ((336781, 336657, 336905), "336,781 336,657 336,905 124"),
        ((0.1 + 0.2, 0.1 + 0.2, 0.1 + 0.2), "0.3 0.3 0.3 0.0"),
        ((4500.0, 4500.0, 4500.000000000001), "4,500 4,500 4,500 0"),
        ((0.0, 0.0, 0.0), "0 0 0 0"),
        ((Decimal("1.23456"), Decimal("1.2"), Decimal("1.3")), "1.235 1.200 1.300 0.065"),
        ((1.5, float("-inf"), float("inf")), "1.5 -Infinity Infinity Infinity"),
    ],
)
def test_two_digits_of_the_margin_are_kept(given, shown):
    assert " ".join(f"{each:,f}" for each in rounded(*given)) == shown


def test_an_interval_only_widens_and_not_by_much():
    chance = random.Random(1)
    for _ in range(500):
        size = 10.0 ** chance.randint(-200, 200)
        value, margin = chance.uniform(-1e4, 1e4) * size, chance.uniform(0.1, 100) * size
        found = rounded(value, value - margin, value + margin)
        assert found.low <= found.value <= found.high
        assert -1e-6 * margin <= value - margin - float(found.low) <= 0.1 * margin
        assert -1e-6 * margin <= float(found.high) - value - margin <= 0.1 * margin
