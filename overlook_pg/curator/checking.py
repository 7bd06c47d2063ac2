"""Trying a policy out. Nothing here spends epsilon."""

from typing import Any

from psycopg.rows import dict_row

from overlook_pg.curator.json_text import compact_json, load_json
from overlook_pg.curator.source import Source
from overlook_pg.database import Connection


def check_without_source(policy: str) -> dict[str, Any]:
    from overlook_core.analysis.report import check_offline  # only this pays for numpy

    return _as_written(load_json(compact_json(check_offline(policy))), policy)


def check_policy(connection: Connection, source: Source, policy: str) -> dict[str, Any]:
    """The split of epsilon, and the intervals to expect. Reads no row."""
    [(report,)] = connection.execute("SELECT overlook.check_policy(%s, %s)", [source.qualified, policy])
    return _as_written(report, policy)


def _as_written(report: dict[str, Any], policy: str) -> dict[str, Any]:
    """A report rounds the total to a float, and jsonb forgets the order of the columns."""
    written = load_json(policy)
    names = list(written["columns"])
    columns = sorted(report["columns"], key=lambda each: names.index(each["name"]))
    synopses = report["synopses"]
    if written.get("synopses") is None:  # one for each column, then the distinct counts
        of_column = {each["columns"][0]: each for each in synopses[: len(names)]}
        synopses = [of_column[name] for name in names] + synopses[len(names) :]
    return report | {"epsilon": written["epsilon"], "columns": columns, "synopses": synopses}


def measure_fit(connection: Connection, source: Source, policy: str) -> dict[str, Any]:
    """True counts of the rows that the policy drops, or leaves outside its cells."""
    [(fit,)] = connection.execute("SELECT overlook.preview_rows(%s, %s)", [source.qualified, policy])
    return dict(fit)


def previewable(report: dict[str, Any], by: str | None, filter: str | None) -> list[str]:
    """The columns that some synopsis holds together with `by` and the filter's columns."""
    filtered = load_json(filter or "{}")
    others = {*(filtered if isinstance(filtered, dict) else ()), *([by] if by else [])}
    groups = [set(each["columns"]) for each in report["synopses"] if each["kind"] == "counts"]
    names = [each["name"] for each in report["columns"] if each["name"] != by]
    found = [name for name in names if any(group >= {name, *others} for group in groups)]
    # With none, asking anyway gets the server's account of what is published together.
    return found or (names[:1] if others else [])


def preview_counts(
    connection: Connection,
    source: Source,
    policy: str,
    column: str,
    by: str | None,
    buckets: int | None,
    filter: str | None,
    confidence: float,
) -> list[dict[str, Any]]:
    with connection.cursor(row_factory=dict_row) as cursor:
        return cursor.execute(
            "SELECT * FROM overlook.preview(%s, %s, %s, %s, %s::int, %s::int, %s, %s, rescan => false)",
            [source.qualified, policy, column, by, buckets, buckets if by else None, filter, confidence],
        ).fetchall()
