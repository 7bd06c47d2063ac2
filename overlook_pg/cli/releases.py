"""The life of a release: `overlook publish`, `readers`, `budget` and `retract`."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat, PolicyFile, Release, Table, Yes
from overlook_pg.cli.output import note, print_rows, progress, say, warn
from overlook_pg.cli.policy_input import read_finished_policy
from overlook_pg.cli.reports import cost_lines, number
from overlook_pg.cli.session import Notices, confirm, connected

if TYPE_CHECKING:
    from overlook_pg.curator.source import Source
    from overlook_pg.database import Connection


def publish(
    table: Table,
    policy_file: PolicyFile,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="RELEASE", help="The release's name. Default: the table's."),
    ] = None,
    readers: Annotated[
        str | None,
        typer.Option("--readers", metavar="A,B", help="The roles that may read it. Default: every analyst."),
    ] = None,
    yes: Yes = False,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Publish a table under a policy. This spends its epsilon for good."""
    from overlook_pg.curator.checking import check_policy
    from overlook_pg.curator.source import find_source

    policy, notices = read_finished_policy(policy_file), Notices()
    with _connected(dsn, notices=notices) as connection:
        source = find_source(connection, table)
        release = source.name if name is None else name
        report = check_policy(connection, source, policy)
        epsilon = Decimal(report["epsilon"])
        _require_usable_name(connection, release)
        roles = None if readers is None else _existing_roles(connection, readers)
        for line in [*cost_lines(report), _budget_line(connection, source, epsilon)]:
            note(line)
        if roles is not None:
            note(_readers_line(release, roles))
        notices.warn_of(report["warnings"])
        _warn_of_namesakes(connection, source)
        confirm(f'Publish {source.qualified} as "{release}"? This cannot be undone.', yes)
        # In a transaction of its own, a publish whose client is killed commits nothing.
        with progress(f"Publishing {source.qualified}"), connection.transaction():
            connection.execute(
                "SELECT overlook.publish(%s, %s, %s, readers => %s::text[])",
                [release, source.qualified, policy, roles],
            )
    if format == OutputFormat.TABLE:
        say(f'Published {source.qualified} as the release "{release}", for epsilon {number(epsilon)}.')
        note("Run `overlook audit` to check that analysts cannot get around it.")
    else:
        print_rows(["release", "source", "epsilon"], [[release, source.qualified, epsilon]], format)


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
    from overlook_pg.curator.published import published_release
    from overlook_pg.errors import InvalidArgument

    if (choices := bool(roles) + everyone + nobody) > 1:
        raise InvalidArgument("roles, --everyone and --nobody exclude each other", "Give one of them.")
    with _connected(dsn) as connection:
        if choices:
            wanted = None if everyone else roles or []
            connection.execute("SELECT overlook.set_readers(%s, %s::text[])", [release, wanted])
        found = published_release(connection, release)["readers"]
    if format == OutputFormat.TABLE:
        say(_readers_line(release, found))
    else:
        print_rows(["release", "readers"], [[release, found]], format)


def budget(
    table: Table,
    limit: Annotated[
        str | None,
        typer.Option("--limit", metavar="EPSILON", help="Set the total that the table's releases may spend."),
    ] = None,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Show or set how much epsilon a table's releases may spend."""
    from overlook_pg.curator.published import budget_of
    from overlook_pg.curator.source import find_source

    wanted = None if limit is None else _epsilon(limit)
    with _connected(dsn) as connection:
        source = find_source(connection, table)
        if wanted is not None:
            connection.execute("SELECT overlook.set_budget(%s, %s)", [source.qualified, wanted])
        state = budget_of(connection, source)
        _warn_of_namesakes(connection, source)
        ledger = connection.execute(
            """SELECT release, epsilon, published_at::timestamp(0), published_by,
                      retracted_at::timestamp(0), retracted_by
               FROM overlook.ledger WHERE source = %s ORDER BY entry""",
            [source.qualified],
        ).fetchall()
        changes = connection.execute(
            """SELECT budget, recorded_at::timestamp(0), curator FROM overlook.history
               WHERE source = %s AND action = 'set_budget' ORDER BY entry""",
            [source.qualified],
        ).fetchall()

    if format != OutputFormat.TABLE:
        row = [source.qualified, *(state or (None, 0, None))]
        print_rows(["source", "budget", "spent", "remaining"], [row], format)
    elif state is None:
        say(f"{source.qualified} has no budget yet. Its first release sets one, or --limit does.")
    else:
        say("{}: budget {}, spent {}, remaining {}.".format(source.qualified, *map(number, state)))
        if ledger:
            say()
            print_rows(["release", "epsilon", "published", "by", "retracted", "by"], ledger)
        if changes:
            say()
            print_rows(["budget", "set", "by"], changes)


def retract(release: Release, yes: Yes = False, dsn: Dsn = None) -> None:
    """Destroy a release's key and counts. This refunds nothing."""
    from overlook_pg.curator.published import published_release

    with _connected(dsn) as connection:
        found = published_release(connection, release)
        spent = f"The epsilon of {number(found['epsilon'])} stays spent."
        before = _dependents(connection, release)
        also = f" This also drops: {', '.join(before)}." if before else ""
        confirm(f'Destroy the release "{release}" of {found["source"]} for good?{also} {spent}', yes)
        # The server's warnings then name what went, and what is in use and goes later.
        with progress(f"Retracting {release}"), connection.transaction():
            connection.execute("SELECT overlook.retract(%s)", [release])
    say(f'Retracted "{release}". {spent}')


@contextmanager
def _connected(dsn: str | None, notices: Notices | None = None) -> Iterator["Connection"]:
    """These commands call functions and views that an earlier format lacks."""
    from overlook_pg.database import require_installation
    from overlook_pg.errors import OverlookError
    from overlook_pg.install.package import migrations

    with connected(dsn, installed=False, notices=notices) as connection:
        if require_installation(connection).format < len(migrations()):
            raise OverlookError(
                "the database's overlook-pg is older than this package",
                "Run `overlook install` as a superuser to upgrade it. Every answer stays the same.",
            )
        yield connection


def _dependents(connection: "Connection", release: str) -> list[str]:
    found = connection.execute("SELECT kind, name FROM overlook.dependents(%s)", [release])
    return [f"{kind} {name}" for kind, name in found]


def _existing_roles(connection: "Connection", listed: str) -> list[str]:
    from overlook_pg.errors import InvalidArgument

    roles = [role.strip() for role in listed.split(",")]
    for role in roles:
        if not connection.execute(
            "SELECT FROM pg_catalog.pg_roles WHERE rolname::text = %s", [role]
        ).rowcount:
            raise InvalidArgument(
                f'the role "{role}" in --readers does not exist',
                "Name roles, with commas between: hr,finance.",
            )
    return roles


def _readers_line(release: str, roles: list[str] | None) -> str:
    if roles is None:
        return f'Every analyst may read "{release}".'
    if not roles:
        return f'No analyst may read "{release}".'
    return f'Only analysts in these roles may read "{release}": {", ".join(roles)}.'


def _require_usable_name(connection: "Connection", release: str) -> None:
    """The server decides, here and for the budget. Looking first spares a pointless confirmation."""
    from overlook_core.limits import NAME_BYTES
    from overlook_pg.errors import InvalidArgument, ReleaseExists

    if not 0 < len(release.encode()) <= NAME_BYTES:
        raise InvalidArgument(f"a release's name has 1 to {NAME_BYTES} bytes", "Choose one with --name.")
    if connection.execute("SELECT FROM overlook.releases WHERE release = %s", [release]).rowcount:
        raise ReleaseExists(
            f'the release "{release}" already exists',
            "A release never changes. Choose another name with --name, or retract it first.",
        )


def _budget_line(connection: "Connection", source: "Source", epsilon: Decimal) -> str:
    from overlook_pg.curator.published import budget_of
    from overlook_pg.errors import BudgetExceeded

    state = budget_of(connection, source)
    if state is None:
        return (
            f"This first release sets the budget of {source.qualified} to {number(epsilon)}, and spends it."
        )
    if epsilon > state.remaining:
        raise BudgetExceeded(
            f"the policy costs epsilon {number(epsilon)}, and {source.qualified} has "
            f"{number(state.remaining)} left of its budget of {number(state.budget)}",
            "The costs of releases add up. To accept the total, run: "
            f"overlook budget {shlex.quote(source.qualified)} --limit {number(state.spent + epsilon)}",
        )
    left = number(state.remaining - epsilon)
    return f"{source.qualified} will have {left} left of its budget of {number(state.budget)}."


def _warn_of_namesakes(connection: "Connection", source: "Source") -> None:
    """A table that is dropped and loaded again starts a new budget, most likely for the same people."""
    [(spent,)] = connection.execute(
        "SELECT sum(spent) FROM overlook.budgets WHERE source = %s AND relation IS NULL", [source.qualified]
    )
    if spent:
        warn(
            f"a dropped table of the same name spent epsilon {number(spent)}, which this budget leaves out. "
            "If it held the same people, add that to their total."
        )


def _epsilon(text: str) -> Decimal:
    from overlook_pg.errors import InvalidArgument

    try:
        if (value := Decimal(text)).is_finite():
            return value
    except ArithmeticError:
        pass
    raise InvalidArgument(f'--limit must be a number, not "{text}"', "Write it with a decimal point: 2.5.")
