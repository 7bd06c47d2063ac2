"""The policy's file, which an editor may change while the page is open."""

from pathlib import Path
from typing import Any

from overlook_pg.curator.policy_file import read_policy, write_policy
from overlook_pg.curator.typed_json import BadJson, parse_json
from overlook_pg.errors import InvalidPolicy


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> str | None:
        return read_policy(self.path) if self.path.exists() else None

    def stamp(self) -> str:
        """Changes whenever the file does."""
        try:
            status = self.path.stat()
        except OSError:
            return "absent"
        return f"{status.st_ino}-{status.st_mtime_ns}-{status.st_size}"

    def write(self, text: str, stamp: str) -> bool:
        """Writes only over the version that `stamp` names, or where there is no file."""
        if self.stamp() not in (stamp, "absent"):
            return False
        write_policy(self.path, text)
        return True


def typed_policy(text: str) -> dict[str, Any]:
    try:
        policy = parse_json(text)
    except BadJson as error:
        raise InvalidPolicy(f"the JSON, {error}", error.hint) from None
    if not isinstance(policy, dict):
        raise InvalidPolicy("the JSON is not an object", "A policy starts with { and ends with }.")
    return policy
