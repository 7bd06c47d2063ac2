"""What each released commit stored gives the same answers after today's install. See released/record.py."""

import json
import lzma

import pytest

from overlook_pg.audit import audit
from overlook_pg.install import create_roles, differences, install
from tests.operations.released.record import COLUMNS, FOLDER, answer
from tests.server.helpers import column, refused, value

RELEASED_COMMITS = ["27967d0"]


@pytest.fixture(scope="module", params=RELEASED_COMMITS)
def recording(request):
    return json.loads(lzma.decompress((FOLDER / f"{request.param}.json.xz").read_bytes()))


@pytest.fixture(scope="module")
def upgraded_template(server, recording):
    with server.create_database() as db:
        create_roles(db.admin)
        server.create_login("curator", "overlook_curator")
        server.create_login("analyst", "overlook_analyst")
        db.connect("admin").execute(recording["dump"])
        install(db.admin)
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
    for role, query, recorded in recording["answers"]:
        found, columns = answer(getattr(upgraded, role), query), len(recorded[0])
        assert comparable(found, columns, query) == comparable(recorded, columns, query), query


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
