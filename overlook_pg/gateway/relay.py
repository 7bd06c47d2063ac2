"""One client's session on the server: who gets each reply, and the gateway's own questions in between.

The server answers in order, so a queue says whom each reply is for. The gateway never writes more than
a socket holds before it reads the replies, so neither side can block the other.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import psycopg

from overlook_pg.gateway import limits, messages
from overlook_pg.gateway.messages import FLUSH, SYNC, Fields, Message, Parse, Reader, ResultColumn
from overlook_pg.gateway.stream import Stream, first_to_speak

IDLE, FAILED = b"I", b"E"
OWN = b"overlook gateway"  # the name of its statement and its portal

_LAST_REPLY = {
    b"P": b"1",
    b"B": b"2",
    b"C": b"3",
    b"D": b"Tn",
    b"E": b"CIs",
    b"S": b"Z",
    b"Q": b"Z",
    b"F": b"Z",
}
_AHEAD_BYTES = 8192
_DURING_COPY = {b"d": limits.MESSAGE_BYTES} | dict.fromkeys(
    [b"c", b"f", b"H", b"S"], limits.SMALL_MESSAGE_BYTES
)


class Skipped(Exception):
    """An earlier message has failed, so the client's messages are ignored until its next Sync."""


class Ended(Exception):
    """The server has ended the session, and the client has been told why."""


@dataclass(frozen=True)
class Handling:
    """What becomes of the replies to one message. By default the client gets them."""

    hidden: bytes = b""  # these kinds are dropped
    kept: list[Message] | None = None  # all go here, and none to the client
    amend: Callable[[Fields], Fields] | None = None  # changes an error
    undo: Callable[[], None] | None = None  # runs if the message fails or is skipped


SHOWN = Handling()


class Description(NamedTuple):
    parameter_types: list[int]
    columns: list[ResultColumn]


class Relay:
    def __init__(self, client: Stream, server: Stream) -> None:
        self.client = client
        self.server = server
        self.key = b""  # for cancelling
        self.parameters: dict[bytes, bytes] = {}
        self.status = IDLE  # as of the last Sync
        self.is_skipping = False
        self.errors = 0
        self.on_deallocate_all: Callable[[], None] = lambda: None
        self._told: dict[bytes, bytes] = {}
        self._awaited: deque[tuple[bytes, Handling]] = deque()
        self._ahead = 0
        self._has_work = False  # that a Sync would commit
        self._is_copying = False
        self._copies = 0

    @property
    def codec(self) -> str:
        return messages.codec_of(self.parameters.get(b"client_encoding", b"UTF8"))

    @property
    def is_waiting(self) -> bool:
        return bool(self._awaited)

    def greet(self) -> list[Message]:
        """Takes in what follows a login, and returns its warnings."""
        warnings: list[Message] = []
        self._awaited.append((b"S", Handling(kept=warnings)))
        self.settle()
        return warnings

    def send(self, message: Message, handling: Handling = SHOWN) -> None:
        if self._ahead + len(message.body) > _AHEAD_BYTES:
            self.settle()
        if self.is_skipping and message.kind != b"S":
            if handling.undo:
                handling.undo()
            return
        self.server.write(message, self.client)
        self._ahead += len(message.body) + 5
        self._awaited.append((message.kind, handling))
        if _LAST_REPLY[message.kind] == b"Z":
            self._has_work = False
        elif message.kind in b"BE" and handling.kept is None:
            self._has_work = True

    def settle(self) -> None:
        """Waits for every reply."""
        if self._awaited and _LAST_REPLY[self._awaited[-1][0]] != b"Z":
            self.server.write(FLUSH)
        self.server.flush()
        while self._awaited:
            if not self.server.has_input:
                self.client.flush()
            if self._is_copying and first_to_speak(self.server, self.client) is self.client:
                self._copy_in()
            else:
                self._receive()
        self._ahead = 0

    def wait_for_client(self) -> None:
        """Meanwhile the server may send a notification, or its last words."""
        self.settle()
        self.client.flush()
        while first_to_speak(self.server, self.client) is self.server:
            self._receive()
            self.client.flush()

    def catch_up(self) -> None:
        self.settle()
        if self.is_skipping:
            raise Skipped

    def ask(self, *requests: Message) -> list[Message]:
        """Replies that the client does not see. Its statements, portals and transaction stay as they are."""
        self.catch_up()
        replies: list[Message] = []
        private = Handling(kept=replies)
        for request in requests:
            self.send(request, private)
        if not self._has_work:
            self.send(SYNC, private)
        self.settle()
        for reply in replies:
            if reply.kind == b"E":
                error = self._as_exception(messages.report_fields(reply.body))
                self._sync()
                raise error
        return replies

    def rows(self, *requests: Message) -> list[list[bytes | None]]:
        return [Reader(reply.body).values() for reply in self.ask(*requests) if reply.kind == b"D"]

    def run(self, statement: str) -> list[list[bytes | None]]:
        return self.rows(*preparing(statement.encode(self.codec)), *fetching(OWN))

    def value(self, select: str) -> str:
        [[value]] = self.run(select)
        return (value or b"").decode(self.codec)

    def describe(self, name: bytes, *first: Message) -> Description:
        replies = {reply.kind: reply.body for reply in self.ask(*first, messages.describe(b"S", name))}
        columns = messages.result_columns(replies[b"T"]) if b"T" in replies else []
        return Description(Reader(replies[b"t"]).numbers(4), columns)

    def answer_sync(self) -> None:
        copies = self._copies
        self._sync()
        if copies == self._copies:  # a Sync that meets a COPY does not count
            self.ready()

    def ready(self) -> None:
        for name, value in self.parameters.items():
            if self._told.get(name) != value:
                self._told[name] = value
                self.client.write(messages.parameter_status(name, value))
        self.client.write(Message(b"Z", self.status))

    def _sync(self) -> None:
        self.send(SYNC)
        self.settle()

    def _receive(self) -> None:
        request, handling = self._awaited[0] if self._awaited else (b"", SHOWN)
        if handling.kept is None and self.server.next_kind() in b"Dd" and (rows := self.server.take_rows()):
            self.client.write_bytes(rows)
            return
        reply = self.server.read()
        if reply.kind == b"E":
            self._fail(request, handling, messages.report_fields(reply.body))
            return
        if reply.kind == b"S":
            reader = Reader(reply.body)
            self.parameters.update([(reader.string(), reader.string())])
        elif reply.kind == b"Z":
            self.status, self.is_skipping = reply.body, False
        elif reply.kind == b"K":
            self.key = reply.body
        elif handling.kept is not None and reply.kind != b"A":
            handling.kept.append(self.server.whole(reply))
        elif reply.kind not in handling.hidden:
            self.client.write(reply, self.server)
        if reply.kind == b"G":
            self._start_copy(request)
        elif reply.kind == b"C" and reply.body in (b"DEALLOCATE ALL\0", b"DISCARD ALL\0"):
            self.on_deallocate_all()
        if request and reply.kind in _LAST_REPLY[request]:
            self._awaited.popleft()

    def _fail(self, request: bytes, handling: Handling, fields: Fields) -> None:
        self._is_copying = False
        self.errors += 1
        if fields.get(b"V") in (b"FATAL", b"PANIC"):
            self.client.write(messages.report(b"E", fields))
            raise Ended
        if b"overlook._" in fields.get(b"W", b""):
            fields.pop(b"W", None)  # a trail through our own functions, which tools would print whole
        if handling.kept is not None:
            handling.kept.append(messages.report(b"E", fields))
        else:
            self.client.write(messages.report(b"E", handling.amend(fields) if handling.amend else fields))
        if request and _LAST_REPLY[request] != b"Z":
            self.is_skipping = True
            skipped = []
            while self._awaited and self._awaited[0][0] != b"S":
                skipped.append(self._awaited.popleft()[1])
            for each in reversed(skipped):
                if each.undo:
                    each.undo()

    def _start_copy(self, request: bytes) -> None:
        self._is_copying = True
        if request == b"E":
            self._copies += 1
            self._awaited = deque(each for each in self._awaited if each[0] != b"S")

    def _copy_in(self) -> None:
        message = self.client.read(_DURING_COPY)
        if message.kind in b"HS":
            return
        self.server.write(message, self.client)
        if message.kind != b"d":
            self._is_copying = False
            self.server.write(FLUSH)
        if not (self._is_copying and self.client.has_input):
            self.server.flush()

    def _as_exception(self, fields: Fields) -> psycopg.Error:
        try:
            kind = psycopg.errors.lookup(fields[b"C"].decode())
        except KeyError:
            kind = psycopg.DatabaseError
        info: dict[int, bytes | None] = {letter[0]: value for letter, value in fields.items()}
        return kind(fields[b"M"].decode(self.codec, "replace"), info=info, encoding=self.codec)


def preparing(text: bytes, types: Sequence[int] = (), name: bytes = OWN) -> list[Message]:
    return [messages.close(b"S", name), Parse(name, text, types).message()]


def fetching(statement: bytes) -> list[Message]:
    """Never by a Query, which would drop the client's unnamed statement and end its transaction."""
    closing = messages.close(b"P", OWN)  # first too, since a failure can leave it open
    return [closing, messages.bind(OWN, statement), messages.execute(OWN), closing]
