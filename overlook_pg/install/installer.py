"""Install, upgrade and uninstall, each as one transaction."""

from collections.abc import Iterator
from contextlib import contextmanager

from packaging.version import Version
from psycopg import sql

from overlook_pg.database import Connection, Installation, require_installation
from overlook_pg.errors import InvalidArgument, OverlookError, translated
from overlook_pg.install import grants, package
from overlook_pg.install.neighbours import refuse_publications_of_all_tables
from overlook_pg.install.requirements import require_server_parts, require_superuser

_INSTALL_LOCK = 0x6F7665726C6F6F6B  # "overlook"
_DROP_EVENT_TRIGGERS = """
    DROP EVENT TRIGGER IF EXISTS overlook_source_dropped;
    DROP EVENT TRIGGER IF EXISTS overlook_source_renamed;
    DROP EVENT TRIGGER IF EXISTS overlook_wait_for_scans"""

# Objects elsewhere that DROP SCHEMA ... CASCADE would take along.
_DEPENDENTS = f"""
    WITH ours(catalog, id) AS (
        SELECT 'pg_proc'::regclass, oid FROM ({grants.OUR_FUNCTIONS}) AS functions
        UNION ALL SELECT classid, objid FROM pg_depend JOIN pg_namespace ON pg_namespace.oid = refobjid
        WHERE refclassid = 'pg_namespace'::regclass AND nspname = ANY (%(schemas)s))
    SELECT DISTINCT ev_class::regclass::text FROM pg_depend
    JOIN ours ON refclassid = catalog AND refobjid = id
    JOIN pg_rewrite ON classid = 'pg_rewrite'::regclass AND pg_rewrite.oid = objid
    WHERE ('pg_class'::regclass, ev_class) NOT IN (TABLE ours)
    UNION SELECT attrelid::regclass::text FROM pg_attribute
    JOIN pg_class ON pg_class.oid = attrelid AND relkind IN ('r', 'p') JOIN pg_type ON pg_type.oid = atttypid
    WHERE ('pg_type'::regclass, coalesce(nullif(typelem, 0), atttypid)) IN (TABLE ours)
      AND ('pg_class'::regclass, attrelid) NOT IN (TABLE ours) ORDER BY 1"""


@contextmanager
def _as_superuser(connection: Connection, what: str) -> Iterator[None]:
    with translated(), connection.transaction():
        require_superuser(connection, what)
        connection.execute(
            "SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL client_min_messages = warning"
        )
        connection.execute("SELECT pg_advisory_xact_lock(%s)", [_INSTALL_LOCK])
        yield


def create_roles(connection: Connection) -> None:
    """pg_dump leaves roles out, so a new cluster needs them before a restore."""
    with _as_superuser(connection, "creating the roles"):
        connection.execute(package.read_sql("roles.sql"))


def install(connection: Connection, schema: str | None = None) -> Installation:
    """Installs, upgrades or repairs. `schema` is where the private_* functions go: at first, public."""
    with _as_superuser(connection, "installing"):
        earlier = _earlier_installation(connection)
        if earlier is None:
            _refuse_taken_schemas(connection)
            refuse_publications_of_all_tables(connection)
        require_server_parts(connection)
        migrations = package.migrations()
        _refuse_downgrade(earlier, len(migrations))
        wanted = Installation(package.VERSION, len(migrations), _api_schema(earlier, schema))
        earlier_grants = grants.current_grants(connection)
        connection.execute(package.read_sql("roles.sql"))
        connection.execute(_DROP_EVENT_TRIGGERS)
        for migration in migrations[earlier.format if earlier else 0 :]:
            connection.execute(migration)
        connection.execute(
            sql.SQL("CREATE SCHEMA IF NOT EXISTS {}").format(sql.Identifier(wanted.api_schema))
        )
        _refuse_namesakes(connection, wanted.api_schema, earlier)
        connection.execute("DELETE FROM overlook_private.code; DELETE FROM overlook_private.installation")
        connection.cursor().executemany(
            "INSERT INTO overlook_private.code VALUES (%s, %s, %s)", package.modules()
        )
        connection.execute("INSERT INTO overlook_private.installation VALUES (true, %s, %s, %s)", wanted)
        connection.execute(package.definitions(wanted.api_schema))
        grants.revoke_all_but_custom(connection, earlier_grants)
        connection.execute(package.privileges(wanted.api_schema))
        connection.execute(package.read_sql("95_event_triggers.sql"))
    return wanted


def _has_our_tables(connection: Connection) -> bool:
    return bool(
        connection.execute("SELECT WHERE to_regclass('overlook_private.ledger') IS NOT NULL").rowcount
    )


def _earlier_installation(connection: Connection) -> Installation | None:
    """From the table: after a restore without privileges, the public view cannot read it."""
    query = "SELECT version, format, api_schema FROM overlook_private.installation"
    row = connection.execute(query).fetchone() if _has_our_tables(connection) else None
    return Installation(*row) if row else None


def _refuse_taken_schemas(connection: Connection) -> None:
    if _has_our_tables(connection):
        raise OverlookError(
            "this database has overlook-pg's tables without their rows",
            "Restore a whole dump, made by a superuser. To start afresh, run `overlook uninstall` first.",
            "That is what a dump made with --schema-only or --enable-row-security restores.",
        )
    taken = "SELECT nspname FROM pg_namespace WHERE nspname = ANY (%s) ORDER BY 1"
    if row := connection.execute(taken, [package.SCHEMAS]).fetchone():
        raise OverlookError(
            f'the schema "{row[0]}" already exists', "Rename it, or install in another database."
        )


def _refuse_downgrade(earlier: Installation | None, format: int) -> None:
    if earlier and (earlier.format > format or Version(earlier.version) > Version(package.VERSION)):
        raise OverlookError(
            f"the database has overlook-pg {earlier.version} (format {earlier.format}), "
            f"which is newer than this {package.VERSION} (format {format})",
            "Upgrade the overlook-pg package. Nothing was changed.",
        )


def _api_schema(earlier: Installation | None, schema: str | None) -> str:
    if earlier and schema not in (None, earlier.api_schema):
        message = f'the private_* functions are already installed in the schema "{earlier.api_schema}"'
        raise InvalidArgument(
            message, "Leave out --schema: moving them would break the queries that name it."
        )
    if schema is not None and (
        not 0 < len(schema.encode()) <= 63 or schema in package.SCHEMAS[1:] or schema.startswith("pg_")
    ):
        raise InvalidArgument(
            f'"{schema}" cannot hold the private_* functions', "Choose another schema, such as public."
        )
    return earlier.api_schema if earlier else schema or "public"


def _refuse_namesakes(connection: Connection, schema: str, earlier: Installation | None) -> None:
    """CREATE OR REPLACE would overwrite a user's function, and leave ours in that user's hands."""
    namesakes = connection.execute(
        """SELECT pg_proc.oid::regprocedure::text
           FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
           WHERE nspname = %s AND proname = ANY (%s)""",
        [schema, grants.API_FUNCTIONS],
    ).fetchall()
    if namesakes and not earlier:
        raise OverlookError(
            f"the function {namesakes[0][0]} already exists", "Rename it, or install with --schema NAME."
        )


def uninstall(connection: Connection, force: bool = False) -> None:
    """Removes everything from this database, the ledger included. Roles belong to the cluster, and stay."""
    with _as_superuser(connection, "uninstalling"):
        if not _has_our_tables(connection):
            require_installation(connection)
        connection.execute("LOCK TABLE overlook_private.sources")
        releases = [
            name for (name,) in connection.execute("SELECT name FROM overlook_private.releases ORDER BY 1")
        ]
        if releases and not force:
            message = f"these releases still exist: {', '.join(releases)}"
            raise OverlookError(message, "Retract them first, or use --force to destroy them and the ledger.")
        dependents = [name for (name,) in connection.execute(_DEPENDENTS, grants.PARAMETERS)]
        if dependents and not force:
            message = f"these views or tables depend on overlook-pg: {', '.join(dependents)}"
            raise OverlookError(
                message,
                "Drop them first, or use --force to drop the views, and the columns of our types.",
            )
        connection.execute(_DROP_EVENT_TRIGGERS)
        schemas = sql.SQL(", ").join(map(sql.Identifier, package.SCHEMAS))
        connection.execute(sql.SQL("DROP SCHEMA IF EXISTS {} CASCADE").format(schemas))
        connection.execute("DROP OWNED BY overlook_owner, overlook_scanner")
