"""Refusals that several stages give, each with the nearest thing that works."""

from overlook_core.errors import shown, suggestion
from overlook_pg.errors import UnknownColumn, UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import Release


def unknown_column(name: str, release: Release) -> UnknownColumn:
    column = release.columns.get(name)
    if column and column.is_measure:
        message = f"{shown(name)} is only a measure of the release {shown(release.name)}: it has no cells"
        return UnknownColumn(
            message, "It has sum, avg and count, also under a cast, a change of units or a factor."
        )
    if column:
        hint = "Of this one, only count(DISTINCT ...) was published."
    else:
        hint = suggestion(name, list(release.columns), "published columns")
        if name in release.unpublished:  # it is spelled right, so nothing else was meant
            hint = "The source has it, and the curator did not publish it. " + hint[hint.index("The") :]
        elif name != name.lower():
            hint += " Double quotes make a name: text goes in single quotes."
    return UnknownColumn(f"the release {shown(release.name)} has no column {shown(name)}", hint)


def rows_wanted(release: Release, mentioned: list[str], is_cut_short: bool) -> UnsupportedQuery:
    table = tree.identifier(release.name)
    names = [name for name in (*mentioned, *release.columns) if release.columns[name].cells]
    hint = f"Try: SELECT count(*) FROM {table}"
    if names:
        hint = f"Try: SELECT {tree.identifier(names[0])}, count(*) FROM {table} GROUP BY 1"
    if is_cut_short:
        hint = f"Aggregate before any LIMIT, ordered window, DISTINCT ON or UNION ALL. {hint}"
    return UnsupportedQuery("the query asks for rows, and a release keeps only counts", hint)
