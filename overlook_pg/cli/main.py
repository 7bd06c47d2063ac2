"""The `overlook` command: its process, its errors and its exit status."""

import gc
import io
import os
import signal
import sys

from overlook_pg.cli import answering
from overlook_pg.cli.output import note, print_error

_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cancels the server's work too
    status = run(sys.argv[1:])
    gc.freeze()  # or the exit would go through every object once more
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Runs a command and returns its exit status. Every failure becomes one message with a hint."""
    try:
        status = _invoke(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except Exception as error:
        if os.environ.get("OVERLOOK_DEBUG"):
            raise
        _report(error)
        return 1
    if status == _INTERRUPTED:
        note("Interrupted.")
    return status


def _invoke(arguments: list[str]) -> int:
    try:
        if request := answering.plainly_asked(arguments):
            answering.answer(request)
        else:
            from overlook_pg.cli.commands import app

            app(arguments, prog_name="overlook")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _discard_output() -> None:
    """Python flushes once more at exit, and would complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _report(error: Exception) -> None:
    import psycopg

    from overlook_core.errors import Refusal
    from overlook_pg.errors import OverlookError, translate

    try:
        sys.stdout.flush()
    except OSError:
        _discard_output()
    if isinstance(error, psycopg.Error | Refusal):
        error = translate(error)
    elif isinstance(error, OSError):
        error = OverlookError(str(error), "Check the path, its permissions and the free space.")
    elif isinstance(error, UnicodeError):
        error = OverlookError(f"some text is not valid: {error}", "Set the terminal's encoding to UTF-8.")
    if not isinstance(error, OverlookError):
        error = OverlookError(
            f"unexpected {type(error).__name__}: {error}",
            "This is a bug in overlook-pg. Run again with OVERLOOK_DEBUG=1 to see where.",
        )
    print_error(error)
