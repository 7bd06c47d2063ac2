"""`overlook attach`."""

from typing import Annotated

import typer

from overlook_pg.cli.options import Dsn
from overlook_pg.cli.output import note, progress, say
from overlook_pg.cli.session import connected, open_asking_for_password


def attach(
    context: typer.Context,
    far: Annotated[
        str,
        typer.Argument(metavar="DSN", help="The far server, with a login that may SELECT from the table."),
    ],
    table: Annotated[str, typer.Argument(metavar="TABLE", help="The table or view there: sales.orders.")],
    name: Annotated[
        str | None,
        typer.Option("--as", metavar="NAME", help="Its name here. Default: the same, in the current schema."),
    ] = None,
    curator: Annotated[
        str | None, typer.Option("--curator", metavar="ROLE", help="Let this curator read and publish it.")
    ] = None,
    dsn: Dsn = None,
) -> None:
    """Make a table on another PostgreSQL server a source here. Nothing is installed there."""
    from overlook_pg import attach as attaching
    from overlook_pg.database import may_hold_password
    from overlook_pg.errors import InvalidArgument

    if context.args or may_hold_password(table):
        raise InvalidArgument(
            "attach takes a DSN, and then one table",
            'Put the DSN in quotes: overlook attach "host=db user=reader dbname=shop" orders',
        )
    far = attaching.far_dsn(far)
    with connected(dsn) as here:
        attaching.require_superuser(here)
        with open_asking_for_password(far) as there:
            described = attaching.describe(there, far, table)
        with progress("Attaching"):
            done = attaching.attach(here, described, name, curator)
    say(f"Attached {done.table}, through the foreign server {done.server}.")
    for remark in done.notes:
        note(f"Note: {remark}")
