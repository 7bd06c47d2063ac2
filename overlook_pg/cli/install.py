"""`overlook install`, `status` and `uninstall`."""

from typing import Annotated

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat
from overlook_pg.cli.output import note, progress, say
from overlook_pg.cli.session import connected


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
    from overlook_pg.database import require_installation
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
            installer.install(connection, schema=schema)
        done = require_installation(connection)
        say(
            f'overlook-pg {done.version} is installed in the database "{connection.info.dbname}", '
            f'with its functions in the schema "{done.api_schema}".'
        )
    note("Give people their roles: GRANT overlook_curator TO ...; GRANT overlook_analyst TO ...;")


def status(dsn: Dsn = None, format: Format = OutputFormat.TABLE) -> None:
    """Show what is installed, and the releases."""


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
