"""Makes a query on the catalogs see each release as an ordinary table.

The query's catalogs and name lookups are replaced by marks, which a session's `Listing` fills in.
Nothing is created in the database, so this works on a standby and in a read-only transaction.
"""

import json
import re
import secrets
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from pglast import ast, parse_sql
from pglast.parser import ParseError, parse_sql_json
from pglast.stream import RawStream

from overlook_pg.gateway.listing import RELATIONS, VIEWS, Listing

_MARK = f"mark{secrets.token_hex(8)}_"
_MARKS = re.compile(rf"{_MARK}(\w+)")
_SYSTEM_COLUMNS = re.compile(r"(?i)\b(xmin|tableoid)\b")
_CACHED_CHARACTERS = 20_000

_OID = "coalesce(@oids ->> CAST({table} AS text), CAST({table} AS text))"
_IS_LISTED = "@oids ? CAST({table} AS text)"
_IS_RELEASE = f"{_IS_LISTED} AND CAST({{role}} AS text) = current_user"
_SELECTS = "CAST({privilege} AS text) ~* '(^|,) *select *(,|$)'"
_HAS_COLUMN = f"@attributes -> {_OID} ? CAST({{column}} AS text)"
_REGCLASS = f"pg_catalog.regclassin(pg_catalog.textout({_OID}))"
_NAME = "coalesce(@names ->> CAST({table} AS text), CAST({table} AS text))"  # an invented OID has none
_TABLE_PRIVILEGE = f"CASE WHEN {_IS_RELEASE} THEN {_SELECTS} ELSE {{call}} END"
# By each function's name: its parameters, of which one with a ? is optional, and what takes its place.
_FUNCTIONS = {
    "pg_table_is_visible": ("table", "CASE WHEN @visible ? CAST({table} AS text) THEN true ELSE {call} END"),
    "to_regclass": ("table", f"CASE WHEN {_IS_LISTED} THEN {_REGCLASS} ELSE {{call}} END"),
    "pg_get_serial_sequence": ("table column", f"CASE WHEN {_IS_LISTED} THEN NULL ELSE {{call}} END"),
    **dict.fromkeys(
        ["pg_relation_size", "pg_table_size", "pg_indexes_size", "pg_total_relation_size"],
        ("table fork?", f"CASE WHEN {_IS_LISTED} THEN 0 ELSE {{call}} END"),
    ),
    "has_table_privilege": ("role? table privilege", _TABLE_PRIVILEGE),
    "has_any_column_privilege": ("role? table privilege", _TABLE_PRIVILEGE),
    "has_column_privilege": (
        "role? table column privilege",
        f"CASE WHEN {_IS_RELEASE} THEN {_SELECTS} AND {_HAS_COLUMN} ELSE {{call}} END",
    ),
}
_TRIGGERS = re.compile(
    rf"(?i)\b({'|'.join([*RELATIONS, *_FUNCTIONS, *(name for name in VIEWS if name.startswith('pg_'))])}"
    r"|information_schema|regclass)\b"
)


def may_read_catalogs(text: str) -> bool:
    return _TRIGGERS.search(text) is not None


def with_releases(text: str, listing: Callable[[], Listing]) -> str | None:
    """None if the statement can stay as it is."""
    marked = _cached(text) if len(text) <= _CACHED_CHARACTERS else _marked(text)
    if marked is None or listing().is_empty:
        return None
    return _filled(marked, listing(), system_columns=bool(_SYSTEM_COLUMNS.search(text)))


def _filled(marked: str, listing: Listing, system_columns: bool = False) -> str:
    def part(mark: re.Match[str]) -> str:
        name = mark[1]
        if name in RELATIONS:
            return f"({listing.relation(name, system_columns)})"
        if name in VIEWS:  # the server's own definition, over the changed catalogs
            definition = listing.definition(name)
            return f"({_filled(_cached(definition) or definition, listing)})"
        return listing.constant(name)

    return _MARKS.sub(part, marked)


def _marked(text: str) -> str | None:
    try:
        json.loads(parse_sql_json(text))  # which refuses a depth that would overflow parse_sql's stack
        statements = parse_sql(text)
        if len(statements) != 1 or not _only_reads(statements[0].stmt):
            return None
        marker = _Marker()
        statement = marker.visit(statements[0].stmt)
        return _text(statement) if marker.marks and not marker.must_stay else None
    except (ParseError, RecursionError):
        return None


_cached = lru_cache(maxsize=256)(_marked)


def _only_reads(statement: ast.Node | None) -> bool:
    if isinstance(statement, ast.DeclareCursorStmt | ast.CopyStmt):
        return _only_reads(statement.query)
    return isinstance(statement, ast.SelectStmt)


class _Marker:
    def __init__(self) -> None:
        self.marks = 0
        self.must_stay = False

    def visit(self, node: Any) -> Any:
        if isinstance(node, tuple):
            return tuple(map(self.visit, node))
        if not isinstance(node, ast.Node):
            return node
        name = _output_name(node.val) if isinstance(node, ast.ResTarget) and not node.name else None
        for attribute in node:
            if isinstance(value := getattr(node, attribute), ast.Node | tuple):
                marks, changed = self.marks, self.visit(value)
                if marks != self.marks:
                    setattr(node, attribute, changed)
                    if name and isinstance(node, ast.ResTarget):
                        node.name = name
        return self._replaced(node)

    def _replaced(self, node: ast.Node) -> ast.Node:
        match node:
            case ast.CommonTableExpr(ctename=name) if _catalog(None, name):
                self.must_stay = True
            case (
                ast.LockingClause()
                | ast.InsertStmt()
                | ast.UpdateStmt()
                | ast.DeleteStmt()
                | ast.IntoClause()
            ):
                self.must_stay = True
            case ast.RangeVar(schemaname=schema, relname=name) if _catalog(schema, name):
                self.marks += 1
                alias = node.alias or ast.Alias(aliasname=name)
                return ast.RangeVar(relname=f"{_MARK}{name}", inh=True, relpersistence="p", alias=alias)
            case ast.ColumnRef(fields=(ast.String(sval=schema), ast.String(sval=name) as table, column)):
                if _catalog(schema, name):
                    node.fields = (table, column)
            case ast.TypeCast(typeName=ast.TypeName(names=names, arrayBounds=None), arg=ast.Node() as value):
                if _builtin(names) == "regclass" and not _is_own_name(value):
                    return self._expression(_REGCLASS, table=_text(value))
                is_regclass = isinstance(value, ast.FuncCall) and _builtin(value.funcname) == "regclassin"
                if is_regclass and _builtin(names) in ("text", "varchar", "name"):
                    node.arg = self._expression(_NAME, table=_text(value))
            case ast.FuncCall(funcname=names, args=tuple() as values) if _builtin(names) in _FUNCTIONS:
                parameters, template = _FUNCTIONS[_builtin(names)]
                wanted = parameters.replace("?", "").split()
                if len(values) < len(wanted):
                    wanted = [each for each in parameters.split() if not each.endswith("?")]
                if len(values) == len(wanted):
                    given = dict(zip(wanted, map(_text, values), strict=True))
                    return self._expression(template, **{"role": "current_user", "call": _text(node)} | given)
        return node

    def _expression(self, template: str, **parts: str) -> ast.Node:
        self.marks += 1
        if sum(map(len, parts.values())) > _CACHED_CHARACTERS:  # nested calls grow severalfold at each level
            raise RecursionError
        select: Any = parse_sql("SELECT " + template.replace("@", _MARK).format(**parts))[0].stmt
        value: ast.Node = select.targetList[0].val
        return value


def _catalog(schema: str | None, name: str | None) -> bool:
    if name is None or not (name in RELATIONS or name in VIEWS):
        return False
    return schema in (None, "pg_catalog") if name.startswith("pg_") else schema == "information_schema"


def _builtin(names: tuple[Any, ...] | None) -> str:
    *schema, name = (part.sval for part in names or ())
    return str(name) if schema in ([], ["pg_catalog"]) else ""


def _is_own_name(value: ast.Node) -> bool:
    """Of a catalog, as a constant."""
    match value:
        case ast.A_Const(val=ast.String(sval=str() as name)):
            return name.startswith("pg_")
    return False


def _output_name(value: ast.Node | None) -> str | None:
    """What PostgreSQL calls the column, for the expressions that get replaced."""
    match value:
        case (
            ast.FuncCall(funcname=(*_, ast.String(sval=name)))
            | ast.ColumnRef(fields=(*_, ast.String(sval=name)))
        ):
            return name
        case ast.TypeCast(arg=ast.Node() as inner, typeName=ast.TypeName(names=(*_, ast.String(sval=name)))):
            while isinstance(inner, ast.TypeCast) and inner.arg:
                inner = inner.arg
            return _output_name(inner) or name
    return None


def _text(node: ast.Node) -> str:
    return str(RawStream()(node))
