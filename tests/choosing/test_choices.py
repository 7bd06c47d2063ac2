"""What is chosen from noisy counts: whatever the values, it is a valid policy, and it fits them."""

from decimal import Decimal

import numpy as np
import pytest

from overlook_core.choosing.catalog import Column, is_code, is_quantity, looks_like_a_person, why_identifying
from overlook_core.policy.clock import DAY
from tests.choosing.simulated import choose

ROWS = 30_000
RANDOM = np.random.default_rng(1)
NUMBERS = {
    "ages": ("smallint", RANDOM.integers(18, 91, ROWS)),
    "years": ("bigint", RANDOM.integers(1995, 2021, ROWS)),
    "prices": ("double precision", RANDOM.lognormal(3, 0.8, ROWS).round(2)),
    "latitudes": ("double precision", RANDOM.normal(44.97, 0.03, ROWS).round(5)),
    "longitudes": ("real", RANDOM.normal(-93.27, 0.03, ROWS).round(4)),
    "about zero": ("double precision", RANDOM.normal(0, 3, ROWS).round(2)),
    "fractions": ("double precision", RANDOM.random(ROWS).round(4)),
    "tiny": ("double precision", RANDOM.integers(100, 900, ROWS) * 1e-8),
    "huge": ("bigint", RANDOM.integers(10**3, 9 * 10**3, ROWS) * 10**12),
    "the whole type": ("smallint", RANDOM.integers(-327, 328, ROWS) * 100),
    "mostly zero": ("bigint", RANDOM.integers(1, 50, ROWS) * (RANDOM.random(ROWS) < 0.2)),
}


def only(type_name, values, **options):
    proposal, layout = choose({"x": (type_name, list(values))}, **options)
    return proposal.policy["columns"].get("x"), proposal, layout


@pytest.mark.parametrize("shape", NUMBERS)
def test_a_range_holds_the_values_and_little_else(shape):
    type_name, values = NUMBERS[shape]
    spec, proposal, _ = only(type_name, values.tolist())
    low, high = float(spec["min"]), float(spec["max"] + spec["step"])
    assert ((values >= low) & (values < high)).mean() > 0.98
    assert high - low < 1.5 * (float(values.max()) - float(values.min()) + float(spec["step"]))
    assert spec["step"].normalize().as_tuple().digits in [(1,), (2,), (5,)]
    bounds = proposal.policy["measures"]["x"]
    assert (
        abs(values.clip(float(bounds["min"]), float(bounds["max"])).mean() - values.mean())
        < 0.03 * values.std()
    )


@pytest.mark.parametrize("epsilon", ["0.0001", "0.1", "1", "50", "1000000"])
@pytest.mark.parametrize("rows", [0, 1, 5, 300, 3000])
def test_any_table_gives_a_valid_policy(epsilon, rows):
    table = {name: (type_name, values[:rows].tolist()) for name, (type_name, values) in NUMBERS.items()}
    table |= {
        "far": ("real", ([3e38, -3e38, 1e-30, 16_777_217.0, None] * rows)[:rows]),
        "ends": ("bigint", ([2**63 - 1, -(2**63), 10**18 - 1] * rows)[:rows]),
        "top": ("smallint", ([32767, 32766] * rows)[:rows]),
        "nothing": ("text", [None] * rows),
        "moment": ("timestamp", (RANDOM.integers(0, 3600, rows) * 10**6).tolist()),
        "day": ("date", (RANDOM.integers(-130_000, 80_000, rows) * DAY).tolist()),
    }
    proposal, layout = choose(table, epsilon=epsilon)
    assert layout.columns.keys() | proposal.left_out.keys() == table.keys()
    assert layout.discovery + sum(each.epsilon for each in layout.synopses) == Decimal(epsilon)


def test_a_small_table_gets_ranges_that_are_too_wide_rather_than_too_narrow():
    table = {name: (type_name, values[:4000].tolist()) for name, (type_name, values) in NUMBERS.items()}
    table["month"] = ("bigint", [1 + n % 12 for n in range(4000)])
    held = []
    for seed in range(5):
        for name, spec in choose(table, seed)[0].policy["columns"].items():
            held += [
                np.mean([spec["min"] <= each < spec["max"] + spec["step"] for each in table[name][1][:600]])
            ]
    assert np.quantile(held, 0.05) > 0.95  # a tail of fewer people than the threshold is only guessed at
    assert np.mean(held) > 0.98


def test_steps_are_natural():
    assert only("double precision", [float(n % 5 + 1) for n in range(ROWS)])[0] == {
        "min": 1, "max": 5, "step": 1, "clamp": True,
    }  # fmt: skip
    assert only("double precision", [n % 20 / 100 for n in range(ROWS)])[0]["step"] == Decimal("0.01")
    days = [(19723 + n % 366) * DAY for n in range(ROWS)]
    assert only("date", days[:5000])[0] == {
        "min": "2024-01-01",
        "max": "2024-12-01",
        "step": "1 month",
        "clamp": True,
    }
    assert only("date", days, epsilon=50)[0]["step"] == "1 day"


def test_a_date_that_means_never_does_not_stretch_the_range():
    days = [(19723 + n % 366 if n % 3 else 2_932_896) * DAY for n in range(ROWS)]
    assert only("date", days)[0]["max"] < "2026"


def test_other_never_takes_a_listed_label():
    assert only("text", ["other", "(other)"] * 5000)[0] == {
        "values": ["(other)", "other"],
        "other": "((other))",
    }


def test_constraints_give_the_range_unless_they_are_loose():
    ages = NUMBERS["ages"][1].tolist()
    spec = only("bigint", ages, checks={"x": ["((x >= 0) AND (x <= 120))"]})[0]
    assert (spec["min"], spec["max"], "clamp" in spec) == (0, 120, False)
    assert only("bigint", [], checks={"x": ["((x >= 0) AND (x <= 120))"]})[0]["max"] == 120
    assert only("bigint", ages, checks={"x": ["((x >= 0) AND (x <= 1000000))"]})[0]["max"] < 120


def test_more_goes_together_in_a_larger_table():
    def together(rows):
        table = {name: ("text", [str(n % 3) for n in range(rows)]) for name in "abcd"}
        return choose(table)[0].policy["together"]

    assert [together(rows) for rows in (1500, 15_000, 100_000)] == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "refers_to", "role"),
    [
        ("amount", None, "quantity"),
        ("hours_per_week", None, "quantity"),
        ("birth_year", None, None),
        ("policeDistrict", None, None),
        ("flight_no", None, None),
        ("number_of_rooms", None, "quantity"),
        ("store_id", None, "code"),
        ("branch", "stores", "code"),
        ("customerID", None, "person"),
        ("placed_by", "customers", "person"),
    ],
)
def test_names_and_keys_tell_what_a_number_is(name, refers_to, role):
    column = Column(name, "integer", "integer", None, [], [], [], False, True, refers_to)
    assert is_quantity(column) == (role == "quantity")
    assert looks_like_a_person(column) == bool(why_identifying(column)) == (role == "person")
    assert is_code(column) == (role in ("code", "person"))
