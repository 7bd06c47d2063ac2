"""Child processes that do not outlive us."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any


class Child:
    """A process in a session of its own, so that Ctrl-C reaches us and we stop things in order.

    A watchdog holds a pipe from us. If that closes unannounced we were killed, and it stops the process.
    """

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True, **options)
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", 'read -r _ || kill -s INT -- "-$0"', str(self.process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def stop(self) -> None:
        # To PostgreSQL, SIGINT is a fast shutdown and SIGQUIT an immediate one.
        for request in (signal.SIGINT, signal.SIGQUIT, signal.SIGKILL):
            if self.process.poll() is not None:
                break
            os.killpg(self.process.pid, request)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout=15)
        if self._watchdog.poll() is None:
            self._watchdog.communicate(b"\n")


def works_in(pid: str, folder: Path) -> bool:
    """Whether a process's working folder is in `folder`. False if it is gone, or hidden from us."""
    try:
        return Path("/proc", pid, "cwd").readlink().is_relative_to(folder)
    except OSError:
        return False
