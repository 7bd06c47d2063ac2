"""A throwaway PgBouncer on loopback, in front of a local cluster."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from psycopg import pq
from psycopg.conninfo import make_conninfo

from overlook_pg.sandbox.cluster import free_port
from tests.server.helpers import wait_until

SETTINGS = """
[databases]
* = host=127.0.0.1 port={server_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = {folder}/users
pool_mode = {mode}
server_round_robin = 1
"""


@contextmanager
def pgbouncer(cluster, mode, logins):
    """Yields a function like `cluster.dsn`. Idle backends take turns, so no client can count on its own."""
    with tempfile.TemporaryDirectory(prefix="overlook-test-") as name:
        folder, port = Path(name), free_port()
        (folder / "users").write_text("".join(f'"{login}" "{cluster.password}"\n' for login in logins))
        (folder / "ini").write_text(
            SETTINGS.format(server_port=cluster.port, port=port, folder=folder, mode=mode)
        )
        cluster.give_to_server(folder)  # it refuses to run as root
        program = shutil.which("pgbouncer", path=os.environ["PATH"] + ":/usr/sbin")
        assert program, "these tests need pgbouncer"

        def dsn(user, dbname="postgres"):
            return make_conninfo(cluster.dsn(user, dbname), port=port)

        account = folder.stat().st_uid if os.geteuid() == 0 else None
        with subprocess.Popen([program, "--quiet", folder / "ini"], user=account) as process:
            try:
                wait_until(lambda: pq.PGconn.ping(dsn(logins[0]).encode()) == pq.Ping.OK)
                yield dsn
            finally:
                process.kill()
