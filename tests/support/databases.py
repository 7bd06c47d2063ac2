"""Throwaway databases on a server, with real login roles."""

import itertools
import json

from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from overlook_pg.database import open_connection

_VARIABLES = {
    "host": "PGHOST",
    "port": "PGPORT",
    "user": "PGUSER",
    "password": "PGPASSWORD",
    "dbname": "PGDATABASE",
}


class Server:
    """A running PostgreSQL, given its superuser's DSN. All its test roles share that DSN's password."""

    def __init__(self, dsn, kind="local"):
        self._dsn = dsn
        self.kind = kind
        self._numbers = itertools.count(1)

    def dsn(self, role="admin", dbname="postgres"):
        return make_conninfo(self._dsn, user="postgres" if role == "admin" else role, dbname=dbname)

    def execute(self, statement, *names):
        """Runs a statement as the superuser, with each {} replaced by a quoted name."""
        with open_connection(self.dsn()) as connection:
            connection.execute(sql.SQL(statement).format(*map(sql.Identifier, names)))

    def create_login(self, name, *member_of):
        """Makes the role unless it exists, and grants it the other roles."""
        password = conninfo_to_dict(self._dsn).get("password")
        with open_connection(self.dsn()) as connection:
            if not connection.execute("SELECT FROM pg_roles WHERE rolname = %s", [name]).rowcount:
                connection.execute(
                    sql.SQL("CREATE ROLE {} LOGIN PASSWORD {}").format(sql.Identifier(name), password)
                )
            for role in member_of:
                connection.execute(
                    sql.SQL("GRANT {} TO {}").format(sql.Identifier(role), sql.Identifier(name))
                )

    def create_database(self, name=None, template="template1"):
        name = name or f"test_{next(self._numbers)}"
        self.execute("CREATE DATABASE {} TEMPLATE {} STRATEGY file_copy", name, template)
        return Database(self, name)


class Database:
    """`admin`, `curator`, `analyst` and `outsider` are autocommit connections, opened at first use."""

    def __init__(self, server, name):
        self.server = server
        self.name = name
        self._shared = {}
        self._opened = []
        self._logins = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        self.server.execute("DROP DATABASE IF EXISTS {} WITH (FORCE)", self.name)
        for login in self._logins:
            self.server.execute("DROP ROLE IF EXISTS {}", login)

    admin = property(lambda self: self._connection("admin"))
    curator = property(lambda self: self._connection("curator"))
    analyst = property(lambda self: self._connection("analyst"))
    outsider = property(lambda self: self._connection("outsider"))

    def dsn(self, role="admin"):
        return self.server.dsn(role, self.name)

    def env(self, role="admin"):
        """The PG* variables that connect as this role."""
        return {_VARIABLES[key]: value for key, value in conninfo_to_dict(self.dsn(role)).items()}

    def connect(self, role):
        """A new connection, closed with the database."""
        self._opened.append(open_connection(self.dsn(role)))
        return self._opened[-1]

    def create_login(self, name, *member_of):
        """A role for this test alone. Roles span the server, so change this one and not the shared ones."""
        self.server.create_login(name, *member_of)
        self._logins.append(name)
        return self.connect(name)

    def install(self, schema=None):
        """Installs overlook-pg, and lets the curator create tables in public."""
        from overlook_pg.install import install

        install(self.admin, schema=schema)
        self.server.create_login("curator", "overlook_curator")
        self.server.create_login("analyst", "overlook_analyst")
        self.server.create_login("outsider")
        self.admin.execute("GRANT CREATE ON SCHEMA public TO curator")
        return self

    def publish(self, name, table, policy):
        """Publishes as the curator. `table` is written as in SQL; `policy` is a dict or JSON text."""
        text = policy if isinstance(policy, str) else json.dumps(policy)
        self.curator.execute("SELECT overlook.publish(%s, %s::regclass, %s::jsonb)", [name, table, text])

    def close(self):
        """Closes every connection. The shared ones open again at their next use."""
        self._shared.clear()
        while self._opened:
            self._opened.pop().close()

    def _connection(self, role):
        if role not in self._shared or self._shared[role].closed:
            self._shared[role] = self.connect(role)
        return self._shared[role]
