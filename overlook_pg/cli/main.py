"""The `overlook` command. Modules import what is heavy inside their commands, so that it starts quickly."""

import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from overlook_pg.cli import (
    attach,
    audit,
    demo,
    gateway,
    histogram,
    install,
    policy,
    preview,
    publish,
    refresh,
    releases,
    sql,
    web,
)
from overlook_pg.cli.output import note, print_error, say

_INTERRUPTED = 130
_BROKEN_PIPE = 141

app = typer.Typer(
    help="Differential privacy inside PostgreSQL: publish once, query without limit.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help"], "max_content_width": 100},
)
policy_app = typer.Typer(help="Draft, check, import and show policies.", no_args_is_help=True)

_COMMANDS: list[Callable[..., None]] = [
    demo.demo,
    install.install,
    install.status,
    install.uninstall,
    attach.attach,
    audit.audit,
    preview.preview,
    web.curate,
    publish.publish,
    refresh.refresh,
    releases.readers,
    releases.budget,
    releases.retract,
    histogram.histogram,
    sql.sql,
    gateway.gateway,
    web.plot,
    web.serve,
    sql.export,
]
for command in _COMMANDS:
    # Left to itself, the list of commands would cut a long sentence short.
    app.command(
        short_help=(command.__doc__ or "").partition("\n")[0],
        # attach refuses these itself: a usage error would print the rest of an unquoted DSN.
        context_settings={"allow_extra_args": command is attach.attach},
    )(command)
app.add_typer(policy_app, name="policy")
policy_app.command()(policy.init)
policy_app.command()(policy.check)
policy_app.command("import")(policy.import_hillview)
policy_app.command()(policy.show)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"overlook-pg {version('overlook-pg')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cancels the server's work too
    sys.exit(run(sys.argv[1:]))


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
