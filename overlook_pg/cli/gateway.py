"""`overlook gateway`."""

import signal
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from overlook_pg.cli.options import Dsn
from overlook_pg.cli.output import note, say

DEFAULT_PORT = 8632


def gateway(
    port: Annotated[
        int, typer.Option("--port", metavar="N", min=0, max=65535, help="The port. 0 takes any free one.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str, typer.Option("--host", metavar="H", help="The address to listen on. Any but loopback needs TLS.")
    ] = "127.0.0.1",
    tls_cert: Annotated[
        Path | None, typer.Option("--tls-cert", metavar="FILE", help="The certificate and its chain, as PEM.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option("--tls-key", metavar="FILE", help="The certificate's private key, as PEM.")
    ] = None,
    dsn: Dsn = None,
) -> None:
    """Listen as a PostgreSQL server, where each release is an ordinary table."""
    from overlook_pg.gateway import Door, relaying

    door = Door.at(host, tls_cert, tls_key)
    _allow_many_sockets()
    with relaying(dsn, port, door) as port, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        say(f"psql -h {door.address} -p {port}")
        note("The gateway listens there. Log in as an analyst, with -U and -d. Ctrl-C stops it.")
        threading.Event().wait()


def _allow_many_sockets() -> None:
    """Each connection takes two, and a process may start with leave for only 256."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < 4096:
            resource.setrlimit(resource.RLIMIT_NOFILE, (4096 if hard < 0 else min(hard, 4096), hard))
