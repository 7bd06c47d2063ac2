"""`overlook publish`."""

import shlex
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from overlook_pg.cli import automatic, reports
from overlook_pg.cli.options import Dsn, Format, OutputFormat, Table, Through, Yes, listed_names, unquoted
from overlook_pg.cli.output import note, print_rows, progress, say
from overlook_pg.cli.releases import readers_line, warn_of_namesakes
from overlook_pg.cli.reports import number
from overlook_pg.cli.session import Notices, confirm, connected_to_current
from overlook_pg.curator.summary import Report

if TYPE_CHECKING:
    from psycopg.errors import Diagnostic

    from overlook_pg.curator.source import Source
    from overlook_pg.database import Connection


class _NoticesButDiscovery(Notices):
    """What discovery has to say is printed with the rest of the result."""

    def __call__(self, notice: "Diagnostic") -> None:
        if not (notice.message_primary or "").startswith("discovery: "):
            super().__call__(notice)


def publish(
    table: Table,
    policy_file: automatic.PolicyFile = None,
    epsilon: automatic.Epsilon = None,
    delta: automatic.Delta = None,
    person: automatic.Person = None,
    columns: automatic.Columns = None,
    together: automatic.Together = None,
    grow: automatic.Grow = None,
    period: automatic.Period = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="RELEASE", help="The release's name. Default: the table's."),
    ] = None,
    readers: Annotated[
        str | None,
        typer.Option("--readers", metavar="A,B", help="The roles that may read it. Default: every analyst."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take over from the release of this name, with its views.")
    ] = False,
    through: Through = None,
    yes: Yes = False,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Publish a table, under a policy that is given or found privately. This spends epsilon for good."""
    from overlook_pg.client import Client
    from overlook_pg.curator.checking import check_policy
    from overlook_pg.curator.published import published_release
    from overlook_pg.curator.source import find_source

    wishes = automatic.Wishes(epsilon, delta, person, columns, together, grow, period)
    written, notices = wishes.read(policy_file), _NoticesButDiscovery()
    with connected_to_current(dsn, notices=notices) as connection:
        source = find_source(connection, table)
        release, policy = source.name if name is None else name, written or wishes.policy(connection, source)
        report = check_policy(connection, source, policy)
        cost, taken = Decimal(report["epsilon"]), _is_taken(connection, release, replace)
        before = published_release(connection, release) if taken else None
        roles = None if readers is None else _existing_roles(connection, readers)
        _require_growth(report, through)
        plan = automatic.plan_lines(report) if "auto" in report else reports.cost_lines(report)
        for line in [*plan, _budget_line(connection, source, cost)]:
            note(line)
        if before:
            note(f'It replaces the release "{release}", whose cost stays spent.')
        if (audience := before["readers"] if before and roles is None else roles) is not None:
            note(readers_line(release, audience))
        losses = _losses(before, report) if before else []
        notices.warn_of([*report["warnings"], *automatic.people_warnings(report), *losses])
        warn_of_namesakes(connection, source)
        confirm(f'Publish {source.qualified} as "{release}"? This cannot be undone.', yes)
        with progress(f"Publishing {source.qualified}"):
            Client(connection).publish(
                release, source.qualified, policy, readers=roles, through=through, replace=replace
            )
        published = published_release(connection, release)
    if format != OutputFormat.TABLE:
        print_rows(["release", "source", "epsilon"], [[release, source.qualified, cost]], format)
        for line in automatic.discovery_lines(published):
            note(line)
        return
    say(f'Published {source.qualified} as the release "{release}", for epsilon {number(cost)}.')
    if "auto" in report:
        _print_found(published)
    if published["period_column"]:
        note(f"{reports.freshness(published)} `overlook refresh` adds those that have ended since.")
    note("Run `overlook audit` to check that analysts cannot get around it.")


def _losses(before: Report, new: Report) -> list[str]:
    """A replacement inherits no policy, so these go if --person or --grow is forgotten."""
    losses = []
    if (unit := before["privacy_unit"]) and not new["privacy_unit"]:
        losses.append(
            f"the old release protects each {unit['column']}, and the new one only single rows. "
            'To keep that, give --person, or "privacy_unit" in the policy.'
        )
    if (growth := before["growth"]) and not new["growth"]:
        losses.append(
            f"the old release grows by {growth['column']}, and the new one does not. "
            'To keep that, give --grow, or "growth" in the policy.'
        )
    return losses


def _print_found(published: Report) -> None:
    from overlook_pg.curator.suggestions import questions_to_try

    parts = [
        [automatic.published_line(published)],
        reports.column_lines(published),
        automatic.discovery_lines(published),
        reports.cost_lines(published),
        ["Questions to try:", *(f"  overlook sql {_quoted(each)}" for each in questions_to_try(published))],
    ]
    for line in [line for part in parts if part for line in ["", *part]][1:]:
        say(line)
    note(f"To edit its policy: overlook policy show {shlex.quote(published['release'])} --format json")


def _quoted(text: str) -> str:
    """For a shell. SQL has single quotes, so double ones read better where they will do."""
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def _require_growth(report: Report, through: str | None) -> None:
    from overlook_pg.errors import InvalidArgument

    if through is not None and not report["growth"]:
        raise InvalidArgument(
            "--through needs a release that grows", 'Add --grow COLUMN, or "growth" to the policy.'
        )


def _existing_roles(connection: "Connection", listed: str) -> list[str]:
    from overlook_pg.errors import InvalidArgument

    roles = [unquoted(role) for role in listed_names(listed, "--readers", "role")]
    for role in roles:
        if not connection.execute(
            "SELECT FROM pg_catalog.pg_roles WHERE rolname::text = %s", [role]
        ).rowcount:
            raise InvalidArgument(
                f'the role "{role}" in --readers does not exist',
                "Name roles, with commas between: hr,finance.",
            )
    return roles


def _is_taken(connection: "Connection", release: str, replace: bool) -> bool:
    """The server decides, here and for the budget. Looking first spares a pointless confirmation."""
    from overlook_core.limits import NAME_BYTES
    from overlook_pg.errors import InvalidArgument, ReleaseExists

    if not 0 < len(release.encode()) <= NAME_BYTES:
        raise InvalidArgument(f"a release's name has 1 to {NAME_BYTES} bytes", "Choose one with --name.")
    taken = bool(connection.execute("SELECT FROM overlook.releases WHERE release = %s", [release]).rowcount)
    if taken and not replace:
        raise ReleaseExists(
            f'the release "{release}" already exists',
            "Choose another name with --name, or take this one over with --replace.",
        )
    return taken


def _budget_line(connection: "Connection", source: "Source", epsilon: Decimal) -> str:
    from overlook_pg.curator.published import budget_of
    from overlook_pg.errors import BudgetExceeded

    state = budget_of(connection, source)
    if state is None:
        return (
            f"This first release sets the budget of {source.qualified} to {number(epsilon)}, and spends it."
        )
    holder = f'the pool "{state.pool}"' if state.pool else source.qualified
    if epsilon > state.remaining:
        raise BudgetExceeded(
            f"the policy costs epsilon {number(epsilon)}, and {holder} has "
            f"{number(state.remaining)} left of its budget of {number(state.budget)}",
            "The costs of releases add up. To accept the total, run: "
            f"overlook budget {shlex.quote(source.qualified)} --limit {number(state.spent + epsilon)}",
        )
    subject = f'The pool "{state.pool}"' if state.pool else holder
    left = number(state.remaining - epsilon)
    return f"{subject} will have {left} left of its budget of {number(state.budget)}."
