"""`overlook install`, `status` and `uninstall`."""

from typing import TYPE_CHECKING, Annotated

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat
from overlook_pg.cli.output import note, print_json, print_rows, progress, say, warn
from overlook_pg.cli.reports import release_lines
from overlook_pg.cli.session import connected

if TYPE_CHECKING:
    from overlook_pg.database import Installation

_RELEASE_FIELDS = [
    *("release", "source", "epsilon", "storage", "privacy_unit", "published_at", "published_by"),
    *("delta", "unit", "period_column", "closed_through", "refreshed_at", "periods_left"),
]
# Through JSON, since a database that waits for its upgrade lacks the later columns.
_RELEASES = """
    SELECT release, source, epsilon, storage, privacy_unit, published_at::timestamptz(0), published_by,
           coalesce(later.delta, 0),
           coalesce(later.unit, 'one ' || coalesce(quote_ident(privacy_unit), 'row')),
           later.period_column, later.closed_through, later.refreshed_at::timestamptz(0), later.periods_left
    FROM overlook.releases, jsonb_to_record(to_jsonb(releases)) AS later(
        delta numeric, unit text, period_column text, closed_through text, refreshed_at text,
        periods_left integer)
    ORDER BY release
"""


def install(
    schema: Annotated[
        str | None,
        typer.Option(
            "--schema",
            metavar="NAME",
            help="Where the private_* functions go. Default: public, or as before.",
        ),
    ] = None,
    roles_only: Annotated[
        bool, typer.Option("--roles-only", help="Create only the roles, before restoring a dump.")
    ] = False,
    dsn: Dsn = None,
) -> None:
    """Install or upgrade overlook-pg in a database, as a superuser."""
    import overlook_pg.install as installer
    from overlook_pg.errors import InvalidArgument

    if roles_only and schema is not None:
        raise InvalidArgument(
            "--roles-only installs no functions, so --schema has no effect", "Give only one."
        )
    with connected(dsn, installed=False) as connection:
        if roles_only:
            installer.create_roles(connection)
            say("The roles of overlook-pg exist in this cluster. You can restore a dump now.")
            return
        with progress("Installing"):
            installed = installer.install(connection, schema=schema)
        say(_installed_line(connection.info.dbname, installed))
        for caution in installer.cautions(connection):
            warn(caution)
    note("Give people their roles: GRANT overlook_curator TO ...; GRANT overlook_analyst TO ...;")


def status(dsn: Dsn = None, format: Format = OutputFormat.TABLE) -> None:
    """Show what is installed, and the releases."""
    import overlook_pg.install as installer
    from overlook_pg.database import require_installation

    with connected(dsn, installed=False) as connection:
        installed, found = require_installation(connection), installer.status(connection)
        releases = None if found.releases is None else connection.execute(_RELEASES).fetchall()

    listed = [dict(zip(_RELEASE_FIELDS, row, strict=True)) for row in releases or []]
    if format == OutputFormat.JSON:
        server = {"database": found.database, "server_version": found.server_version}
        print_json(server | installed._asdict() | {"releases": None if releases is None else listed})
    elif format == OutputFormat.CSV:
        print_rows(_RELEASE_FIELDS, releases or [], format)
    else:
        say(_installed_line(found.database, installed))
        say(f"The server is PostgreSQL {found.server_version}.")
        if releases:
            say()
            for line in release_lines(listed):
                say(line)
        elif releases is not None:
            say("There is no release that you may read. `overlook publish TABLE --epsilon 1` makes one.")
    if releases is None:
        note("The releases are not listed, because you lack the role overlook_analyst.")
    if installed.version != found.package_version:
        warn(
            f"this command is overlook-pg {found.package_version}. If that is the newer one, "
            "`overlook install` upgrades the database."
        )


def uninstall(
    force: Annotated[
        bool, typer.Option("--force", help="Destroy every release, and the ledger, for good.")
    ] = False,
    dsn: Dsn = None,
) -> None:
    """Remove overlook-pg from a database, as a superuser."""
    import overlook_pg.install as installer

    with connected(dsn, installed=False) as connection:
        with progress("Uninstalling"):
            installer.uninstall(connection, force=force)
        say(f'overlook-pg is removed from the database "{connection.info.dbname}".')


def _installed_line(database: str, installed: "Installation") -> str:
    return (
        f'overlook-pg {installed.version} is installed in the database "{database}", '
        f'with its functions in the schema "{installed.api_schema}".'
    )
