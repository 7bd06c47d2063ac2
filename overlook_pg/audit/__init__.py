"""Finding the ways around a release that overlook-pg cannot close by itself. It reads only the catalogs."""

from collections.abc import Iterator

from overlook_pg.audit.carriers import Catalog
from overlook_pg.audit.findings import Finding, listed
from overlook_pg.audit.powers import dangerous_powers, lesser_powers
from overlook_pg.audit.private import PrivateSchema
from overlook_pg.audit.roles import ANALYST, CURATOR, Audience, Roles
from overlook_pg.audit.sources import Sources
from overlook_pg.curator.source import plain_settings
from overlook_pg.database import Connection, require_installation
from overlook_pg.errors import translated

__all__ = ["Finding", "audit", "exposures_of_current_login"]


def audit(connection: Connection) -> list[Finding]:
    """Exposures first, then notes. Only a superuser's audit covers the installed code."""
    with translated(), plain_settings(connection):
        require_installation(connection)
        roles, catalog = Roles(connection), Catalog(connection)
        sources, private = Sources(connection, catalog), PrivateSchema(connection, catalog)
        analysts = Audience(roles, roles.analysts())
        everyone = Audience(roles, [*roles.ordinary_logins(), ANALYST, CURATOR])
        findings = [
            *dangerous_powers(connection, analysts),
            *lesser_powers(analysts),
            *sources.readers(analysts.connected()),
            *private.readers(everyone),
            *private.breaches(roles),
            *_changed_code(connection),
            *_analysts_with_other_titles(roles),
            *_trusted_logins(connection, roles),
            *sources.notes(analysts),
        ]
    return sorted(dict.fromkeys(findings), key=lambda finding: not finding.is_exposure)


def exposures_of_current_login(connection: Connection) -> list[str]:
    """Why this login, curator or not, could read a source or a key. An analyst's rights suffice."""
    with translated(), plain_settings(connection):
        require_installation(connection)
        [(login,)] = connection.execute("SELECT quote_ident(session_user)")
        me, catalog = Audience(Roles(connection), [login]), Catalog(connection)
        findings = [
            *dangerous_powers(connection, me),
            *lesser_powers(me),
            *Sources(connection, catalog).readers(me),
            *PrivateSchema(connection, catalog).readers(me),
        ]
    return list(dict.fromkeys(finding.problem for finding in findings if finding.is_exposure))


def _changed_code(connection: Connection) -> Iterator[Finding]:
    from overlook_pg.install import differences

    if connection.info.parameter_status("is_superuser") != "on":
        problem = "the installed code was not compared with the package"
        yield Finding(False, "code", problem, "Run `overlook audit` as a superuser")
        return
    if changed := differences(connection):
        problem = f"the installed code differs from this package's: {', '.join(changed)}"
        fix = (
            "Unless the versions differ (`overlook status`), find out who changed it. Run `overlook install`"
        )
        yield Finding(True, "code", problem, fix)


def _analysts_with_other_titles(roles: Roles) -> Iterator[Finding]:
    """Only a person can say which of the two titles is the mistake, so the fix is no SQL."""
    for name in roles.made_analysts():
        if roles.is_made_curator(name):
            problem = f"{name} is both an analyst and a curator, and was trusted as a curator"
            fix = f"Revoke {CURATOR} if that is wrong. Otherwise revoke {ANALYST}, which it includes"
            yield Finding(False, "role", problem, fix)
        elif name in roles.having("SUPERUSER"):
            problem = f"the analyst {name} is a superuser, and can read every source and key"
            fix = f"Make {name} NOSUPERUSER. For an administrator, revoke {ANALYST}, which is not needed"
            yield Finding(True, "role", problem, fix)


def _trusted_logins(connection: Connection, roles: Roles) -> Iterator[Finding]:
    """Backup and administration roles need their powers, so they are only named."""
    analysts = roles.analysts()
    powerful = [
        name
        for name in roles.ordinary_logins()
        if name not in analysts and any(dangerous_powers(connection, Audience(roles, [name])))
    ]
    if powerful:
        problem = f"besides the superusers, {listed(powerful)} can reach every source or key"
        yield Finding(False, "role", problem, "Check that no analyst uses these logins")
