"""Local clusters for tests that need files, restarts or several servers."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager

from overlook_pg.sandbox import folder
from overlook_pg.sandbox.cluster import Cluster
from tests.support.databases import Database, Server

QUICK_SETTINGS = {"fsync": "off", "full_page_writes": "off", "shared_buffers": "128MB"}


class LocalCluster(Cluster):
    """Listens on loopback, so that other servers can reach it with `dsn()`."""

    def __init__(self, directory, settings=None):
        super().__init__(directory, QUICK_SETTINGS | (settings or {}), tcp=True)

    def database(self, name="postgres"):
        """A database that exists, with the helpers of the `db` fixture: `cluster.database().install()`."""
        return Database(Server(self.dsn()), name)

    def follow(self, primary):
        """Before the first start: makes this cluster a hot standby of another."""
        self.data.parent.mkdir(mode=0o700)
        (self.directory / folder.MARKER).touch()
        (self.data.parent / "password").write_text(primary.password)
        options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
        subprocess.run(
            [self.program("pg_basebackup"), "-d", primary.dsn(), "-D", self.data, *options], check=True
        )
        self.give_to_server(self.data.parent)


@contextmanager
def local_cluster(settings=None, standby_of=None):
    cluster = LocalCluster(tempfile.mkdtemp(prefix="overlook-test-"), settings)
    try:
        if standby_of:
            cluster.follow(standby_of)
        with cluster:
            yield cluster
    finally:
        shutil.rmtree(cluster.directory)
