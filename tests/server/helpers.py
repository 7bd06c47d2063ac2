import json
import time
from contextlib import contextmanager

import psycopg
import pytest
from psycopg.rows import namedtuple_row

EXACT = 1_000_000  # an epsilon at which the noise is zero
DIGITS = {"min": 0, "max": 9, "step": 1}


def rows(connection, query, *values):
    """Dicts among the values go as JSON."""
    values = [json.dumps(each) if isinstance(each, dict) else each for each in values]
    return connection.cursor(row_factory=namedtuple_row).execute(query, values or None).fetchall()


def column(connection, query, *values):
    return [row[0] for row in rows(connection, query, *values)]


def value(connection, query, *values):
    (only,) = column(connection, query, *values)
    return only


def publish_query(db, name, query, columns, epsilon=EXACT, **policy):
    """Makes a table of the query's rows, and publishes it under the same name."""
    db.curator.execute(f"CREATE TABLE {name} AS {query}")
    db.publish(name, name, {"epsilon": epsilon, "columns": columns} | policy)


def publish_digits(db, name="t", epsilon=EXACT, **policy):
    """100 rows: ten of each digit in the column x."""
    query = "SELECT n % 10 AS x, n AS id FROM generate_series(0, 99) AS n"
    publish_query(db, name, query, {"x": DIGITS}, epsilon, **policy)


def counts(connection, release="t", name="x"):
    return column(connection, "SELECT count FROM private_histogram(%s, %s)", release, name)


@contextmanager
def refused(sqlstate, *words, hint=""):
    """The error has this SQLSTATE and these words. One of ours also has a hint."""
    with pytest.raises(psycopg.Error) as caught:
        yield
    error = caught.value
    assert error.sqlstate == sqlstate, str(error)
    assert all(word in error.diag.message_primary for word in words), str(error)
    if sqlstate.startswith("OV") or hint:
        assert error.diag.message_hint
        assert hint in error.diag.message_hint


@contextmanager
def notices(connection):
    """Collects the messages that the server sends beside its results."""
    found = []

    def note(diagnostic):
        found.append(f"{diagnostic.message_primary} {diagnostic.message_detail or ''}".strip())

    connection.add_notice_handler(note)
    yield found
    connection.remove_notice_handler(note)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def wait_until_blocked(db, connection):
    wait_until(lambda: value(db.admin, "SELECT pg_blocking_pids(%s)", connection.info.backend_pid))
