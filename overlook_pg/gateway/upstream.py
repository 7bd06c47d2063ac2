"""Where the server is. Of a DSN, the gateway keeps the address and the TLS settings, and no login."""

import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from psycopg import pq

from overlook_pg.database import conninfo
from overlook_pg.errors import ConnectionFailed, OverlookError, translated
from overlook_pg.gateway import limits
from overlook_pg.gateway.messages import CANCEL_REQUEST, TLS_REQUEST, Message, int32
from overlook_pg.gateway.stream import Gone, Stream

_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Address:
    host: str  # a name, or the folder of a Unix socket
    port: int
    number: str = ""  # libpq's hostaddr
    tls: ssl.SSLContext | None = None
    needs_tls: bool = False

    @property
    def is_unix(self) -> bool:
        return not self.number and self.host.startswith(("/", "@"))

    def connect(self) -> Stream:
        stream = Stream(self._socket())
        stream.on_silence = _give_up
        try:
            if self.tls and not self.is_unix:
                stream.write(Message(b"", int32(TLS_REQUEST)))
                stream.flush()
                if stream.take(1) == b"S":
                    stream.encrypt(self.tls, self.host or self.number)
                elif self.needs_tls:
                    raise OSError("it has no TLS, which sslmode requires")
        except BaseException:
            stream.close()
            raise
        return stream

    def cancel(self, key: bytes) -> None:
        """Returns once the server has acted, so that the request cannot hit a later statement."""
        with suppress(OSError, Gone, OverlookError):
            stream = self.connect()
            try:
                stream.write(Message(b"", int32(CANCEL_REQUEST) + key))
                stream.flush()
                stream.take(1)
            finally:
                stream.close()

    def _socket(self) -> socket.socket:
        if not self.is_unix:
            return socket.create_connection((self.number or self.host, self.port), _CONNECT_SECONDS)
        path = f"{self.host}/.s.PGSQL.{self.port}"
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.connect("\0" + path[1:] if path.startswith("@") else path)
        except OSError:
            connection.close()
            raise
        return connection


class Upstream:
    def __init__(self, dsn: str | None) -> None:
        options = _resolved(dsn)
        self.database = options.get("dbname")
        mode = options.get("sslmode", "prefer")
        tls, needs_tls = _tls(mode, options), mode in ("require", "verify-ca", "verify-full")
        hosts, numbers, ports = (options.get(name, "").split(",") for name in ("host", "hostaddr", "port"))
        self._addresses = [
            Address(host, int(port or ports[0] or 5432), number, tls, needs_tls)
            for host, number, port in zip_longest(hosts, numbers, ports, fillvalue="")
        ]

    def connect(self) -> tuple[Stream, Address]:
        problems = []
        for address in self._addresses:
            try:
                return address.connect(), address
            except (OSError, Gone) as error:
                problems.append(getattr(error, "strerror", None) or str(error) or "it closed the connection")
        raise ConnectionFailed(
            f"the gateway cannot reach PostgreSQL: {problems[-1]}",
            "Check that the server runs, and that the gateway's -d, or PGHOST and PGPORT, name it.",
        )


def _resolved(dsn: str | None) -> dict[str, str]:
    """libpq fills in the PG* variables, service files and its defaults. It sends nothing before a poll."""
    with translated():
        attempt = pq.PGconn.connect_start(conninfo(dsn).encode())
        try:
            if attempt.status == pq.ConnStatus.BAD:
                raise ConnectionFailed(
                    attempt.error_message.decode(errors="replace").strip(),
                    "Name the server with -d, or with PGHOST and PGPORT, as for psql.",
                )
            options = {each.keyword.decode(): os.fsdecode(each.val) for each in attempt.info if each.val}
            return options if "hostaddr" in options else {"host": os.fsdecode(attempt.host)} | options
        finally:
            attempt.finish()


def _tls(mode: str, options: dict[str, str]) -> ssl.SSLContext | None:
    """As libpq does, but never with a client certificate, which would log clients in."""
    if mode == "disable":
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = mode == "verify-full"
    roots = options.get("sslrootcert") or os.path.expanduser("~/.postgresql/root.crt")
    try:
        if roots == "system":
            context.load_default_certs()
        elif mode.startswith("verify") or Path(roots).exists():
            context.load_verify_locations(roots)
            if revoked := options.get("sslcrl"):
                context.load_verify_locations(revoked)
                context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN
        else:
            context.verify_mode = ssl.CERT_NONE
    except OSError as error:
        raise ConnectionFailed(
            f'cannot read the root certificate "{roots}", or its sslcrl: {error.strerror}',
            "Name the file with sslrootcert, as for psql.",
        ) from None
    return context


def _give_up(seconds: float) -> None:
    if seconds > limits.LOGIN_SECONDS:
        raise ConnectionFailed("PostgreSQL does not answer the gateway", "Check the server, and try again.")
