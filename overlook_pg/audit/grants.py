"""Who holds which rights on a set of relations, and the SQL that takes them away."""

from collections.abc import Iterable
from typing import NamedTuple

from overlook_pg.audit.roles import Audience
from overlook_pg.database import Connection


def grantee_and_grantor(owner: str) -> str:
    """Two columns of SQL over aclexplode. The grantor is NULL where it is the object's owner."""
    return (
        "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, "
        f"nullif(grantor, {owner})::regrole::text"
    )


_GRANTS = f"""
    WITH granted AS (
        SELECT pg_class.oid, relowner, acl.*
        FROM pg_class, LATERAL (
            SELECT relacl UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = oid AND NOT attisdropped
        ) AS lists(list), aclexplode(list) AS acl
        WHERE pg_class.oid = ANY (%s::oid[]) AND grantee <> relowner
    )
    SELECT oid, oid::regclass::text, {grantee_and_grantor("relowner")},
           array_agg(DISTINCT privilege_type), bool_or(is_grantable)
    FROM granted GROUP BY oid, relowner, grantee, grantor ORDER BY 2, 3, 4
"""


class Grant(NamedTuple):
    oid: int
    relation: str
    grantee: str
    grantor: str | None  # None for the owner
    privileges: list[str]  # on the whole relation, or on any of its columns
    can_pass_on: bool

    def fix(self, audience: Audience) -> str:
        cascade = " CASCADE" if self.can_pass_on else ""
        revoke = f"REVOKE {', '.join(self.privileges)} ON {self.relation} FROM {self.grantee}{cascade};"
        return audience.fix(self.grantee, _as_grantor(revoke, self.grantor))


def grants_on(connection: Connection, relations: Iterable[int], audience: Audience) -> list[Grant]:
    grants = (Grant(*row) for row in connection.execute(_GRANTS, [list(relations)]))
    return [grant for grant in grants if audience.reaching(grant.grantee)]


def withdrawal(privilege: str, target: str, role: str, grantor: str | None, is_owner: bool = False) -> str:
    """An owner could grant the right back, so it loses the object. `target` is as GRANT names it."""
    if is_owner:
        return f"ALTER {target.removeprefix('FOREIGN ')} OWNER TO CURRENT_USER;"
    return _as_grantor(f"REVOKE {privilege} ON {target} FROM {role} CASCADE;", grantor)


def _as_grantor(revoke: str, grantor: str | None) -> str:
    """A superuser's REVOKE removes only what the owner granted."""
    return f"SET ROLE {grantor}; {revoke} RESET ROLE;" if grantor else revoke
