"""The texts of the client's prepared statements, to translate them again when releases change."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from overlook_pg.errors import LimitExceeded
from overlook_pg.gateway import limits
from overlook_pg.gateway.translator import Translation

_DEALLOCATE = re.compile(rb'(?i)\bdeallocate\s+(?:prepare\s+)?(?:"((?:[^"]|"")+)"|([^\s;\0]+))')
_OVERHEAD_BYTES = 500


class Prepared(NamedTuple):
    text: str
    types: Sequence[int]
    translation: Translation

    @property
    def size(self) -> int:
        return _OVERHEAD_BYTES + len(self.text) + 40 * len(self.types) + self.translation.size


class PreparedStatements:
    def __init__(self) -> None:
        self._by_name: dict[bytes, Prepared] = {}
        self._size = 0

    def get(self, name: bytes) -> Prepared | None:
        return self._by_name.get(name)

    def set(self, name: bytes, prepared: Prepared | None) -> Callable[[], None]:
        """Counts at once, since the next message may use it. Returns a way to take it back."""
        previous = self._by_name.pop(name, None)
        self._size += (prepared.size if prepared else 0) - (previous.size if previous else 0)
        if prepared:
            self._by_name[name] = prepared

        def undo() -> None:
            self.set(name, previous)

        return undo

    def admitted(self, name: bytes, prepared: Prepared) -> Prepared | None:
        """When room is short, a statement that needed no change is left to the server."""
        size = self._size + prepared.size if name else 0
        if prepared.translation.sql == prepared.text:
            return prepared if size <= limits.PREPARED_BYTES // 2 else None
        if size > limits.PREPARED_BYTES:
            raise LimitExceeded(
                f"this connection's prepared statements on releases exceed {limits.PREPARED_BYTES:,} bytes",
                "Close some, or run DEALLOCATE ALL.",
            )
        return prepared

    def notice_deallocation(self, text: bytes) -> None:
        for quoted, bare in _DEALLOCATE.findall(text):
            self.set(quoted.replace(b'""', b'"') or bare.lower(), None)

    def forget_named(self) -> None:
        for name in [name for name in self._by_name if name]:
            self.set(name, None)
