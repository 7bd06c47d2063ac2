import json

import pytest


@pytest.fixture
def policy_file(tmp_path):
    """Saves a policy for the table `visits`, with the given keys replaced."""

    def save(**changes):
        columns = {"age": {"min": 0, "max": 99, "step": 10}, "ward": {"values": ["east", "west"]}}
        path = tmp_path / "policy.json"
        path.write_text(json.dumps({"epsilon": 1.5, "columns": columns} | changes))
        return path

    return save


@pytest.fixture
def curator(db, monkeypatch):
    """A database with the table `visits`, and PG* variables that log its curator in."""
    db.curator.execute("""
        CREATE TABLE visits AS
        SELECT n % 100 AS age, (ARRAY['east', 'west'])[1 + n % 2] AS ward, n % 10 AS person
        FROM generate_series(1, 1000) AS n;
        INSERT INTO visits VALUES (NULL, 'north', NULL), (150, 'north', NULL), (151, 'east', NULL)""")
    for name, value in db.env("curator").items():
        monkeypatch.setenv(name, value)
    return db
