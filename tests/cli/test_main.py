import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import typer.main
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from overlook_pg.cli.answering import plainly_asked
from overlook_pg.cli.commands import app
from tests.cli.running import attempt, fails, in_terminal, succeeds


def commands(command=None, path=()):
    command = command or typer.main.get_command(app)
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def test_version():
    assert succeeds("--version").out == f"overlook-pg {version('overlook-pg')}\n"


def test_every_command_has_help_and_the_manual_lists_its_options():
    manual = (Path(__file__).parents[2] / "docs/cli.md").read_text(encoding="utf-8")
    for path, command in commands():
        assert command.help
        assert "Usage: overlook" in succeeds(*path, "--help").out
        assert " ".join(["overlook", *path]) in manual
        for option in (parameter.opts[0] for parameter in command.params):
            assert not option.startswith("-") or re.search(rf"{option}\b", manual), (path, option)


def test_starting_imports_nothing_heavy():
    script = "import sys, overlook_pg.cli.main, overlook_pg.cli.commands; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    heavy = {"numpy", "pandas", "psycopg", "pglast", "fastapi", "vl_convert", "cryptography", "rich.console"}
    assert heavy.isdisjoint(loaded.split())


@pytest.mark.parametrize(
    ("words", "is_plain"),
    [
        ("sql Q", True),
        ("sql - -d db --format csv", True),
        ("sql --dsn db Q", True),
        ("sql", False),
        ("sql Q R", False),
        ("sql Q -d", False),
        ("sql Q --format xml", False),
        ("sql Q --explain", False),
        ("sql --help", False),
        ("status Q", False),
    ],
)
def test_a_plain_query_skips_typer_and_is_read_alike(words, is_plain, monkeypatch):
    request = plainly_asked(words.split())
    assert bool(request) == is_plain
    if request:
        read = []
        monkeypatch.setattr("overlook_pg.cli.sql.answer", read.append)
        app(words.split(), standalone_mode=False)
        assert read == [request]


@pytest.mark.parametrize("arguments", [["publsh"], ["publish", "t"], ["status", "--format", "xml"]])
def test_a_usage_error_points_to_the_help(arguments):
    outcome = attempt(*arguments)
    assert (outcome.status, "--help" in outcome.err, outcome.out) == (2, True, "")


def test_a_usage_error_shows_control_characters_as_text():
    assert "\x1b" not in attempt("status", "\x1b]0;title\x07").err


def test_a_failed_connection_is_one_message(tmp_path, module_db):
    assert "PGHOST" in fails("status", "-d", make_conninfo(host=str(tmp_path)))
    assert '"absent" does not exist' in fails("status", "-d", module_db.server.dsn(dbname="absent"))
    assert "colour" in fails("status", "-d", "colour=red")


def test_a_bare_word_is_a_database_name(module_db, monkeypatch):
    for name, value in (module_db.env("analyst") | {"PGDATABASE": "postgres"}).items():
        monkeypatch.setenv(name, value)
    assert module_db.name in succeeds("status", "-d", module_db.name).out


def test_only_a_terminal_is_asked_for_a_missing_password(module_db):
    login = conninfo_to_dict(module_db.dsn("analyst"))
    password = login.pop("password")
    command = ["status", "-d", make_conninfo(**login)]
    assert "no password supplied" in fails(*command)
    status, screen = in_terminal(*command, prompt="Password for user analyst", typed=f"{password}\n")
    assert (status, "is installed" in screen, password in screen) == (0, True, False)
    for wrong in ("guess\n", "\x04"):
        status, screen = in_terminal(*command, prompt="Password for user analyst", typed=wrong)
        assert (status, "Error: connection failed" in screen) == (1, True)


def test_a_bug_is_one_message_unless_debugging(monkeypatch):
    monkeypatch.setattr("overlook_pg.database.open_connection", lambda _: 1 / 0)
    outcome = attempt("status")
    assert (outcome.status, outcome.err.count("\n"), "OVERLOOK_DEBUG" in outcome.err) == (1, 2, True)
    monkeypatch.setenv("OVERLOOK_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        attempt("status")
