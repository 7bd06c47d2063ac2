import signal
import subprocess
import sys

import pytest

from overlook_pg.sandbox.process import Child
from tests.sandbox.processes import working_in

# As initdb does, it misses a SIGINT that comes at the wrong moment.
DEAF_AT_FIRST = """
import signal, time
signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.SIG_DFL))
print(flush=True)
time.sleep(60)
"""


def test_a_missed_request_to_stop_is_repeated():
    child = Child([sys.executable, "-c", DEAF_AT_FIRST], stdout=subprocess.PIPE)
    with child.process.stdout as output:
        output.readline()
        child.stop()
    assert child.process.returncode == -signal.SIGINT


def test_ctrl_c_before_the_watchdog_starts_leaves_nothing_running(tmp_path, monkeypatch):
    start = subprocess.Popen

    def start_only_the_child(command, **options):
        if command[0] != "sleep":
            assert working_in(tmp_path)
            raise KeyboardInterrupt
        return start(command, **options)

    monkeypatch.setattr(subprocess, "Popen", start_only_the_child)
    with pytest.raises(KeyboardInterrupt):
        Child(["sleep", "60"], cwd=tmp_path)
    assert working_in(tmp_path) == []
