"""`overlook histogram`: a private histogram in the terminal."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from overlook_pg.cli.bars import print_histogram, print_measure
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

if TYPE_CHECKING:
    from overlook_pg.client import Result

Mean = Annotated[
    str | None, typer.Option("--mean", metavar="MEASURE", help="Show this measure's mean, not the count.")
]
Sum = Annotated[
    str | None, typer.Option("--sum", metavar="MEASURE", help="Show this measure's sum, not the count.")
]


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
    mean: Mean = None,
    sum: Sum = None,
    confidence: Confidence = 0.99,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Draw a private histogram, with its intervals."""
    from overlook_pg.client import Client
    from overlook_pg.web.analyst.questions import along_x

    chosen = chosen_measure(mean, sum)
    cuts = None if edges is None else [edge.strip() for edge in edges.split(",")]
    with connected(dsn) as connection, progress("Counting"):
        client, conditions = Client(connection), filter_text(filter)
        if chosen is None:
            result: Result = client.histogram(
                release,
                column,
                buckets,
                low=low,
                high=high,
                edges=cuts,
                filter=conditions,
                confidence=confidence,
            )
        else:
            result = client.measure_buckets(
                release,
                chosen[1],
                column,
                x_buckets=buckets,
                x_edges=cuts,
                filter=_within(conditions, column, low, high),
                confidence=confidence,
            )
            result = along_x(result)
    if format != OutputFormat.TABLE:
        print_rows(result.columns, result.rows, format)
    elif chosen is None:
        print_histogram(result.to_dicts(), column, confidence)
    else:
        print_measure(result.to_dicts(), column, *chosen, confidence)


def chosen_measure(mean: str | None, sum: str | None) -> tuple[Literal["mean", "sum"], str] | None:
    from overlook_pg.errors import InvalidArgument

    if mean is not None and sum is not None:
        raise InvalidArgument("--mean and --sum cannot both be given", "Leave one out.")
    return ("mean", mean) if mean is not None else None if sum is None else ("sum", sum)


def _within(
    filter: str | None, column: str, low: str | None, high: str | None
) -> str | dict[str, Any] | None:
    """overlook.measure_buckets takes its range from the filter."""
    from overlook_pg.curator.typed_json import parse_json
    from overlook_pg.errors import InvalidArgument

    ends = {sign: end for sign, end in [(">=", low), ("<", high)] if end is not None}
    given = parse_json(filter or "{}")
    if not ends or not isinstance(given, dict):
        return filter
    if column in given:
        raise InvalidArgument(
            "--filter and --low or --high both limit the column", "Put the range in --filter."
        )
    return given | {column: ends}
