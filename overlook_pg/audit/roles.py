"""Who can act as whom. Every role is named as SQL quotes it."""

from collections import defaultdict
from collections.abc import Container, Iterable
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
        self._logins = dict.fromkeys(
            name for name, role in self.by_name.items() if role.can_log_in and name not in INTERNAL
        )
        self._granted: defaultdict[str, set[str]] = defaultdict(set)
        for member, role in connection.execute(_MEMBERSHIPS):
            self._granted[member].add(role)

    def reach(self, name: str, not_through: Container[str] = ()) -> set[str]:
        """Every role whose rights `name` can use, by inheritance or by SET ROLE, itself included."""
        reached, waiting = {PUBLIC}, [name]
        while waiting:
            if (role := waiting.pop()) not in reached:
                reached.add(role)
                waiting += [each for each in self._granted[role] if each not in not_through]
        return reached

    def members_of(self, role: str) -> list[str]:
        return sorted(member for member, granted in self._granted.items() if role in granted)

    def having(self, attribute: str) -> list[str]:
        return [name for name, role in self.by_name.items() if attribute in role.attributes]

    def ordinary_logins(self) -> list[str]:
        superusers = self.having("SUPERUSER")
        return [name for name in self._logins if name not in superusers]

    def made_analysts(self) -> list[str]:
        """The logins that were given overlook_analyst itself, and not just as a part of overlook_curator."""
        return [name for name in self._logins if ANALYST in self.reach(name, not_through=[CURATOR])]

    def is_made_curator(self, name: str) -> bool:
        """Membership of a curator's login does not count: that is a way to borrow its rights."""
        return CURATOR in self.reach(name, not_through=self._logins)

    def analysts(self) -> list[str]:
        """Analysts who are trusted with nothing more. The role itself stands for those still to come."""
        ordinary = set(self.ordinary_logins())
        logins = [
            name for name in self.made_analysts() if name in ordinary and not self.is_made_curator(name)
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
        titles = self.roles.reach(role) & {ANALYST, CURATOR}
        is_for_audience = role in self._reach or (titles and titles <= self._reach.keys())
        return direct if is_for_audience or role in (PUBLIC, "pg_database_owner") else self.cut_off(role)
