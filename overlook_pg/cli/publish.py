"""`overlook publish`."""

import shlex
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat, PolicyFile, Table, Yes
from overlook_pg.cli.output import note, print_rows, progress, say
from overlook_pg.cli.policy_input import read_finished_policy
from overlook_pg.cli.releases import readers_line, warn_of_namesakes
from overlook_pg.cli.reports import cost_lines, number
from overlook_pg.cli.session import Notices, confirm, connected_to_current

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
    with connected_to_current(dsn, notices=notices) as connection:
        source = find_source(connection, table)
        release = source.name if name is None else name
        report = check_policy(connection, source, policy)
        epsilon = Decimal(report["epsilon"])
        _require_usable_name(connection, release)
        roles = None if readers is None else _existing_roles(connection, readers)
        for line in [*cost_lines(report), _budget_line(connection, source, epsilon)]:
            note(line)
        if roles is not None:
            note(readers_line(release, roles))
        notices.warn_of(report["warnings"])
        warn_of_namesakes(connection, source)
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
