"""The demo as a user runs it: from the built wheel, outside the checkout."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import httpx
import pytest

from overlook_pg.database import open_connection
from overlook_pg.sandbox.cluster import Cluster
from overlook_pg.sandbox.flights import demo_policy, demo_policy_text
from tests.sandbox.processes import wait_until, working_in

PROJECT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Starts `overlook demo` from the wheel. Under -S the editable install is out of reach."""
    place = tmp_path_factory.mktemp("wheel")
    # Through the source archive, so that both are known to be whole.
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "-o", place, PROJECT], check=True)
    with zipfile.ZipFile(next(place.glob("*.whl"))) as wheel:
        wheel.extractall(place / "site")
    variables = {
        "PYTHONPATH": os.pathsep.join([str(place / "site"), sysconfig.get_path("purelib")]),
        "PGOPTIONS": "-c a_setting_for_another_server=1",
    }

    def start(directory, *arguments):
        program = [sys.executable, "-S", "-c", "from overlook_pg.cli.main import main; main()"]
        return subprocess.Popen(
            [*program, "demo", "--dir", directory, *arguments],
            cwd=place,
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


def finish(process, status=0):
    output, talk = process.communicate(timeout=180)
    assert process.returncode == status, talk
    assert "Traceback" not in talk
    return output + talk


def histogram(output):
    rows = re.findall(r"^(\[-?\d+, -?\d+\)) +(-?[\d,]+)", output, re.MULTILINE)
    return [(label, int(count.replace(",", ""))) for label, count in rows]


@pytest.fixture(scope="module")
def first_run(start, tmp_path_factory):
    """The run before it was interrupted while it built the cluster."""
    directory = tmp_path_factory.mktemp("demo") / "my demo"
    interrupted = start(directory, "--no-serve")
    wait_until((directory / "server/draft").exists)
    interrupted.send_signal(signal.SIGINT)
    finish(interrupted, status=130)
    assert working_in(directory) == []
    return directory, finish(start(directory, "--no-serve"))


def test_it_prints_a_histogram_of_the_real_flights_and_stops(first_run):
    directory, output = first_run
    counts = dict(histogram(output))
    assert len(counts) == 15
    assert max(counts, key=counts.get) == "[-10, 0)"
    assert abs(counts["[-10, 0)"] - 176_997) < 1000
    assert working_in(directory) == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_later_run_serves_the_same_counts_until_it_is_stopped(start, first_run, stop):
    directory, first_output = first_run
    process = start(directory)
    try:
        output = ""
        while "Ctrl-C" not in output and (line := process.stdout.readline()):
            output += line
        assert histogram(output) == histogram(first_output)

        analyst, curator, gateway = (shlex.split(line) for line in output.splitlines() if " -U " in line)
        assert psql(analyst, "SELECT count > 330000 FROM private_count('flights')") == "t"
        releases = "SELECT release, noise FROM overlook.releases ORDER BY 1"
        assert psql(analyst, releases).split() == ["flights|gaussian", "flights_pure|laplace"]
        assert "permission denied" in psql(analyst, "SELECT count(*) FROM flights")
        assert psql(curator, "SELECT count(*) FROM flights") == "336776"
        assert re.search(r"^UA\|1\d\.\d", psql(gateway, re.findall(r"SELECT .*;", output)[1]), re.MULTILINE)
        assert "more than an analyst may" in psql([*gateway, "-U", "postgres"], "SELECT")
        export = re.search(r"export PGHOST=.*", output)[0]
        by_variables = ["sh", "-c", f'{export}; exec "$0" "$@"', analyst[0]]
        assert psql(by_variables, "SELECT current_user, current_database()") == "analyst|flights"
        query = re.search(r"SELECT .*;", output)[0]
        rows = [line.split("|") for line in psql(analyst, query).splitlines()]
        assert [(row[1], int(row[4])) for row in rows] == histogram(output)

        pages = re.findall(r"http://127\.0\.0\.1:\S+", output)
        with httpx.Client(follow_redirects=True, trust_env=False, timeout=120) as browser:
            assert [browser.get(page).status_code for page in pages] == [200, 200]
        assert json.loads((directory / "policy.json").read_text()) == demo_policy()
    finally:
        process.send_signal(stop)
        finish(process)
    assert working_in(directory) == []


def psql(command, query):
    answer = subprocess.run([*command, "-XAtc", query], capture_output=True, text=True, check=False)
    return (answer.stdout + answer.stderr).strip()


def test_a_foreign_folder_gets_one_message(start, tmp_path):
    (tmp_path / "notes.txt").touch()
    assert re.fullmatch(r"Error: .* not ours\nHint: .*--dir.*\n", finish(start(tmp_path), status=1))


def run_after(start, first_run, copy, statement, *values):
    subprocess.run(["cp", "-a", first_run[0], copy], check=True)
    with Cluster(copy) as cluster, open_connection(cluster.dsn("curator", "flights")) as curator:
        curator.execute(statement, values)
    return finish(start(copy, "--no-serve"))


def test_a_retracted_release_is_not_published_again(start, first_run, tmp_path):
    output = run_after(start, first_run, tmp_path / "copy", "SELECT overlook.retract('flights')")
    assert "was retracted" in output
    assert histogram(output) == []


def test_an_earlier_demos_release_stays_and_the_way_to_the_new_one_is_told(start, first_run, tmp_path):
    replace = "SELECT overlook.publish('flights', 'flights', %s, replace => true)"
    output = run_after(start, first_run, tmp_path / "copy", replace, demo_policy_text("flights_pure"))
    assert len(histogram(output)) == 15
    assert "a new --dir" in output
    assert "a new --dir" not in first_run[1]
