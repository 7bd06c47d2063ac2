"""trusted/discovery.py by itself: its statements on a real server, and its noise under seeded keys."""

import math
import random
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from psycopg.rows import dict_row
from scipy import stats

from overlook_core.policy import types
from overlook_core.policy.accounting import rho_for
from overlook_core.policy.bind import build_layout
from overlook_core.policy.fields import dump_json
from overlook_core.policy.parse import parse_policy
from overlook_core.policy.quantizers import Steps
from overlook_core.policy.questions import Question
from overlook_core.postgres import spi
from overlook_core.postgres.source import Rows
from overlook_core.trusted import discovery
from overlook_core.trusted.publishing import _check_accounts
from tests.server.helpers import DIGITS, EXACT

TYPES = {"person": "integer", "day": "date", "word": "text", "x": "numeric"}
PERSON = {"privacy_unit": {"column": "person", "max_rows": 5}}
DAYS = {"min": "2024-01-01", "max": "2024-12-31", "step": "1 day"}
GROWING = {"growth": {"column": "day"}, "privacy_unit": PERSON["privacy_unit"] | {"per": "period"}}
HALF = Fraction(1, 2)
WORD, PLACES = Question("word", "text"), Question("x", "places")
X = Question("x", Steps(types.column_type("numeric"), 0, 1, 10_000))
ROWS = Question(None, Steps(types.column_type("bigint"), 0, 1, 10_000))


def layout(share=HALF, days=DAYS, **policy):
    columns = {"day": days, "word": {"values": ["a"]}, "x": DIGITS}
    parsed = parse_policy(dump_json({"epsilon": EXACT, "delta": 1e-8, "columns": columns} | policy))
    return build_layout(parsed, {name: TYPES[name] for name in parsed.column_names()}, {}, share)


def opened(query="", closed=10, **policy):
    source = SimpleNamespace(rows=lambda: Rows([f"({query}) AS t(person, day, word, x)"]))
    return discovery.Discovery(source, layout(**policy), closed)


@pytest.fixture(autouse=True)
def _through_a_connection(module_db, monkeypatch):
    monkeypatch.setattr(spi, "run", lambda text: module_db.curator.cursor(row_factory=dict_row).execute(text))
    monkeypatch.setattr(discovery, "os", SimpleNamespace(urandom=random.Random(7).randbytes))


def crowd(people, word="'common'", x="1", day="date '2024-01-02'"):
    return f"SELECT n, {day}, {word}, ({x})::numeric FROM generate_series(1, {people}) AS n"


@pytest.mark.parametrize(
    ("policy", "share", "moves"),
    [
        ({"epsilon": 10}, Fraction(1, 5), 2),
        ({"epsilon": 20} | GROWING, Fraction(1, 5), 4),
        ({"epsilon": 20_000}, Fraction(1, 10_000), 2),
    ],
)
def test_the_noise_has_its_size_and_each_count_its_own(policy, share, moves):
    keys, people = 1500, 60
    asked = opened(crowd(keys * people, f"(n % {keys})::text", f"n % {keys}"), **policy)
    words, numbers = asked.count([WORD, X], share)
    noise = np.array([[words[str(key)], numbers[key]] for key in range(keys)]) - people
    if policy["epsilon"] > 10_000:
        deviation = stats.dlaplace(float(policy["epsilon"] * share / moves)).std()
    else:
        deviation = math.sqrt(moves / (2 * rho_for(Decimal(policy["epsilon"]), Decimal("0.9e-8")) * share))
    assert 0.94 < noise.std() / deviation < 1.06
    assert abs(noise.mean()) < 0.1 * deviation
    assert abs(np.corrcoef(noise.T)[0, 1]) < 0.1
    assert asked.count([WORD, X], share) != [words, numbers]


@pytest.mark.parametrize("epsilon", [0.01, 1, 100, 10_000, 20_000, EXACT])
@pytest.mark.parametrize("delta", [1e-5, 1e-8, 1e-20])
def test_a_key_at_the_floor_passes_too_seldom_to_matter(epsilon, delta):
    questions, share, frame = 20, Fraction(1, 1000), layout(epsilon=epsilon, delta=delta)
    deviation, floor, threshold = opened(epsilon=epsilon, delta=delta).precision(questions, share)
    if frame.rho is None:
        rate = min(epsilon * float(share) / questions, 40)
        chance = math.exp(-rate * (threshold - floor)) / (1 + math.exp(-rate))
    else:
        assert deviation**2 >= questions / (2 * frame.rho * share)
        sizes = np.arange(-int(20 * deviation) - 9, 20 * deviation + 9)
        weights = np.exp(-0.5 * (sizes / deviation) ** 2)
        chance = weights[sizes >= threshold - floor].sum() / weights.sum()
    assert 2 <= floor < threshold
    assert chance < 1e-12
    assert 2 * questions * chance <= delta / 10 * share


def test_the_threshold_is_applied_to_the_noisy_count():
    _, _, threshold = opened(epsilon=10).precision(1, HALF)
    sizes = [threshold - 12, threshold, threshold + 12]
    parts = [crowd(400 * size, f"'{size} ' || n % 400") for size in sizes]
    (tally,) = opened(" UNION ALL ".join(parts), epsilon=10).count([WORD], HALF)
    passed = [sum(key.startswith(f"{size} ") for key in tally) for size in sizes]
    assert (passed[0], passed[2], min(tally.values())) == (0, 400, threshold)
    assert 200 < passed[1] < 340


def moved(before, after):
    return [
        sum(abs(a.get(key, 0) - b.get(key, 0)) for key in a | b) for a, b in zip(before, after, strict=True)
    ]


def test_a_person_adds_one_to_one_key_of_each_question():
    others = crowd(1000, "(n % 10)::text", "n % 10")
    newcomer = "SELECT 0, date '2024-01-02', (n % 10)::text, n % 10 FROM generate_series(1, 5000) AS n"
    tallies = [
        opened(table, **PERSON).count([WORD, X, PLACES, ROWS], HALF)
        for table in (others, f"{others} UNION ALL {newcomer}")
    ]
    assert moved(*tallies) == [1, 1, 1, 0]  # nobody else has 5,000 rows


def test_a_person_counts_once_over_all_periods_and_open_ones_are_not_read():
    lone = "SELECT 0, date '2024-01-01' + n, 'lone', 7 FROM generate_series(0, 9) AS n"
    nobody = "SELECT NULL::int, date '2024-01-01', 'nobody', 8 FROM generate_series(1, 99)"
    table = " UNION ALL ".join([crowd(50), lone, nobody, crowd(500, "'open'", "9", "date '2024-01-11'")])
    assert opened(table, **GROWING).count([WORD, X, ROWS], HALF) == [{"common": 50}, {1: 50}, {1: 51}]


def test_keys_tell_nothing_of_the_spelling_or_the_order_of_other_rows(module_db):
    module_db.curator.execute(
        "CREATE COLLATION folded (provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
    )
    common = crowd(30, "(ARRAY['b', 'a', NULL])[1 + n % 3] COLLATE folded", "n % 3")
    odd = """SELECT 0, NULL::date, word COLLATE folded, x::numeric FROM (VALUES ('A', '1.00'), ('B', '-0.0'),
             (repeat('z', 999), 'NaN'), (repeat('z', 999), 'Infinity'),
             (repeat('z', 999), '1e-9999')) AS odd(word, x)"""
    for table in (f"{odd} UNION ALL {common}", f"{common} UNION ALL {odd}"):
        tallies = [list(each.items()) for each in opened(table).count([WORD, X, PLACES], HALF)]
        assert tallies == [[("a", 10), ("b", 10), (None, 10)], [(0, 12), (1, 11), (2, 10)], [(0, 32)]]


def test_the_release_must_pay_for_discovery():
    asked = opened(crowd(1), epsilon=1, **GROWING)
    asked.count([WORD], HALF)
    with pytest.raises(ValueError, match="whole budget"):
        asked.count([WORD], HALF)
    paid = layout(epsilon=1, **GROWING)
    asked.settle(paid, 10)
    _check_accounts(paid)
    for unpaid in (paid._replace(discovery=HALF / 2), paid._replace(privacy_unit=None), layout(**GROWING)):
        with pytest.raises(ValueError, match="does not pay"):
            asked.settle(unpaid, 10)
    for other, closed in [(paid, 9), (layout(days=DAYS | {"step": "2 days"}, epsilon=1, **GROWING), 10)]:
        with pytest.raises(ValueError, match="other periods"):
            asked.settle(other, closed)
    whole = layout(Fraction(0), epsilon=1, **GROWING)
    for overspent in (paid._replace(synopses=whole.synopses), paid._replace(rho=whole.rho)):
        with pytest.raises(ValueError, match="more than epsilon"):
            _check_accounts(overspent)
