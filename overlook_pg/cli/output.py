"""Everything the commands print. Results go to standard output, and talk goes to standard error."""

import io
import json
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import TYPE_CHECKING

from rich.cells import cell_len

from overlook_pg.curator.json_text import compact_json, dump_json

if TYPE_CHECKING:
    from overlook_pg.errors import OverlookError

# Control characters, and the marks that break a line or turn its direction.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_QUIET_SECONDS = 2.0


class OutputFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def plain(text: str) -> str:
    """Text on one line that a terminal shows and does not obey."""
    visible = _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
    encoding = sys.stdout.encoding or "ascii"
    return visible.encode(encoding, "backslashreplace").decode(encoding)


def can_show(text: str) -> bool:
    return plain(text) == text


def say(text: str = "") -> None:
    """One line of a result."""
    print(plain(text))


def note(text: str = "") -> None:
    """Talk about the work. Later lines are indented, so that none can pass for a message of its own."""
    sys.stdout.flush()
    lines = [plain(line.expandtabs(2)) for line in text.split("\n")]
    print("\n  ".join(lines), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def print_error(error: "OverlookError", subject: str = "") -> None:
    note(f"Error: {subject}{error.message}")
    if error.detail:
        note(f"Detail: {error.detail}")
    note(f"Hint: {error.hint or 'Run `overlook status` to check the connection and the installation.'}")


def print_rows(
    columns: Sequence[str], rows: Iterable[Sequence[object]], format: str = OutputFormat.TABLE
) -> None:
    if format == OutputFormat.JSON:
        from overlook_pg.client import Result

        print_json(Result(tuple(columns), [tuple(row) for row in rows], "", ()).to_dicts())
    elif format == OutputFormat.CSV:
        _print_csv(columns, rows)
    else:
        from overlook_pg.client.digits import meaningful

        for line in table_lines(columns, meaningful(columns, list(rows))):
            print(line)


def print_json(value: object) -> None:
    for line in dump_json(value).split("\n"):
        if not can_show(line):
            line = "".join(each if can_show(each) else json.dumps(each)[1:-1] for each in line)
        print(line)


def table_lines(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    """Aligned columns under a rule. Nothing is ever cut short: half a number would be a wrong one."""
    values = list(rows)
    texts = [[plain(_cell_text(value)) for value in row] for row in [columns, *values]]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    numeric = [any(_is_number(row[place]) for row in values) for place in range(len(columns))]
    texts.insert(1, ["-" * width for width in widths])
    return ["  ".join(map(_aligned, row, widths, numeric)).rstrip() for row in texts]


@contextmanager
def progress(description: str) -> Iterator[Callable[[str], None]]:
    """Shows that long work goes on, and yields a function that renames the step.

    A terminal gets a spinner and a clock. A log gets one line, if the work is slow.
    """
    if not sys.stderr.isatty():
        step = [description]
        timer = threading.Timer(_QUIET_SECONDS, lambda: note(f"{step[-1]}..."))
        timer.start()
        try:
            yield step.append
        finally:
            timer.cancel()
        return

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    with Progress(
        SpinnerColumn("dots" if can_show("\u280b") else "line"),
        TextColumn("{task.description}", markup=False),
        TimeElapsedColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        task = display.add_task(plain(description), total=None)
        yield lambda text: display.update(task, description=plain(text))


def _print_csv(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from overlook_pg.client.csv_text import csv_text

    text = csv_text(columns, rows)
    if sys.stdout.isatty():
        text = "\n".join(map(plain, text.split("\n")))
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # a file must hold the data, whatever the locale
    sys.stdout.write(text)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _aligned(text: str, width: int, to_right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if to_right else text + padding


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | dict | list) or (isinstance(value, Decimal) and value.is_finite()):
        return compact_json(value)
    if isinstance(value, datetime):
        return value.isoformat(" ")
    return str(value)
