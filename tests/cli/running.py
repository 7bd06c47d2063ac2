"""Running the `overlook` command: in this process where that will do, else as a process of its own."""

import csv
import io
import json
import os
import pty
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from decimal import Decimal
from typing import NamedTuple
from unittest import mock

from overlook_pg.cli.main import run

PROGRAM = [sys.executable, "-c", "from overlook_pg.cli.main import main; main()"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_float=Decimal)

    def csv(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))


def attempt(*arguments, stdin=b""):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", newline="", write_through=True) for _ in range(2))
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin))),
    ):
        status = run([str(each) for each in arguments])
    return Outcome(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def succeeds(*arguments, **options):
    outcome = attempt(*arguments, **options)
    assert outcome.status == 0, outcome.err
    return outcome


def fails(*arguments, **options):
    """Checks that the failure is one message with a hint, and returns standard error."""
    outcome = attempt(*arguments, **options)
    starts = [line.split(":")[0] for line in outcome.err.splitlines()]
    assert (outcome.status, starts.count("Error"), starts[-1]) == (1, 1, "Hint"), outcome
    assert "This is a bug" not in outcome.err
    return outcome.err


def start(*arguments, variables=None, **options):
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([*PROGRAM, *map(str, arguments)], env=os.environ | (variables or {}), **options)


def in_terminal(*arguments, prompt="", typed=""):
    """The exit status, and all that a terminal received. `typed` answers `prompt`."""
    ours, theirs = pty.openpty()
    received = b""
    with start(
        *arguments,
        variables={"TERM": "xterm"},
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        start_new_session=True,
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # Linux reports the end of a terminal as an error
            while chunk := os.read(ours, 65536):
                received += chunk
                if typed and prompt.encode() in received:
                    os.write(ours, typed.encode())
                    typed = ""
    os.close(ours)
    return process.returncode, received.decode()
