"""What would make it unsafe to scan a source on an analyst's behalf."""

from overlook_core.errors import InvalidArgument, shown
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.source import Source


def find_hazard(source: Source, layout: Layout) -> str | None:
    """Why a scan might run code of a curator's, or fail to read the rows that were published."""
    for member in source.members:
        if member.kind not in "rpm":
            return f"{member.shown} is a {'view' if member.kind == 'v' else 'foreign table'}"
        if member.row_security:
            return f"{member.shown} has row-level security"
        if member.has_expressions:
            return (
                f"{member.shown} has a partial index, or an index, statistics or partitions on an expression"
            )
    for name, type_name in layout.types.items():
        if name not in source.columns:
            return f"column {shown(name)} has been renamed or dropped"
        if source.columns[name].type != type_name:
            return f"the type of column {shown(name)} has changed"
        if type_name == "other" or source.columns[name].computed_on_read:
            return f"column {shown(name)} is a virtual generated column, or has a type that is not supported"
    return None


def has_old_snapshot() -> bool:
    level = spi.query("SELECT current_setting('transaction_isolation') AS level")[0]["level"]
    return level in ("repeatable read", "serializable")


def require_read_committed() -> None:
    """An older snapshot would show us catalogs, or rows, other than those that the scan goes on to use."""
    if has_old_snapshot():
        raise InvalidArgument(
            "virtual storage needs the READ COMMITTED isolation level",
            "Run this outside REPEATABLE READ and SERIALIZABLE transactions, "
            "or publish with snapshot storage.",
        )
