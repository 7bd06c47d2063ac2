"""The walls around overlook_private, where keys, counts and code live."""

from collections.abc import Iterator

from overlook_pg.audit.carriers import Catalog, Relation
from overlook_pg.audit.findings import Finding, listed
from overlook_pg.audit.grants import grantee_and_grantor, grants_on, withdrawal
from overlook_pg.audit.readers import ownership, ways_to_read
from overlook_pg.audit.roles import INTERNAL, Audience, Roles
from overlook_pg.audit.sources import publications_of
from overlook_pg.database import Connection
from overlook_pg.install import replication

_SECRETS = ("keys", "counts", "fingerprints")

_ROW_SECURITY = """
    SELECT oid::regclass::text, relrowsecurity FROM pg_class WHERE oid = ANY (%s::oid[]) ORDER BY 1
"""
_POLICIES = """
    SELECT quote_ident(polname), polrelid::regclass::text FROM pg_policy
    WHERE polrelid = ANY (%s::oid[]) AND polpermissive AND polroles <> ARRAY['overlook_owner'::regrole::oid]
    ORDER BY 2, 1
"""
_LISTINGS = """
    SELECT listing FROM pg_publication JOIN (
        SELECT pnpubid, 'TABLES IN SCHEMA overlook_private', pnnspid FROM pg_publication_namespace
        UNION ALL SELECT prpubid, 'TABLE ' || prrelid::regclass, relnamespace
        FROM pg_publication_rel JOIN pg_class ON pg_class.oid = prrelid
    ) AS listings(oid, listing, schema) USING (oid)
    WHERE quote_ident(pubname) = %s AND schema = 'overlook_private'::regnamespace ORDER BY 1
"""
_SCHEMAS = f"""
    SELECT nspname::text, grantee = nspowner, {grantee_and_grantor("nspowner")}
    FROM pg_namespace, aclexplode(coalesce(nspacl, acldefault('n', nspowner)))
    WHERE nspname IN ('overlook', 'overlook_private') AND privilege_type = 'CREATE' ORDER BY 1, 3
"""


class PrivateSchema:
    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._connection = connection
        self._catalog = catalog
        self._tables = [
            each for each in catalog.relations.values() if each.name.startswith("overlook_private.")
        ]
        self._secrets: list[Relation] = [each for each in self._tables if each.bare_name in _SECRETS]

    def readers(self, audience: Audience) -> Iterator[Finding]:
        for role, power in zip(INTERNAL, ["every key and true count", "every virtual source"], strict=True):
            if audience.reaching(role):
                yield Finding(True, "role", f"{audience.who(role)} can read {power}", audience.cut_off(role))

        for table in self._tables:
            yield from ownership(table, "a restricted table", audience, "keys")
        for grant in grants_on(self._connection, [table.oid for table in self._tables], audience):
            if grant.grantee not in INTERNAL:
                rights = ", ".join(grant.privileges)
                problem = (
                    f"{audience.who(grant.grantee)} has {rights} on {grant.relation}, a restricted table"
                )
                yield Finding(True, "keys", problem, grant.fix(audience))

        views: dict[int, str] = {}
        for table in self._secrets:
            views |= self._catalog.above([table.oid], table.name)
        yield from ways_to_read(self._connection, self._catalog, views, audience, "keys")

        for schema, is_owner, role, grantor in self._connection.execute(_SCHEMAS):
            if audience.reaching(role) and role not in INTERNAL:
                problem = (
                    f"{audience.who(role)} can add objects to the schema {schema}, which our code trusts"
                )
                direct = withdrawal("CREATE", f"SCHEMA {schema}", role, grantor, is_owner)
                yield Finding(True, "keys", problem, audience.fix(role, direct))

    def breaches(self, roles: Roles) -> Iterator[Finding]:
        """What is wrong whoever the users are."""
        for name in INTERNAL:
            role = roles.by_name[name]
            if attributes := role.attributes + ["LOGIN"] * role.can_log_in:
                fix = f"ALTER ROLE {name} {' '.join(f'NO{each}' for each in attributes)};"
                yield Finding(True, "role", f"the internal role {name} has {listed(attributes)}", fix)

        secrets = [table.oid for table in self._secrets]
        for table, is_on in self._connection.execute(_ROW_SECURITY, [secrets]):
            if not is_on:
                problem = f"row-level security is off on {table}, so pg_read_all_data can read it"
                yield Finding(True, "keys", problem, f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;")
        for policy, table in self._connection.execute(_POLICIES, [secrets]):
            problem = f"the row-level security policy {policy} opens {table} to other roles"
            yield Finding(True, "keys", problem, f"DROP POLICY {policy} ON {table};")

        yield from self._replication()

    def _replication(self) -> Iterator[Finding]:
        of_all_tables = replication.publications_of_all_tables(self._connection)
        for name, narrowing in of_all_tables.items():
            yield Finding(
                True, "publication", f"the publication {name} {replication.PUBLICATION_HARM}", narrowing
            )
        for name, tables in publications_of(self._connection, [each.name for each in self._secrets]):
            if name not in of_all_tables:
                listings = self._connection.execute(_LISTINGS, [name])
                fix = " ".join(f"ALTER PUBLICATION {name} DROP {listing};" for (listing,) in listings)
                problem = f"the publication {name} sends {listed(tables)} to its subscribers"
                yield Finding(True, "publication", problem, fix)
        for slot in replication.unfiltered_slots(self._connection):
            yield Finding(False, "publication", slot, replication.SLOT_ADVICE)
