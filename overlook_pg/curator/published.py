"""What the public views say about releases and budgets."""

from decimal import Decimal
from typing import Any, NamedTuple

from psycopg.rows import dict_row

from overlook_pg.client import Client
from overlook_pg.curator.source import Source
from overlook_pg.database import Connection

# jsonb keeps no order of keys, so they are put back as the manual writes them.
_KEY_ORDER = ["column", "columns", "min", "boundaries", "max", "step", "values", "timezone", "branching"]
_TOP_ORDER = [
    *("epsilon", "delta", "columns", "measures", "together"),
    *("synopses", "distinct", "privacy_unit", "growth"),
]


class Budget(NamedTuple):
    budget: Decimal
    spent: Decimal
    remaining: Decimal
    delta_spent: Decimal
    pool: str | None  # if there is one, the other fields are its own


def published_release(connection: Connection, release: str) -> dict[str, Any]:
    """In the shape of a report of overlook.check_policy, with the fields of overlook.releases."""
    client = Client(connection)
    synopses = client.synopses(release).to_dicts()
    with connection.cursor(row_factory=dict_row) as cursor:
        [found] = cursor.execute("SELECT * FROM overlook.releases WHERE release = %s", [release])
        columns = cursor.execute(
            "SELECT column_name AS name, * FROM overlook.columns WHERE release = %s ORDER BY position",
            [release],
        ).fetchall()
    listed = client.measures(release).to_dicts() if "measures" in found["policy"] else []
    measures = [each | {"name": each["column_name"]} for each in listed]
    unit = found["privacy_unit"] and {"column": found["privacy_unit"], "max_rows": found["max_rows"]}
    policy = _ordered(found["policy"], _TOP_ORDER)
    for key, entries in {"columns": columns, "measures": measures}.items():
        if key in policy:
            policy[key] = {each["name"]: _ordered(policy[key][each["name"]], _KEY_ORDER) for each in entries}
    parts = {"columns": columns, "measures": measures, "synopses": synopses}
    periods = {each["name"]: each["cells"] for each in columns}.get(found.get("period_column"))
    found["growth"] = periods and {"column": found["period_column"], "periods": periods}
    return found | parts | {"policy": policy, "privacy_unit": unit}


def budget_of(connection: Connection, source: Source) -> Budget | None:
    row = connection.execute(
        """SELECT budget, spent, remaining, delta_spent, pool FROM overlook.budgets
           WHERE relation = %s::pg_catalog.regclass""",
        [source.qualified],
    ).fetchone()
    return Budget(*row) if row else None


def _ordered(entries: dict[str, Any], order: list[str]) -> dict[str, Any]:
    return {key: entries[key] for key in order if key in entries} | entries
