"""The demo's database. Each step is skipped where an earlier run has done it."""

from collections.abc import Callable

from psycopg import sql

from overlook_pg.database import Connection, open_connection
from overlook_pg.install import install
from overlook_pg.sandbox.cluster import Cluster
from overlook_pg.sandbox.flights import demo_policy_text, load_flights

DATABASE = "flights"
RELEASE = "flights"
PURE_RELEASE = "flights_pure"  # the paper's mechanism: Laplace noise, and no delta
SOURCE = "public.flights"
BUDGET = 10  # more than the releases cost, so that the curator can try publishing too
FIRST_QUERY = "SELECT * FROM private_histogram('flights', 'dep_delay', -30, 120, 15);"
PLAIN_QUERY = "SELECT carrier, round(avg(dep_delay), 1) FROM flights GROUP BY 1;"
LOGINS = {"analyst": "overlook_analyst", "curator": "overlook_curator"}


def prepare(cluster: Cluster, step: Callable[[str], None]) -> None:
    """Leaves the flights published, with a login for an analyst and one for a curator."""
    with open_connection(cluster.dsn()) as admin:
        if not _finds(admin, "SELECT FROM pg_database WHERE datname = %s", DATABASE):
            admin.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(DATABASE)))
    step("Installing overlook-pg")
    with open_connection(cluster.dsn(dbname=DATABASE)) as admin:
        install(admin)
        for login, role in LOGINS.items():
            if not _finds(admin, "SELECT FROM pg_roles WHERE rolname = %s", login):
                create = sql.SQL("CREATE ROLE {} LOGIN IN ROLE {}")
                admin.execute(create.format(sql.Identifier(login), sql.Identifier(role)))
        admin.execute("GRANT CREATE ON SCHEMA public TO curator")
    with open_connection(cluster.dsn("curator", DATABASE)) as curator:
        # The ledger remembers a retracted release too: its epsilon is spent, so it is not published again.
        if _finds(curator, "SELECT FROM overlook.ledger WHERE release = %s", RELEASE):
            return
        if not _finds(curator, "SELECT WHERE to_regclass(%s) IS NOT NULL", SOURCE):
            step("Loading the flights")
            load_flights(curator)
        step("Publishing the flights")
        publish_flights(curator)


def publish_flights(curator: Connection) -> None:
    with curator.transaction():
        curator.execute("SELECT overlook.set_budget(%s::regclass, %s)", [SOURCE, BUDGET])
        for release in (RELEASE, PURE_RELEASE):
            policy = demo_policy_text(release)
            curator.execute("SELECT overlook.publish(%s, %s::regclass, %s::jsonb)", [release, SOURCE, policy])


def is_outdated(analyst: Connection) -> bool:
    """Whether an earlier version of the demo published the release. It stays, since its epsilon is spent."""
    query = "SELECT FROM overlook.releases WHERE release = %s AND together IS NULL"
    return _finds(analyst, query, RELEASE)


def _finds(connection: Connection, query: str, value: str) -> bool:
    return connection.execute(query, [value]).rowcount > 0
