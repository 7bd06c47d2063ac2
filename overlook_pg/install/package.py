"""What the package installs: its SQL files and the modules of overlook_core."""

import hashlib
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from psycopg import sql

import overlook_core

VERSION = version("overlook-pg")
SCHEMAS = ["overlook", "overlook_private", "overlook_views", "overlook_quantized", "overlook_readers"]

_PACKAGE = Path(__file__).parents[1]
SQL_FOLDER = _PACKAGE / "_sql" if (_PACKAGE / "_sql").is_dir() else _PACKAGE.parent / "sql"

_LOAD = """\
if "overlook @digest@" not in GD:
    plpy.execute("SELECT overlook._load()")
module = GD["overlook @digest@"]"""


class Module(NamedTuple):
    name: str
    is_package: bool
    source: str


@cache
def modules() -> list[Module]:
    root = Path(overlook_core.__file__).parent
    return [
        Module(
            ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__"),
            path.name == "__init__.py",
            path.read_text(encoding="utf-8"),
        )
        for path in sorted(root.rglob("*.py"))
    ]


def read_sql(name: str) -> str:
    return (SQL_FOLDER / name).read_text(encoding="utf-8")


def migrations() -> list[str]:
    """The scripts that make the tables. After the first n of them, a database is in format n."""
    return [path.read_text(encoding="utf-8") for path in sorted((SQL_FOLDER / "migrations").glob("*.sql"))]


def definitions(api_schema: str) -> str:
    """Every function, trigger and view. It can be run over any earlier installation in today's format."""
    return _render(
        "\n".join(read_sql(path.name) for path in sorted(SQL_FOLDER.glob("[1-8]*.sql"))), api_schema
    )


def privileges(api_schema: str) -> str:
    """Owners and grants, and then the repairs that need them."""
    return _render(read_sql("90_privileges.sql") + read_sql("92_repair.sql"), api_schema)


def _render(text: str, api_schema: str) -> str:
    values = {
        "api": sql.Identifier(api_schema).as_string(),
        "digest": hashlib.sha256(repr(modules()).encode()).hexdigest()[:16],
        **{
            f"{path.stem}_settings": f"\n{read_sql(f'settings/{path.name}')}"
            for path in SQL_FOLDER.glob("settings/*.sql")
        },
    }
    return re.sub(r"@(\w+)@", lambda match: values[match[1]], text.replace("@load@", _LOAD))
