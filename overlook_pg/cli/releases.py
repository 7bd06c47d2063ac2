"""The life of a release: `overlook readers`, `budget` and `retract`."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat, Release, Table, Yes, exact_number
from overlook_pg.cli.output import print_rows, progress, say, warn
from overlook_pg.cli.reports import cost_text, delta_text, number
from overlook_pg.cli.session import confirm, connected_to_current, is_curator

if TYPE_CHECKING:
    from overlook_pg.curator.published import Budget
    from overlook_pg.curator.source import Source
    from overlook_pg.database import Connection


def readers(
    release: Release,
    roles: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ROLE]...", help="The roles that may read it from now on, in place of today's."
        ),
    ] = None,
    everyone: Annotated[bool, typer.Option("--everyone", help="Open it to every analyst.")] = False,
    nobody: Annotated[bool, typer.Option("--nobody", help="Close it to every analyst.")] = False,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Show or set which analysts may read a release."""
    from overlook_pg.client import Client
    from overlook_pg.curator.published import published_release
    from overlook_pg.errors import InvalidArgument

    if (choices := bool(roles) + everyone + nobody) > 1:
        raise InvalidArgument("roles, --everyone and --nobody exclude each other", "Give one of them.")
    with connected_to_current(dsn) as connection:
        if choices:
            Client(connection).set_readers(release, None if everyone else roles or [])
        found = published_release(connection, release)["readers"]
    if format == OutputFormat.TABLE:
        say(readers_line(release, found))
    else:
        print_rows(["release", "readers"], [[release, found]], format)


def budget(
    table: Table,
    limit: Annotated[
        str | None,
        typer.Option("--limit", metavar="EPSILON", help="Set the total that the table's releases may spend."),
    ] = None,
    pool: Annotated[
        str | None,
        typer.Option("--pool", metavar="NAME", help="Share one budget with the other tables of this pool."),
    ] = None,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Show or set how much epsilon a table's releases may spend."""
    from overlook_pg.client import Client
    from overlook_pg.curator.published import budget_of
    from overlook_pg.curator.source import find_source

    wanted = None if limit is None else exact_number(limit, "--limit", "2.5")
    with connected_to_current(dsn) as connection:
        source = find_source(connection, table)
        if wanted is None and pool is not None:
            wanted = _budget_of_pool(connection, pool)
        if wanted is not None:
            Client(connection).set_budget(source.qualified, wanted, pool=pool)
        state = budget_of(connection, source)
        warn_of_namesakes(connection, source)
        if format != OutputFormat.TABLE:
            row = [source.qualified, *(state or (None, 0, None, 0, None))]
            print_rows(["source", "budget", "spent", "remaining", "delta_spent", "pool"], [row], format)
        elif state is None and not is_curator(connection):
            say(f"{source.qualified} has no budget that you may see.")
        elif state is None:
            say(f"{source.qualified} has no budget yet. Its first release sets one, or --limit does.")
        else:
            _print_account(connection, source, state)


def _budget_of_pool(connection: "Connection", pool: str) -> Decimal:
    from overlook_pg.errors import InvalidArgument

    found = connection.execute("SELECT budget FROM overlook.budgets WHERE pool = %s", [pool]).fetchone()
    if found is None:
        raise InvalidArgument(f'there is no pool "{pool}" yet', "To start it, give its budget with --limit.")
    return Decimal(found[0])


def _print_account(connection: "Connection", source: "Source", state: "Budget") -> None:
    own = {"source": source.qualified, "pool": state.pool}
    holder = source.qualified
    if state.pool:
        members = connection.execute(
            "SELECT source FROM overlook.budgets WHERE pool = %(pool)s ORDER BY 1", own
        )
        holder = f'The pool "{state.pool}" ({", ".join(name for (name,) in members)})'
    say("{}: budget {}, spent {}, remaining {}.".format(holder, *map(number, state[:3])))
    if state.delta_spent:
        say(f"Its releases' delta adds up to {delta_text(state.delta_spent)}.")
    ledger = connection.execute(
        """SELECT release, source, epsilon, delta, unit,
                  published_at::timestamp(0), published_by, retracted_at::timestamp(0), retracted_by
           FROM overlook.ledger WHERE source = %(source)s OR pool = %(pool)s ORDER BY entry""",
        own,
    ).fetchall()
    if ledger:
        header = ["release", "source", "epsilon", "delta", "unit", "published", "by", "retracted", "by"]
        rows = [header, *([*row[:3], delta_text(row[3]), *row[4:]] for row in ledger)]
        header, *rows = [row if state.pool else [row[0], *row[2:]] for row in rows]
        say()
        print_rows(header, rows)
    changes = connection.execute(
        """SELECT budget, recorded_at::timestamp(0), curator FROM overlook.history
           WHERE source = %(source)s AND action = 'set_budget' ORDER BY entry""",
        own,
    ).fetchall()
    if changes:
        say()
        print_rows(["budget", "set", "by"], changes)


def retract(release: Release, yes: Yes = False, dsn: Dsn = None) -> None:
    """Destroy a release's key and counts. This refunds nothing."""
    from overlook_pg.client import Client
    from overlook_pg.curator.published import published_release

    with connected_to_current(dsn) as connection:
        found = published_release(connection, release)
        spent = f"The cost of {cost_text(found['epsilon'], found['delta'])} stays spent."
        before = _dependents(connection, release)
        also = f" This also drops: {', '.join(before)}." if before else ""
        confirm(f'Destroy the release "{release}" of {found["source"]} for good?{also} {spent}', yes)
        # The server's warnings then name what went, and what is in use and goes later.
        with progress(f"Retracting {release}"):
            Client(connection).retract(release)
    say(f'Retracted "{release}". {spent}')


def _dependents(connection: "Connection", release: str) -> list[str]:
    found = connection.execute("SELECT kind, name FROM overlook.dependents(%s)", [release])
    return [f"{kind} {name}" for kind, name in found]


def readers_line(release: str, roles: list[str] | None) -> str:
    if roles is None:
        return f'Every analyst may read "{release}".'
    if not roles:
        return f'No analyst may read "{release}".'
    return f'Only analysts in these roles may read "{release}": {", ".join(roles)}.'


def warn_of_namesakes(connection: "Connection", source: "Source") -> None:
    """A table that is dropped and loaded again starts a new budget, most likely for the same people."""
    [(spent,)] = connection.execute(
        "SELECT sum(spent) FROM overlook.budgets WHERE source = %s AND relation IS NULL", [source.qualified]
    )
    if spent:
        warn(
            f"a dropped table of the same name spent epsilon {number(spent)}, which this budget leaves out. "
            "If it held the same people, add that to their total."
        )
