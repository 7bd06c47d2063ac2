import os
import signal
import stat
import subprocess
import sys

import psycopg
import pytest

from overlook_pg.errors import OverlookError
from overlook_pg.sandbox.cluster import Cluster
from overlook_pg.sandbox.folder import MARKER
from tests.sandbox.processes import wait_until, working_in

QUICK = {"fsync": "off"}


def ask(cluster, query):
    with psycopg.connect(cluster.dsn()) as connection:
        return connection.execute(query).fetchall()[0][0]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder that holds a stopped cluster."""
    with Cluster(tmp_path_factory.mktemp("made"), QUICK) as cluster:
        return cluster.directory


@pytest.mark.parametrize("name", ['Zoë\'s "a b" $x', "a,b", "long " * 40])
def test_any_path_works_and_nothing_is_left_running(tmp_path, name):
    with Cluster(tmp_path / name, QUICK) as cluster:
        assert ask(cluster, "SHOW server_encoding") == "UTF8"
        assert working_in(tmp_path)
        assert stat.S_IMODE(cluster.socket_folder.stat().st_mode) == 0o700
    assert working_in(tmp_path) == []
    assert cluster.socket_folder.is_relative_to(tmp_path) or not cluster.socket_folder.exists()


def test_it_is_closed_to_the_network_and_to_other_users(made):
    made.chmod(0o755)
    with Cluster(made, QUICK | {"listen_addresses": "localhost"}) as cluster:
        assert ask(cluster, "SHOW listen_addresses") == ""
        assert stat.S_IMODE(made.stat().st_mode) == 0o700


def test_on_loopback_it_wants_a_password(made):
    with Cluster(made, QUICK, tcp=True) as cluster:
        assert ask(cluster, "SHOW listen_addresses") == "127.0.0.1"
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(cluster.dsn(), password="wrong")


def test_a_restart_keeps_the_data_and_reads_the_settings(made):
    with Cluster(made, QUICK) as cluster:
        with psycopg.connect(cluster.dsn()) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 7")
        cluster.settings["work_mem"] = "7MB"
        cluster.restart()
        assert (ask(cluster, "TABLE kept"), ask(cluster, "SHOW work_mem")) == (7, "7MB")


def test_the_server_sees_none_of_our_variables(made, monkeypatch):
    monkeypatch.setenv("PYTHONHOME", "/nowhere")
    with Cluster(made, QUICK) as cluster, psycopg.connect(cluster.dsn()) as connection:
        connection.execute("""
            CREATE EXTENSION plpython3u;
            CREATE FUNCTION numpy_file() RETURNS text LANGUAGE plpython3u
            AS 'import numpy; return numpy.__file__'
        """)
        assert "dist-packages" in connection.execute("SELECT numpy_file()").fetchone()[0]


def test_a_second_run_is_refused_and_the_first_goes_on(made):
    with Cluster(made, QUICK) as first:
        with pytest.raises(OverlookError, match="another run is using"):
            Cluster(made).start()
        assert ask(first, "SELECT 1") == 1


def test_a_foreign_folder_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.txt").write_text("years of work")
    tmp_path.chmod(0o755)
    with pytest.raises(OverlookError, match="not ours"):
        Cluster(tmp_path).start()
    assert os.listdir(tmp_path) == ["thesis.txt"]
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o755
    with pytest.raises(OverlookError, match="not a folder"):
        Cluster(tmp_path / "thesis.txt").start()


def test_a_half_built_folder_is_built_again(tmp_path):
    (tmp_path / "server/draft/base").mkdir(parents=True)
    (tmp_path / MARKER).touch()
    with Cluster(tmp_path, QUICK) as cluster:
        assert ask(cluster, "SELECT 1") == 1


def test_a_stale_process_id_is_no_obstacle(made):
    cluster = Cluster(made, QUICK)
    (cluster.data / "postmaster.pid").write_text("1\n")  # alive, but no server
    (cluster.data.parent / ".s.PGSQL.5432.lock").write_text("")
    with cluster:
        assert ask(cluster, "SELECT 1") == 1


def test_a_server_started_by_hand_is_left_alone(made):
    cluster = Cluster(made, QUICK)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, cwd=cluster.data) as stand_in:
        (cluster.data / "postmaster.pid").write_text(f"{stand_in.pid}\n")
        with pytest.raises(OverlookError, match="already running"):
            cluster.start()
    (cluster.data / "postmaster.pid").unlink()


def test_a_folder_of_another_version_is_refused(tmp_path):
    (tmp_path / "server/data").mkdir(parents=True)
    (tmp_path / "server/data/PG_VERSION").write_text("9.6\n")
    (tmp_path / MARKER).touch()
    with pytest.raises(OverlookError, match=r"made by PostgreSQL 9\.6"):
        Cluster(tmp_path).start()


def test_a_failed_start_quotes_the_log_and_frees_the_folder(made):
    with pytest.raises(OverlookError, match="did not start") as failure:
        Cluster(made, {"no_such_setting": 1}).start()
    assert "no_such_setting" in failure.value.detail
    with Cluster(made, QUICK) as cluster:
        assert cluster.is_running()


def test_the_server_stops_even_if_its_owner_is_killed(made):
    program = "import sys; from overlook_pg.sandbox.cluster import Cluster; "
    program += "cluster = Cluster(sys.argv[1]); cluster.start(); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", program, made], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as owner:
        owner.stdout.readline()
        assert working_in(made)
        owner.send_signal(signal.SIGKILL)
    wait_until(lambda: not working_in(made))
