"""`overlook policy`: draft, check, import and show policies."""

from pathlib import Path
from typing import Annotated, Any

import typer

from overlook_pg.cli import automatic, reports
from overlook_pg.cli.options import Dsn, Format, OutputFormat, Release, Table
from overlook_pg.cli.output import note, print_json, print_rows, progress, say, warn
from overlook_pg.cli.policy_input import read_document, read_finished_policy
from overlook_pg.cli.session import Notices, connected

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the policy to this file.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output file if it exists.")]


def init(
    table: Table,
    from_data: Annotated[
        bool, typer.Option("--from-data", help="Propose ranges and categories from the rows. Not private.")
    ] = False,
    person: Annotated[
        str | None, typer.Option("--person", metavar="COLUMN", help="The column that tells people apart.")
    ] = None,
    output: Output = None,
    force: Force = False,
    dsn: Dsn = None,
) -> None:
    """Draft a policy from a table's types and constraints."""
    from overlook_pg.curator.draft import draft_policy
    from overlook_pg.curator.unfilled import FILL_IN
    from overlook_pg.curator.wording import some_of

    _require_free(output, force)
    with connected(dsn, installed=False) as connection, progress(f"Reading {table}"):
        draft = draft_policy(connection, table, from_data, person)
    _deliver(draft.policy, output)
    for remark in draft.notes:
        note(remark)
    if draft.unfilled:
        note(f'Replace each "{FILL_IN}" text, or remove its column: {some_of(draft.unfilled)}.')


def check(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The policy, or - for standard input.")],
    table: Annotated[
        str | None,
        typer.Option("--table", metavar="TABLE", help="Also count the rows of TABLE that miss the cells."),
    ] = None,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Show what a policy costs, and the intervals to expect."""
    from overlook_pg.curator.automatic import try_policy
    from overlook_pg.curator.checking import check_without_source, measure_fit
    from overlook_pg.curator.source import find_source

    policy, fit, notices = read_finished_policy(file), None, Notices()
    if table is None:
        report = check_without_source(policy)
    else:
        with connected(dsn, notices=notices) as connection, progress(f"Reading {table}"):
            source = find_source(connection, table)
            report = try_policy(connection, source, policy)
            fit = measure_fit(connection, source, policy)
        if report.get("discovery"):
            report["warnings"].append(automatic.UNPAID)

    if format == OutputFormat.JSON:
        print_json(report | ({"source": fit} if fit else {}))
    elif format == OutputFormat.CSV:
        print_rows(reports.SYNOPSIS_FIELDS, reports.synopsis_rows(report), format)
    elif "auto" in report and not fit:
        for line in [*automatic.plan_lines(report), "--table shows what would be found, and spends nothing."]:
            say(line)
    else:
        remarks = reports.fit_lines(report, fit) if fit else ["The types are guesses. --table checks them."]
        remarks += automatic.discovery_lines(report)
        for line in [*reports.column_lines(report, fit), "", *remarks, "", *reports.cost_lines(report)]:
            say(line)
    notices.warn_of(report["warnings"])


def import_hillview(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Hillview's privacy_metadata.json.")],
    table: Annotated[
        str | None,
        typer.Option("--table", metavar="TABLE", help="Take the columns' types from TABLE. Dates need this."),
    ] = None,
    output: Output = None,
    force: Force = False,
    dsn: Dsn = None,
) -> None:
    """Convert a Hillview policy, and show what it really costs."""
    from overlook_pg.curator.checking import check_without_source
    from overlook_pg.curator.hillview import convert
    from overlook_pg.curator.json_text import compact_json
    from overlook_pg.curator.source import columns_of, find_source

    _require_free(output, force)
    metadata, columns = read_document(file), None
    if table is not None:
        with connected(dsn, installed=False) as connection:
            columns = columns_of(connection, find_source(connection, table))
    converted = convert(metadata, columns)
    report = check_without_source(compact_json(converted.policy))
    _deliver(converted.policy, output)
    note("Hillview releases every column and every pair of columns, and their costs add up:")
    for line in converted.costs:
        note(f"  {line}")
    note(reports.total_line(report))
    for warning in [*converted.warnings, *report["warnings"]]:
        warn(warning)


def show(release: Release, dsn: Dsn = None, format: Format = OutputFormat.TABLE) -> None:
    """Show a release's policy. --format json prints it as a policy file."""
    from overlook_pg.curator.published import published_release

    with connected(dsn) as connection:
        report = published_release(connection, release)
    if format == OutputFormat.JSON:
        print_json(report["policy"])
    elif format == OutputFormat.CSV:
        print_rows(reports.SYNOPSIS_FIELDS, reports.synopsis_rows(report), format)
    else:
        origin = "Release {release} of {source}, published by {published_by} on {published_at:%Y-%m-%d}."
        for line in [
            origin.format(**report),
            *([reports.freshness(report)] if report["growth"] else []),
            "",
            *reports.column_lines(report),
            *automatic.discovery_lines(report),
            "",
            *reports.cost_lines(report),
        ]:
            say(line)


def _require_free(output: Path | None, force: bool) -> None:
    from overlook_pg.errors import OverlookError

    if output and output.exists() and not force:
        raise OverlookError(f"{output} already exists", "Choose another name, or add --force to replace it.")


def _deliver(policy: dict[str, Any], output: Path | None) -> None:
    from overlook_pg.curator.json_text import dump_json
    from overlook_pg.curator.policy_file import write_policy

    if output is None or str(output) == "-":
        print_json(policy)
    else:
        write_policy(output, dump_json(policy))
        note(f"Wrote {output}.")
