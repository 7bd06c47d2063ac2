"""Arguments and options that several commands share."""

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
