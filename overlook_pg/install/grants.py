"""Taking back the grants that PostgreSQL's defaults, or a database's default privileges, hand out."""

from psycopg import sql

from overlook_pg.database import Connection
from overlook_pg.install.package import SCHEMAS

API_FUNCTIONS = [
    f"private_{name}"
    for name in ("histogram", "heatmap", "count", "null_count", "distinct_count", "quantiles", "mean", "sum")
]

# The functions outside our schemas are told from a user's namesakes by the type that they return.
OUR_FUNCTIONS = """
    SELECT pg_proc.*, nspname FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
    WHERE nspname = ANY (%(schemas)s) OR proname = ANY (%(api)s)
      AND prorettype IN (SELECT oid FROM pg_type WHERE typnamespace = to_regnamespace('overlook'))"""
PARAMETERS = {"schemas": SCHEMAS, "api": API_FUNCTIONS}

_GRANTS = f"""
    SELECT DISTINCT kind, name, nspname = 'overlook_private', grantee::regrole::text FROM (
        SELECT 'FUNCTION', oid::regprocedure::text, nspname, proowner,
               coalesce(proacl, acldefault('f', proowner))
        FROM ({OUR_FUNCTIONS}) AS functions
        UNION ALL SELECT 'TABLE', pg_class.oid::regclass::text, nspname, relowner, relacl
        FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE nspname = ANY (%(schemas)s)
        UNION ALL SELECT 'SCHEMA', nspname, nspname, nspowner, nspacl FROM pg_namespace
        WHERE nspname = ANY (%(schemas)s)
    ) AS objects(kind, name, nspname, owner, acl), aclexplode(acl) WHERE grantee <> owner"""

_OUR_ROLES = ("overlook_analyst", "overlook_curator", "overlook_owner", "overlook_scanner")
_PUBLIC = "-"

Grant = tuple[str, str, bool, str]


def current_grants(connection: Connection) -> set[Grant]:
    return set(connection.execute(_GRANTS, PARAMETERS))


def revoke_all_but_custom(connection: Connection, earlier: set[Grant]) -> None:
    """What a DBA gave to a role of their own stays, unless it reaches into overlook_private."""
    for grant in sorted(current_grants(connection)):
        kind, name, private, grantee = grant
        if private or grantee in (_PUBLIC, *_OUR_ROLES) or grant not in earlier:
            # The server has quoted these names.
            parts = (kind, name, "PUBLIC" if grantee == _PUBLIC else grantee)
            connection.execute(sql.SQL("REVOKE ALL ON {} {} FROM {} CASCADE").format(*map(sql.SQL, parts)))
