"""`overlook sql` and `overlook export`."""

from typing import Annotated, Literal

import typer

from overlook_pg.cli.answering import Request, answer
from overlook_pg.cli.options import Confidence, Dsn, Format, OutputFormat, Release, listed_names, unquoted
from overlook_pg.cli.output import note, print_rows, progress, warn
from overlook_pg.cli.session import open_asking_for_password


def sql(
    query: Annotated[
        str, typer.Argument(metavar="QUERY", help="One SELECT, or - to read it from standard input.")
    ],
    explain: Annotated[
        bool, typer.Option("--explain", help="Print the rewritten SQL in place of its rows.")
    ] = False,
    empty_groups: Annotated[
        Literal["hide", "last", "keep"] | None,
        typer.Option(
            "--empty-groups",
            help="Groups that noise could explain: hide them, list them last, or keep them in subqueries too."
            " Default: hide in a table, and otherwise last.",
        ),
    ] = None,
    confidence: Confidence = 0.99,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Answer the SQL you would write on the raw table, with noisy counts and their intervals."""
    answer(Request(query, dsn, format, explain, empty_groups, confidence))


def export(
    release: Release,
    to: Annotated[
        str, typer.Option("--to", metavar="DSN", help="The database to write in. It needs no overlook-pg.")
    ],
    schema: Annotated[
        str | None,
        typer.Option(
            "--schema", metavar="NAME", help="Created if need be. Default: the target's current schema."
        ),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite an earlier export, and tables of the same names.")
    ] = False,
    columns: Annotated[
        list[str] | None,
        typer.Option("--columns", metavar="A,B", help="Also export these columns together. May be repeated."),
    ] = None,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Write a release's noisy counts, measures and policy as ordinary tables in another database."""
    from overlook_pg.errors import InvalidArgument
    from overlook_pg.export import export_release

    if not to.strip():
        raise InvalidArgument("--to is empty", "Give a database name, a connection string or a URI.")
    sets = [list(map(unquoted, listed_names(each, "--columns", "column"))) for each in columns or ()]
    with (
        open_asking_for_password(dsn) as source,
        open_asking_for_password(to) as target,
        progress("Exporting") as step,
    ):
        done = export_release(
            source, release, target, schema, replace, lambda table: step(f"Exporting {table}"), sets
        )
    print_rows(
        ["schema", "table", "rows"], [(done.schema, *each) for each in done.rows_by_table.items()], format
    )
    for names in done.left_out:
        warn(f"the synopsis of {', '.join(names)} has too many cells for a table, and was left out.")
    if gone := [name for name in done.dropped if name not in done.rows_by_table]:
        warn(f"dropped {', '.join(gone)}, which only an earlier export had. Give any --columns each time.")
    if remade := [name for name in done.dropped if name in done.rows_by_table]:
        warn(f"the columns of {', '.join(remade)} changed, so any grants on them are gone.")
    if done.unasked and not sets:
        note(f"{done.unasked:,} more sets of columns were published together. --columns A,B exports one.")
