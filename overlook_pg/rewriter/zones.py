"""Reads a query in the time zone of its timestamptz column, whatever the session's zone.

The cells are days or months of that zone. Each operation that PostgreSQL would do in the
session's zone is written with the column's zone instead, or refused.
"""

import re
from typing import Any

from pglast import ast
from pglast.enums import A_Expr_Kind, SQLValueFunctionOp

from overlook_core.errors import shown
from overlook_pg.errors import UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.probe import UNKNOWN
from overlook_pg.rewriter.query import Query

_INSTANT = "timestamp with time zone"
_LOCAL = ("timestamp without time zone", "date", "time without time zone")
_COMPARABLE = {_INSTANT, UNKNOWN, "timestamp without time zone", "date"}
_ZONE_FREE = ("count", "isfinite", "now", "statement_timestamp", "timezone", "transaction_timestamp")
_OPERATORS = ("=", "<>", "<", "<=", ">", ">=", "-")
_ZONE_PATTERN = re.compile("TZ|OF", re.IGNORECASE)
_CLOCKS = {
    SQLValueFunctionOp.SVFOP_CURRENT_DATE: "timezone(zone, now())::date",
    SQLValueFunctionOp.SVFOP_LOCALTIME: "timezone(zone, now())::time",
    SQLValueFunctionOp.SVFOP_LOCALTIMESTAMP: "timezone(zone, now())",
}
# AT TIME ZONE takes these as abbreviations with no summer time, unless a colon comes first.
_ALSO_ABBREVIATIONS = ("CET", "EET", "MET", "WET")


class Zones:
    def __init__(self, query: Query) -> None:
        self._probe = query.probe
        self._zones = {
            column.name: query.probe.known_zone(column.zone) for column in query.columns if column.zone
        }
        self.only = self._zone_among(set(self._zones))
        self._mattered = False

    def pin(self, node: ast.Node) -> ast.Node:
        if not self._zones:
            return node
        self._probe.types_of(list(_expressions(node)))  # one round trip for the whole expression
        pinned = self._pin(node, self.only)
        self._mattered |= pinned != node
        return pinned

    def notices(self) -> list[str]:
        session = self._probe.connection.info.parameter_status("TimeZone") or ""
        return [
            f"{shown(name)} is read in the time zone of its cells, {zone}, not in the session's, {session}."
            for name, zone in self._zones.items()
            if self._mattered and zone.removeprefix("Etc/") != session.removeprefix("Etc/")
        ]

    def _zone_among(self, columns: set[str]) -> str | None:
        zones = {self._zones[name] for name in columns if name in self._zones}
        return zones.pop() if len(zones) == 1 else None

    def _pin(self, node: ast.Node, zone: str | None) -> ast.Node:
        if self.only is None and (mentioned := tree.columns_in(node) & set(self._zones)):
            zone = self._zone_among(mentioned)
        if isinstance(node, ast.SQLValueFunction):
            return _in_zone(_CLOCKS[node.op], zone) if zone and node.op in _CLOCKS else node
        result, *inputs = self._probe.types_of([node, *tree.operands(node)])
        if not any(each.startswith(_INSTANT) for each in (result, *inputs)):
            return self._unify(node, zone, [])
        pinned = None
        match node:
            case ast.ColumnRef() | ast.NullTest() | ast.GroupingFunc():
                pinned = self._unify(node, zone, [])
            case ast.TypeCast():
                pinned = self._cast(node, zone, inputs[0], result)
            case ast.FuncCall():
                pinned = self._call(node, zone, inputs)
            case ast.CoalesceExpr() | ast.MinMaxExpr():
                pinned = self._unify(node, zone, list(tree.operands(node)))
            case ast.CaseExpr():
                pinned = self._case(node, zone, result)
            case ast.A_Expr():
                pinned = self._operator(node, zone, inputs)
        if pinned is None:
            raise self._refusal(node, zone)
        return pinned

    def _unify(self, node: ast.Node, zone: str | None, instants: list[Any]) -> ast.Node:
        """Pins the operands. PostgreSQL would convert those in `instants` to timestamptz."""
        chosen = set(map(id, instants))
        return tree.map_operands(
            node, lambda each: self._instant(each, zone) if id(each) in chosen else self._pin(each, zone)
        )

    def _instant(self, node: ast.Node, zone: str | None) -> ast.Node:
        kind, written = self._probe.type_of(node), tree.string_of(node)
        if kind == _INSTANT or (kind == UNKNOWN and written is None):
            return self._pin(node, zone)
        if zone is None or kind not in _COMPARABLE:
            raise self._refusal(node, zone)
        if written is not None:
            return tree.expression("written::timestamptz", written=self._probe.instant(written, zone))
        return _in_zone("timezone(zone, value::timestamp)", zone, value=self._pin(node, zone))

    def _local(self, node: ast.Node, zone: str | None) -> ast.Node:
        if zone is None:
            raise self._refusal(node, zone)
        return _in_zone("timezone(zone, value)", zone, value=self._instant(node, zone))

    def _cast(self, node: ast.TypeCast, zone: str | None, source: str, result: str) -> ast.Node | None:
        [value] = tree.operands(node)
        if result == _INSTANT:
            instant = self._instant(value, zone)
            return tree.changed(node, arg=instant) if node.typeName and node.typeName.typmods else instant
        if source == _INSTANT and result in _LOCAL:
            return tree.changed(node, arg=self._local(value, zone))
        return None

    def _call(self, node: ast.FuncCall, zone: str | None, inputs: list[str]) -> ast.Node | None:
        name, arguments = tree.builtin(node.funcname), list(node.args or ())
        first = (tree.string_of(arguments[0]) or "").lower() if arguments else ""
        local: list[ast.Node]
        match name, arguments:
            case _ if name in _ZONE_FREE or (name == "to_timestamp" and len(arguments) == 1):
                return self._unify(node, zone, [])
            case "date_trunc", [field, value] if zone:
                return _in_zone(
                    "date_trunc(field, value, zone)",
                    zone,
                    field=self._pin(field, zone),
                    value=self._instant(value, zone),
                )
            case "date_trunc", [_, value, _]:
                return self._unify(node, zone, [value])
            case "date_bin", [_, *instants]:
                return self._unify(node, zone, instants)
            case "extract" | "date_part", [_, _] if first == "epoch":
                return self._unify(node, zone, [])
            case "extract" | "date_part", [field, value] if first and not first.startswith("timezone"):
                local = [field, self._local(value, zone)]
            case "to_char", [value, pattern] if not _ZONE_PATTERN.search(tree.string_of(pattern) or "TZ"):
                local = [self._local(value, zone), pattern]
            case ("date", [_]) | ("age", [_, _]):
                local = [self._local(value, zone) for value in arguments]
            case _:
                return None
        return tree.changed(node, args=tuple(local))

    def _case(self, node: Any, zone: str | None, result: str) -> ast.Node:
        instants = [*(arm.result for arm in node.args), node.defresult] if result == _INSTANT else []
        compared = [node.arg, *(arm.expr for arm in node.args)] if node.arg else []
        if _INSTANT in self._probe.types_of(compared):
            instants += compared
        return self._unify(node, zone, instants)

    def _operator(self, node: Any, zone: str | None, inputs: list[str]) -> ast.Node | None:
        name = tree.builtin(node.name)
        if node.kind in (A_Expr_Kind.AEXPR_OP_ANY, A_Expr_Kind.AEXPR_OP_ALL):
            return None
        if set(inputs) <= _COMPARABLE and (node.kind != A_Expr_Kind.AEXPR_OP or name in _OPERATORS):
            return self._unify(node, zone, list(tree.operands(node)))
        if name in ("+", "-") and set(inputs) <= {_INSTANT, "interval", UNKNOWN}:
            value, span = (node.lexpr, node.rexpr) if inputs[0] == _INSTANT else (node.rexpr, node.lexpr)
            return self._shift(node, zone, value, span)
        return None

    def _shift(self, node: Any, zone: str | None, value: ast.Node, span: ast.Node) -> ast.Node | None:
        """Days and months follow the zone's calendar. Hours are the same everywhere."""
        if tree.columns_in(span) or tree.aggregates_in(span):
            return self._unify(node, zone, []) if self._is_multiple_of_hours(span) else None
        days, hours = self._split(span)
        if days is None:
            return self._unify(node, zone, [])
        moved = tree.changed(node, lexpr=self._local(value, zone), rexpr=days)
        instant = _in_zone("timezone(zone, value)", str(zone), value=moved)
        return instant if hours is None else tree.changed(node, lexpr=instant, rexpr=hours)

    def _split(self, span: ast.Node) -> list[ast.Node | None]:
        parts = "SELECT nullif(days, '0')::text, nullif(span::interval - days, '0')::text"
        days = tree.expression("date_trunc('day', span::interval)", span=span)
        row = self._probe.row(tree.statement(parts, span=span, days=days)) or ()
        return [part and tree.expression("part::interval", part=part) for part in row]

    def _is_multiple_of_hours(self, span: ast.Node) -> bool:
        """As in `dep_delay * interval '1 minute'`, which never carries over into days."""
        if not (isinstance(span, ast.A_Expr) and tree.builtin(span.name) == "*"):
            return False
        [unit] = [each for each in tree.operands(span) if self._probe.type_of(each) == "interval"] or [span]
        return not (tree.columns_in(unit) or tree.aggregates_in(unit)) and self._split(unit)[0] is None

    def _refusal(self, node: ast.Node, zone: str | None) -> UnsupportedQuery:
        name = min(tree.columns_in(node) & set(self._zones) or self._zones)
        column, zone_name = (
            tree.text(tree.reference(name)),
            tree.text(tree.constant(zone or self._zones[name])),
        )
        hint = f"Work on the local time: write ({column} AT TIME ZONE {zone_name}) in place of {column}."
        if not tree.columns_in(node) & set(self._zones):
            hint = "Write a time as '2024-06-01 12:00', or build it with to_date or make_timestamp."
        return UnsupportedQuery(f"{tree.quoted(node)} would depend on the session's time zone", hint)


def _in_zone(template: str, zone: str, **parts: object) -> ast.Node:
    written = f":{zone}" if zone.upper() in _ALSO_ABBREVIATIONS else zone
    return tree.expression(template, zone=written, **parts)


def _expressions(node: ast.Node) -> list[ast.Node]:
    return [node, *(each for operand in tree.operands(node) for each in _expressions(operand))]
