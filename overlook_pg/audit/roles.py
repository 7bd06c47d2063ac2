"""Who can act as whom. Every role is named as SQL quotes it."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable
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
# From PostgreSQL 16, a membership has the options INHERIT and SET, and exists once for each grantor.
_MEMBERSHIPS = """
    SELECT member::regrole::text, roleid::regrole::text,
           CASE WHEN options ? 'set_option' THEN grantor::regrole::text END,
           NOT options @> '{"inherit_option": false, "set_option": false}', admin_option
    FROM pg_auth_members, to_jsonb(pg_auth_members) AS options
    UNION
    SELECT datdba::regrole::text, 'pg_database_owner', NULL, true, false
    FROM pg_database WHERE datname = current_database()
    ORDER BY 1, 2, 3
"""


class Membership(NamedTuple):
    member: str
    role: str
    grantor: str | None  # None before PostgreSQL 16
    is_in_effect: bool  # by INHERIT or by SET
    can_grant: bool  # to the member itself, too

    def revocation(self) -> str:
        """Without GRANTED BY, a superuser's REVOKE removes only what a superuser granted."""
        revoke = f"REVOKE {self.role} FROM {self.member}"
        if self.grantor:
            revoke += f" GRANTED BY {self.grantor}{' CASCADE' if self.can_grant else ''}"
        return f"{revoke};"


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
        self._memberships: defaultdict[str, list[Membership]] = defaultdict(list)
        for membership in map(Membership._make, connection.execute(_MEMBERSHIPS)):
            if membership.is_in_effect or membership.can_grant:
                self._memberships[membership.member].append(membership)

    def reach(self, name: str, follows: Callable[[Membership], bool] = lambda _: True) -> set[str]:
        """Every role whose rights `name` can come by, itself included.

        Any mix of INHERIT, SET and ADMIN counts: who inherits from a role can rewrite what it owns.
        """
        reached, waiting = {PUBLIC}, [name]
        while waiting:
            if (role := waiting.pop()) not in reached:
                reached.add(role)
                waiting += [each.role for each in self._memberships[role] if follows(each)]
        return reached

    def memberships_of(self, role: str) -> list[Membership]:
        return [each for held in self._memberships.values() for each in held if each.role == role]

    def _has_title(self, name: str, title: str, not_through: Container[str]) -> bool:
        """The right to give a title to others is not the title."""
        return title in self.reach(name, lambda each: each.is_in_effect and each.role not in not_through)

    def having(self, attribute: str) -> list[str]:
        return [name for name, role in self.by_name.items() if attribute in role.attributes]

    def ordinary_logins(self) -> list[str]:
        superusers = self.having("SUPERUSER")
        return [name for name in self._logins if name not in superusers]

    def made_analysts(self) -> list[str]:
        """The logins that were given overlook_analyst itself, and not just as a part of overlook_curator."""
        return [name for name in self._logins if self._has_title(name, ANALYST, not_through=[CURATOR])]

    def is_made_curator(self, name: str) -> bool:
        """Membership of a curator's login does not count: that is a way to borrow its rights."""
        return self._has_title(name, CURATOR, not_through=self._logins)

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
        return " ".join(
            each.revocation() for each in self.roles.memberships_of(role) if self.reaching(each.member)
        )

    def fix(self, role: str, direct: str) -> str:
        """A role that serves others too keeps its rights, and the audience leaves it. Otherwise `direct`."""
        titles = self.roles.reach(role) & {ANALYST, CURATOR}
        is_for_audience = role in self._reach or (titles and titles <= self._reach.keys())
        return direct if is_for_audience or role in (PUBLIC, "pg_database_owner") else self.cut_off(role)
