"""A connection's opening. PostgreSQL decides who logs in, and the gateway can only refuse more."""

import os
import socket
import ssl
from typing import NamedTuple

from scramp import ScramClient, ScramException  # type: ignore[import-untyped]

from overlook_pg.audit import exposures_of_current_login
from overlook_pg.database import require_current
from overlook_pg.errors import NotAllowed, NotInstalled, OverlookError, UnsupportedQuery
from overlook_pg.gateway import limits, messages
from overlook_pg.gateway.borrowed import borrowed
from overlook_pg.gateway.door import Door
from overlook_pg.gateway.messages import Message, Reader, Violation, int32
from overlook_pg.gateway.neighbours import is_another_user
from overlook_pg.gateway.relay import Ended, Relay
from overlook_pg.gateway.stream import Gone, Stream

_OK, _CLEAR, _MD5, _SASL, _SASL_CONTINUE, _SASL_FINAL = 0, 3, 5, 10, 11, 12
_SCRAM, _BOUND_SCRAM = b"SCRAM-SHA-256", b"SCRAM-SHA-256-PLUS"
_PASSWORD = {b"p": limits.SMALL_MESSAGE_BYTES}
_TLS_RECORD = b"\x16"


class LoginRefused(OverlookError):
    code = "28000"


class Cancel(NamedTuple):
    key: bytes


class Startup(NamedTuple):
    version: int
    parameters: dict[bytes, bytes]


def opening(client: Stream, door: Door, database: str | None) -> Cancel | Startup:
    """What the client has come for. libpq sends a cancel request without TLS."""
    if door.tls and _first_byte(client) == _TLS_RECORD:
        client.encrypt(door.tls)
    offers = {messages.TLS_REQUEST, messages.GSS_REQUEST}
    while True:
        reader = Reader(client.read_body(b"", limits.SMALL_MESSAGE_BYTES).body)
        code = reader.number(4)
        if code == messages.CANCEL_REQUEST:
            return Cancel(reader.rest())
        if code not in offers or client.is_encrypted:
            return _startup(code, reader.rest(), door.is_public and not client.is_encrypted, database)
        offers.remove(code)
        tls = door.tls if code == messages.TLS_REQUEST else None
        client.write_bytes(b"S" if tls else b"N")
        client.flush()
        if tls:
            client.encrypt(tls)


def log_in(relay: Relay, door: Door, startup: Startup) -> None:
    """The client hears that it is in only once every check has passed."""
    relay.server.write(messages.startup(*startup))
    if not _authenticate(relay, door):
        _allow_without_password(relay, door)
    greeting = relay.greet()
    _require_plain_analyst(relay, startup.parameters[b"user"].decode(errors="replace"))
    for message in [Message(b"R", int32(_OK)), *greeting, Message(b"K", relay.key)]:
        relay.client.write(message)
    relay.ready()


def _first_byte(client: Stream) -> bytes:
    """Left in the socket, where TLS will look for it."""
    while True:
        try:
            return client.socket.recv(1, socket.MSG_PEEK)
        except TimeoutError:
            client.on_silence(0)
        except OSError as error:
            raise Gone(client) from error


def _startup(version: int, body: bytes, lacks_tls: bool, database: str | None) -> Startup:
    if version >> 16 != 3:
        raise UnsupportedQuery(
            f"unsupported protocol {version >> 16}.{version & 0xFFFF}", "Use a PostgreSQL client."
        )
    if lacks_tls:
        raise LoginRefused("this gateway needs TLS", "Connect with sslmode=require, or verify-full.")
    parameters = messages.startup_parameters(body)
    if not parameters.get(b"user"):
        raise LoginRefused("no user name was given", "Name your PostgreSQL login.")
    if parameters.get(b"replication", b"off").lower() not in (b"off", b"false", b"no", b"0"):
        raise LoginRefused("the gateway carries no replication", "Connect to the server itself.")
    if database and not parameters.get(b"database"):
        parameters[b"database"] = os.fsencode(database)
    return Startup(version, parameters)


def _authenticate(relay: Relay, door: Door) -> bool:
    """Relays the server's challenges, and returns whether it wanted a password."""
    wanted_password = False
    while True:
        challenge = _challenge(relay)
        method = challenge.number(4)
        if method == _OK:
            return wanted_password
        wanted_password = True
        data = challenge.rest()
        if method == _SASL and _SCRAM in (offered := data.split(b"\0")):
            is_bound = _BOUND_SCRAM in offered and relay.client.is_encrypted
            if is_bound and _certificate(relay.server) != door.certificate:
                _scram_for_client(relay)
                continue
            data = (_BOUND_SCRAM + b"\0" if is_bound else b"") + _SCRAM + b"\0\0"
        elif method not in (_CLEAR, _MD5, _SASL_CONTINUE, _SASL_FINAL):
            raise LoginRefused(
                "the server wants a kind of login that cannot pass through the gateway",
                "Give this login a password rule in pg_hba.conf: scram-sha-256.",
            )
        relay.client.write(Message(b"R", int32(method) + data))
        if method != _SASL_FINAL:
            relay.server.write(_response(relay.client))


def _challenge(relay: Relay) -> Reader:
    relay.server.flush()
    while (message := relay.server.read()).kind != b"R":
        relay.client.write(message, relay.server)
        if message.kind == b"E":
            raise Ended
    return Reader(message.body)


def _response(client: Stream) -> Message:
    client.flush()
    return client.read(_PASSWORD)


def _certificate(stream: Stream) -> bytes | None:
    return stream.socket.getpeercert(True) if isinstance(stream.socket, ssl.SSLSocket) else None


def _scram_for_client(relay: Relay) -> None:
    """Between two TLS links with different certificates, SCRAM takes a relay for an attack.

    So the password comes inside the client's TLS, is used once, and is dropped.
    """
    relay.client.write(Message(b"R", int32(_CLEAR)))
    password = Reader(_response(relay.client).body).string().decode(errors="replace")
    try:
        scram = ScramClient([_SCRAM.decode()], "unused", password)  # the startup message has named the user
        first = scram.get_client_first().encode()
        relay.server.write(Message(b"p", _SCRAM + b"\0" + int32(len(first)) + first))
        scram.set_server_first(_challenge(relay).rest()[4:].decode())
        relay.server.write(Message(b"p", scram.get_client_final().encode()))
        scram.set_server_final(_challenge(relay).rest()[4:].decode())
    except (ScramException, UnicodeError):
        raise Violation("SCRAM with the server failed", "Check the password.", sqlstate="28P01") from None


def _allow_without_password(relay: Relay, door: Door) -> None:
    hint = (
        "Give this login a password, and a scram-sha-256 rule in pg_hba.conf for the gateway's connections."
    )
    if door.is_public:
        raise LoginRefused("the server asked for no password, and this gateway needs one", hint)
    # On a Unix socket, the server trusts the gateway's own user, and not everyone who can reach loopback.
    is_unix = relay.server.socket.family not in (socket.AF_INET, socket.AF_INET6)
    if is_unix and is_another_user(relay.client.socket):
        raise LoginRefused("only the user who runs the gateway may log in without a password", hint)


def _require_plain_analyst(relay: Relay, user: str) -> None:
    try:
        with borrowed(relay) as connection:
            require_current(connection)
            exposures = exposures_of_current_login(connection)
    except NotInstalled as error:
        raise OverlookError(error.message, error.hint, sqlstate="3D000") from None
    if exposures:
        raise NotAllowed(
            f'the login "{user}" can see more than an analyst may',
            "Connect with a login that has only the role overlook_analyst: "
            "CREATE ROLE viewer LOGIN IN ROLE overlook_analyst;",
            "\n".join(exposures),
        )
