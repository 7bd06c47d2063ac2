"""A client that sends whatever bytes it is given. It shares no code with the gateway."""

import socket
import struct

from psycopg.conninfo import conninfo_to_dict
from scramp import ScramClient


def message(kind, *parts):
    """Text parts are strings of the protocol, and bytes go as they are."""
    body = b"".join(part.encode() + b"\0" if isinstance(part, str) else part for part in parts)
    return kind + struct.pack("!i", len(body) + 4) + body


def startup(version=3 << 16, **parameters):
    return message(
        b"", struct.pack("!i", version), *(each for pair in parameters.items() for each in pair), ""
    )


def query(text):
    return message(b"Q", text)


def parse(name, text):
    return message(b"P", name, text, bytes(2))


def bind(portal, statement, *values, binary=False):
    given = b"".join(struct.pack("!i", len(value)) + value for value in values)
    return message(
        b"B", portal, statement, struct.pack("!hh", 0, len(values)), given, struct.pack("!hh", 1, binary)
    )


def describe(kind, name):
    return message(b"D", kind, name)


def execute(portal, rows=0):
    return message(b"E", portal, struct.pack("!i", rows))


def close(kind, name):
    return message(b"C", kind, name)


SYNC, FLUSH = message(b"S"), message(b"H")
TLS_REQUEST = message(b"", struct.pack("!i", 80877103))


def fields(body):
    return {each[:1].decode(): each[1:].decode(errors="replace") for each in body.split(b"\0") if each}


class Wire:
    def __init__(self, dsn, log_in=True):
        self.options = conninfo_to_dict(dsn)
        self.socket = socket.create_connection((self.options["host"], self.options["port"]), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = self.socket.makefile("rb")
        if log_in:
            self.greeting = self.log_in()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._input.close()
        self.socket.close()

    def log_in(self, **parameters):
        self.send(startup(user=self.options["user"], database=self.options["dbname"], **parameters))
        scram = ScramClient(["SCRAM-SHA-256"], "unused", self.options["password"])
        before = [self.read()]
        while before[-1][0] != b"R":
            before.append(self.read())
        first = scram.get_client_first().encode()
        self.send(message(b"p", "SCRAM-SHA-256", struct.pack("!i", len(first)), first))
        scram.set_server_first(self.read()[1][4:].decode())
        self.send(message(b"p", scram.get_client_final().encode()))
        return before + self.until_ready()

    def send(self, *messages):
        self.socket.sendall(b"".join(messages))

    def read(self):
        """None once the other end has closed."""
        try:
            head = self._input.read(5)
        except ConnectionResetError:
            return None
        return (head[:1], self._input.read(int.from_bytes(head[1:]) - 4)) if len(head) == 5 else None

    def until_ready(self):
        replies = []
        for reply in iter(self.read, None):
            replies.append(reply)
            if reply[0] == b"Z":
                break
        return replies

    def ask(self, *messages):
        self.send(*messages)
        return self.until_ready()

    def last_words(self):
        """The error with which the other end closes, if it sends one."""
        errors = [fields(body) for kind, body in iter(self.read, None) if kind == b"E"]
        return errors[-1] if errors else None
