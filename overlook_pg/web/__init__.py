"""The analyst's page and the curator's page. Both listen on loopback only."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

__all__ = ["curating", "serving"]


@contextmanager
def serving(analyst_dsn: str | None, port: int = 0) -> Iterator[str]:
    """Serves the analyst's page from a thread, and yields its address. Port 0 takes any free port."""
    from overlook_pg.web.analyst.app import analyst_app
    from overlook_pg.web.hosting import hosted, listening

    with listening(port) as listener, analyst_app(analyst_dsn) as app, hosted(app, listener) as address:
        yield address


@contextmanager
def curating(curator_dsn: str | None, table: str, policy_path: Path | str, port: int = 0) -> Iterator[str]:
    """Serves the curator's page from a thread, and yields its address, token included.

    The page opens on the policy at `policy_path`, or on a draft if there is no such file yet.
    """
    from secrets import token_urlsafe

    from overlook_pg.web.curator.app import curator_app
    from overlook_pg.web.hosting import hosted, listening

    token = token_urlsafe(24)
    with (
        listening(port) as listener,
        curator_app(curator_dsn, table, Path(policy_path), token) as app,
        hosted(app, listener) as address,
    ):
        yield f"{address}?token={token}"
