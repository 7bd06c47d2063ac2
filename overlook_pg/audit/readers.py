"""Ways to read a relation that carries a secret: ownership, grants, functions and foreign servers."""

import re
from collections.abc import Iterator

from overlook_pg.audit.carriers import Catalog, Relation
from overlook_pg.audit.findings import Finding
from overlook_pg.audit.grants import Grant, grantee_and_grantor, grants_on, withdrawal
from overlook_pg.audit.roles import INTERNAL, Audience
from overlook_pg.database import Connection

_REVEALING = {"SELECT": "read", "TRIGGER": "copy with a trigger", "REFERENCES": "probe with a foreign key"}

_ADMITTED = """
    SELECT relrowsecurity, ARRAY(
        SELECT CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END
        FROM pg_policy, unnest(polroles) AS role
        WHERE polrelid = pg_class.oid AND polpermissive AND polcmd IN ('r', '*'))
    FROM pg_class WHERE oid = %s
"""
_DEFINER_FUNCTIONS = f"""
    SELECT oid::regprocedure::text, proowner::regrole::text, prosrc,
           ARRAY(SELECT ARRAY[{grantee_and_grantor("proowner")}]
                 FROM aclexplode(coalesce(proacl, acldefault('f', proowner))) ORDER BY 1),
           ARRAY(SELECT relation FROM unnest(%s::oid[]) AS relation
                 WHERE has_any_column_privilege(proowner, relation, 'SELECT')),
           ARRAY(SELECT refobjid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = pg_proc.oid
                 AND refclassid = 'pg_class'::regclass)
    FROM pg_proc
    WHERE prosecdef AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
      AND pronamespace::regnamespace::text NOT IN ('overlook', 'overlook_private')
    ORDER BY 1
"""
_FOREIGN_SERVERS = f"""
    SELECT DISTINCT quote_ident(srvname), grantee = srvowner, {grantee_and_grantor("srvowner")}
    FROM pg_foreign_table JOIN pg_foreign_server ON pg_foreign_server.oid = ftserver,
         aclexplode(coalesce(srvacl, acldefault('S', srvowner)))
    WHERE ftrelid = ANY (%s::oid[]) ORDER BY 1, 2, 3
"""


def ways_to_read(
    connection: Connection, catalog: Catalog, carriers: dict[int, str], audience: Audience, kind: str
) -> Iterator[Finding]:
    """`carriers` says of each relation what it is, as in "a view of public.visits"."""
    for oid, what in carriers.items():
        yield from ownership(catalog.relations[oid], what, audience, kind)
    for grant in grants_on(connection, carriers, audience):
        yield _granted(connection, grant, carriers[grant.oid], audience, kind)
    yield from _definer_functions(connection, catalog, carriers, audience)
    yield from _foreign_servers(connection, carriers, audience)


def ownership(relation: Relation, what: str, audience: Audience, kind: str) -> Iterator[Finding]:
    if audience.reaching(relation.owner):
        problem = f"{audience.who(relation.owner)} owns {relation.name}, {what}"
        fix = audience.fix(relation.owner, f"ALTER TABLE {relation.name} OWNER TO CURRENT_USER;")
        yield Finding(True, kind, problem, fix)


def _granted(connection: Connection, grant: Grant, what: str, audience: Audience, kind: str) -> Finding:
    revealing = [privilege for privilege in _REVEALING if privilege in grant.privileges]
    who, target = audience.who(grant.grantee), f"{grant.relation}, {what}"
    if grant.privileges == ["MAINTAIN"]:
        problem = f"{who} has MAINTAIN on {target}, and so can lock it and count its rows"
        return Finding(False, kind, problem, grant.fix(audience))
    if not revealing:
        problem = f"{who} can write to {target}; a write can tell how many rows it has, or whether one exists"
        return Finding(False, kind, problem, grant.fix(audience))
    if revealing == ["SELECT"] and _is_shut_out(connection, grant, audience):
        problem = f"{who} has SELECT on {target}, and only row-level security hides its rows"
        return Finding(False, kind, problem, grant.fix(audience))
    return Finding(True, kind, f"{who} can {_REVEALING[revealing[0]]} {target}", grant.fix(audience))


def _is_shut_out(connection: Connection, grant: Grant, audience: Audience) -> bool:
    [(has_row_security, admitted)] = connection.execute(_ADMITTED, [grant.oid])
    if not has_row_security or audience.can_bypass_row_security(grant.grantee):
        return False
    holders = set(audience.reaching(grant.grantee))
    return not any(holders.intersection(audience.reaching(role)) for role in admitted)


def _definer_functions(
    connection: Connection, catalog: Catalog, carriers: dict[int, str], audience: Audience
) -> Iterator[Finding]:
    for function, owner, body, grants, readable, used in connection.execute(
        _DEFINER_FUNCTIONS, [list(carriers)]
    ):
        if not readable or (audience.reaching(owner) and owner not in INTERNAL):
            continue  # it lends no right that its caller lacks
        read = [oid for oid in readable if oid in used or _is_read_in(body, catalog.relations[oid])]
        relation = catalog.relations[(read or readable)[0]]
        for grantee, grantor in grants:
            if not audience.reaching(grantee):
                continue
            problem = (
                f"{audience.who(grantee)} can call {function}, which runs as {owner} and "
                f"{'reads' if read else 'could read'} {relation.name}, {carriers[relation.oid]}"
            )
            revoke = withdrawal("EXECUTE", f"ROUTINE {function}", grantee, grantor)
            yield Finding(bool(read), "function", problem, audience.fix(grantee, revoke))


def _is_read_in(body: str, relation: Relation) -> bool:
    """Bodies in text leave no trace in the catalogs, so look for the name where a query would put it."""
    name = re.escape(relation.bare_name.replace('"', '""'))
    pattern = rf"""(\b(from|join|table|only|update)\s+|,\s*)(("[^"]+"|\w+)\.)?"?{name}(?!\w)"""
    return bool(re.search(pattern, body, re.IGNORECASE))


def _foreign_servers(
    connection: Connection, carriers: dict[int, str], audience: Audience
) -> Iterator[Finding]:
    for server, is_owner, grantee, grantor in connection.execute(_FOREIGN_SERVERS, [list(carriers)]):
        if audience.reaching(grantee):
            problem = (
                f"{audience.who(grantee)} can make foreign tables on {server}, which holds a source's rows"
            )
            direct = withdrawal("USAGE", f"FOREIGN SERVER {server}", grantee, grantor, is_owner)
            yield Finding(True, "source", problem, audience.fix(grantee, direct))
