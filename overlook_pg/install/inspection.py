"""What is installed, and how it differs from this package. Read-only, so it works on a standby."""

from collections import Counter
from functools import cache
from typing import NamedTuple

from overlook_pg.database import Connection, Installation, find_installation, require_installation
from overlook_pg.errors import translated
from overlook_pg.install import grants, package
from overlook_pg.install.requirements import require_superuser

_WRONG_BYTECODE = """
    SELECT module FROM overlook_private.code
    WHERE compiled <> overlook_private.compile(module, source, compiled)"""


class Status(NamedTuple):
    database: str
    server_version: str
    package_version: str
    installation: Installation | None
    releases: int | None  # None for a login that may not list them


class _Function(NamedTuple):
    name: str
    body: str
    security_definer: bool
    settings: frozenset[str]


def status(connection: Connection) -> Status:
    with translated():
        installation, releases = find_installation(connection), None
        if (
            installation
            and connection.execute("SELECT WHERE has_table_privilege('overlook.releases', 'SELECT')").rowcount
        ):
            releases = connection.execute("SELECT FROM overlook.releases").rowcount
    server_version = connection.info.parameter_status("server_version") or ""
    return Status(connection.info.dbname, server_version, package.VERSION, installation, releases)


def differences(connection: Connection) -> list[str]:
    with translated():
        installation = require_installation(connection)
        require_superuser(connection, "comparing the installed code")
        stored = set(connection.execute("SELECT module, is_package, source FROM overlook_private.code"))
        installed = Counter(
            _Function(name, body, definer, _settings(config or []))
            for name, body, definer, config in connection.execute(
                "SELECT nspname || '.' || proname, prosrc, prosecdef, proconfig "
                f"FROM ({grants.OUR_FUNCTIONS}) AS ours",
                grants.PARAMETERS,
            )
        )
    expected = Counter(_packaged_functions(installation.api_schema))
    modules = {name for name, _, _ in stored.symmetric_difference(package.modules())}
    functions = {function.name for function in (installed - expected) + (expected - installed)}
    if not modules and not functions:  # else the check itself cannot be trusted
        with translated():
            modules = {name for (name,) in connection.execute(_WRONG_BYTECODE)}
    return [f"module {name}" for name in sorted(modules)] + [f"function {name}" for name in sorted(functions)]


def _settings(assignments: list[str]) -> frozenset[str]:
    """Their names; and for search_path, which decides what a body means, its value too."""
    return frozenset(
        each if each.startswith("search_path=") else each.partition("=")[0].lower() for each in assignments
    )


@cache
def _packaged_functions(api_schema: str) -> list[_Function]:
    from pglast import ast, parse_sql  # slow to import, and needed only here

    functions = []
    for raw in parse_sql(package.definitions(api_schema)):
        if isinstance(statement := raw.stmt, ast.CreateFunctionStmt):
            options = [(option.defname, option.arg) for option in statement.options or ()]
            assignments = [
                f"search_path={', '.join(part.val.sval for part in value.args)}"
                if value.name == "search_path"
                else value.name
                for option, value in options
                if option == "set"
            ]
            functions.append(
                _Function(
                    ".".join(part.sval for part in statement.funcname or ()),
                    "".join(value[0].sval for option, value in options if option == "as"),
                    any(value.boolval for option, value in options if option == "security"),
                    _settings(assignments),
                )
            )
    return functions
