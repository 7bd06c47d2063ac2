import logging

import pytest

from tests.gateway.shop import entrance, open_shop


@pytest.fixture(scope="package")
def shop(server, installed_template):
    """A gateway to the orders. Tests leave that table and its release as they are."""
    with server.create_database(template=installed_template) as db, entrance(open_shop(db)) as gateway:
        yield gateway


@pytest.fixture
def analyst(shop):
    with shop.connect() as connection:
        yield connection


@pytest.fixture
def gateway(db):
    """To a fresh database."""
    with entrance(db) as gateway:
        yield gateway


@pytest.fixture(autouse=True)
def no_bug_is_logged(caplog):
    yield
    assert not [each for each in caplog.get_records("call") if each.levelno >= logging.ERROR]
