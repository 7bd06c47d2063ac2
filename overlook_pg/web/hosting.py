"""Runs an application on loopback, in a thread."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from overlook_pg.errors import OverlookError

LOOPBACK = "127.0.0.1"


@contextmanager
def listening(port: int) -> Iterator[socket.socket]:
    # asyncio turns Nagle's delay off only for a socket that names its protocol.
    with socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((LOOPBACK, port))
            listener.listen()
        except (OSError, OverflowError) as error:
            raise OverlookError(
                f"cannot listen on port {port}: {getattr(error, 'strerror', error)}",
                "Choose another with --port, or --port 0 for any free one.",
            ) from None
        yield listener


@contextmanager
def hosted(app: ASGIApp, listener: socket.socket) -> Iterator[str]:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,  # the curator's address holds the token
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
    thread = threading.Thread(target=server.run, args=([listener],), name="overlook-web", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise OverlookError("the web server did not start", "See the message above.")
            time.sleep(0.01)
        yield address
    finally:
        server.should_exit = True
        thread.join(timeout=5)
