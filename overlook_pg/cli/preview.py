"""`overlook preview`: true against noisy counts, before anything is spent."""

from decimal import Context, Decimal
from typing import Annotated, Any

import typer

from overlook_pg.cli import automatic, options, reports
from overlook_pg.cli.bars import print_histogram
from overlook_pg.cli.options import OutputFormat
from overlook_pg.cli.output import note, print_rows, progress, say
from overlook_pg.cli.session import Notices, connected
from overlook_pg.rounding import rounded

Rows = list[dict[str, Any]]

_COUNTS = ["true_count", "count", "ci_low", "ci_high"]
_MOMENTS = [
    *("true_count", "true_sum", "sum", "sum_ci_low", "sum_ci_high"),
    *("true_mean", "mean", "mean_ci_low", "mean_ci_high"),
]
_BUCKET = ["bucket", "label", "low", "high"]


def preview(
    table: options.Table,
    policy_file: automatic.PolicyFile = None,
    epsilon: automatic.Epsilon = None,
    delta: automatic.Delta = None,
    person: automatic.Person = None,
    published_columns: automatic.Columns = None,
    together: automatic.Together = None,
    grow: automatic.Grow = None,
    period: automatic.Period = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="COLUMN", help="Show this column. Repeatable. Default: all."),
    ] = None,
    by: Annotated[
        str | None, typer.Option("--by", metavar="COLUMN", help="Show the pairs with this second column.")
    ] = None,
    measure: Annotated[
        str | None,
        typer.Option("--measure", metavar="COLUMN", help="Show this measure's means in place of counts."),
    ] = None,
    buckets: options.Buckets = None,
    filter: options.Filter = None,
    confidence: options.Confidence = 0.99,
    dsn: options.Dsn = None,
    format: options.Format = OutputFormat.TABLE,
) -> None:
    """Compare true and noisy counts under a policy that is given or found. This spends nothing."""
    from overlook_pg.curator.automatic import try_policy
    from overlook_pg.curator.checking import measure_fit, preview_counts, previewable
    from overlook_pg.curator.source import find_source

    epsilon = "1" if epsilon is None and policy_file is None else epsilon
    wishes = automatic.Wishes(epsilon, delta, person, published_columns, together, grow, period)
    written, notices, condition = wishes.read(policy_file), Notices(), options.filter_text(filter)
    with connected(dsn, notices=notices) as connection, progress(f"Reading {table}") as step:
        source = find_source(connection, table)
        policy = written or wishes.policy(connection, source)
        report = try_policy(connection, source, policy)
        fit = measure_fit(connection, source, policy) if format == OutputFormat.TABLE else None
        overall = [None] if measure is not None and by is None else []
        wanted: list[str | None] = [*overall, *previewable(report, by, condition, measure)]
        charts: dict[str | None, Rows] = {}
        for column in columns or wanted:
            step(f"Counting {column or measure}")
            charts[column] = preview_counts(
                connection, source, policy, column, by, buckets, condition, confidence, measure
            )

    if fit is None:
        _print_data(charts, by, _COUNTS if measure is None else _MOMENTS, format)
    else:
        for column, rows in charts.items():
            labelled = [row | {"label": _joined(row["x_label"], row["y_label"])} for row in rows]
            if measure is None:
                _print_counts(labelled, _joined(column, by), confidence)
            else:
                _print_means(labelled, _joined(column, by), measure)
        if measure is not None:
            say(f"True means are of the clamped values. +/- is the {confidence * 100:g}% interval.")
            say()
        for line in [*reports.column_lines(report, fit), "", *reports.fit_lines(report, fit)]:
            say(line)
        for line in [*automatic.discovery_lines(report), reports.total_line(report)]:
            say(line)
    notices.warn_of([*report["warnings"], *automatic.people_warnings(report)])
    note("Nothing was spent. Keep these true counts from analysts.")


def _joined(x: str | None, y: str | None) -> str:
    return " / ".join(each for each in (x, y) if each is not None)


def _print_counts(rows: Rows, heading: str, confidence: float) -> None:
    print_histogram(rows, heading, confidence)
    filled = [row for row in rows if row["true_count"]]
    clear = sum(row["true_count"] > row["ci_high"] - row["count"] for row in filled)
    say(f"Of {len(filled):,} buckets that hold rows, {clear:,} hold more than their margin.")
    say()


def _print_means(rows: Rows, heading: str, measure: str) -> None:
    filled = [row for row in rows if row["true_count"] or row["mean"] is not None]
    print_rows(
        [heading, "true_count", "true_mean", f"mean of {measure}", "+/-"],
        [[row["label"] if heading else "all rows", row["true_count"], *_means(row)] for row in filled],
    )
    if hidden := sum(row["mean"] is None for row in filled):
        say(f"Of {len(filled):,} buckets that hold values, {hidden:,} hold too few to have a mean.")
    say()


def _means(row: dict[str, Any]) -> list[Decimal | None]:
    true = None if row["true_mean"] is None else Decimal(row["true_mean"])
    if row["mean"] is None:
        return [true and Context(prec=3).plus(true), None, None]
    noisy = rounded(row["mean"], row["mean_ci_low"], row["mean_ci_high"])
    return [true and true.quantize(noisy.value, context=Context(prec=1000)), noisy.value, noisy.margin]


def _print_data(
    charts: dict[str | None, Rows], by: str | None, values: list[str], format: OutputFormat
) -> None:
    fields = [f"{axis}_{field}" for axis in ("xy" if by else "x") for field in _BUCKET] + values
    header = fields if by else _BUCKET + values
    rows = [[column, *(row[field] for field in fields)] for column, chart in charts.items() for row in chart]
    print_rows(["column", *header], rows, format)
