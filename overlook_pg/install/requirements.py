"""What a server must have before anything is installed."""

import psycopg

from overlook_pg.database import Connection
from overlook_pg.errors import NotAllowed, OverlookError

_OLDEST_SERVER = 15
_OLDEST_PYTHON = (3, 11)
_LIBRARIES = {"numpy": (1, 24), "cryptography": (38, 0)}

_PROBE = """
CREATE FUNCTION pg_temp.overlook_probe(name text) RETURNS int[] LANGUAGE plpython3u AS $$
import importlib, os, re, sys
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
if name == "python":
    return sys.version_info[:2]
try:
    return [int(part) for part in re.findall("[0-9]+", importlib.import_module(name).__version__)[:2]]
except ImportError:
    return None
$$"""


class MissingServerParts(OverlookError):
    """The server lacks PL/Python or a library. The hint has the command that installs it."""


def require_superuser(connection: Connection, what: str) -> None:
    if connection.execute("SELECT pg_catalog.current_setting('is_superuser')").fetchone() != ("on",):
        raise NotAllowed(
            f"{what} needs a superuser", "Connect as one, for example with -d 'user=postgres dbname=NAME'."
        )


def require_server_parts(connection: Connection) -> None:
    """Creates the extension plpython3u. Call it inside a transaction."""
    major = connection.info.server_version // 10_000
    if major < _OLDEST_SERVER:
        raise OverlookError(
            f"the server is PostgreSQL {major}", f"overlook-pg needs {_OLDEST_SERVER} or later."
        )
    # In any other encoding, the order of bytes is not the order of code points.
    if (encoding := connection.info.parameter_status("server_encoding")) not in ("UTF8", "LATIN1"):
        hint = "Use a UTF8 or LATIN1 database: CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0;"
        raise OverlookError(f"the database's encoding is {encoding}", hint)
    try:
        connection.execute("CREATE EXTENSION IF NOT EXISTS plpython3u")
    except (psycopg.errors.UndefinedFile, psycopg.errors.FeatureNotSupported):
        packages = [f"postgresql-plpython3-{major}", *(f"python3-{name}" for name in _LIBRARIES)]
        raise _missing("the server lacks PL/Python", packages) from None
    with connection.transaction(force_rollback=True):
        connection.execute(_PROBE)
        versions: dict[str, list[int]] = dict(
            connection.execute(
                "SELECT name, pg_temp.overlook_probe(name) FROM unnest(%s::text[]) AS name",
                [["python", *_LIBRARIES]],
            )
        )
    if tuple(versions["python"]) < _OLDEST_PYTHON:
        message = "the server's PL/Python runs Python {}.{}".format(*versions["python"])
        raise MissingServerParts(
            message, "overlook-pg needs 3.11 or later, as in Debian 12 and Ubuntu 24.04."
        )
    if lacking := {
        name: oldest for name, oldest in _LIBRARIES.items() if tuple(versions[name] or ()) < oldest
    }:
        listed = " and ".join(
            f"{name} {first}.{second} or later" for name, (first, second) in lacking.items()
        )
        raise _missing(f"the server's Python lacks {listed}", [f"python3-{name}" for name in lacking])


def _missing(message: str, packages: list[str]) -> MissingServerParts:
    hint = f"On the server, with Debian or Ubuntu: sudo apt-get install {' '.join(packages)}"
    return MissingServerParts(
        message, hint, "A managed server without PL/Python can still receive `overlook export`."
    )
