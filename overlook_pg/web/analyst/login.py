"""The page runs for whoever opens it, so its login must hold nothing that they may not see."""

from overlook_pg.audit import exposures_of_current_login
from overlook_pg.database import open_connection, require_installation
from overlook_pg.errors import NotAllowed, translated


def require_plain_analyst(dsn: str | None) -> None:
    with open_connection(dsn) as connection, translated():
        require_installation(connection)
        if exposures := exposures_of_current_login(connection):
            raise NotAllowed(
                f'the login "{connection.info.user}" can see more than an analyst may',
                "Serve with a login that has only the role overlook_analyst: "
                "CREATE ROLE viewer LOGIN IN ROLE overlook_analyst;",
                "\n".join(str(exposure) for exposure in exposures),
            )
