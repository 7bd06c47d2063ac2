"""Reading, building and printing pglast's syntax trees. Nothing here changes a node in place."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, TypeVar, cast

from pglast import ast, enums, parse_sql
from pglast.stream import IndentedStream, RawStream

from overlook_pg.errors import UnsupportedQuery

N = TypeVar("N", bound=ast.Node)
Rule = Callable[[ast.Node], ast.Node]

# Every kind of expression that the rewriter understands.
EXPRESSIONS = (
    ast.A_ArrayExpr,
    ast.A_Const,
    ast.A_Expr,
    ast.A_Indirection,
    ast.BooleanTest,
    ast.BoolExpr,
    ast.CaseExpr,
    ast.CoalesceExpr,
    ast.CollateClause,
    ast.ColumnRef,
    ast.FuncCall,
    ast.GroupingFunc,
    ast.MinMaxExpr,
    ast.NullTest,
    ast.RowExpr,
    ast.SQLValueFunction,
    ast.TypeCast,
)

_QUOTED_LENGTH = 80


def children(node: ast.Node) -> Iterator[ast.Node]:
    for field in node:
        yield from _nodes_in(getattr(node, field))


def walk(*nodes: ast.Node | None) -> Iterator[ast.Node]:
    for node in nodes:
        if node is not None:
            yield node
            yield from walk(*children(node))


def operands(node: ast.Node) -> Iterator[ast.Node]:
    """The expressions directly below a node."""
    for child in children(node):
        if isinstance(child, EXPRESSIONS):
            yield child
        elif not isinstance(child, ast.TypeName):
            yield from operands(child)


def changed(node: N, /, **fields: object) -> N:
    result = map_children(node, lambda child: child)
    for field, value in fields.items():
        setattr(result, field, value)
    return result


def map_children(node: N, rule: Rule) -> N:
    # pglast checks every assignment, which would take most of a rewrite's time.
    result = object.__new__(type(node))
    for field in node:
        object.__setattr__(result, field, _mapped(getattr(node, field), rule))
    return result


def map_operands(node: N, rule: Rule) -> N:
    def visit(child: ast.Node) -> ast.Node:
        if isinstance(child, EXPRESSIONS):
            return rule(child)
        return child if isinstance(child, ast.TypeName) else map_children(child, visit)

    return map_children(node, visit)


def expression(template: str, /, **parts: object) -> ast.Node:
    """The expression, with each bare name among `parts` replaced by that node or constant."""
    return cast(ast.Node, statement(f"SELECT {template}", **parts).targetList[0].val)


def statement(template: str, /, **parts: object) -> Any:
    def fill(node: ast.Node) -> ast.Node:
        name = bare_name(node)
        return constant(parts[name]) if name in parts else map_children(node, fill)

    return fill(_parsed(template))


def constant(value: object) -> ast.Node:
    match value:
        case ast.Node():
            return value
        case None:
            return ast.A_Const(isnull=True)
        case int():
            return ast.A_Const(isnull=False, val=ast.Integer(ival=value))
        case float():
            return ast.A_Const(isnull=False, val=ast.Float(fval=repr(value)))
        case list() | tuple():
            return ast.A_ArrayExpr(elements=tuple(map(constant, value)) or None)
        case _:
            return ast.A_Const(isnull=False, val=ast.String(sval=str(value)))


def call(function: tuple[str, ...], /, *arguments: object, **named: object) -> ast.Node:
    """A named argument that is None is left out."""
    given = [constant(each) for each in arguments]
    given += [
        ast.NamedArgExpr(arg=constant(value), name=name, argnumber=-1)
        for name, value in named.items()
        if value is not None
    ]
    return changed(expression("f()"), funcname=names(*function), args=tuple(given))


def names(*parts: str) -> tuple[ast.String, ...]:
    return tuple(ast.String(sval=part) for part in parts)


def reference(*parts: str) -> ast.ColumnRef:
    return ast.ColumnRef(fields=names(*parts))


def target(value: ast.Node, name: str) -> ast.ResTarget:
    return ast.ResTarget(val=value, name=None if column_name(value) == name else name)


def subquery(select: ast.Node, alias: str) -> ast.RangeSubselect:
    return ast.RangeSubselect(lateral=False, subquery=select, alias=ast.Alias(aliasname=alias))


def conjuncts(*conditions: ast.Node | None) -> Iterator[ast.Node]:
    for condition in conditions:
        if isinstance(condition, ast.BoolExpr) and condition.boolop == enums.BoolExprType.AND_EXPR:
            yield from conjuncts(*condition.args or ())
        elif condition is not None:
            yield condition


def all_of(*conditions: ast.Node | None) -> ast.Node | None:
    parts = tuple(conjuncts(*conditions))
    if len(parts) > 1:
        return ast.BoolExpr(boolop=enums.BoolExprType.AND_EXPR, args=parts)
    return parts[0] if parts else None


def words(parts: Iterable[Any] | None) -> tuple[str, ...]:
    """A dotted name. A star is the empty word, which no identifier can be."""
    return tuple(getattr(part, "sval", "") for part in parts or ())


def builtin(parts: Iterable[Any] | None) -> str | None:
    """The name of a function or operator, unless it names a schema other than pg_catalog."""
    *schema, name = words(parts)
    return name if schema in ([], ["pg_catalog"]) else None


def bare_name(node: ast.Node) -> str | None:
    return column_name(node) if isinstance(node, ast.ColumnRef) and len(words(node.fields)) == 1 else None


def column_name(node: ast.Node) -> str | None:
    return words(node.fields)[-1] if isinstance(node, ast.ColumnRef) else None


def columns_in(*nodes: ast.Node | None) -> set[str]:
    return {name for node in walk(*nodes) if (name := column_name(node))}


def string_of(node: ast.Node | None) -> str | None:
    return node.val.sval if isinstance(node, ast.A_Const) and isinstance(node.val, ast.String) else None


def is_aggregate(node: ast.Node) -> bool:
    return isinstance(node, ast.FuncCall) and builtin(node.funcname) in ("count", "sum", "avg")


def aggregates_in(*nodes: ast.Node | None) -> list[ast.FuncCall]:
    return [cast(ast.FuncCall, node) for node in walk(*nodes) if is_aggregate(node)]


def unused(name: str, taken: Iterable[str]) -> str:
    """The name, or the name with a number, within the 63 bytes that PostgreSQL keeps."""
    used, candidate, number = set(taken), clipped(name, 63), 1
    while candidate in used:
        number += 1
        candidate = f"{clipped(name, 57)}_{number}"
    return candidate


def text(node: ast.Node) -> str:
    return str(RawStream()(_unshared(node))).strip()


def quoted(node: ast.Node) -> str:
    """A part of the query, for a message."""
    whole = text(node).replace("pg_catalog.", "")
    return f"`{whole}`" if len(whole) <= _QUOTED_LENGTH else f"`{whole[: _QUOTED_LENGTH - 3]}...`"


def final_text(select: ast.Node) -> str:
    """The statement, laid out for reading, and proven to parse back to the same tree."""
    printed = str(IndentedStream(comma_at_eoln=True, compact_lists_margin=60)(_unshared(select))).strip()
    if parse_sql(printed)[0].stmt != select:
        raise UnsupportedQuery(
            "the query cannot be written back without changing its meaning",
            "Write its most unusual expression another way, with CASE or a function call.",
        )
    return printed


def clipped(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")


@cache
def _parsed(template: str) -> ast.Node:
    return cast(ast.Node, parse_sql(template)[0].stmt)


def _unshared(node: ast.Node) -> ast.Node:
    """The printer places parentheses by each node's parent, so no node may have two."""
    return map_children(node, _unshared)


def _nodes_in(value: object) -> Iterator[ast.Node]:
    if isinstance(value, ast.Node):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _nodes_in(item)


def _mapped(value: object, rule: Rule) -> object:
    if isinstance(value, tuple):
        return tuple(_mapped(item, rule) for item in value)
    return rule(value) if isinstance(value, ast.Node) else value
