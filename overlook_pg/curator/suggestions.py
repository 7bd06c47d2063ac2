"""Three questions that a new release can answer, as SQL."""

import re
from collections.abc import Iterator
from itertools import islice

from pglast.keywords import COL_NAME_KEYWORDS, RESERVED_KEYWORDS, TYPE_FUNC_NAME_KEYWORDS

from overlook_core.choosing.catalog import MOMENTS
from overlook_pg.curator.summary import Report

_KEYWORDS = COL_NAME_KEYWORDS | RESERVED_KEYWORDS | TYPE_FUNC_NAME_KEYWORDS


def questions_to_try(release: Report) -> list[str]:
    """`release` is a report of `published_release`."""
    return list(islice(_questions(release), 3))


def _name(name: str) -> str:
    is_plain = re.fullmatch("[a-z_][a-z0-9_]*", name) and name not in _KEYWORDS
    return name if is_plain else '"' + name.replace('"', '""') + '"'


def _questions(release: Report) -> Iterator[str]:
    table, synopses, period = _name(release["release"]), release["synopses"], release["period_column"]
    counted = {name for each in synopses if each["kind"] == "counts" for name in each["columns"]}
    columns = [each for each in release["columns"] if each["name"] in counted]
    categories = [each["name"] for each in columns if each["kind"] == "values"]
    groups = {name: _name(name) for name in categories}
    for each in columns:
        if each["type"] in MOMENTS and each["step"]:
            unit = "year" if "year" in each["step"] else "quarter" if "3 mo" in each["step"] else "month"
            zone = f", '{each['timezone']}'" if each["timezone"] else ""
            whole = each["step"].startswith(("1 day", "1 month", "3 month", "1 year"))
            groups[each["name"]] = (
                f"date_trunc('{unit}', {_name(each['name'])}{zone})" if whole else _name(each["name"])
            )

    def grouped(name: str, aggregate: str) -> str:
        return f"SELECT {groups[name]}, {aggregate} FROM {table} GROUP BY 1 ORDER BY 1"

    if groups:
        yield grouped(list(groups)[-1], "count(*)")
    means = [each for each in synopses if each["measure"] and len(each["columns"]) == 1]
    for each in [each for each in means if each["columns"][0] in categories][:1]:
        yield grouped(each["columns"][0], f"avg({_name(each['measure'])})")
    people = [each for each in synopses if each["kind"] == "distinct" and not period]
    for each in [each for each in people if len(each["by"] or ()) == 1 and each["by"][0] in groups][:1]:
        yield grouped(each["by"][0], f"count(DISTINCT {_name(each['columns'][0])})")
    for each in sorted(columns, key=lambda each: each["cells"])[: 2 - bool(groups)]:
        if each["name"] not in list(groups)[-1:]:
            yield f"SELECT {_name(each['name'])}, count(*) FROM {table} GROUP BY 1 ORDER BY 1"
    for each in release["measures"][:1]:
        yield f"SELECT avg({_name(each['name'])}) FROM {table}"
    yield f"SELECT count(*) FROM {table}"
