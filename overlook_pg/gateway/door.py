"""Where the gateway listens, and what that asks of a client."""

import ipaddress
import os
import re
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from overlook_pg.errors import InvalidArgument, OverlookError

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Door:
    family: socket.AddressFamily
    address: str
    is_public: bool  # then every client needs TLS and a password
    tls: ssl.SSLContext | None = None
    certificate: bytes | None = None  # as DER

    @classmethod
    def at(cls, host: str = LOOPBACK, certificate: Path | None = None, key: Path | None = None) -> "Door":
        family, address = _resolve(host)
        is_public = not ipaddress.ip_address(address).is_loopback
        if certificate and key:
            return cls(family, address, is_public, *_tls(certificate, key))
        if certificate or key:
            raise InvalidArgument("--tls-cert and --tls-key go together", "Give both, or neither.")
        if is_public:
            raise InvalidArgument(
                f'"{host}" is not a loopback address, so it needs TLS',
                "Add --tls-cert FILE and --tls-key FILE, or leave out --host.",
            )
        return cls(family, address, is_public)

    def listen(self, port: int) -> socket.socket:
        try:
            return socket.create_server((self.address, port), family=self.family, backlog=1024)
        except OSError as error:
            raise OverlookError(
                f"cannot listen on {self.address}, port {port}: {os.strerror(error.errno or 0)}",
                "Choose another with --port, or --port 0 for any free one. --host must be this machine's.",
            ) from None


def _resolve(host: str) -> tuple[socket.AddressFamily, str]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InvalidArgument(
            f'there is no address "{host}"', "Give --host one of this machine's, or 0.0.0.0 for all."
        ) from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, str(address[0])


def _tls(certificate: Path, key: Path) -> tuple[ssl.SSLContext, bytes | None]:
    def refuse_passphrase() -> NoReturn:
        raise InvalidArgument(
            f'the key "{key}" has a passphrase', "Save it without one, in a file that only you can read."
        )

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.num_tickets = 0
    context.set_alpn_protocols(["postgresql"])
    try:
        context.load_cert_chain(certificate, key, refuse_passphrase)
        text = certificate.read_text(encoding="latin-1")
    except OSError as error:
        reason = "they are no pair in PEM format" if isinstance(error, ssl.SSLError) else error.strerror
        raise InvalidArgument(
            f'cannot use the certificate "{certificate}" with the key "{key}": {reason}',
            "Give a certificate, followed by its chain, and its private key.",
        ) from None
    first = re.search(f"{ssl.PEM_HEADER}.*?{ssl.PEM_FOOTER}", text, re.DOTALL)
    return context, ssl.PEM_cert_to_DER_cert(first[0]) if first else None
