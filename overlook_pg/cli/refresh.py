"""`overlook refresh`."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat, Through
from overlook_pg.cli.output import note, print_error, print_rows, progress, say
from overlook_pg.cli.reports import counted, freshness
from overlook_pg.cli.session import Notices, connected_to_current, is_curator

if TYPE_CHECKING:
    from overlook_pg.database import Connection

_FIELDS = ["release", "closed", "closed_through", "periods_left", "late_rows", "outside"]


def refresh(
    release: Annotated[
        str | None,
        typer.Argument(metavar="[RELEASE]", help="Default: every growing release that you may refresh."),
    ] = None,
    through: Through = None,
    check_all: Annotated[
        bool, typer.Option("--check-all", help="Look for late rows in every closed period.")
    ] = False,
    dsn: Dsn = None,
    format: Format = OutputFormat.TABLE,
) -> None:
    """Count the periods of growing releases that have ended. This spends nothing."""
    from overlook_pg.client import Client
    from overlook_pg.errors import NotAllowed

    # Cron mails whatever is printed. So there, a release with nothing due is not mentioned.
    talkative = release is not None or check_all or sys.stderr.isatty()
    notices, succeeded = Notices(held=True), True
    done: list[dict[str, Any]] = []

    def refresh_one(name: str) -> None:
        notices.forget()
        with progress(f"Refreshing {name}") if talkative else nullcontext():
            [found] = Client(connection).refresh(name, through=through, check_all=check_all).to_dicts()
        done.append(found)
        if talkative or found["closed"]:
            if format == OutputFormat.TABLE:
                say(_line(found))
            notices.print_held(f"{name}: " if release is None else "")

    with connected_to_current(dsn, notices=notices) as connection:
        if not is_curator(connection):  # an analyst may see no growing release, and cron would never tell
            raise NotAllowed("only a curator may refresh", "Connect as a member of overlook_curator.")
        if release is None:
            succeeded = _each_growing(connection, refresh_one, check_all, talkative)
        else:
            refresh_one(release)
    if format != OutputFormat.TABLE:
        print_rows(_FIELDS, [[each[field] for field in _FIELDS] for each in done], format)
    if not succeeded:
        raise typer.Exit(1)


def _each_growing(
    connection: "Connection", work: Callable[[str], None], full_too: bool, talkative: bool
) -> bool:
    """Goes on after a failure, and returns whether there was none."""
    from overlook_pg.curator.wording import some_of
    from overlook_pg.errors import NotAllowed, OverlookError, UnknownRelease

    growing = connection.execute(
        """SELECT release, published_by = current_user FROM overlook.releases
           WHERE periods_left > 0 OR periods_left = 0 AND %s ORDER BY release""",
        [full_too],
    ).fetchall()
    others, succeeded = [], True
    for name, is_own in growing:
        try:
            work(name)
        except UnknownRelease:
            pass  # retracted meanwhile
        except OverlookError as error:
            if isinstance(error, NotAllowed) and not is_own:
                others.append(name)
                continue
            succeeded = False
            print_error(error, f'"{name}" was not refreshed: ')
            if connection.closed:
                break
    if others and len(others) == len(growing):
        raise NotAllowed(
            f"you may refresh none of the growing releases: {some_of(others)}",
            "Connect as a curator who can read their sources, or as the role that published them.",
        )
    if talkative and others:
        note(f"Left to other curators: {some_of(others)}.")
    elif talkative and not growing:
        note('No release has periods left to close. One grows if its policy has "growth".')
    return succeeded


def _line(found: dict[str, Any]) -> str:
    what = f"closed {counted(found['closed'], 'period')}" if found["closed"] else "nothing is due"
    return f"{found['release']}: {what}. {freshness(found)}"
