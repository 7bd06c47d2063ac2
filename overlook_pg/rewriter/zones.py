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
from overlook_pg.rewriter.probe import CLOCK, INSTANT, LOCAL, UNKNOWN, subexpressions
from overlook_pg.rewriter.question import Question

_LOCALS = (LOCAL, "date", CLOCK)
_TEXTS = ("text", "character varying", "character")
_COMPARABLE = {INSTANT, UNKNOWN, LOCAL, "date"}
_ZONE_FREE = {
    *("isfinite", "now", "statement_timestamp", "transaction_timestamp", "clock_timestamp", "lower", "upper"),
    *("count", "min", "max", "lag", "lead", "first_value", "last_value", "nth_value", "ci_low", "ci_high"),
}
_OPERATORS = ("=", "<>", "<", "<=", ">", ">=", "-")
_ZONE_PATTERN = re.compile("TZ|OF", re.IGNORECASE)
_WITH_OFFSET = re.compile(r"[\d-]+[T ]\d+:[\d:.]+ ?(Z|UTC|[+-]\d\d(:?\d\d)?)|epoch|now|[+-]?infinity")
_CLOCKS = {
    SQLValueFunctionOp.SVFOP_CURRENT_DATE: "timezone(zone, now())::date",
    SQLValueFunctionOp.SVFOP_LOCALTIME: "timezone(zone, now())::time",
    SQLValueFunctionOp.SVFOP_LOCALTIMESTAMP: "timezone(zone, now())",
    SQLValueFunctionOp.SVFOP_LOCALTIMESTAMP_N: "timezone(zone, now())",
}
# AT TIME ZONE takes these as abbreviations with no summer time, unless a colon comes first.
_ALSO_ABBREVIATIONS = ("CET", "EET", "MET", "WET")


class Zones:
    def __init__(self, question: Question) -> None:
        self._question, self._probe, columns = question, question.probe, question.release.columns
        used = (columns[name] for name in question.names_in(question.select) if name in columns)
        self._zones = {column.name: column.zone for column in used if column.zone}
        self.only = self._zone_among(set(self._zones))
        self._mattered = False
        if self._zones:
            parts = [
                question.select.whereClause,
                *question.join_conditions,
                *question.keys,
                *question.outputs,
            ]
            roots = [each for part in parts if part for each in _expressions(part)]
            # AT LOCAL may be newer than the server.
            self._probe.expect(each for root in roots for each in subexpressions(self._with_zone_named(root)))

    def pin(self, node: ast.Node) -> ast.Node:
        if not self._zones:
            return node
        pinned = self._pin(self._with_zone_named(node), self.only)
        self._mattered = self._mattered or tree.fingerprint(pinned) != tree.fingerprint(node)
        return pinned

    def notices(self) -> list[str]:
        session = self._question.statement.catalog.session_zone
        return [
            f"{shown(name)} is read in the time zone of its cells, {zone}, not in the session's, {session}."
            for name, zone in self._zones.items()
            if self._mattered and zone.removeprefix("Etc/") != session.removeprefix("Etc/")
        ]

    def _mentioned(self, node: ast.Node) -> set[str]:
        return set(self._question.names_in(self._question.statement.as_written(node))) & set(self._zones)

    def _zone_among(self, columns: set[str]) -> str | None:
        zones = {self._zones[name] for name in columns}
        return zones.pop() if len(zones) == 1 else None

    def _with_zone_named(self, node: Any) -> Any:
        node = tree.map_operands(node, self._with_zone_named)
        if tree.function_name(node) != "timezone" or len(node.args or ()) != 1:
            return node
        if not (zone := self.only or self._zone_among(self._mentioned(node))):
            raise self._refusal(node, None)
        return _in_zone("timezone(zone, value)", zone, value=node.args[0])

    def _pin(self, node: ast.Node, zone: str | None) -> ast.Node:
        if self.only is None and (mentioned := self._mentioned(node)):
            zone = self._zone_among(mentioned)
        if isinstance(node, ast.SQLValueFunction):
            return _in_zone(_CLOCKS[node.op], zone) if zone and node.op in _CLOCKS else node
        if not tree.operands(node) or isinstance(node, ast.SubLink | ast.NullTest | ast.GroupingFunc):
            return self._unify(node, zone, [])
        result, *inputs = map(self._probe.type_of, [node, *tree.operands(node)])
        if not any(each.startswith(INSTANT) for each in (result, *inputs)):
            return self._unify(node, zone, [])
        pinned = None
        match node:
            case ast.TypeCast():
                pinned = self._cast(node, zone, inputs[0], result)
            case ast.FuncCall():
                pinned = self._call(node, zone, inputs)
            case ast.CoalesceExpr() | ast.MinMaxExpr() | ast.A_ArrayExpr():
                pinned = self._unify(node, zone, tree.operands(node))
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
        if kind == INSTANT or (kind == UNKNOWN and (written is None or _WITH_OFFSET.fullmatch(written))):
            return self._pin(node, zone)
        if zone is None or kind not in (*_COMPARABLE, *_TEXTS):
            raise self._refusal(node, zone)
        if kind in (UNKNOWN, *_TEXTS):
            return _once("overlook._instant(value, name)", value=self._pin(node, zone), name=zone)
        return _in_zone("timezone(zone, value::timestamp)", zone, value=self._pin(node, zone))

    def _local(self, node: ast.Node, zone: str | None) -> ast.Node:
        if zone is None:
            raise self._refusal(node, zone)
        value = self._instant(node, zone)
        if self._probe.type_of(node) == UNKNOWN:
            value = tree.expression("value::timestamptz", value=value)
        return _in_zone("timezone(zone, value)", zone, value=value)

    def _cast(self, node: ast.TypeCast, zone: str | None, source: str, result: str) -> ast.Node | None:
        [value] = tree.operands(node)
        if result == INSTANT:
            return tree.changed(node, arg=self._instant(value, zone))
        if result == f"{INSTANT}[]":
            instants = self._instants(value, zone)
            return tree.changed(node, arg=instants) if instants else None
        if source == INSTANT and result in _LOCALS:
            return tree.changed(node, arg=self._local(value, zone))
        if source == INSTANT and result in _TEXTS and zone:
            return tree.changed(
                node, arg=_once("overlook._written(value, name)", value=self._pin(value, zone), name=zone)
            )
        return None

    def _instants(self, node: ast.Node, zone: str | None) -> ast.Node | None:
        """An array."""
        if isinstance(node, ast.A_ArrayExpr):
            return self._unify(node, zone, tree.operands(node))
        if isinstance(node, ast.ParamRef) or self._probe.type_of(node) == f"{INSTANT}[]":
            return self._pin(node, zone)
        template = "ARRAY(SELECT overlook._instant(pg_catalog.unnest(value::text[]), name))"
        return tree.expression(template, value=self._pin(node, zone), name=zone) if zone else None

    def _call(self, node: ast.FuncCall, zone: str | None, inputs: list[str]) -> ast.Node | None:
        name, arguments = tree.builtin(node.funcname), list(node.args or ())
        first = (tree.string_of(arguments[0]) or "").lower() if arguments else ""

        def pinned() -> list[ast.Node]:
            return [self._pin(each, zone) for each in arguments]

        local: list[ast.Node]
        match name, arguments:
            case ("to_timestamp", [_]) | ("timezone", [_, _]) | ("make_timestamptz", [_, _, _, _, _, _, _]):
                return self._unify(node, zone, [])
            case _ if name in _ZONE_FREE or (node.over and not any(map(self._is_instant, arguments))):
                return self._unify(node, zone, [])
            case "to_timestamp", [_, _] if zone:
                value, pattern = pinned()
                return _once(
                    "overlook._instant(value, name, pattern)", value=value, name=zone, pattern=pattern
                )
            case "make_timestamptz", _ if zone:
                moment = tree.changed(tree.expression("make_timestamp()"), args=tuple(pinned()))
                return _in_zone("timezone(zone, value)", zone, value=moment)
            case "date_trunc", [field, value] if zone:
                field, value = self._pin(field, zone), self._instant(value, zone)
                return _in_zone("date_trunc(field, value, zone)", zone, field=field, value=value)
            case "date_trunc", [_, value, _]:
                return self._unify(node, zone, [value])
            case ("date_bin", [_, *instants]) | ("tstzrange", [*instants]):
                return self._unify(node, zone, instants[:2])
            case "overlaps", _ if "interval" not in inputs:
                return self._unify(node, zone, arguments)
            case "extract" | "date_part", [_, _] if first == "epoch":
                return self._unify(node, zone, [])
            case "extract" | "date_part", [field, value] if first and not first.startswith("timezone"):
                local = [field, self._local(value, zone)]
            case "to_char", [value, pattern] if not _ZONE_PATTERN.search(tree.string_of(pattern) or "TZ"):
                local = [self._local(value, zone), pattern]
            case "to_char", [_, _] if zone:
                value, pattern = pinned()
                return _once(
                    "overlook._written(value, name, pattern)", value=value, name=zone, pattern=pattern
                )
            case "age", [value] if zone:
                local = [_in_zone("timezone(zone, now())::date::timestamp", zone), self._local(value, zone)]
            case ("date", [_]) | ("age", [_, _]):
                local = [self._local(value, zone) for value in arguments]
            case _:
                return None
        return tree.changed(node, args=tuple(local))

    def _is_instant(self, node: ast.Node) -> bool:
        return self._probe.type_of(node) == INSTANT

    def _case(self, node: Any, zone: str | None, result: str) -> ast.Node:
        instants = [*(arm.result for arm in node.args), node.defresult] if result == INSTANT else []
        compared = [node.arg, *(arm.expr for arm in node.args)] if node.arg else []
        if any(map(self._is_instant, compared)):
            instants += compared
        return self._unify(node, zone, instants)

    def _operator(self, node: Any, zone: str | None, inputs: list[str]) -> Any:
        name = tree.builtin(node.name)
        if node.kind in (A_Expr_Kind.AEXPR_OP_ANY, A_Expr_Kind.AEXPR_OP_ALL):
            instants = self._instants(node.rexpr, zone)
            return (
                tree.changed(node, lexpr=self._instant(node.lexpr, zone), rexpr=instants)
                if instants
                else None
            )
        if set(inputs) <= _COMPARABLE and (node.kind != A_Expr_Kind.AEXPR_OP or name in _OPERATORS):
            return self._unify(node, zone, tree.operands(node))
        if name in ("<@", "@>") and "tstzrange" in inputs:
            return self._unify(node, zone, [])
        if name in ("+", "-") and set(inputs) <= {INSTANT, "interval", UNKNOWN} and zone:
            value, span = (node.lexpr, node.rexpr) if inputs[0] == INSTANT else (node.rexpr, node.lexpr)
            template = f"overlook._shifted(value, {'-' * (name == '-')}span::interval, zone)"
            return _in_zone(template, zone, value=self._pin(value, zone), span=self._pin(span, zone))
        return None

    def _refusal(self, node: ast.Node, zone: str | None) -> UnsupportedQuery:
        name = min(self._mentioned(node) or self._zones)
        column, zone_name = tree.identifier(name), tree.string(zone or self._zones[name])
        hint = f"Work on the local time: write ({column} AT TIME ZONE {zone_name}) in place of {column}."
        if not self._mentioned(node):
            hint = "Write a time as '2024-06-01 12:00', or build it with to_timestamp or make_timestamp."
        return UnsupportedQuery(
            f"{self._question.quoted(node)} would depend on the session's time zone", hint
        )


def _in_zone(template: str, zone: str, **parts: object) -> ast.Node:
    written = f":{zone}" if zone.upper() in _ALSO_ABBREVIATIONS else zone
    return tree.expression(template, zone=written, **parts)


def _once(template: str, **parts: object) -> ast.Node:
    """These calls are slow, and PostgreSQL would make one on a constant for each cell."""
    call = tree.expression(template, **parts)
    varies = any(isinstance(each, ast.ColumnRef) for each in tree.walk(call))
    return call if varies else tree.expression("(SELECT value)", value=call)


def _expressions(part: ast.Node) -> list[ast.Node]:
    return [part] if isinstance(part, tree.EXPRESSIONS) else tree.operands(part)
