"""Policies with "auto": what is found, and what must never be."""

import pytest

from tests.server.helpers import EXACT, refused, rows, value

AUTO = {"epsilon": 1, "delta": 1e-8, "columns": "auto", "measures": "auto"}
PEOPLE = {"column": "person", "max_rows": "auto"}


def found(db, query, name="t", **policy):
    """Publishes a table of the query's rows, and gives its row of overlook.releases."""
    db.curator.execute(f"CREATE TABLE {name} AS {query}")
    db.publish(name, name, AUTO | policy)
    (release,) = rows(db.analyst, "SELECT * FROM overlook.releases WHERE release = %s", name)
    return release


def test_ranges_categories_and_measures_are_found(db):
    release = found(
        db,
        """SELECT n AS id, 18 + n % 60 AS age, (ARRAY['a', 'b', 'c'])[1 + n % 3] AS kind,
                  n % 2 = 0 AS even, date '2020-01-01' + n % 731 AS day, point(n, n) AS place,
                  md5(n::text) AS note
           FROM generate_series(1, 60000) AS n""",
    )
    columns = release.policy["columns"]
    assert columns["kind"] == {"values": ["a", "b", "c"], "other": True}
    assert columns["even"] == {"values": [False, True]}
    assert 10 <= columns["age"]["min"] <= 18
    assert 77 <= columns["age"]["max"] < 90
    assert (columns["day"]["min"], columns["day"]["max"][:7]) == ("2020-01-01", "2021-12")
    assert set(release.discovery["left_out"]) == {"id", "note", "place"}
    assert (release.epsilon, float(release.delta)) == (1, 1e-8)
    assert value(db.analyst, "SELECT value FROM private_mean('t', 'age')") == pytest.approx(47.5, abs=1)


@pytest.mark.parametrize("epsilon", [1, 5000, EXACT])
def test_what_one_person_alone_holds_never_shows(db, epsilon):
    release = found(
        db,
        """SELECT n AS person, 'common' AS kind, 1 + n % 9 AS x FROM generate_series(1, 20000) AS n
           UNION ALL SELECT 0, 'secret', 987654 FROM generate_series(1, 20000)""",
        epsilon=epsilon,
        privacy_unit=PEOPLE,
    )
    assert release.policy["columns"]["kind"]["values"] == ["common"]
    assert release.policy["columns"]["x"]["max"] < 20
    assert release.policy["measures"]["x"]["max"] < 20
    assert release.max_rows == 1


def test_auto_needs_delta(db):
    with refused("OV001", '"delta"'):
        found(db, "SELECT 1 AS x", delta=None)
