"""What each released commit stored gives the same answers after today's install. See released/record.py."""

import json
import lzma

import pytest

from overlook_pg.audit import audit
from overlook_pg.install import cautions, create_roles, differences, install
from tests.operations.released.record import COLUMNS, FOLDER, answer, create_in_encoding
from tests.server.helpers import column, refused, value

RELEASED_COMMITS = ["27967d0"]


def recorded(name):
    return json.loads(lzma.decompress((FOLDER / f"{name}.json.xz").read_bytes()))


def restore_and_upgrade(db, recording):
    create_roles(db.admin)
    db.server.create_login("curator", "overlook_curator")
    db.server.create_login("analyst", "overlook_analyst")
    db.connect("admin").execute(recording["dump"])
    install(db.admin)


@pytest.fixture(scope="module", params=RELEASED_COMMITS)
def recording(request):
    return recorded(request.param)


@pytest.fixture(scope="module")
def upgraded_template(server, recording):
    with server.create_database() as db:
        restore_and_upgrade(db, recording)
        db.close()
        yield db.name


@pytest.fixture
def upgraded(server, upgraded_template):
    with server.create_database(template=upgraded_template) as db:
        yield db


def comparable(rows, columns, query):
    """Views may gain columns at their end, and promise no order. A float's last digits depend on numpy."""
    cut = [
        [(name, float(f"{cell:.11g}") if isinstance(cell, float) else cell) for name, cell in row.items()]
        for row in rows
    ]
    cut = [row[:columns] for row in cut]
    return sorted(cut, key=repr) if "ORDER BY" in query or "WHERE" in query else cut


def test_every_function_and_view_answers_as_it_did(upgraded, recording):
    assert len(recording["answers"]) > 300
    for role, query, rows in recording["answers"]:
        found, columns = answer(getattr(upgraded, role), query), len(rows[0])
        assert comparable(found, columns, query) == comparable(rows, columns, query), query


def test_releases_that_misread_latin1_keep_their_answers_and_are_named(server):
    recording = recorded("27967d0-LATIN1")
    with create_in_encoding(server, "upgraded_latin1", "LATIN1") as db:
        restore_and_upgrade(db, recording)
        assert len(recording["answers"]) == 12
        for _, query, rows in recording["answers"]:
            assert answer(db.analyst, query) == rows, query
        assert [each.split('"')[1] for each in cautions(db.admin) if "accents" in each] == [
            "snapshot",
            "virtual",
        ]
        db.curator.execute(
            """SELECT overlook.set_budget(relation, 2e6) FROM overlook.releases;
               SELECT overlook.publish(release, relation, policy || '{"epsilon": 1e6}', replace => true)
               FROM overlook.releases"""
        )
        assert column(db.analyst, "SELECT count FROM private_histogram('virtual', 'city')") == [150] * 3
        assert not any("accents" in each for each in cautions(db.admin))


def test_the_installation_is_whole_and_exposes_nothing(upgraded):
    assert differences(upgraded.admin) == []
    assert [finding for finding in audit(upgraded.admin) if finding.is_exposure] == []


def test_budgets_guards_and_retractions_still_hold(upgraded):
    policy = {"epsilon": 0.5, "columns": {"x": COLUMNS["x"]}}
    with refused("OV003"):
        upgraded.analyst.execute("SELECT private_count('retracted')")
    with refused("OV009"):
        upgraded.curator.execute("DELETE FROM virtual_rows")
    upgraded.publish("last", "snapshot_rows", policy)
    assert value(upgraded.analyst, "SELECT spent FROM overlook.ledger WHERE release = 'last'") == 9
    with refused("OV007"):
        upgraded.publish("one_more", "snapshot_rows", policy)
    upgraded.curator.execute("SELECT overlook.retract('virtual'), overlook.retract('snapshot')")
    assert upgraded.curator.execute("DELETE FROM virtual_rows").rowcount == 3000


def test_the_views_no_longer_depend_on_the_sources_enum(upgraded):
    query = (
        "SELECT mood::text AS label, sum(count) FROM overlook_views.{}_by_x_mood GROUP BY mood ORDER BY mood"
    )
    queries = [query.format(release) for release in ("snapshot", "people", "orphan")]
    before = [answer(upgraded.analyst, each) for each in queries]
    upgraded.curator.execute("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'; DROP TYPE mood CASCADE")
    assert [answer(upgraded.analyst, each) for each in queries] == before


def test_a_users_view_on_the_earlier_form_still_goes_with_its_release(upgraded):
    assert "public.own_view" in column(upgraded.curator, "SELECT name FROM overlook.dependents('snapshot')")
    upgraded.curator.execute("SELECT overlook.retract('snapshot')")
    assert value(upgraded.analyst, "SELECT to_regclass('own_view')") is None
