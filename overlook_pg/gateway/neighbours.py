"""Which user of this machine is at the other end of a loopback connection."""

import ipaddress
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_End = tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]
_ESTABLISHED = "01"  # a closed socket is listed as root's


def is_another_user(connection: socket.socket) -> bool:
    """Than the gateway's own or root, who could become it. False where the system does not say."""
    ours, theirs = (_end(*end[:2]) for end in (connection.getsockname(), connection.getpeername()))
    sockets = {(near, far): (state, user) for near, far, state, user in _sockets(ours[1])}
    if (ours, theirs) not in sockets:
        return False
    return sockets.get((theirs, ours)) not in [(_ESTABLISHED, 0), (_ESTABLISHED, os.geteuid())]


def _sockets(port: int) -> Iterator[tuple[_End, _End, str, int]]:
    for table in ("tcp", "tcp6"):
        with suppress(OSError), Path("/proc/net", table).open() as lines:
            for fields in (line.split() for line in lines if f":{port:04X} " in line):
                yield _listed_end(fields[1]), _listed_end(fields[2]), fields[3], int(fields[7])


def _listed_end(text: str) -> _End:
    address, port = text.split(":")
    words = (int(address[at : at + 8], 16).to_bytes(4, sys.byteorder) for at in range(0, len(address), 8))
    return _end(b"".join(words), int(port, 16))


def _end(host: str | bytes, port: int) -> _End:
    address = ipaddress.ip_address(host)
    return getattr(address, "ipv4_mapped", None) or address, port
