"""A cluster's folder: ours alone, closed to other users, and used by one run at a time."""

import fcntl
import os
import time
from pathlib import Path

from overlook_pg.errors import OverlookError

MARKER = "overlook-cluster.lock"
_CHOOSE_ANOTHER = "Give a new or empty folder (--dir on the command line)."


def claim(directory: Path) -> int:
    """Makes or adopts the folder, and returns a descriptor that holds its lock until closed."""
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        names = os.listdir(directory)
        if names and MARKER not in names:
            raise OverlookError(f'the folder "{directory}" holds files that are not ours', _CHOOSE_ANOTHER)
        if directory.stat().st_uid != os.geteuid():
            raise OverlookError(f'the folder "{directory}" belongs to another user', _CHOOSE_ANOTHER)
        directory.chmod(0o700)
        lock = os.open(directory / MARKER, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except OSError as error:
        reason = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise OverlookError(f'cannot use "{directory}": {reason}', _CHOOSE_ANOTHER) from error
    if not _wait_for(lock):
        os.close(lock)
        raise OverlookError(
            f'another run is using the folder "{directory}"',
            "Stop that run with Ctrl-C, or give another folder (--dir on the command line).",
        )
    return lock


def _wait_for(lock: int) -> bool:
    # The server of a run that was just killed holds the lock for a moment while it shuts down.
    deadline = time.monotonic() + 2
    while time.monotonic() < deadline:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)
        else:
            return True
    return False
