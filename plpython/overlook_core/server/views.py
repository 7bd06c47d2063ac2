"""A release's noisy views and its quantized view. Runs as overlook_owner.

They depend on nothing of the source's, so they neither keep it from changing nor break when it does.
"""

import math
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from overlook_core import limits
from overlook_core.errors import shown
from overlook_core.policy.layout import Layout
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


Views = dict[str, tuple[str, ...]]  # each noisy view's columns, by its name


def useful(policy: Policy, layout: Layout) -> list[tuple[str, ...]]:
    """Of the hundreds of synopses that `together` makes, only the total and single columns get a view."""
    listed = {each.columns for each in policy.listed or ()}
    counts = (each.columns for each in layout.synopses if not each.distinct and not each.measure)
    return [each for each in counts if (len(each) <= 1 or each in listed) and fits(layout, each)]


def fits(layout: Layout, columns: Sequence[str]) -> bool:
    cells = math.prod(layout.columns[name].quantizer.cells for name in columns)
    return len(columns) <= limits.SYNOPSIS_COLUMNS and cells <= limits.VIEW_CELLS


def stored_views(summary: Mapping[str, Any]) -> Views:
    entries = [*summary["synopses"], *summary.get("kept_views", [])]
    return {entry["view"]: tuple(entry["columns"]) for entry in entries if entry.get("view")}


def enter_views(summary: dict[str, Any], views: Views) -> None:
    """One that a replacement has kept may belong to no synopsis."""
    names = {columns: name for name, columns in views.items()}
    for entry in summary["synopses"]:
        entry["view"] = names.get(tuple(entry["columns"])) if entry["kind"] == "counts" else None
    entered = stored_views(summary)
    summary["kept_views"] = [{"view": name, "columns": views[name]} for name in views if name not in entered]


def create_views(
    release: str,
    layout: Layout,
    described: Mapping[str, enums.Enum],
    wanted: Sequence[tuple[str, ...]],
    kept: Views | None,
) -> Views:
    """`kept` are those of a release that is being replaced. readers.grant_views opens them all."""
    types, taken, views = column_types(layout, described), taken_names(), dict(kept or {})
    left_over = set(leftovers.find()) - {oid_of("overlook_views", name) for name in views}
    for columns in [each for each in wanted if each not in views.values()]:
        query = noisy_query(release, columns, types)
        for name in candidates("_".join([release, *(["by", *columns] if columns else ["total"])])):
            if name not in taken:
                create("overlook_views", name, query)
                break
            if _take_over("overlook_views", name, query, left_over):
                break
        taken.add(name)
        views[name] = columns
    if layout.columns and (kept is None or not oid_of("overlook_quantized", release)):
        query = quantized_query(release, layout)
        if oid_of("overlook_quantized", release) not in left_over:
            create("overlook_quantized", release, query)
        elif not _take_over("overlook_quantized", release, query, left_over):
            raise Busy(
                f"a transaction still uses the quantized view of the retracted release {shown(release)}",
                "Publish when it has ended, or choose another name.",
            )
    return views


def restore_views(release: str, layout: Layout, described: Mapping[str, enums.Enum], views: Views) -> None:
    """Makes those that are missing."""
    types = column_types(layout, described)
    for name, columns in views.items():
        if not oid_of("overlook_views", name):
            create("overlook_views", name, noisy_query(release, columns, types))
    if layout.columns and not oid_of("overlook_quantized", release):
        create("overlook_quantized", release, quantized_query(release, layout))


def oid_of(schema: str, name: str) -> int | None:
    (row,) = spi.query("SELECT to_regclass($1)::oid::int8 AS oid", ("text", identifier(schema, name)))
    oid: int | None = row["oid"]
    return oid


def create(schema: str, name: str, query: str) -> None:
    view = identifier(schema, name)
    spi.run(f"CREATE VIEW {view} AS {query}")
    readers.revoke_all(view)
    spi.run(f"COMMENT ON VIEW {view} IS {string(_COMMENTS[schema])}")


def _take_over(schema: str, name: str, query: str, left_over: set[int]) -> bool:
    """A view asks for its release by name. So one that is left over serves the next of that name, if it is
    the very view that we would make."""
    if (oid := oid_of(schema, name)) is None or oid not in left_over:
        return False
    if same := is_defined_by(oid, query):
        left_over.remove(oid)
        readers.revoke_all(identifier(schema, name))
    return same


def is_defined_by(view: int, query: str) -> bool:
    model = identifier("overlook_views", uuid.uuid4().hex)
    spi.run(f"CREATE VIEW {model} AS {query}")
    same = spi.query(
        "SELECT WHERE pg_get_viewdef($1) = pg_get_viewdef($2::regclass)", ("oid", view), ("text", model)
    )
    spi.run(f"DROP VIEW {model}")
    return bool(same)


def column_types(layout: Layout, described: Mapping[str, enums.Enum]) -> dict[str, str]:
    return {
        name: enums.copy_of(described[name], taken_names())
        if name in described
        else column.quantizer.type.sql
        for name, column in layout.columns.items()
    }


def noisy_query(release: str, names: Sequence[str], types: Mapping[str, str]) -> str:
    columns = [
        f"{axis}::{types[name]} AS "
        + identifier(unused_name(name, ["count", *(other for other in names if other != name)]))
        for axis, name in zip("xyz", names, strict=False)
    ]
    cells = f"overlook.cells({string(release)}, ARRAY[{', '.join(map(string, names))}]::text[])"
    return f"SELECT {', '.join([*columns, 'count'])} FROM {cells}"


def quantized_query(release: str, layout: Layout, first: Sequence[str] = ()) -> str:
    columns = ", ".join(
        f"{identifier(name)} {column.quantizer.type.sql}" for name, column in layout.columns.items()
    )
    order = ", ".join(map(identifier, dict.fromkeys([*first, *layout.columns])))
    return f"SELECT {order} FROM overlook._quantized_rows({string(release)}) AS quantized({columns})"
