"""Role attributes, memberships and grants that open everything at once."""

from collections.abc import Iterator

from overlook_pg.audit.findings import Finding
from overlook_pg.audit.grants import grantee_and_grantor, withdrawal
from overlook_pg.audit.roles import Audience
from overlook_pg.database import Connection

_ATTRIBUTES = {
    "SUPERUSER": "can read every source and key as a superuser",
    "REPLICATION": "can copy the whole cluster with REPLICATION, keys and sources included",
    "CREATEROLE": "can use CREATEROLE to join any role but a superuser, and so read sources and keys",
}
_MEMBERSHIPS = {
    "pg_read_all_data": "can read every table, sources included",
    "pg_read_server_files": "can read the server's files, which hold the sources and keys",
    "pg_write_server_files": "can overwrite the server's files, and so become a superuser",
    "pg_execute_server_program": "can run programs as the server, and so read the sources and keys",
}
_LESSER_MEMBERSHIPS = {
    "pg_maintain": (True, "can fill any materialized view, lock any table and count any source's rows"),
    "pg_write_all_data": (False, "can write to every source, which can tell whether a row exists"),
    "pg_read_all_stats": (False, "can read other sessions' statements, with the values in them"),
}
_CREATEROLE_TAMED_IN = 160000  # from here on it reaches only the roles that it created

_FILE_FUNCTIONS = f"""
    SELECT oid::regprocedure::text, {grantee_and_grantor("proowner")}
    FROM pg_proc, aclexplode(proacl)
    WHERE pronamespace = 'pg_catalog'::regnamespace AND grantee <> proowner
      AND proname IN ('pg_read_file', 'pg_read_binary_file', 'pg_file_write', 'lo_import', 'lo_export')
    ORDER BY 1, 2
"""
_TRUSTED_LANGUAGES = """
    SELECT quote_literal(lanname), CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_language, aclexplode(coalesce(lanacl, acldefault('l', lanowner)))
    WHERE lanpltrusted AND grantee <> lanowner
      AND lanname IN ('c', 'internal', 'plpython3u', 'plperlu', 'pltclu')
"""


def dangerous_powers(connection: Connection, audience: Audience) -> Iterator[Finding]:
    for attribute, power in _ATTRIBUTES.items():
        if attribute == "CREATEROLE" and connection.info.server_version >= _CREATEROLE_TAMED_IN:
            continue
        for role in filter(audience.reaching, audience.roles.having(attribute)):
            # Only the role that logs in can open a replication connection, but SET ROLE reaches the
            # functions of logical decoding.
            fix = audience.fix(role, f"ALTER ROLE {role} NO{attribute};")
            yield Finding(True, "role", f"{audience.who(role)} {power}", fix)

    for role, power in _MEMBERSHIPS.items():
        if audience.reaching(role):
            yield Finding(True, "role", f"{audience.who(role)} {power}", audience.cut_off(role))

    writers = "pg_write_all_data"
    if audience.can_bypass_row_security(writers):
        problem = f"{audience.who(writers)} can replace keys and installed code, with BYPASSRLS"
        yield Finding(True, "role", problem, audience.cut_off(writers))

    for function, grantee, grantor in connection.execute(_FILE_FUNCTIONS):
        if audience.reaching(grantee):
            problem = f"{audience.who(grantee)} can reach the server's files with {function}"
            revoke = withdrawal("EXECUTE", f"FUNCTION {function}", grantee, grantor)
            yield Finding(True, "function", problem, audience.fix(grantee, revoke))

    for language, grantee in connection.execute(_TRUSTED_LANGUAGES):
        if audience.reaching(grantee):
            problem = f"{audience.who(grantee)} can run any code in the server: {language} is marked trusted"
            fix = f"UPDATE pg_catalog.pg_language SET lanpltrusted = false WHERE lanname = {language};"
            yield Finding(True, "function", problem, fix)


def lesser_powers(audience: Audience) -> Iterator[Finding]:
    """They reach every table, but do not simply read it."""
    for role, (is_exposure, power) in _LESSER_MEMBERSHIPS.items():
        if audience.reaching(role):
            yield Finding(is_exposure, "role", f"{audience.who(role)} {power}", audience.cut_off(role))
