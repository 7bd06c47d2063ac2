"""Runs a page's examples in order, against one database and in the working folder."""

import io
import json
import os
from contextlib import ExitStack, redirect_stderr
from functools import cached_property
from pathlib import Path
from unittest import mock

import psycopg

from overlook_core.analysis.report import check_offline
from overlook_pg.cli import main
from overlook_pg.errors import OverlookError, translated
from tests.docs.examples import overlook_commands
from tests.gateway.shop import entrance


class ExampleFailed(AssertionError):
    pass


class CommandFailed(Exception):
    sqlstate = None


class Runner:
    def __init__(self, database):
        self._database = database
        self._namespace = {"__name__": "__main__"}
        self._running = ExitStack()

    def run(self, example):
        if example.file:
            Path(example.file).write_text(example.text)
        if example.skip:
            return
        where = f"the {example.language} block at line {example.line}"
        try:
            with mock.patch.dict(os.environ, self._env(example.role)):
                getattr(self, f"_run_{example.language}")(example)
        except (psycopg.Error, OverlookError, CommandFailed) as error:
            if not example.error:
                raise ExampleFailed(f"{where} failed: {error}") from error
            if example.error not in ("any", error.sqlstate) and example.error not in str(error):
                raise ExampleFailed(f"{where} should fail with {example.error}, not: {error}") from error
        except Exception as error:
            raise ExampleFailed(f"{where} failed: {error!r}") from error
        else:
            if example.error:
                raise ExampleFailed(f"{where} should fail with {example.error}, but it ran")

    def close(self):
        """Closes the clients and connections that the examples left open."""
        for value in self._namespace.values():
            if type(value).__name__ in ("Client", "Connection"):
                value.close()
        self._running.close()

    @cached_property
    def _gateway(self):
        return self._running.enter_context(entrance(self._database))

    @cached_property
    def _through_gateway(self):
        return self._running.enter_context(self._gateway.connect())

    def _env(self, role):
        return self._gateway.env() if role == "gateway" else self._database.env(role)

    def _run_text(self, example):
        """Output, or a file to save."""

    def _run_sql(self, example):
        role = example.role
        (self._through_gateway if role == "gateway" else getattr(self._database, role)).execute(example.text)

    def _run_python(self, example):
        exec(compile(example.text, f"<line {example.line}>", "exec"), self._namespace)

    def _run_json(self, example):
        value = json.loads(example.text)
        if isinstance(value, dict) and "epsilon" in value and isinstance(value.get("columns"), dict):
            with translated():
                check_offline(example.text)

    def _run_sh(self, example):
        for arguments in overlook_commands(example.text):
            with redirect_stderr(io.StringIO()) as talk:
                status = main.run(arguments)
            if status:
                raise CommandFailed(f"overlook {' '.join(arguments)}\n{talk.getvalue()}")
