"""Who can act as whom. Every role is named as SQL quotes it."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from overlook_pg.audit.findings import listed
from overlook_pg.database import Connection

PUBLIC = "PUBLIC"
ANALYST = "overlook_analyst"
CURATOR = "overlook_curator"
INTERNAL = ("overlook_owner", "overlook_scanner")

_ROLES = """
    SELECT quote_ident(rolname), rolcanlogin, has_database_privilege(oid, current_database(), 'CONNECT'),
           array_remove(ARRAY[
               CASE WHEN rolsuper THEN 'SUPERUSER' END, CASE WHEN rolcreaterole THEN 'CREATEROLE' END,
               CASE WHEN rolreplication THEN 'REPLICATION' END, CASE WHEN rolbypassrls THEN 'BYPASSRLS' END
           ], NULL)
    FROM pg_roles ORDER BY rolname
"""
_MEMBERSHIPS = """
    SELECT member::regrole::text, roleid::regrole::text FROM pg_auth_members
    UNION
    SELECT datdba::regrole::text, 'pg_database_owner' FROM pg_database WHERE datname = current_database()
"""


class Role(NamedTuple):
    can_log_in: bool
    can_connect: bool
    attributes: list[str]


class Roles:
    def __init__(self, connection: Connection) -> None:
        self.by_name = {name: Role(*rest) for name, *rest in connection.execute(_ROLES)}
        self._granted: defaultdict[str, set[str]] = defaultdict(set)
        for member, role in connection.execute(_MEMBERSHIPS):
            self._granted[member].add(role)

    def reach(self, name: str) -> set[str]:
        """Every role whose rights `name` can use, by inheritance or by SET ROLE, itself included."""
        reached, waiting = {PUBLIC}, [name]
        while waiting:
            if (role := waiting.pop()) not in reached:
                reached.add(role)
                waiting += self._granted[role]
        return reached

    def members_of(self, role: str) -> list[str]:
        return sorted(member for member, granted in self._granted.items() if role in granted)

    def having(self, attribute: str) -> list[str]:
        return [name for name, role in self.by_name.items() if attribute in role.attributes]

    def ordinary_logins(self) -> list[str]:
        superusers = self.having("SUPERUSER")
        return [name for name, role in self.by_name.items() if role.can_log_in and name not in superusers]

    def analysts(self) -> list[str]:
        """Analysts who are trusted with nothing more. The role itself stands for those still to come."""
        logins = [
            name for name in self.ordinary_logins() if self.reach(name) & {ANALYST, CURATOR} == {ANALYST}
        ]
        return [*logins, ANALYST]


class Audience:
    """The roles that an audit looks at, and the ways in which they come by another role's rights."""

    def __init__(self, roles: Roles, names: Iterable[str]) -> None:
        self.roles = roles
        self._reach = {name: roles.reach(name) for name in names}

    def reaching(self, role: str) -> list[str]:
        return [name for name, reach in self._reach.items() if role in reach]

    def connected(self) -> "Audience":
        """Those who can enter this database. Roles span the cluster, so some belong to another."""
        entrants = [name for name in self._reach if name == ANALYST or self.roles.by_name[name].can_connect]
        return Audience(self.roles, entrants)

    def can_bypass_row_security(self, role: str) -> bool:
        bypassers = self.roles.having("BYPASSRLS")
        return any(self._reach[name].intersection(bypassers) for name in self.reaching(role))

    def who(self, role: str) -> str:
        """Names those who can use the rights of `role`."""
        names = self.reaching(role)
        people = "every analyst" if ANALYST in names else listed(names)
        return people if names == [role] or role == ANALYST else f"{people} (through {role})"

    def cut_off(self, role: str) -> str:
        """SQL that takes `role` away from everyone in the audience."""
        members = [member for member in self.roles.members_of(role) if self.reaching(member)]
        return f"REVOKE {role} FROM {', '.join(members)};"

    def fix(self, role: str, direct: str) -> str:
        """A role that serves others too keeps its rights, and the audience leaves it. Otherwise `direct`."""
        is_for_analysts = role in self._reach or ANALYST in self.roles.reach(role)
        return direct if is_for_analysts or role in (PUBLIC, "pg_database_owner") else self.cut_off(role)
