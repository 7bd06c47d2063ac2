"""Finds the processes that work in a folder, as every process of a cluster does."""

import time
from pathlib import Path

from overlook_pg.sandbox.process import works_in


def working_in(folder):
    return [entry.name for entry in Path("/proc").glob("[0-9]*") if works_in(entry.name, folder)]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
