"""Discovery's one mechanism on real rows: what a unit can move, the noise, the floor and the threshold.

trusted/discovery.py runs in this process, and sends its statements through a curator's connection.
"""

import math
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from psycopg.rows import dict_row

from overlook_core.policy.accounting import rho_for
from overlook_core.policy.bind import build_layout
from overlook_core.policy.fields import dump_json
from overlook_core.policy.parse import load_policy, parse_document
from overlook_core.policy.questions import Question
from overlook_core.postgres import spi
from overlook_core.postgres.source import Rows
from overlook_core.trusted import discovery
from overlook_core.trusted.discovery import Discovery
from overlook_core.trusted.publishing import _check_accounts
from tests.server.helpers import value

TYPES = {"person": "integer", "day": "date", "word": "text"}
MONTHS = {"min": "2020-01-01", "max": "2020-12-31", "step": "1 month"}
CLOSED = 2
PERSON = {"column": "person", "max_rows": Decimal(5)}
GROWTH = {"growth": {"column": "day"}}
# With how many counts of one question a unit can move, each by 1.
UNITS = {
    "row": ({}, 1),
    "person": ({"privacy_unit": PERSON}, 1),
    "row in a period": (GROWTH, 1),
    "person in a period": (GROWTH | {"privacy_unit": PERSON | {"per": "period"}}, 2),
}
WORD, SHARE = Question("word", "text"), Fraction(1, 2)
GAUSSIAN, LAPLACE = 4, 20_000


def layout_of(unit, epsilon, delta="1e-8", paid=SHARE, months=MONTHS):
    policy = {"epsilon": Decimal(epsilon), "delta": Decimal(delta), **UNITS[unit][0]}
    policy["columns"] = {"day": months, "word": {"values": ["a"]}}
    return build_layout(parse_document(load_policy(dump_json(policy))), TYPES, discovery=paid)


@pytest.fixture
def over(module_db, monkeypatch):
    """Makes a Discovery of a query's rows, which are (person, day, word)."""
    monkeypatch.setattr(spi, "run", lambda text: module_db.curator.cursor(row_factory=dict_row).execute(text))

    def make(query, *terms):
        rows = Rows([f"({query}) AS given(person, day, word)"])
        return Discovery(SimpleNamespace(rows=lambda: rows), layout_of(*terms), CLOSED)

    return make


def words(number, people):
    """So many words, each of so many people with one row."""
    return f"""SELECT n, date '2020-01-15', 'w' || n % {number}
               FROM generate_series(1, {number * people}) AS n"""


def fix_noise(monkeypatch, amount):
    monkeypatch.setattr(discovery, "sampler", lambda *_: lambda _, nodes: np.full(len(nodes), amount))


def chances(unit, epsilon, questions, share, delta="1e-8"):
    """Each value of the noise that the guarantee calls for, and its chance."""
    moved, values = UNITS[unit][1] * questions, np.arange(-20_000, 20_001)
    if epsilon == LAPLACE:
        weights = np.exp(-np.abs(values) * float(epsilon * share) / moved)
    else:
        rho = rho_for(Decimal(epsilon), Decimal(delta) * Decimal("0.9"))
        weights = np.exp(-(values**2) * float(rho * share) / moved)
    return values, weights / weights.sum()


@pytest.mark.parametrize("unit", UNITS)
def test_a_unit_moves_no_more_counts_than_the_noise_allows_for(over, monkeypatch, unit):
    fix_noise(monkeypatch, 0)
    others = words(3, 50) + " UNION ALL SELECT 0, date '2020-01-15', 'w0'" * (unit == "person in a period")
    added = f"""SELECT 0, date '2020-02-15', 'w' || 1 + n % 2
                FROM generate_series(1, {1000 if "person" in unit else 1}) AS n"""
    before, after = (
        over(query, unit, LAPLACE).count([WORD], SHARE)[0]
        for query in (others, f"{others} UNION ALL {added}")
    )
    assert before.keys() == after.keys() == {"w0", "w1", "w2"}
    moves = [abs(after[key] - before[key]) for key in before]
    assert max(moves) <= 1
    assert sum(moves) <= UNITS[unit][1]
    assert sum(after.values()) - sum(before.values()) == (unit != "person in a period")


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("epsilon", "share"), [(GAUSSIAN, SHARE), (LAPLACE, Fraction(1, 10_000))])
def test_each_count_has_noise_of_its_own_and_of_the_right_size(over, monkeypatch, unit, epsilon, share):
    found, questions, number = over("SELECT 0, now()::date, ''", unit, epsilon), 3, 4000
    counts = str([[key, 10**6] for key in range(number)])
    monkeypatch.setattr(spi, "run", lambda _: [{f"q{place}": counts for place in range(questions)}])
    tallies = found.count([WORD] * questions, share)
    noise = np.array([[tally[key] - 10**6 for key in range(number)] for tally in tallies])
    values, chance = chances(unit, epsilon, questions, share)
    assert noise.std() == pytest.approx(math.sqrt(chance @ values**2), rel=0.065)  # 6 deviations
    assert np.abs(np.corrcoef(noise) - np.eye(questions)).max() < 0.1


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("epsilon", [1, GAUSSIAN, 5000, LAPLACE])
@pytest.mark.parametrize("delta", ["1e-5", "1e-8", "1e-20"])
def test_keys_at_the_floor_pass_within_a_tenth_of_delta(over, unit, epsilon, delta):
    found = over("SELECT", unit, epsilon, delta)
    for questions, share in [(1, Fraction(3, 1000)), (20, Fraction(13, 100)), (100, Fraction(1, 100))]:
        _, floor, threshold = found.precision(questions, share)
        values, chance = chances(unit, epsilon, questions, share, delta)
        passes = chance[values >= threshold - floor].sum()
        assert floor >= 2
        assert passes <= 1e-12
        assert passes * questions * UNITS[unit][1] <= float(delta) / 10 * share


@pytest.mark.parametrize("unit", UNITS)
def test_a_key_needs_the_floor_in_truth_and_the_threshold_with_noise(over, monkeypatch, unit):
    _, floor, threshold = over("SELECT", unit, 1).precision(1, SHARE)

    def passes(people, noise):
        fix_noise(monkeypatch, noise)
        return over(words(1, people), unit, 1).count([WORD], SHARE) != [{}]

    assert passes(floor, threshold - floor)
    assert not passes(floor, threshold - floor - 1)
    assert not passes(floor - 1, 10**9)


@pytest.mark.parametrize("unit", ["person", "person in a period"])
def test_no_noise_lets_one_persons_key_pass(over, monkeypatch, unit):
    fix_noise(monkeypatch, 10**9)
    query = "SELECT 0, date '2020-01-01' + n % 60, 'secret' FROM generate_series(1, 1000) AS n"
    assert over(query, unit, LAPLACE).count([WORD], SHARE) == [{}]


@pytest.mark.parametrize("unit", ["row in a period", "person in a period"])
def test_open_periods_are_not_read(over, monkeypatch, unit):
    fix_noise(monkeypatch, 0)
    later = "SELECT n, date '2020-03-01', 'later' FROM generate_series(1, 500) AS n"
    found = over(f"{words(1, 100)} UNION ALL {later}", unit, LAPLACE)
    assert found.count([WORD, Question(None, "places")], SHARE) == [{"w0": 100}, {0: 100}]


def test_the_order_of_keys_is_not_that_of_the_rows(over, monkeypatch):
    fix_noise(monkeypatch, 0)
    (tally,) = over(words(40, 5), "row", LAPLACE).count([WORD], SHARE)
    assert list(tally) == sorted(f"w{each}" for each in range(40))


def test_the_release_must_pay_for_every_round(over):
    unit = "person in a period"
    found = over(words(1, 1), unit, 1)
    for _ in range(2):
        found.count([WORD], SHARE / 2)
    with pytest.raises(ValueError, match="whole budget"):
        found.count([WORD], SHARE)
    found.settle(layout := layout_of(unit, 1), CLOSED)
    assert sum(each.epsilon for each in layout.synopses) == 1 - SHARE
    assert layout.rho <= rho_for(Decimal(1), Decimal("0.9e-8"))
    for other, closed in [
        (layout_of(unit, 1, paid=SHARE - Fraction(1, 1000)), CLOSED),
        (layout_of(unit, 2), CLOSED),
        (layout_of("row in a period", 1), CLOSED),
        (layout_of(unit, 1, months=MONTHS | {"step": "2 months"}), CLOSED),
        (layout, CLOSED - 1),
    ]:
        with pytest.raises(ValueError, match=r"does not pay|other periods"):
            found.settle(other, closed)
    _check_accounts(layout)
    unpaid = layout_of(unit, 1, paid=Fraction(0))
    for overspent in (layout._replace(synopses=unpaid.synopses), layout._replace(rho=unpaid.rho)):
        with pytest.raises(ValueError, match="more than epsilon"):
            _check_accounts(overspent)


@pytest.mark.parametrize("synopses", [[], [{"columns": ["word"], "epsilon": 0.25}]], ids=len)
@pytest.mark.parametrize("rows", [0, 5000])
def test_a_publish_succeeds_and_pays_whatever_is_found(db, synopses, rows):
    db.curator.execute(f"CREATE TABLE t AS SELECT n, 'a' AS word FROM generate_series(1, {rows}) AS n")
    distinct = [{"column": "n", "epsilon": 0.75 if synopses else 1}]
    policy = {"epsilon": 1, "delta": 1e-8, "columns": {"word": "auto"}}
    db.publish("t", "t", policy | {"synopses": synopses, "distinct": distinct})
    layout = value(db.admin, "SELECT layout FROM overlook_private.releases")
    assert len(layout["columns"]) == bool(rows)
    assert Fraction(layout["discovery"]) > 0
    assert Fraction(layout["discovery"]) + sum(Fraction(each["epsilon"]) for each in layout["synopses"]) == 1
