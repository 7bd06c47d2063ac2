"""What all the SELECTs of one statement share while they are rewritten."""

import os
import re
from collections.abc import Hashable
from itertools import count
from typing import Any

from pglast import ast

from overlook_pg.errors import LimitExceeded
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import Catalog, Source
from overlook_pg.rewriter.options import Options

_MOST_ANSWERS = 100
_MOST_BYTES = 4_000_000
_QUOTED_LENGTH = 80
_MARKER = f"fragment_{os.urandom(8).hex()}_"  # no query can hold it


class Statement:
    def __init__(self, catalog: Catalog, sources: dict[str, Source], options: Options) -> None:
        self.catalog, self.sources, self.options = catalog, sources, options
        self._numbers = count(1)
        self._originals: dict[Hashable, ast.Node] = {}
        self._fragments: list[str] = []

    def next_number(self) -> int:
        """For the names in one answer's SQL, which must differ from those of any answer around it."""
        if (number := next(self._numbers)) > _MOST_ANSWERS:
            raise _too_large()
        return number

    def standing_for(self, original: ast.Node, table: str, column: str) -> ast.ColumnRef:
        """A reference to where the SQL has already worked out an expression."""
        self._originals[table, column] = original
        return tree.reference(table, column)

    def as_written(self, node: ast.Node) -> ast.Node:
        def restore(each: Any) -> ast.Node:
            original = self._originals.get(tree.words(each.fields))
            return self.as_written(original) if original else each

        restored: ast.Node = tree.map_references(node, restore)
        return restored

    def quoted(self, node: ast.Node) -> str:
        """A part of the query, for a message."""
        whole = re.sub(r"\b(pg_catalog|_release\d+|_table\d+)\.", "", tree.text(self.as_written(node)))
        whole = re.sub(r"\b_release\d+\b", lambda match: self._release_name(match[0]), whole)
        return f"`{whole}`" if len(whole) <= _QUOTED_LENGTH else f"`{whole[: _QUOTED_LENGTH - 3]}...`"

    def _release_name(self, alias: str) -> str:
        return self.sources[alias].release.name if alias in self.sources else alias

    def fragment(self, item: str) -> ast.RangeVar:
        """A node for an item of FROM that is text already. Printing its tree would take far longer."""
        if len(item) > _MOST_BYTES:
            raise _too_large()
        self._fragments.append(item)
        return tree.table(f"{_MARKER}{len(self._fragments) - 1}")

    def with_fragments(self, text: str) -> str:
        return re.sub(rf"{_MARKER}(\d+)", lambda match: self._fragments[int(match[1])], text)


def _too_large() -> LimitExceeded:
    return LimitExceeded(
        "the statement asks releases too many questions",
        "Split it, or give a subquery that many conditions use a name with WITH.",
    )
