"""Arguments and options that several commands share."""

import re
from decimal import Decimal
from typing import Annotated

import typer

from overlook_pg.cli.output import OutputFormat as OutputFormat

Dsn = Annotated[
    str | None,
    typer.Option(
        "--dsn",
        "-d",
        metavar="DSN",
        help="A database name, connection string or URI. Default: the PG* variables, as for psql.",
    ),
]
Format = Annotated[
    OutputFormat, typer.Option("--format", case_sensitive=False, help="How to print the result.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")]

Release = Annotated[str, typer.Argument(metavar="RELEASE", help="The name of a release.")]
Table = Annotated[str, typer.Argument(metavar="TABLE", help="The source, as SQL names it: sales.orders.")]

Through = Annotated[
    str | None,
    typer.Option("--through", metavar="TIME", help="Close only the periods that end by then: 2013-07-01."),
]

Buckets = Annotated[
    int | None,
    typer.Option(
        "--buckets", metavar="N", help="How many buckets. Default: up to 50. Categories get one each."
    ),
]
Filter = Annotated[
    str | None,
    typer.Option("--filter", metavar="JSON", help='Count only matching rows: \'{"origin": "JFK"}\'.'),
]
Confidence = Annotated[
    float, typer.Option("--confidence", metavar="P", help="How often an interval holds the true count.")
]


def bad_option(message: str, hint: str) -> Exception:
    from overlook_pg.errors import InvalidArgument

    return InvalidArgument(message, hint)


def exact_number(text: str, option: str, example: str) -> Decimal:
    from overlook_core.errors import spelled_out

    if not re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?\s*", text, re.ASCII):
        raise bad_option(f"{option} cannot be {spelled_out(text)}", f"Give a number, such as {example}.")
    return Decimal(text)


def listed_names(text: str, option: str, noun: str) -> list[str]:
    """A,B as typed. A name that has a comma stands in double quotes, and keeps them."""
    if not (names := [name.strip() for name in re.findall(r'(?:"[^"]*"|[^,])+', text) if name.strip()]):
        raise bad_option(f"{option} names no {noun}", "Give names with commas between: A,B.")
    return names


def unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if len(name) > 2 and name[0] == name[-1] == '"' else name


def filter_text(filter: str | None) -> str | None:
    """The filter as strict JSON. PostgreSQL would keep only the last of two conditions on one column."""
    from overlook_pg.curator.json_text import compact_json
    from overlook_pg.curator.typed_json import BadJson, parse_json
    from overlook_pg.errors import InvalidArgument

    try:
        return None if filter is None else compact_json(parse_json(filter))
    except BadJson as error:
        example = """In a shell: --filter '{"origin": "JFK", "hour": {">=": 6, "<": 12}}'"""
        raise InvalidArgument(f"--filter, {error}", f"{error.hint} {example}") from None
