"""Policy files, however an editor saved them."""

import codecs
import json
import os
import secrets
import shutil
import sys
from pathlib import Path
from typing import Any

from overlook_core.limits import POLICY_BYTES
from overlook_pg.curator.json_text import dump_json
from overlook_pg.curator.typed_json import BadJson, parse_json
from overlook_pg.errors import InvalidPolicy, LimitExceeded, OverlookError

FILE_BYTES = 4 * POLICY_BYTES  # room for comments and wide encodings; the server limits the JSON itself
_SAVE_AS_UTF8 = "Save the file again with the encoding UTF-8."


def read_policy(path: str | Path) -> str:
    """The file as strict JSON text, with its decimals exact. The path `-` is standard input."""
    return dump_json(read_object(path)) + "\n"


def read_object(path: str | Path) -> dict[str, Any]:
    name = "standard input" if str(path) == "-" else str(path)
    try:
        value = parse_json(_decode(_read_bytes(path), name))
    except BadJson as error:
        raise InvalidPolicy(f"{name}, {error}", error.hint) from None
    if not isinstance(value, dict):
        raise InvalidPolicy(f"{name} does not hold a JSON object", "A policy starts with { and ends with }.")
    return value


def write_policy(path: str | Path, text: str) -> None:
    """Replaces the file in one step, so that a failure leaves the old policy whole."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OverlookError(f"cannot write {path}: it is not a regular file", "Give the name of a file.")
    scratch = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        try:
            with scratch.open("x", encoding="utf-8") as file:
                if target.exists():
                    shutil.copymode(target, scratch)
                file.write(text if text.endswith("\n") else text + "\n")
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise OverlookError(
            f"cannot write {path}: {error.strerror}",
            "Check that the folder exists and that you may write to it.",
        ) from None


def _read_bytes(path: str | Path) -> bytes:
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(FILE_BYTES + 1)
    except OSError as error:
        raise OverlookError(
            f"cannot read {path}: {error.strerror}",
            "Check the path. `overlook policy init TABLE -o FILE` drafts a policy.",
        ) from None
    if len(data) > FILE_BYTES:
        raise LimitExceeded(
            f"{path} is larger than {FILE_BYTES:,} bytes",
            "A policy describes columns; is this the data itself?",
        )
    return data


def _decode(data: bytes, name: str) -> str:
    if data.startswith((b"{\\rtf", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
        raise InvalidPolicy(f"{name} is a document or an archive, not plain text", "Save it as plain text.")
    encoding = json.detect_encoding(data)
    if encoding == "utf-8-sig":
        data, encoding = data.removeprefix(codecs.BOM_UTF8), "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        # Nothing marks which code page this is, and a wrong guess would put a category's rows in the
        # missing cell for good.
        line = len((data[: error.start].decode(encoding, "replace") + ".").splitlines())
        raise InvalidPolicy(
            f"{name}, line {line}: the byte 0x{data[error.start]:02X} is not valid {encoding.upper()}",
            _SAVE_AS_UTF8,
            "The file may be in a legacy code page, such as Windows-1252.",
        ) from None
