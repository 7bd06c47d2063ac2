"""Foreign servers and their logins. A superuser owns each, and grants it to nobody.

So only superusers can read the password, or reach any other table with it. The one mapping serves every
role, and SELECT on the foreign table decides who reads.
"""

from psycopg.sql import SQL, Identifier

from overlook_pg.attach.far import FarTable
from overlook_pg.attach.stand_ins import SCHEMA
from overlook_pg.database import Connection

MARK = "Set up by overlook attach."

_DEFAULTS = {
    "application_name": "overlook",
    "fetch_size": "10000",
    "keep_connections": "false",
    "updatable": "false",
    "truncatable": "false",
}
_SAME_LOGIN = """
    SELECT srvname FROM pg_foreign_server AS server
    JOIN pg_user_mapping ON umserver = server.oid AND umuser = 0
    WHERE obj_description(server.oid, 'pg_foreign_server') = %s AND srvoptions @> %s AND %s = ANY (umoptions)
"""
# Whatever could repeat a statement that a function runs. A module that is not loaded ignores its line.
_HUSH = """
    SET LOCAL log_min_messages = panic; SET LOCAL client_min_messages = error;
    SET LOCAL debug_print_parse = off; SET LOCAL debug_print_rewritten = off;
    SET LOCAL debug_print_plan = off; SET LOCAL pg_stat_statements.track = 'none';
    SET LOCAL pgaudit.log = 'none'
"""
_MAP = """
    DO $$
    DECLARE
        login record;
    BEGIN
        FOR login IN SELECT server, string_agg(format('%I %L', name, value), ', ') AS options
                     FROM pg_temp.overlook_login GROUP BY server LOOP
            EXECUTE format('DROP USER MAPPING IF EXISTS FOR PUBLIC SERVER %I', login.server);
            EXECUTE format('CREATE USER MAPPING FOR PUBLIC SERVER %I OPTIONS (%s)',
                           login.server, login.options);
        END LOOP;
    EXCEPTION WHEN OTHERS OR query_canceled THEN  -- the error's context would quote the statement
        RAISE 'the far login could not be stored' USING ERRCODE = SQLSTATE;
    END $$;
    DROP TABLE pg_temp.overlook_login
"""


def place(far: FarTable) -> list[str]:
    """What tells one far database from another, as a server's options spell it."""
    return [f"{key}={far.address[key]}" for key in ("host", "port", "dbname")]


def set_server(connection: Connection, name: str, far: FarTable) -> None:
    server = Identifier(name)
    connection.execute(
        SQL(
            "CREATE EXTENSION IF NOT EXISTS postgres_fdw SCHEMA {0};"
            "CREATE SERVER IF NOT EXISTS {1} FOREIGN DATA WRAPPER postgres_fdw; COMMENT ON SERVER {1} IS {2}"
        ).format(Identifier(SCHEMA), server, MARK)
    )
    query = "SELECT option_name FROM pg_foreign_server, pg_options_to_table(srvoptions) WHERE srvname = %s"
    changes = [SQL("DROP {}").format(Identifier(key)) for (key,) in connection.execute(query, [name])]
    for key, value in (_DEFAULTS | far.address).items():
        changes.append(SQL("ADD {} {}").format(Identifier(key), value))
    connection.execute(SQL("ALTER SERVER {} OPTIONS ({})").format(server, SQL(", ").join(changes)))


def set_login(connection: Connection, name: str, far: FarTable) -> None:
    """Also for the other tables that were attached with this login, whose password may have changed.

    The password travels as COPY data. No log, and no view of activity, shows that.
    """
    others = connection.execute(_SAME_LOGIN, [MARK, place(far), f"user={far.login['user']}"])
    servers = {name, *(other for (other,) in others)}
    connection.execute("CREATE TEMPORARY TABLE overlook_login (server text, name text, value text)")
    connection.execute(_HUSH)
    with connection.cursor().copy("COPY pg_temp.overlook_login FROM STDIN") as copy:
        for server in servers:
            for option in far.login.items():
                copy.write_row((server, *option))
    connection.execute(_MAP)
