"""The privacy loss as an analyst could measure it, on neighbouring tables over many keys.

Each release holds many disjoint copies of the experiment, one for each value of `trial`, and has a key of its
own. Keys are seeded here, so the test cannot flake. Every measurement is a lower bound with 99.9% confidence.
"""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from tests.server.helpers import column

EPSILON, KEYS, TRIALS = 1, 10, 2000
TRIAL = {"values": list(range(TRIALS))}
# The new row or person is in cell 0 of x. An experiment gives the spec of x and how many rows a person has.
EXPERIMENTS = {
    "flat": ({"min": 0, "max": 1, "step": 1}, 1),
    "tree": ({"min": 0, "max": 3, "step": 1, "branching": 2}, 1),
    "person": ({"min": 0, "max": 1, "step": 1}, 3),
}
# The first two cells of x, for each trial.
ANSWERS = """
    SELECT array_agg(count ORDER BY y_bucket)
    FROM private_heatmap(%s, 'trial', 'x', y_edges => ARRAY[0, 1, 2])
    GROUP BY x_bucket"""


def seed_keys(db):
    db.admin.execute("""
        CREATE SEQUENCE public.seeds; GRANT USAGE ON public.seeds TO overlook_owner;
        CREATE OR REPLACE FUNCTION overlook_private.random_key() RETURNS bytea VOLATILE
        RETURN sha256(int8send(nextval('public.seeds')))""")


def halve_the_noise(db):
    halved = db.admin.execute("""
        UPDATE overlook_private.code
        SET source = replace(source, 'noise.size(portion)',
                             'noise.size(portion) / (4 if noise.gaussian else 2)')
        WHERE module = 'overlook_core.trusted.synopsis' AND source LIKE '%noise.size(portion)%'""")
    assert halved.rowcount == 1


def measured_epsilon(db, experiment):
    spec, max_rows = EXPERIMENTS[experiment]
    seed_keys(db)
    rows_each = 1 if max_rows == 1 else 2 * max_rows
    db.curator.execute(f"""
        CREATE TABLE present AS SELECT trial, 0 AS x
        FROM generate_series(0, {TRIALS - 1}) AS trial, generate_series(1, {rows_each});
        CREATE TABLE absent (LIKE present);
        SELECT overlook.set_budget('present', 99), overlook.set_budget('absent', 99)""")
    policy = {
        "epsilon": EPSILON,
        "columns": {"trial": TRIAL, "x": spec},
        "synopses": [{"columns": ["trial", "x"]}],
    }
    if max_rows > 1:
        policy["privacy_unit"] = {"column": "trial", "max_rows": max_rows}
    hits = {}
    for table in ("present", "absent"):
        for key in range(KEYS):
            db.publish(f"{table}{key}", table, policy)
        answers = np.vstack([column(db.analyst, ANSWERS, f"{table}{key}") for key in range(KEYS)])
        looks_present = answers[:, 0] >= max_rows
        if experiment == "tree":
            looks_present &= (answers.sum(axis=1) >= 1) & (answers[:, 0] - answers[:, 1] >= 1)
        hits[table] = int(looks_present.sum())
    present, absent = (stats.binomtest(each, KEYS * TRIALS).proportion_ci(0.999) for each in hits.values())
    return math.log(present.low / absent.high)


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_the_measured_loss_stays_under_the_stated_one(db, experiment):
    assert 0.5 * EPSILON < measured_epsilon(db, experiment) <= EPSILON


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_a_build_with_half_the_noise_is_caught(db, experiment):
    halve_the_noise(db)
    assert measured_epsilon(db, experiment) > EPSILON


DELTA = 1e-5
ONE_COLUMN = {"epsilon": EPSILON, "delta": DELTA, "columns": {"trial": TRIAL}}
# The new unit's rows have the largest value. An experiment is a policy, and a query of every trial.
GAUSSIAN_EXPERIMENTS = {
    "row": (ONE_COLUMN, "SELECT count FROM private_histogram(%s, 'trial')"),
    "person": (
        ONE_COLUMN | {"privacy_unit": {"column": "trial", "max_rows": 3}, "together": 1},
        "SELECT count FROM private_histogram(%s, 'trial')",
    ),
    "measure": (
        ONE_COLUMN
        | {
            "measures": {"x": {"min": 0, "max": 1000}},
            "synopses": [{"columns": [], "epsilon": 0.001}, {"columns": ["trial"], "measures": ["x"]}],
        },
        "SELECT sum / 1000 FROM overlook.measure_buckets(%s, 'x', 'trial')",
    ),
}


def measured_gaussian_epsilon(db, experiment):
    """No sample could show a tail of 10^-5. But the answers are normal, so the gap between their means, in
    standard deviations, settles the whole curve of epsilon against delta (Balle and Wang, 2018)."""
    policy, query = GAUSSIAN_EXPERIMENTS[experiment]
    seed_keys(db)
    rows_each = 5 if "privacy_unit" in policy else 1
    db.curator.execute(f"""
        CREATE TABLE present AS SELECT trial, 9999 AS x
        FROM generate_series(0, {TRIALS - 1}) AS trial, generate_series(1, {rows_each});
        CREATE TABLE absent (LIKE present);
        SELECT overlook.set_budget('present', 99), overlook.set_budget('absent', 99)""")
    answers = {"present": [], "absent": []}
    for table, key in itertools.product(answers, range(KEYS)):
        db.publish(f"{table}{key}", table, policy)
        answers[table] += column(db.analyst, query, f"{table}{key}")
    present, absent = (np.array(each, float) for each in answers.values())
    assert abs(stats.kurtosis(absent)) < 0.15
    gap = (present.mean() - absent.mean()) / absent.std() - 3.1 * math.sqrt(2 / len(absent))

    def excess(epsilon):
        tails = stats.norm.cdf([gap / 2 - epsilon / gap, -gap / 2 - epsilon / gap])
        return tails[0] - math.exp(epsilon) * tails[1] - DELTA

    return optimize.brentq(excess, 0, 20)


@pytest.mark.parametrize("experiment", GAUSSIAN_EXPERIMENTS)
def test_with_delta_the_measured_loss_stays_under_the_stated_one(db, experiment):
    assert 0.4 * EPSILON < measured_gaussian_epsilon(db, experiment) <= EPSILON


@pytest.mark.parametrize("experiment", GAUSSIAN_EXPERIMENTS)
def test_with_delta_a_build_with_half_the_noise_is_caught(db, experiment):
    halve_the_noise(db)
    assert measured_gaussian_epsilon(db, experiment) > EPSILON
