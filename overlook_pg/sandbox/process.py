"""Child processes that do not outlive us."""

import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_PATIENCE_SECONDS = 15


class Child:
    """A process in a session of its own, so that Ctrl-C reaches us and we stop things in order.

    A watchdog holds a pipe from us. If that closes unannounced we were killed, and it stops the process.
    """

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, **options)
        try:
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", 'read -r _ || kill -s INT -- "-$0"', str(self.process.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except BaseException:  # Ctrl-C too: nobody else knows of the process yet
            self._end()
            raise

    def stop(self) -> None:
        self._end()
        if self._watchdog.poll() is None:
            self._watchdog.communicate(b"\n")

    def _end(self) -> None:
        # To PostgreSQL, SIGINT is a fast shutdown and SIGQUIT an immediate one.
        # Each is repeated, because initdb is deaf to both while it waits for a command of its own.
        for request in (signal.SIGINT, signal.SIGQUIT, signal.SIGKILL):
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while self.process.poll() is None and time.monotonic() < deadline:
                os.killpg(self.process.pid, request)
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(timeout=0.2)


def works_in(pid: str, folder: Path) -> bool:
    """Whether a process's working folder is in `folder`. False if it is gone, or hidden from us."""
    try:
        return Path("/proc", pid, "cwd").readlink().is_relative_to(folder)
    except OSError:
        return False
