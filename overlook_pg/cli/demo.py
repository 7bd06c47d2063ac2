"""`overlook demo`: real flights, published on a private PostgreSQL."""

import os
import shlex
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from overlook_pg.cli.output import note, progress, say

if TYPE_CHECKING:
    from overlook_pg.sandbox.cluster import Cluster

Directory = Annotated[
    Path | None,
    typer.Option(
        "--dir",
        metavar="DIR",
        help="The folder for the server's files. Default: ~/.local/share/overlook-pg/demo.",
    ),
]
NoServe = Annotated[bool, typer.Option("--no-serve", help="Stop after printing, and serve nothing.")]


def demo(directory: Directory = None, no_serve: NoServe = False) -> None:
    """Publish real flights on a private PostgreSQL, and explore them."""
    _require_unix()
    from overlook_pg.sandbox.cluster import Cluster
    from overlook_pg.sandbox.demo import prepare
    from overlook_pg.sandbox.provision import provision

    # Settings meant for the user's own servers, such as PGHOSTADDR, must not steer the demo there.
    for name in [name for name in os.environ if name.startswith("PG")]:
        del os.environ[name]

    with _interruptible(), ExitStack() as running:
        cluster = Cluster(directory or _default_directory(), programs=provision(note))
        with progress("Starting a private PostgreSQL") as step:
            running.enter_context(cluster)
            prepare(cluster, step)
        _print_histogram(cluster)
        _print_logins(cluster)
        if no_serve:
            say(
                "The server stops now. Run without --no-serve to use these logins, the gateway and the pages."
            )
            return
        _start_gateway(cluster, running)
        _serve_pages(cluster, running)
        with suppress(KeyboardInterrupt):
            say("Press Ctrl-C to stop.")
            sys.stdout.flush()
            while cluster.is_running():
                time.sleep(0.2)
            raise cluster.failure("the private PostgreSQL has stopped")
        if sys.stderr.isatty():
            note()  # the terminal has echoed ^C
    note(f'Stopped. The data stays in "{cluster.directory}" for the next run.')


def _require_unix() -> None:
    from overlook_pg.errors import OverlookError

    if os.name != "posix":
        raise OverlookError("the demo needs Linux or macOS", "On Windows, run it inside WSL.")


def _default_directory() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share", "overlook-pg/demo")


@contextmanager
def _interruptible() -> Iterator[None]:
    """Every request to stop acts as Ctrl-C. Later ones are ignored, so that the clean-up finishes."""
    requests = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        requests.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for request in requests:
            signal.signal(request, lambda *_: None)
        raise KeyboardInterrupt

    previous = {request: signal.signal(request, interrupt) for request in requests}
    try:
        yield
    finally:
        for request, handler in previous.items():
            signal.signal(request, handler)


def _print_histogram(cluster: "Cluster") -> None:
    from psycopg.rows import dict_row

    from overlook_pg.cli.bars import print_histogram
    from overlook_pg.database import open_connection
    from overlook_pg.errors import NotPublished, UnknownColumn, UnknownRelease, translated
    from overlook_pg.sandbox.demo import DATABASE, FIRST_QUERY, is_outdated

    with open_connection(cluster.dsn("analyst", DATABASE)) as connection:
        try:
            with translated():
                rows = connection.cursor(row_factory=dict_row).execute(FIRST_QUERY).fetchall()
        except (UnknownRelease, UnknownColumn, NotPublished):
            note(f'The demo\'s release was retracted. Delete "{cluster.directory}" to start afresh.')
            return
        outdated = is_outdated(connection)
    say("Flights from New York in 2013, by minutes of departure delay. Every count is private:")
    say()
    say(f"  {FIRST_QUERY}")
    say()
    print_histogram(rows, "dep_delay")
    say()
    if outdated:
        say("This folder keeps the release of an earlier demo. The new one has any three columns and means.")
        say(f'To get it, run with a new --dir, or delete "{cluster.directory}".')
        say()


def _print_logins(cluster: "Cluster") -> None:
    from overlook_pg.sandbox.demo import DATABASE

    for title, login in [
        ("As an analyst, who sees only private answers:", "analyst"),
        ("As a curator:", "curator"),
    ]:
        say(title)
        say(f"  {_psql(cluster, str(cluster.socket_folder), cluster.port, login)}")
    say("For the overlook command and Python, as the analyst:")
    host = shlex.quote(str(cluster.socket_folder))
    say(f"  export PGHOST={host} PGPORT={cluster.port} PGDATABASE={DATABASE} PGUSER=analyst")
    say()


def _psql(cluster: "Cluster", host: str, port: int, login: str) -> str:
    from overlook_pg.sandbox.demo import DATABASE

    psql = "psql" if shutil.which("psql") else str(cluster.programs.launcher("psql", cluster.directory))
    return shlex.join([psql, "-h", host, "-p", str(port), "-U", login, "-d", DATABASE])


def _start_gateway(cluster: "Cluster", running: ExitStack) -> None:
    from overlook_pg.cli.gateway import DEFAULT_PORT
    from overlook_pg.errors import OverlookError
    from overlook_pg.gateway import LOOPBACK, relaying
    from overlook_pg.sandbox.demo import DATABASE, PLAIN_QUERY

    server = cluster.dsn(dbname=DATABASE)
    try:  # the same port on each run, so that a tool's saved connection keeps working
        port = running.enter_context(relaying(server, DEFAULT_PORT))
    except OverlookError:
        port = running.enter_context(relaying(server))
    say("Through the gateway, where psql and any other tool can ask ordinary SQL:")
    say(f"  {_psql(cluster, LOOPBACK, port, 'analyst')}")
    say(f"  {PLAIN_QUERY}")
    say()


def _serve_pages(cluster: "Cluster", running: ExitStack) -> None:
    from overlook_pg.curator.policy_file import write_policy
    from overlook_pg.sandbox.demo import DATABASE, SOURCE
    from overlook_pg.sandbox.flights import demo_policy_text
    from overlook_pg.web import curating, serving

    policy = cluster.directory / "policy.json"
    if not policy.exists():
        write_policy(policy, demo_policy_text())
    with progress("Starting the pages"):
        analyst_page = running.enter_context(serving(cluster.dsn("analyst", DATABASE)))
        curator_page = running.enter_context(curating(cluster.dsn("curator", DATABASE), SOURCE, policy))
    say(f"The analyst's page:  {analyst_page}")
    say(f"The curator's page:  {curator_page}")
    say()
