"""Keeps a statement that SQL's PREPARE made as current as one that the protocol prepared.

The server keeps its text, and with it the client's own in a comment. So the gateway need remember nothing.
"""

import re
from collections.abc import Callable
from itertools import pairwise

from overlook_pg.gateway.relay import Relay
from overlook_pg.gateway.tokens import words
from overlook_pg.rewriter.tree import string

_ORIGINAL = re.compile(r"/\* overlook ((?:[0-9a-f]{2})+) \*/")


def with_original(sql: str, text: str) -> str:
    return f"/* overlook {text.encode().hex()} */ {sql}" if words(text)[0].kind == "PREPARE" else sql


def executed_name(text: str) -> str | None:
    """As it is written."""
    found = words(text) if "execute" in text.lower() else []
    if found and found[0].kind in ("EXECUTE", "EXPLAIN", "CREATE"):
        for word, name in pairwise(found):
            if word.kind == "EXECUTE" and re.fullmatch(r'\w[\w$]*|".+"', name.text):
                return name.text
    return None


def renew(relay: Relay, name: str, translate: Callable[[str], str]) -> None:
    stored = relay.value(
        f"""SELECT (SELECT statement FROM pg_catalog.pg_prepared_statements
                    WHERE from_sql AND name = (pg_catalog.parse_ident({string(name)}))[1]::name)"""
    )
    if original := _ORIGINAL.match(stored):
        current = translate(bytes.fromhex(original[1]).decode(errors="replace"))
        if current != stored:
            relay.run(f"DEALLOCATE {name}")
            relay.run(current)
