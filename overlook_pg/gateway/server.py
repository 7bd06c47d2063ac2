"""Accepts connections, and gives each a thread, so that what goes wrong with one ends only that one."""

import logging
import socket
import threading
import time
from contextlib import ExitStack, suppress

import psycopg

from overlook_pg.errors import ConnectionFailed, OverlookError, translate
from overlook_pg.gateway import limits, login, messages
from overlook_pg.gateway.door import Door
from overlook_pg.gateway.messages import TERMINATE, Violation
from overlook_pg.gateway.relay import Ended, Relay
from overlook_pg.gateway.session import Session
from overlook_pg.gateway.stream import Gone, Stream
from overlook_pg.gateway.upstream import Address, Upstream

log = logging.getLogger("overlook_pg.gateway")

_STOP_SECONDS = 3


class Gateway:
    def __init__(self, upstream: Upstream, door: Door) -> None:
        self.upstream = upstream
        self.door = door
        self.is_stopping = False
        self._lock = threading.Lock()
        self._visits: dict[Visit, None] = {}  # oldest first

    def serve(self, listener: socket.socket) -> None:
        listener.settimeout(0.2)
        while not self.is_stopping:
            try:
                self._admit(listener.accept()[0])
            except TimeoutError:
                pass
            except (OSError, RuntimeError):  # out of descriptors or of threads, for now
                time.sleep(0.05)
        visits, deadline = self._all(), time.monotonic() + _STOP_SECONDS
        for visit in visits:
            visit.client.interrupt()
        for visit in visits:
            visit.thread.join(max(0, deadline - time.monotonic()))

    def cancel(self, key: bytes) -> None:
        """Only for its own sessions: the gateway is no way to reach the server's others."""
        for visit in self._all():
            if visit.session and visit.session.has_key(key):
                visit.cancel()

    def is_full(self) -> bool:
        return sum(visit.relay is not None for visit in self._all()) >= limits.CONNECTIONS

    def forget(self, visit: "Visit") -> None:
        with self._lock:
            del self._visits[visit]

    def _all(self) -> list["Visit"]:
        with self._lock:
            return list(self._visits)

    def _admit(self, connection: socket.socket) -> None:
        with ExitStack() as failure:
            failure.enter_context(connection)
            visit = Visit(self, Stream(connection))
            with self._lock:
                self._visits[visit] = None
            failure.callback(self.forget, visit)
            visit.thread.start()
            failure.pop_all()
        waiting = [each for each in self._all() if each.session is None]
        for oldest in waiting[: -limits.LOGINS_UNDER_WAY]:
            oldest.client.interrupt()


class Visit:
    """One connection, from its first byte to its last."""

    def __init__(self, gateway: Gateway, client: Stream) -> None:
        self.client = client
        self.relay: Relay | None = None
        self.session: Session | None = None
        self.thread = threading.Thread(target=self._run, name="overlook-gateway-client", daemon=True)
        self._gateway = gateway
        self._address: Address | None = None
        self._login_deadline = time.monotonic() + limits.LOGIN_SECONDS
        client.on_silence = self._client_is_silent

    def cancel(self) -> None:
        if self.relay and self.session and self._address:
            self.session.is_cancelled = True
            self._address.cancel(self.relay.key)

    def _run(self) -> None:
        try:
            self._converse()
        except Gone as gone:
            if gone.stream is not self.client:
                self._say_last(
                    OverlookError("the server closed the connection", "Connect again.", None, "08006")
                )
        except (Ended, OSError):  # the latter from a TLS handshake
            pass
        except psycopg.Error as error:
            self._say_last(translate(error))
        except OverlookError as error:
            self._say_last(error)
        except Exception:
            log.exception("A connection to the gateway failed. This is a bug in overlook-pg.")
            self._say_last(OverlookError("the gateway failed", "Its standard error says where."))
        finally:
            self._leave()

    def _converse(self) -> None:
        gateway = self._gateway
        request = login.opening(self.client, gateway.door, gateway.upstream.database)
        if isinstance(request, login.Cancel):
            gateway.cancel(request.key)
            return
        if gateway.is_full():
            raise OverlookError("the gateway has too many connections", "Try again later.", None, "53300")
        try:
            server, self._address = gateway.upstream.connect()
        except ConnectionFailed as error:
            raise OverlookError(error.message, error.hint, None, "57P03") from None
        self.relay = Relay(self.client, server)
        server.on_silence = lambda _: self.client.check_alive()
        login.log_in(self.relay, gateway.door, request)
        self.session = Session(self.relay)
        self.session.run()

    def _client_is_silent(self, seconds: float) -> None:
        if self.session is None and time.monotonic() > self._login_deadline:
            raise Violation("the login took too long")
        if seconds > limits.STALL_SECONDS:
            raise Violation("a message was left unfinished")

    def _say_last(self, error: OverlookError) -> None:
        if not self.client.is_mid_message:
            codec = self.relay.codec if self.relay else "utf-8"
            with suppress(Gone):
                self.client.write(messages.report(b"E", messages.fields_of(error, "FATAL", codec)))

    def _leave(self) -> None:
        try:
            self.client.close()
            if self.relay:
                if self.relay.is_waiting:  # for an answer that nobody will read
                    self.cancel()
                elif self.session and not self.relay.server.is_mid_message:
                    with suppress(Gone):
                        self.relay.server.write(TERMINATE)
                self.relay.server.close()
        finally:
            self._gateway.forget(self)
