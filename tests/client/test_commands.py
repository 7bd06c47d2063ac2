"""`overlook sql` and `overlook export`."""

import io
import json

import pytest

from overlook_pg import Client
from overlook_pg.cli.main import run

QUERY = "SELECT origin, count(*) FROM flights WHERE origin IN ('EWR', 'JFK') GROUP BY 1 ORDER BY 1"


@pytest.fixture
def overlook(flights_db, capsys):
    def command(*arguments):
        status = run([*arguments, "-d", flights_db.dsn("analyst")])
        return status, *capsys.readouterr()

    return command


def type_in(monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_saved_query_reads_like_a_clean_one(overlook, monkeypatch, encoding):
    type_in(monkeypatch, f"-- café\r\n{QUERY};\r\n".encode(encoding))
    assert overlook("sql", "-") == overlook("sql", QUERY)


@pytest.mark.parametrize(
    ("data", "piece"),
    [("-- café\n".encode("cp1252"), "code page"), (b"x" * 10**6, "longer than"), (b"", "empty")],
    ids=["legacy", "huge", "empty"],
)
def test_unreadable_input_names_the_cause(overlook, monkeypatch, data, piece):
    type_in(monkeypatch, data)
    status, _, err = overlook("sql", "-")
    assert status == 1
    assert piece in err


def test_sql_prints_the_clients_answer(flights_db, overlook):
    status, out, _ = overlook("sql", QUERY, "--format", "json", "--confidence", "0.9")
    assert (status, json.loads(out)) == (0, Client(flights_db.analyst).sql(QUERY, confidence=0.9).to_dicts())


def test_notices_stay_out_of_the_rows(overlook):
    _, out, err = overlook("sql", "SELECT count(*) FROM flights WHERE distance > 1005", "--format", "csv")
    assert len(out.splitlines()) == 2
    assert "cuts through a cell" in err


def test_explain_prints_sql_that_runs(flights_db, overlook, monkeypatch):
    type_in(monkeypatch, QUERY.replace("'JFK'", "'JFK', 'a\nb\rc'").encode())
    _, out, _ = overlook("sql", "--explain", "-")
    assert flights_db.analyst.execute(out).fetchall() == Client(flights_db.analyst).sql(QUERY).rows


def test_a_refusal_is_one_message_with_a_hint(overlook):
    status, out, err = overlook("sql", "SELECT median(dep_delay) FROM flights")
    assert (status, out) == (1, "")
    assert "percentile_cont" in err


def test_export(db, bare_db, capsys):
    db.curator.execute("CREATE TABLE t AS SELECT 1 AS x")
    db.publish("t", "t", {"epsilon": 1, "columns": {"x": {"values": [1]}}})
    command = ["export", "t", "-d", db.dsn("analyst"), "--to", bare_db.dsn(), "--schema", "Shared Data"]
    assert [run(command), run(command), run([*command, "--replace"])] == [0, 1, 0]
    assert "t_by_x" in capsys.readouterr().out
    total = bare_db.admin.execute('SELECT sum(count) FROM "Shared Data".t_by_x').fetchone()
    assert total == (Client(db.analyst).count("t").value,)
