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
    """A report rounds the totals to floats, and jsonb forgets the order of the columns."""
    written = load_json(policy)
    places = {name: place for place, name in enumerate(written["columns"])}
    columns = sorted(report["columns"], key=lambda each: places.get(each["name"], 0))
    synopses = report["synopses"]
    if written.get("synopses") is None and not written.get("together"):  # it starts with one for each column
        singles = len(columns) - bool(report.get("growth"))
        first = sorted(synopses[:singles], key=lambda each: places.get(each["columns"][0], 0))
        synopses = first + synopses[singles:]
    totals = {"epsilon": written["epsilon"], "delta": written.get("delta")}
    return report | totals | {"columns": columns, "synopses": synopses}


def measure_fit(connection: Connection, source: Source, policy: str) -> dict[str, Any]:
    """True counts of the rows that the policy drops, or leaves outside its cells."""
    [(fit,)] = connection.execute("SELECT overlook.preview_rows(%s, %s)", [source.qualified, policy])
    return dict(fit)


def previewable(
    report: dict[str, Any], by: str | None, filter: str | None, measure: str | None = None
) -> list[str]:
    """The columns that some synopsis holds together with `by`, the filter's columns and the measure."""
    filtered = load_json(filter or "{}")
    others = {*(filtered if isinstance(filtered, dict) else ()), *([by] if by else [])}
    period = [report["growth"]["column"]] if report.get("growth") else []
    groups = [
        {*each["columns"], *period}
        for each in report["synopses"]
        if each["kind"] != "distinct" and each["measure"] == measure
    ]
    names = [each["name"] for each in report["columns"] if each["name"] != by]
    found = [name for name in names if any(group >= {name, *others} for group in groups)]
    # With none, asking anyway gets the server's account of what is published together.
    return found or (names[:1] if by or (others and not measure) else [])


def preview_counts(
    connection: Connection,
    source: Source,
    policy: str,
    column: str | None,
    by: str | None = None,
    buckets: int | None = None,
    filter: str | None = None,
    confidence: float = 0.99,
    measure: str | None = None,
) -> list[dict[str, Any]]:
    """Rows of overlook.preview. With a measure, of overlook.preview_measure, which needs no column."""
    call, leading = ("preview(", []) if measure is None else ("preview_measure(measure => %s, ", [measure])
    chart = [column, by, buckets, buckets if by else None, filter, confidence]
    with connection.cursor(row_factory=dict_row) as cursor:
        return cursor.execute(
            f"""SELECT * FROM overlook.{call}source => %s, policy => %s, x_column => %s, y_column => %s,
                x_buckets => %s::int, y_buckets => %s::int, filter => %s, confidence => %s,
                rescan => false)""",
            [*leading, source.qualified, policy, *chart],
        ).fetchall()
