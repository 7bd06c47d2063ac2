"""A throwaway MariaDB on loopback."""

import getpass
import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from overlook_pg.sandbox.cluster import free_port
from tests.server.helpers import wait_until


class MariaDB(NamedTuple):
    folder: Path
    port: int
    password: str

    def run(self, statements, check=True):
        command = [
            "mariadb",
            "--no-defaults",
            f"--socket={self.folder}/socket",
            "--default-character-set=utf8mb4",
        ]
        return subprocess.run(command, input=statements.encode(), check=check, capture_output=not check)


@contextmanager
def mariadb():
    """Has the database `shop`, which the user `reader` may read."""
    with tempfile.TemporaryDirectory(prefix="overlook-test-") as folder:
        server = MariaDB(Path(folder), free_port(), secrets.token_hex(16))
        user = getpass.getuser()
        options = ["--no-defaults", f"--datadir={folder}/data", f"--user={user}", "--innodb-log-file-size=4M"]
        subprocess.run(["mariadb-install-db", *options, "--skip-test-db"], check=True, capture_output=True)
        program = shutil.which("mariadbd", path=os.environ["PATH"] + ":/usr/sbin")
        address = ["--bind-address=127.0.0.1", f"--port={server.port}", f"--socket={folder}/socket"]
        with subprocess.Popen([program, *options, *address, f"--log-error={folder}/log"]) as process:
            try:
                wait_until(lambda: server.run("SELECT 1", check=False).returncode == 0)
                server.run(f"""CREATE DATABASE shop CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci;
                               GRANT SELECT ON shop.* TO reader@'127.0.0.1'
                        IDENTIFIED BY '{server.password}'""")
                yield server
            finally:
                process.kill()
