"""The messages of PostgreSQL's protocol that the gateway reads or writes. It relays the rest unread."""

import codecs
import re
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from overlook_pg.errors import OverlookError

Fields = dict[bytes, bytes]  # of an error or a notice, by their letters

TLS_REQUEST, GSS_REQUEST, CANCEL_REQUEST = 80877103, 80877104, 80877102


class Violation(OverlookError):
    """Bytes that are no message. What follows cannot be trusted to be one, so the connection ends."""

    code = "08P01"


class Message(NamedTuple):
    kind: bytes
    body: bytes = b""
    unread: int = 0  # how much of a long body still waits in its stream

    def framed(self) -> bytes:
        return self.kind + int32(4 + len(self.body) + self.unread) + self.body


SYNC, FLUSH, TERMINATE = Message(b"S"), Message(b"H"), Message(b"X")


class Reader:
    def __init__(self, body: bytes) -> None:
        self._body = body
        self._at = 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._body) - self._at:
            raise Violation("a message is shorter than its contents")
        self._at += size
        return self._body[self._at - size : self._at]

    def string(self) -> bytes:
        end = self._body.find(b"\0", self._at)
        if end < 0:
            raise Violation("a string in a message has no end")
        return self.take(end + 1 - self._at)[:-1]

    def only_string(self) -> bytes:
        string = self.string()
        self.end()
        return string

    def name(self) -> bytes:
        """Of a statement or a portal. PostgreSQL tells them apart by this many bytes."""
        return self.string()[:63]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def numbers(self, size: int) -> list[int]:
        return [self.number(size) for _ in range(self.number(2))]

    def values(self) -> list[bytes | None]:
        return [self._value() for _ in range(self.number(2))]

    def rest(self) -> bytes:
        return self.take(len(self._body) - self._at)

    def end(self) -> None:
        if self.rest():
            raise Violation("a message is longer than its contents")

    def _value(self) -> bytes | None:
        size = int.from_bytes(self.take(4), signed=True)
        return None if size == -1 else self.take(size)


class Parse(NamedTuple):
    name: bytes
    text: bytes
    types: Sequence[int] = ()

    @classmethod
    def read(cls, body: bytes) -> "Parse":
        reader = Reader(body)
        parse = cls(reader.name(), reader.string(), reader.numbers(4))
        reader.end()
        return parse

    def message(self) -> Message:
        return Message(b"P", _strings(self.name, self.text) + _numbers(self.types, 4))


class ResultColumn(NamedTuple):
    name: bytes
    type: int
    typmod: int


def result_columns(body: bytes) -> list[ResultColumn]:
    reader = Reader(body)
    return [
        ResultColumn(reader.string(), *struct.unpack("!6xI2xi2x", reader.take(18)))
        for _ in range(reader.number(2))
    ]


def query(text: bytes) -> Message:
    return Message(b"Q", _strings(text))


def bind(portal: bytes, statement: bytes) -> Message:
    """With no parameters, and results as text."""
    return Message(b"B", _strings(portal, statement) + bytes(6))


def describe(kind: bytes, name: bytes) -> Message:
    return Message(b"D", kind + _strings(name))


def execute(portal: bytes) -> Message:
    return Message(b"E", _strings(portal) + int32(0))


def close(kind: bytes, name: bytes) -> Message:
    return Message(b"C", kind + _strings(name))


def parameter_status(name: bytes, value: bytes) -> Message:
    return Message(b"S", _strings(name, value))


def startup(version: int, parameters: Mapping[bytes, bytes]) -> Message:
    """Like the other first messages of a connection, it has no kind."""
    pairs = (_strings(name, value) for name, value in parameters.items())
    return Message(b"", version.to_bytes(4) + b"".join(pairs) + b"\0")


def startup_parameters(body: bytes) -> dict[bytes, bytes]:
    reader, parameters = Reader(body), {}
    while name := reader.string():
        parameters[name] = reader.string()
    reader.end()
    return parameters


def report(kind: bytes, fields: Fields) -> Message:
    return Message(kind, b"".join(letter + _strings(value) for letter, value in fields.items()) + b"\0")


def report_fields(body: bytes) -> Fields:
    return {field[:1]: field[1:] for field in body.split(b"\0") if field}


def fields_of(error: OverlookError, severity: str, codec: str) -> Fields:
    texts = {b"S": severity, b"V": severity, b"C": error.sqlstate or "XX000", b"M": error.message}
    texts |= {b"D": error.detail or "", b"H": error.hint or ""}
    return {
        letter: text.encode(codec, "replace").replace(b"\0", b"") for letter, text in texts.items() if text
    }


@lru_cache
def codec_of(encoding: bytes) -> str:
    """Python's name for one of PostgreSQL's encodings."""
    name = encoding.decode("ascii", "replace")
    name = {"SQL_ASCII": "UTF8", "KOI8R": "KOI8_R", "KOI8U": "KOI8_U", "SJIS": "CP932"}.get(name, name)
    try:
        return codecs.lookup(re.sub("^WIN", "CP", name)).name
    except LookupError:
        return "ascii"


def int32(number: int) -> bytes:
    return number.to_bytes(4, signed=True)


def _numbers(numbers: Sequence[int], size: int) -> bytes:
    return len(numbers).to_bytes(2) + b"".join(number.to_bytes(size) for number in numbers)


def _strings(*strings: bytes) -> bytes:
    return b"".join(string + b"\0" for string in strings)
