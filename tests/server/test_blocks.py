"""overlook.badic_decomposition and overlook.laplace_noise, called by a role with no rights."""

import pytest

from tests.server.helpers import column, counts, publish_digits, refused, rows, value


def test_badic_decomposition(module_db):
    query = "SELECT * FROM overlook.badic_decomposition(%s, %s, %s)"
    assert rows(module_db.outsider, query, 3, 13, 2) == [(3, 1), (4, 4), (8, 4), (12, 1)]
    assert rows(module_db.outsider, query, 5, 5, 2) == []
    assert len(rows(module_db.outsider, query, 0, 2**63 - 1, 2)) == 63


def test_the_server_gives_the_known_noise(module_db):
    query = "SELECT overlook.laplace_noise(%s, ARRAY[n], 257) FROM generate_series(0, 3) AS n"
    assert column(module_db.outsider, query, bytes(range(32))) == [-11, 522, 258, 61]


def test_a_release_adds_this_very_noise(module_db):
    publish_digits(module_db, epsilon=0.01)
    key = value(module_db.admin, "SELECT key FROM overlook_private.keys")
    query = "SELECT 10 + overlook.laplace_noise(%s, ARRAY[0, n], 100) FROM generate_series(0, 9) AS n"
    assert counts(module_db.analyst) == column(module_db.outsider, query, key)


@pytest.mark.parametrize(
    ("call", "word"),
    [
        ("badic_decomposition(5, 1, 2)", "range"),
        ("badic_decomposition(-1, 1, 2)", "range"),
        ("badic_decomposition(0, 9, 1)", "branching"),
        ("laplace_noise('short', '{1}', 1)", "key"),
        ("laplace_noise(sha256(''), '{}', 1)", "node"),
        ("laplace_noise(sha256(''), '{1,NULL}', 1)", "node"),
        ("laplace_noise(sha256(''), '{{1},{2}}', 1)", "node"),
        ("laplace_noise(sha256(''), '{1}', 0)", "scale"),
        ("laplace_noise(sha256(''), '{1}', 'NaN')", "scale"),
    ],
)
def test_bad_arguments(module_db, call, word):
    with refused("OV002", word):
        module_db.outsider.execute(f"SELECT overlook.{call}")
