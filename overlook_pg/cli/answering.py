"""The work of `overlook sql`. Starting up takes most of its time, so nothing here imports typer."""

import json
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from overlook_pg.cli.output import OutputFormat, note, plain, print_rows, progress
from overlook_pg.cli.session import open_asking_for_password

if TYPE_CHECKING:
    from overlook_pg.database import Connection
    from overlook_pg.rewriter.options import EmptyGroups

_FLAGS = {"-d": "dsn", "--dsn": "dsn", "--format": "format"}


class Request(NamedTuple):
    query: str
    dsn: str | None
    format: OutputFormat
    explain: bool = False
    empty_groups: "EmptyGroups | None" = None
    confidence: float = 0.99


def plainly_asked(arguments: list[str]) -> Request | None:
    """`sql QUERY`, with at most a DSN and a format. All else is left to typer, and so is every mistake."""
    if arguments[:1] != ["sql"]:
        return None
    given, words = {}, iter(arguments[1:])
    for word in words:
        name, value = (_FLAGS[word], next(words, "--")) if word in _FLAGS else ("query", word)
        if name in given or (value.startswith("-") and value != "-"):
            return None
        given[name] = value
    if "query" not in given or (format := given.get("format", "table")) not in list(OutputFormat):
        return None
    return Request(given["query"], given.get("dsn"), OutputFormat(format))


def answer(request: Request) -> None:
    from overlook_pg.client.client import client_owning

    text = _read_query() if request.query == "-" else request.query
    is_for_people = request.format == OutputFormat.TABLE and not request.explain
    groups = request.empty_groups or ("hide" if is_for_people else "last")
    with client_owning(connection := open_asking_for_password(request.dsn)) as client:
        _load_both_sides(connection)
        client.keep_hint = "--empty-groups keep keeps them."
        if request.explain:
            statement = client.explain(text, confidence=request.confidence, empty_groups=groups)
            # A file or a pipe must get the statement exactly, or it would mean something else.
            print("\n".join(map(plain, statement.split("\n"))) if sys.stdout.isatty() else statement)
            return
        with progress("Answering"):
            result = client.sql(text, confidence=request.confidence, empty_groups=groups)
    print_rows(result.columns, result.rounded_rows() if is_for_people else result.rows, request.format)
    for notice in result.notices:
        note(f"Note: {notice}")


def _load_both_sides(connection: "Connection") -> None:
    """The rewriter is imported while the backend imports its own Python."""
    import psycopg

    here = threading.Thread(target=import_module, args=["overlook_pg.rewriter"])
    here.start()
    with suppress(psycopg.Error):  # the query will meet the same, and say so
        connection.execute("SELECT overlook._answer('description', '', NULL)")
    here.join()


def _read_query() -> str:
    """Standard input, in whichever form of Unicode an editor or a shell saved it."""
    from overlook_pg.errors import InvalidArgument
    from overlook_pg.rewriter.grammar import MAX_BYTES, check_size

    data = sys.stdin.buffer.read(4 * (MAX_BYTES + 2))  # UTF-32 takes four bytes where UTF-8 takes one
    check_size(len(data) // 4 - 1)
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        raise InvalidArgument(
            "the query is not valid UTF-8 or UTF-16",
            "It may be in a legacy code page, such as Windows-1252. Save it again as UTF-8.",
        ) from None
