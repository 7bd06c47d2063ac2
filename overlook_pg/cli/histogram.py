"""`overlook histogram`: a private histogram in the terminal."""

from typing import Annotated

import typer

from overlook_pg.cli.bars import print_histogram
from overlook_pg.cli.options import (
    Buckets,
    Confidence,
    Dsn,
    Filter,
    Format,
    OutputFormat,
    Release,
    filter_text,
)
from overlook_pg.cli.output import print_rows, progress
from overlook_pg.cli.session import connected


def histogram(
    release: Release,
    column: Annotated[str, typer.Argument(metavar="COLUMN", help="A column of the release.")],
    buckets: Buckets = None,
    low: Annotated[str | None, typer.Option("--low", metavar="VALUE", help="Start here.")] = None,
    high: Annotated[str | None, typer.Option("--high", metavar="VALUE", help="End just before this.")] = None,
    edges: Annotated[
        str | None, typer.Option("--edges", metavar="A,B,C", help="The buckets' own edges, in rising order.")
    ] = None,
    filter: Filter = None,
    confidence: Confidence = 0.99,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Draw a private histogram, with its intervals."""
    from overlook_pg.client import Client

    with connected(dsn) as connection, progress("Counting"):
        result = Client(connection).histogram(
            release,
            column,
            buckets,
            low=low,
            high=high,
            edges=None if edges is None else [edge.strip() for edge in edges.split(",")],
            filter=filter_text(filter),
            confidence=confidence,
        )
    if format == OutputFormat.TABLE:
        print_histogram(result.to_dicts(), column, confidence)
    else:
        print_rows(result.columns, result.rows, format)
