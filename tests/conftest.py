"""Servers and databases for every test. The helpers behind them are in tests/support."""

import json
import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest

from overlook_pg.sandbox.demo import publish_flights
from overlook_pg.sandbox.flights import load_flights
from tests.support.clusters import local_cluster
from tests.support.servers import any_server


def pytest_configure():
    # Nothing in the developer's shell may steer a test to a real server.
    for name in [name for name in os.environ if name.startswith("PG")]:
        del os.environ[name]
    # A shell's background job ignores SIGINT, and would pass that on to the commands that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def server():
    with any_server() as server:
        yield server


@pytest.fixture(scope="session")
def installed_template(server):
    database = server.create_database("installed").install()
    database.close()
    return database.name


@pytest.fixture(scope="session")
def loaded_template(server, installed_template):
    database = server.create_database("loaded", installed_template)
    load_flights(database.curator)
    database.close()
    return database.name


@pytest.fixture(scope="session")
def flights_template(server, loaded_template):
    database = server.create_database("with_flights", loaded_template)
    publish_flights(database.curator)
    database.close()
    return database.name


@pytest.fixture(scope="session")
def listed_flights_template(server, loaded_template):
    database = server.create_database("with_listed_flights", loaded_template)
    policy = json.loads((Path(__file__).parent / "support/listed_flights.json").read_text())
    database.publish("flights", "flights", policy)
    database.close()
    return database.name


@pytest.fixture
def db(server, installed_template):
    """A fresh database with overlook-pg installed."""
    with server.create_database(template=installed_template) as database:
        yield database


@pytest.fixture(scope="module")
def module_db(server, installed_template):
    with server.create_database(template=installed_template) as database:
        yield database


@pytest.fixture
def bare_db(server):
    """A fresh database with nothing installed. `bare_db.install()` makes it like `db`."""
    server.create_login("outsider")
    with server.create_database() as database:
        yield database


@pytest.fixture(scope="session")
def flights_db(server, flights_template):
    """The real flights, with the demo's releases `flights` and `flights_pure`. Only read it."""
    with server.create_database(template=flights_template) as database:
        yield database


@pytest.fixture(scope="session")
def listed_flights_db(server, listed_flights_template):
    """As `flights_db`, but `flights` has Laplace noise and a few listed synopses, each with a view."""
    with server.create_database(template=listed_flights_template) as database:
        yield database


@pytest.fixture
def new_cluster():
    """Starts local clusters: `new_cluster(settings={...})`, `new_cluster(standby_of=primary)`."""
    with ExitStack() as stack:
        yield lambda settings=None, standby_of=None: stack.enter_context(local_cluster(settings, standby_of))
