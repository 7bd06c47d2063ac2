"""A private PostgreSQL server in a folder of its own."""

import hashlib
import os
import pwd
import secrets
import shutil
import socket
import subprocess
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from psycopg import pq
from psycopg.conninfo import make_conninfo

from overlook_pg.errors import OverlookError
from overlook_pg.sandbox import folder
from overlook_pg.sandbox.process import Child, works_in
from overlook_pg.sandbox.programs import Programs, find_programs

SUPERUSER = "postgres"
_SOCKET_FOLDER_BYTES = 85  # a socket's whole path must fit in 103 bytes on macOS and 107 on Linux
_START_SECONDS = 120


class Cluster:
    """Use it in a `with` block, or call `start` and `stop`. `settings` are read at each start.

    It trusts whoever can reach its socket, which is the folder's owner alone. With `tcp` it also
    listens on a free loopback port, where every login needs a password: other servers connect there.
    """

    def __init__(
        self,
        directory: Path | str,
        settings: Mapping[str, object] | None = None,
        tcp: bool = False,
        programs: Programs | None = None,
    ) -> None:
        self.directory = Path(directory).resolve()
        self.settings = dict(settings or {})
        self.programs = programs or find_programs()
        self.tcp = tcp
        self.port = free_port() if tcp else 5432
        self.log = self.directory / "server.log"
        self._home = self.directory / "server"  # the only part that the server's account may touch
        self.data = self._home / "data"
        self._account = _server_account()
        self._running: ExitStack | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def password(self) -> str:
        """The superuser's password, which `dsn` offers for every role."""
        return (self._home / "password").read_text()

    @property
    def socket_folder(self) -> Path:
        if len(os.fsencode(self._home)) <= _SOCKET_FOLDER_BYTES and "," not in str(self._home):
            return self._home
        name = hashlib.sha256(self.password.encode() + os.fsencode(self._home)).hexdigest()[:16]
        return Path("/tmp", f"overlook-{name}")

    def dsn(self, user: str = SUPERUSER, dbname: str = "postgres") -> str:
        if self.tcp:
            address = {"host": "127.0.0.1", "password": self.password}
        else:
            address = {"host": str(self.socket_folder)}
        return make_conninfo("", **address, port=self.port, dbname=dbname, user=user)

    def program(self, name: str) -> Path:
        """The path of psql, pg_dump or another program of the same installation."""
        return self.programs.bin / name

    def start(self) -> None:
        """Makes the cluster if the folder holds none, and returns once it takes connections."""
        if self._running:
            return
        with ExitStack() as stack:
            self._lock = folder.claim(self.directory)
            stack.callback(os.close, self._lock)
            self._make_home()
            self._home_descriptor = os.open(self._home, os.O_RDONLY)
            stack.callback(os.close, self._home_descriptor)
            if not self.data.exists():
                self._initialize()
            self._check_version()
            self._clear_stale_files()
            if self.socket_folder != self._home:
                self._make_outside_socket_folder()
                stack.callback(shutil.rmtree, self.socket_folder, ignore_errors=True)
            self._server = self._spawn("postgres", "-D", self._as_server_sees(self.data), *self._options())
            stack.callback(self._server.stop)
            self._wait_until_ready()
            self._running = stack.pop_all()

    def stop(self) -> None:
        running, self._running = self._running, None
        if running:
            running.close()

    def restart(self) -> None:
        self.stop()
        self.start()

    def is_running(self) -> bool:
        return self._running is not None and self._server.process.poll() is None

    def failure(self, message: str) -> OverlookError:
        """An error that quotes the end of the log."""
        return OverlookError(
            message,
            f'The whole log is "{self.log}". Deleting "{self.directory}" starts afresh.',
            "\n".join(self.log.read_text(errors="replace").splitlines()[-5:]),
        )

    def give_to_server(self, path: Path) -> None:
        """Under root, hands a file or a tree to the account that the server runs as."""
        if self._account:
            for entry in [path, *path.rglob("*")]:
                os.lchown(entry, self._account.pw_uid, self._account.pw_gid)

    def _make_home(self) -> None:
        if not self.data.exists():
            shutil.rmtree(self._home, ignore_errors=True)  # whatever an interrupted run left
            self._home.mkdir(mode=0o700)
            (self._home / "password").write_text(secrets.token_hex(16))
            self.give_to_server(self._home)

    def _initialize(self) -> None:
        draft = self._home / "draft"
        initdb = self._spawn(
            "initdb",
            f"--pgdata={self._as_server_sees(draft)}",
            f"--pwfile={self._as_server_sees(self._home / 'password')}",
            f"--username={SUPERUSER}",
            "--auth-local=trust",
            "--auth-host=scram-sha-256",
            "--encoding=UTF8",
            "--locale=C",
            *(["--no-sync"] if self.settings.get("fsync") == "off" else []),
        )
        try:
            if initdb.process.wait():
                raise self.failure("initdb failed")
        finally:
            initdb.stop()
        draft.rename(self.data)

    def _check_version(self) -> None:
        version = self.data / "PG_VERSION"
        if version.exists() and (major := version.read_text().strip()) != str(self.programs.major):
            raise OverlookError(
                f'"{self.directory}" was made by PostgreSQL {major}, and the server is {self.programs.major}',
                "Delete that folder to start afresh, or give another (--dir on the command line).",
            )

    def _clear_stale_files(self) -> None:
        """After a crash, the process id in these files may belong to something else by now."""
        pid_file = self.data / "postmaster.pid"
        if not Path("/proc/self").exists():
            return  # no way to tell, so PostgreSQL's own check decides
        pid = pid_file.read_text(errors="replace").partition("\n")[0] if pid_file.exists() else ""
        # Our own servers hold the folder's lock, so one that works in this folder was started by hand.
        if pid.isdigit() and works_in(pid, self.data):
            raise OverlookError(
                f'a server (process {pid}) is already running on "{self.data}"',
                "Stop it with pg_ctl, or give another folder (--dir on the command line).",
            )
        for stale in [pid_file, *self._home.glob(".s.PGSQL.*")]:
            stale.unlink(missing_ok=True)

    def _make_outside_socket_folder(self) -> None:
        shutil.rmtree(self.socket_folder, ignore_errors=True)
        try:
            self.socket_folder.mkdir(mode=0o700)
        except OSError as error:
            raise OverlookError(
                f'cannot make the socket\'s folder "{self.socket_folder}": {error.strerror}',
                "Give a folder with a shorter path (--dir on the command line).",
            ) from error
        self.give_to_server(self.socket_folder)

    def _options(self) -> list[str]:
        sockets = self._as_server_sees(self.socket_folder).replace('"', '""')
        settings = {
            "timezone": "UTC",
            **self.settings,
            "listen_addresses": "127.0.0.1" if self.tcp else "",
            "port": self.port,
            "unix_socket_directories": f'"{sockets}"',
            "unix_socket_permissions": "0700",
        }
        return [f"--{name}={value}" for name, value in settings.items()]

    def _as_server_sees(self, path: Path) -> str:
        """Under root, the server's account cannot pass through our folder: it enters by a descriptor."""
        if self._account and path.is_relative_to(self._home):
            return str(Path(f"/proc/self/fd/{self._home_descriptor}", path.relative_to(self._home)))
        return str(path)

    def _spawn(self, program: str, *arguments: str) -> Child:
        identity: dict[str, Any] = {}
        if self._account:
            identity = {"user": self._account.pw_uid, "group": self._account.pw_gid, "extra_groups": []}
        with self.log.open("ab") as log:
            return Child(
                [str(self.program(program)), *arguments],
                cwd="/",
                env=self.programs.environment(),
                stdout=log,
                stderr=subprocess.STDOUT,
                pass_fds=[self._lock, self._home_descriptor],
                **identity,
            )

    def _wait_until_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        address = make_conninfo(host=str(self.socket_folder), port=self.port, user=SUPERUSER)
        while pq.PGconn.ping(os.fsencode(address)) != pq.Ping.OK:
            if self._server.process.poll() is not None or time.monotonic() > deadline:
                raise self.failure("the private PostgreSQL did not start")
            time.sleep(0.02)


def _server_account() -> pwd.struct_passwd | None:
    """PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return None
    if not Path("/proc/self/fd").exists():
        raise OverlookError(
            "root cannot start a private PostgreSQL without /proc", "Run as an ordinary user."
        )
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        return pwd.getpwnam("nobody")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
