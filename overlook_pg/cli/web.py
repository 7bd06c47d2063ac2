"""`overlook serve`, `overlook curate` and `overlook plot`."""

import re
import signal
import threading
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Annotated

import typer

from overlook_pg.cli.histogram import Mean, Sum, chosen_measure
from overlook_pg.cli.options import Dsn, Filter, Release, Table
from overlook_pg.cli.output import note, say

Port = Annotated[
    int,
    typer.Option("--port", metavar="N", min=0, max=65535, help="The loopback port. 0 takes any free one."),
]


def serve(port: Port = 8610, dsn: Dsn = None) -> None:
    """Serve the analyst's page, with a login that is only an analyst."""
    from overlook_pg.web import serving

    _until_stopped(serving(dsn, port), "The analyst's page is at this address. Ctrl-C stops it.")


def curate(
    table: Table,
    policy: Annotated[
        Path | None,
        typer.Option(
            "--policy", metavar="FILE", help="The policy to edit or start. Default: TABLE.policy.json."
        ),
    ] = None,
    port: Port = 0,
    dsn: Dsn = None,
) -> None:
    """Tune a policy in the browser, against true counts, and publish it."""
    from overlook_pg.web import curating

    stem = re.sub(r"[^\w.-]+", "_", table).strip("_.-")
    page = curating(dsn, table, policy or Path(f"{stem}.policy.json"), port)
    _until_stopped(page, "This page shows true counts, so keep its address to yourself. Ctrl-C stops it.")


def plot(
    release: Release,
    column: Annotated[str, typer.Argument(metavar="COLUMN", help="The column along the x axis.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Ends in .png, .svg or .html.")
    ],
    second: Annotated[
        str | None, typer.Argument(metavar="[COLUMN]", help="A second column makes a heat map.")
    ] = None,
    by: Annotated[
        str | None, typer.Option("--by", metavar="COLUMN", help="One panel for each bucket of this column.")
    ] = None,
    filter: Filter = None,
    buckets: Annotated[
        int | None,
        typer.Option(
            "--buckets",
            metavar="N",
            min=2,
            max=50,
            help="At most this many an axis. Default: as many as the noise allows.",
        ),
    ] = None,
    pie: Annotated[bool, typer.Option("--pie", help="Draw one column as a pie.")] = False,
    log: Annotated[bool, typer.Option("--log", help="Put the counts on a log scale.")] = False,
    mean: Mean = None,
    sum: Sum = None,
    whole: Annotated[
        bool, typer.Option("--whole", help="Draw each column's whole range, with its empty tails.")
    ] = False,
    dsn: Dsn = None,
) -> None:
    """Draw a histogram, pie, heat map or trellis into a file."""
    from overlook_pg.web.analyst.plotting import parse_filter, plot_to_file

    view = {"release": release, "x": column, "y": second, "by": by, "pie": pie, "log": log, "whole": whole}
    if chosen := chosen_measure(mean, sum):
        view |= {"statistic": chosen[0], "measure": chosen[1]}
    for remark in plot_to_file(
        dsn, view | {"filter": parse_filter(filter), "buckets": buckets or "auto"}, output
    ):
        note(remark)
    say(f"Wrote {output}")


def _until_stopped(page: AbstractContextManager[str], explanation: str) -> None:
    with page as address, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        say(address)
        note(explanation)
        threading.Event().wait()
