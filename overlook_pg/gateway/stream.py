"""Messages over one socket, in buffers of a fixed size."""

import selectors
import socket
import ssl
import struct
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from overlook_pg.gateway import limits
from overlook_pg.gateway.messages import Message, Violation

_CHUNK = 64 * 1024
_TICK_SECONDS = 1.0
_LENGTH = struct.Struct("!I")
_Selector: type[selectors.BaseSelector] = getattr(selectors, "PollSelector", selectors.SelectSelector)


class Gone(Exception):
    """The other end has closed the connection, or the network has."""

    def __init__(self, stream: "Stream") -> None:
        self.stream = stream


class Stream:
    """`on_silence` is told each second for how long a read has waited, and may raise to end it."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(_TICK_SECONDS)
        if connection.family in (socket.AF_INET, socket.AF_INET6):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self.socket = connection
        self.on_silence: Callable[[float], None] = lambda _: None
        self.is_mid_message = False
        self._input = b""
        self._at = 0
        self._unread = 0
        self._output = bytearray()

    @property
    def is_encrypted(self) -> bool:
        return isinstance(self.socket, ssl.SSLSocket)

    @property
    def has_input(self) -> bool:
        if self._at < len(self._input):
            return True
        return isinstance(self.socket, ssl.SSLSocket) and self.socket.pending() > 0

    def encrypt(self, context: ssl.SSLContext, server_name: str | None = None) -> None:
        if self.has_input:  # it would pass for part of the encrypted conversation
            raise Violation("unencrypted data followed the request for TLS")
        self.socket = secured = context.wrap_socket(
            self.socket, server_name is None, do_handshake_on_connect=False, server_hostname=server_name
        )
        secured.settimeout(limits.LOGIN_SECONDS)
        secured.do_handshake()
        secured.settimeout(_TICK_SECONDS)

    def peek(self, size: int) -> bytes:
        """As much of that as has arrived."""
        return self._input[self._at : self._at + size]

    def next_kind(self) -> bytes:
        while self._unread:
            self._next_piece()
        self._need(1)
        return self.peek(1)

    def take(self, size: int) -> bytes:
        self._need(size)
        self._at += size
        return self._input[self._at - size : self._at]

    def read(self, sizes: Mapping[bytes, int] | None = None) -> Message:
        """`sizes` lists the kinds that may come, with the longest of each."""
        kind = self.next_kind()
        if sizes is not None and kind not in sizes:
            raise Violation(f"unexpected message type 0x{kind.hex()}")
        self._at += 1
        return self.read_body(kind, 2**31 if sizes is None else sizes[kind])

    def read_body(self, kind: bytes, longest: int) -> Message:
        size = int.from_bytes(self.take(4)) - 4
        if not 0 <= size <= longest:
            raise Violation(f"a message claims {size:,} bytes, and one of its type may have {longest:,}")
        body = self.take(min(size, limits.HELD_BYTES))
        self._unread = size - len(body)
        return Message(kind, body, self._unread)

    def whole(self, message: Message) -> Message:
        return Message(message.kind, message.body + b"".join(iter(self._next_piece, b"")))

    def write(self, message: Message, origin: "Stream | None" = None) -> None:
        """The unread part of the message comes from its origin."""
        self.write_bytes(message.framed())
        if message.unread and origin:
            self.is_mid_message = True
            for piece in iter(origin._next_piece, b""):
                self.write_bytes(piece)
            self.is_mid_message = False

    def write_bytes(self, data: bytes) -> None:
        self._output += data
        if len(self._output) >= _CHUNK:
            self.flush()

    def take_rows(self) -> bytes:
        """The rows that have arrived whole and come next, which are most of any traffic."""
        data, start = self._input, self._at
        end = start
        while end + 5 <= len(data) and data[end] in b"Dd":
            following = end + 1 + _LENGTH.unpack_from(data, end + 1)[0]
            if following > len(data):
                break
            end = following
        self._at = end
        return data[start:end]

    def flush(self) -> None:
        while self._output:
            try:
                del self._output[: self.socket.send(self._output)]
            except TimeoutError as error:
                if error.errno:
                    raise Gone(self) from error
            except OSError as error:
                raise Gone(self) from error

    def check_alive(self) -> None:
        """Reads ahead a little, since only that shows that the other end has closed."""
        while len(self._input) - self._at < _CHUNK and _readable([self], 0) and self._receive():
            pass

    def interrupt(self) -> None:
        """From another thread: ends whatever waits on this socket."""
        with suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)

    def close(self) -> None:
        """Sends what is left, if that can be done at once."""
        with suppress(OSError), self.socket:
            self.socket.send(self._output)

    def _next_piece(self) -> bytes:
        piece = self.take(min(self._unread, _CHUNK))
        self._unread -= len(piece)
        return piece

    def _need(self, size: int) -> None:
        while len(self._input) - self._at < size:
            since = time.monotonic()
            while not self._receive():
                self.on_silence(time.monotonic() - since)

    def _receive(self) -> bool:
        try:
            data = self.socket.recv(_CHUNK)
        except OSError as error:
            if isinstance(error, TimeoutError) and not error.errno:
                return False
            raise Gone(self) from error
        if not data:
            raise Gone(self)
        self._input, self._at = self._input[self._at :] + data, 0
        return True


def first_to_speak(*streams: Stream) -> Stream:
    return ([stream for stream in streams if stream.has_input] or _readable(list(streams), None))[0]


def _readable(streams: list[Stream], seconds: float | None) -> list[Stream]:
    with _Selector() as selector:
        for stream in streams:
            selector.register(stream.socket, selectors.EVENT_READ, stream)
        ready = [key.data for key, _ in selector.select(seconds)]
    return [stream for stream in streams if stream in ready]
