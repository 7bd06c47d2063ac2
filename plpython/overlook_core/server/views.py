"""A release's noisy views and its quantized view. Runs as overlook_owner.

They depend on nothing of the source's, so they neither keep it from changing nor break when it does.
"""

import uuid
from collections.abc import Collection, Mapping, Sequence

from overlook_core import limits
from overlook_core.errors import shown
from overlook_core.policy.layout import Layout, Synopsis
from overlook_core.policy.parse import Policy
from overlook_core.postgres import spi
from overlook_core.postgres.locks import Busy
from overlook_core.postgres.quoting import identifier, string
from overlook_core.server import enums, leftovers, readers
from overlook_core.server.names import candidates, taken_names, unused_name

_COMMENTS = {
    "overlook_views": "Noisy counts, one row for each cell. NULL is the missing cell. "
    "Add up with sum(count).",
    "overlook_quantized": "The source's current rows, each value replaced by its cell's lower bound. "
    "No noise: not for analysts.",
}


def useful(policy: Policy, layout: Layout) -> set[Synopsis]:
    """Those that get a view. Of the hundreds that `together` makes, only the total and single columns do."""
    listed = {each.columns for each in policy.listed or ()}
    return {
        each
        for each in layout.synopses
        if not each.distinct and not each.measure and layout.cells(each) <= limits.VIEW_CELLS
        if len(each.columns) <= 1 or each.columns in listed
    }


def create_views(
    release: str, layout: Layout, described: Mapping[str, enums.Enum], wanted: Collection[Synopsis]
) -> list[str | None]:
    """Returns the name of each synopsis's noisy view. readers.grant_views opens them."""
    types, taken = _column_types(layout, described), taken_names()
    left_over = set(leftovers.find())
    names: list[str | None] = []
    for synopsis in layout.synopses:
        if synopsis not in wanted:
            names.append(None)
            continue
        query = _noisy_query(release, synopsis, types)
        for name in candidates(
            "_".join([release, *(["by", *synopsis.columns] if synopsis.columns else ["total"])])
        ):
            if name not in taken:
                _create("overlook_views", name, query)
                break
            if _take_over("overlook_views", name, query, left_over):
                break
        taken.add(name)
        names.append(name)
    if layout.columns:
        query = _quantized_query(release, layout)
        if _oid("overlook_quantized", release) not in left_over:
            _create("overlook_quantized", release, query)
        elif not _take_over("overlook_quantized", release, query, left_over):
            raise Busy(
                f"a transaction still uses the quantized view of the retracted release {shown(release)}",
                "Publish when it has ended, or choose another name.",
            )
    return names


def restore_views(
    release: str, layout: Layout, described: Mapping[str, enums.Enum], names: Sequence[str | None]
) -> None:
    """Makes those that are missing."""
    types = _column_types(layout, described)
    for synopsis, name in zip(layout.synopses, names, strict=True):
        if name and not _oid("overlook_views", name):
            _create("overlook_views", name, _noisy_query(release, synopsis, types))
    if layout.columns and not _oid("overlook_quantized", release):
        _create("overlook_quantized", release, _quantized_query(release, layout))


def _oid(schema: str, name: str) -> int | None:
    (row,) = spi.query("SELECT to_regclass($1)::oid::int8 AS oid", ("text", identifier(schema, name)))
    oid: int | None = row["oid"]
    return oid


def _create(schema: str, name: str, query: str) -> None:
    view = identifier(schema, name)
    spi.run(f"CREATE VIEW {view} AS {query}")
    readers.revoke_all(view)
    spi.run(f"COMMENT ON VIEW {view} IS {string(_COMMENTS[schema])}")


def _take_over(schema: str, name: str, query: str, left_over: set[int]) -> bool:
    """A view asks for its release by name. So one that is left over serves the next of that name, if it is
    the very view that we would make."""
    if (oid := _oid(schema, name)) is None or oid not in left_over:
        return False
    model = identifier(schema, uuid.uuid4().hex)
    spi.run(f"CREATE VIEW {model} AS {query}")
    same = spi.query(
        "SELECT WHERE pg_get_viewdef($1) = pg_get_viewdef($2::regclass)", ("oid", oid), ("text", model)
    )
    spi.run(f"DROP VIEW {model}")
    if same:
        left_over.remove(oid)
        readers.revoke_all(identifier(schema, name))
    return bool(same)


def _column_types(layout: Layout, described: Mapping[str, enums.Enum]) -> dict[str, str]:
    return {
        name: enums.copy_of(described[name], taken_names())
        if name in described
        else column.quantizer.type.sql
        for name, column in layout.columns.items()
    }


def _noisy_query(release: str, synopsis: Synopsis, types: Mapping[str, str]) -> str:
    columns = [
        f"{axis}::{types[name]} AS "
        + identifier(unused_name(name, ["count", *(other for other in synopsis.columns if other != name)]))
        for axis, name in zip("xyz", synopsis.columns, strict=False)
    ]
    names = ", ".join(map(string, synopsis.columns))
    cells = f"overlook.cells({string(release)}, ARRAY[{names}]::text[])"
    return f"SELECT {', '.join([*columns, 'count'])} FROM {cells}"


def _quantized_query(release: str, layout: Layout) -> str:
    columns = ", ".join(
        f"{identifier(name)} {column.quantizer.type.sql}" for name, column in layout.columns.items()
    )
    return f"SELECT * FROM overlook._quantized_rows({string(release)}) AS quantized({columns})"
