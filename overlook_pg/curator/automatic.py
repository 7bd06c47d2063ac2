"""The policy of `overlook publish TABLE --epsilon E`, which leaves the rest to private discovery."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from overlook_core.choosing.catalog import is_quantity
from overlook_core.errors import spelled_out, suggestion
from overlook_pg.curator.checking import check_policy
from overlook_pg.curator.source import Column, Source, columns_of
from overlook_pg.database import Connection
from overlook_pg.errors import UnknownColumn

DELTA = Decimal("1e-8")


def automatic_policy(
    connection: Connection,
    source: Source,
    epsilon: Decimal,
    delta: Decimal | None = None,
    person: str | None = None,
    columns: Sequence[str] | None = None,
    together: int | None = None,
    grow: str | None = None,
    period: str | None = None,
) -> dict[str, Any]:
    """It grows by the column `grow`, in steps of `period`. Reads no row."""
    table = columns_of(connection, source)
    policy: dict[str, Any] = {"epsilon": epsilon, "delta": DELTA if delta is None else delta}
    policy |= {"columns": "auto", "measures": "auto", "together": "auto" if together is None else together}
    if grow is not None:
        grow = find_column(table, grow, source).name
        policy["growth"] = {"column": grow} | ({} if period is None else {"step": period})
    person = None if person is None else find_column(table, person, source).name
    if columns is not None:
        named = (find_column(table, name, source) for name in [*columns, *([grow] if grow else [])])
        chosen = [each for each in named if each.name != person]
        policy["columns"] = {each.name: "auto" for each in chosen}
        policy["measures"] = {each.name: "auto" for each in chosen if is_quantity(each)}
    if person is not None:
        policy["distinct"] = [{"column": person, "by": "auto"}]
        policy["privacy_unit"] = {"column": person, "max_rows": "auto"} | ({"per": "period"} if grow else {})
    return policy


def find_column(table: Sequence[Column], name: str, source: Source) -> Column:
    """As typed, or else as SQL would read it."""
    by_name = {column.name: column for column in table}
    in_sql = name[1:-1].replace('""', '"') if name[:1] == name[-1:] == '"' else name.lower()
    if found := by_name.get(name) or by_name.get(in_sql):
        return found
    raise UnknownColumn(
        f"column {spelled_out(name)} does not exist in {source.qualified}",
        suggestion(name, list(by_name), "columns"),
    )


def try_policy(connection: Connection, source: Source, policy: str) -> dict[str, Any]:
    """As `check_policy`, but of what any "auto" finds under a throwaway key. Later previews agree with it."""
    report = check_policy(connection, source, policy)
    if "auto" not in report:
        return report
    [(found,)] = connection.execute("SELECT overlook.preview_policy(%s, %s)", [source.qualified, policy])
    return dict(found) | {key: report[key] for key in ("epsilon", "delta", "auto")}
