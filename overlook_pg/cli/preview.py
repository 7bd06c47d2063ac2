"""`overlook preview`: true against noisy counts, before anything is spent."""

from typing import Annotated, Any

import typer

from overlook_pg.cli import options, reports
from overlook_pg.cli.bars import print_histogram
from overlook_pg.cli.options import OutputFormat
from overlook_pg.cli.output import note, print_rows, progress, say
from overlook_pg.cli.policy_input import read_finished_policy
from overlook_pg.cli.session import Notices, connected

_COUNTS = ["true_count", "count", "ci_low", "ci_high"]
_BUCKET = ["bucket", "label", "low", "high"]


def preview(
    table: options.Table,
    policy_file: options.PolicyFile,
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="COLUMN", help="Show this column. Repeatable. Default: all."),
    ] = None,
    by: Annotated[
        str | None, typer.Option("--by", metavar="COLUMN", help="Show the pairs with this second column.")
    ] = None,
    buckets: options.Buckets = None,
    filter: options.Filter = None,
    confidence: options.Confidence = 0.99,
    dsn: options.Dsn = None,
    format: options.Format = OutputFormat.TABLE,
) -> None:
    """Compare true and noisy counts under a policy. This spends nothing."""
    from overlook_pg.curator.checking import check_policy, measure_fit, preview_counts, previewable
    from overlook_pg.curator.source import find_source

    policy, notices, condition = read_finished_policy(policy_file), Notices(), options.filter_text(filter)
    with connected(dsn, notices=notices) as connection, progress(f"Reading {table}") as step:
        source = find_source(connection, table)
        report = check_policy(connection, source, policy)
        fit = measure_fit(connection, source, policy) if format == OutputFormat.TABLE else None
        charts = {}
        for column in columns or previewable(report, by, condition):
            step(f"Counting {column}")
            charts[column] = preview_counts(
                connection, source, policy, column, by, buckets, condition, confidence
            )

    if fit is None:
        _print_data(charts, by, format)
    else:
        for column, rows in charts.items():
            _print_chart(column, by, rows, confidence)
        for line in [*reports.column_lines(report, fit), "", *reports.fit_lines(report, fit)]:
            say(line)
        say(reports.total_line(report))
    notices.warn_of(report["warnings"])
    note("Nothing was spent. Keep these true counts from analysts.")


def _print_chart(column: str, by: str | None, rows: list[dict[str, Any]], confidence: float) -> None:
    labelled = [row | {"label": row["x_label"] + (f" / {row['y_label']}" if by else "")} for row in rows]
    print_histogram(labelled, f"{column} / {by}" if by else column, confidence)
    filled = [row for row in rows if row["true_count"]]
    clear = sum(row["true_count"] > row["ci_high"] - row["count"] for row in filled)
    say(f"Of {len(filled):,} buckets that hold rows, {clear:,} hold more than their margin.")
    say()


def _print_data(charts: dict[str, list[dict[str, Any]]], by: str | None, format: OutputFormat) -> None:
    fields = [f"{axis}_{field}" for axis in ("xy" if by else "x") for field in _BUCKET] + _COUNTS
    header = fields if by else _BUCKET + _COUNTS
    rows = [[column, *(row[field] for field in fields)] for column, chart in charts.items() for row in chart]
    print_rows(["column", *header], rows, format)
