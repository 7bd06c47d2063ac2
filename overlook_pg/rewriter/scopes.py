"""The names that an expression can see, by PostgreSQL's rules."""

from typing import Any, NamedTuple

from pglast import ast
from pglast.enums import A_Expr_Kind, MinMaxOp, SubLinkType

from overlook_pg.errors import OverlookError
from overlook_pg.rewriter import tree

_SYNTAX_NAMES = {
    ast.A_ArrayExpr: "array",
    ast.CoalesceExpr: "coalesce",
    ast.GroupingFunc: "grouping",
    ast.RowExpr: "row",
}
_SUBQUERY_NAMES = {SubLinkType.EXISTS_SUBLINK: "exists", SubLinkType.ARRAY_SUBLINK: "array"}


class Field(NamedTuple):
    name: str
    value: ast.Node
    is_starred: bool = True  # whether * gives it


class Table(NamedTuple):
    """What a qualified name can reach. `alias` is its name after inlining, if it is still there."""

    name: str
    fields: list[Field]
    alias: str | None = None
    is_open: bool = False  # whether it may have columns that are not known here
    schema: str | None = None


class Names(NamedTuple):
    """What some items of FROM make visible."""

    tables: tuple[Table, ...] = ()
    fields: tuple[Field, ...] = ()

    @classmethod
    def of(cls, table: Table) -> "Names":
        return cls((table,), tuple(table.fields))

    def beside(self, other: "Names") -> "Names":
        return Names(self.tables + other.tables, self.fields + other.fields)

    @property
    def open_table(self) -> Table | None:
        return next((each for each in self.tables if each.is_open), None)

    def table(self, qualifiers: list[str]) -> Table | None:
        schema = qualifiers[-2] if qualifiers[1:] else None
        found = (each for each in self.tables if each.name == qualifiers[-1])
        return next((each for each in found if schema in (None, each.schema)), None)

    def find(self, name: str) -> ast.Node | None:
        found = [each.value for each in self.fields if each.name == name]
        if len(found) > 1:
            raise OverlookError(
                f'column reference "{name}" is ambiguous', "Put its table's name before it.", sqlstate="42702"
            )
        return found[0] if found else None

    def guess(self, name: str) -> ast.Node | None:
        """Also a column that only an open table could have."""
        table = self.open_table
        return self.find(name) or (tree.reference(table.alias, name) if table and table.alias else None)


class Common(NamedTuple):
    """A query of WITH. One that gives a release's rows has no name here: each use takes its body."""

    name: str | None
    body: ast.CommonTableExpr
    scope: "Scope"
    outputs: list[str] | None = None  # None if they are not known


class Scope(NamedTuple):
    """A SELECT that reads a release's rows is *flat*: each of its names is replaced by what it stands for."""

    parent: "Scope | None" = None
    names: Names = Names()
    is_flat: bool = False
    commons: tuple[tuple[str, Common], ...] = ()
    rows: ast.SelectStmt | None = None  # a flat SELECT that gives rows, not groups

    def inner(self, names: Names, is_flat: bool, rows: ast.SelectStmt | None = None) -> "Scope":
        return Scope(self, names, is_flat, self.commons, rows)

    def with_common(self, name: str, common: Common) -> "Scope":
        return self._replace(commons=((name, common), *self.commons))

    def common(self, table: ast.RangeVar) -> Common | None:
        found = (common for name, common in self.commons if name == table.relname and not table.schemaname)
        return next(found, None)

    def chain(self) -> list["Scope"]:
        return [self, *self.parent.chain()] if self.parent else [self]


def output_name(target: ast.ResTarget) -> str:
    return target.name or _figured(target.val)[0]


def _figured(node: Any) -> tuple[str, bool]:
    """The name that PostgreSQL gives an expression, and whether it holds against that of a cast or CASE."""
    match node:
        case ast.ColumnRef():
            return tree.column_name(node) or "?column?", True
        case ast.FuncCall():
            return tree.words(node.funcname)[-1], True
        case ast.A_Indirection():
            fields = [word for word in tree.words(node.indirection) if word]
            return (fields[-1], True) if fields else _figured(node.arg)
        case ast.CollateClause():
            return _figured(node.arg)
        case ast.TypeCast() if node.typeName:
            inner = _figured(node.arg)
            return inner if inner[1] else (tree.words(node.typeName.names)[-1], False)
        case ast.CaseExpr():
            inner = _figured(node.defresult)
            return inner if inner[1] else ("case", False)
        case ast.A_Expr() if node.kind == A_Expr_Kind.AEXPR_NULLIF:
            return "nullif", True
        case ast.MinMaxExpr():
            return "greatest" if node.op == MinMaxOp.IS_GREATEST else "least", True
        case ast.SQLValueFunction() if node.op is not None:
            return node.op.name.removeprefix("SVFOP_").removesuffix("_N").lower(), True
        case ast.SubLink() if node.subLinkType in _SUBQUERY_NAMES:
            return _SUBQUERY_NAMES[node.subLinkType], True
        case ast.SubLink() if node.subLinkType == SubLinkType.EXPR_SUBLINK:
            select: Any = node.subselect
            while select.larg:
                select = select.larg
            return output_name(select.targetList[0]) if select.targetList else "column1", True
    return _SYNTAX_NAMES.get(type(node), "?column?"), type(node) in _SYNTAX_NAMES
