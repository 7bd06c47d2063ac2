"""Rewrites the SQL that one would write on a source onto its release.

The stages are `inlining`, `question`, `classes`, `groups` and `answer`, and `writing` leads through them.
The result runs with the analyst's own rights, so nothing here needs to be trusted.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pglast import ast

from overlook_core import limits
from overlook_pg.errors import InvalidArgument, LimitExceeded, OverlookError
from overlook_pg.rewriter import grammar
from overlook_pg.rewriter.answer import Interval
from overlook_pg.rewriter.catalog import Catalog, list_releases
from overlook_pg.rewriter.grammar import may_name_release
from overlook_pg.rewriter.inlining import Inliner
from overlook_pg.rewriter.options import Ask, Options
from overlook_pg.rewriter.statement import Statement
from overlook_pg.rewriter.writing import Writer

__all__ = ["Ask", "Options", "Rewritten", "list_releases", "may_name_release", "rewrite", "rewrite_query"]

_DEFAULTS = Options()


class Rewritten(NamedTuple):
    """The notices come from the server, when `sql` runs."""

    sql: str
    zone: str | None  # in which to show the answer's times
    intervals: list[Interval]


def rewrite(
    text: str, ask: Ask, options: Options = _DEFAULTS, parameter_types: Sequence[int] = ()
) -> Rewritten | None:
    """None for a statement that names no release, or does not parse. The type 0 is unknown."""
    try:
        parsed = grammar.parse(text)
    except LimitExceeded:
        if Catalog(ask, [(None, name) for name in grammar.names_after_from(text)]).releases:
            raise
        return None
    except OverlookError:
        return None
    return _rewritten(parsed, Catalog.of(parsed, ask, parameter_types), options)


def rewrite_query(text: str, ask: Ask, options: Options) -> Rewritten:
    """A SELECT that names a release. Anything else is refused."""
    parsed = grammar.parse(text)
    grammar.check_only_reads(parsed)
    catalog = Catalog.of(parsed, ask)
    if rewritten := _rewritten(parsed, catalog, options):
        return rewritten
    raise catalog.no_release()


def _rewritten(parsed: ast.Node, catalog: Catalog, options: Options) -> Rewritten | None:
    if not catalog.releases:
        return None
    try:
        inliner = Inliner(catalog)
        inlined = inliner.statement(parsed)
        if not inliner.sources:
            return None
        catalog.check_strings()
        if not limits.MIN_CONFIDENCE <= options.confidence <= limits.MAX_CONFIDENCE:
            message = f"confidence must be from {limits.MIN_CONFIDENCE} to {limits.MAX_CONFIDENCE}"
            raise InvalidArgument(message, "Write 95% as 0.95.")
        writer = Writer(Statement(catalog, inliner.sources, options))
        sql = writer.sql(inlined)
    except RecursionError:
        raise LimitExceeded(
            "the query is nested too deeply once its subqueries are folded", "Simplify it."
        ) from None
    return Rewritten(sql, writer.zones.pop() if len(writer.zones) == 1 else None, writer.intervals)
