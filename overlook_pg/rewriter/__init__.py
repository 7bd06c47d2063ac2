"""Rewrites the SQL that one would write on a source onto its release.

The result runs with the analyst's own rights, so nothing here needs to be trusted.
"""

from dataclasses import dataclass

from pglast import ast

from overlook_core import limits
from overlook_pg.database import Connection
from overlook_pg.errors import InvalidArgument, UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.catalog import can_list_cells
from overlook_pg.rewriter.grammar import may_name_release, parse_select
from overlook_pg.rewriter.guards import guard
from overlook_pg.rewriter.notices import Notices
from overlook_pg.rewriter.options import Ask, Options
from overlook_pg.rewriter.over_cells import OverCells
from overlook_pg.rewriter.over_filters import OverFilters
from overlook_pg.rewriter.query import map_expressions, resolve
from overlook_pg.rewriter.zones import Zones

__all__ = ["Ask", "Options", "Rewritten", "may_name_release", "rewrite"]


@dataclass(frozen=True)
class Rewritten:
    sql: str
    notices: list[str]
    zone: str | None  # in which to show the answer's times


def rewrite(connection: Connection, api_schema: str, text: str, confidence: float) -> Rewritten:
    if not limits.MIN_CONFIDENCE <= confidence <= limits.MAX_CONFIDENCE:
        raise InvalidArgument(
            f"confidence must be from {limits.MIN_CONFIDENCE} to {limits.MAX_CONFIDENCE}",
            "Write 95% as 0.95.",
        )
    select = parse_select(text)
    if connection.info.parameter_status("standard_conforming_strings") == "off":
        raise UnsupportedQuery(
            "plain SQL needs standard_conforming_strings", "Run SET standard_conforming_strings = on."
        )
    with connection.transaction(force_rollback=True):
        connection.execute("SET TRANSACTION READ ONLY")
        query = resolve(connection, api_schema, select)
        zones = Zones(query)

        def prepare(node: ast.Node) -> ast.Node:
            return guard(zones.pin(node), query.probe)

        kind = OverCells if can_list_cells(query.columns) else OverFilters
        plan = kind(query, map_expressions(query.select, prepare), confidence)
        statement = tree.final_text(plan.build())
        notices = Notices(query, prepare).all(plan.without_interval())
        return Rewritten(statement, [*notices, *zones.notices()], zones.only)
