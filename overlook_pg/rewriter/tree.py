"""Reading, building and printing pglast's syntax trees. Nothing here changes a node in place."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

from pglast import ast, enums, parse_sql
from pglast.parser import ParseError
from pglast.stream import RawStream, maybe_double_quote_name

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
    ast.ParamRef,
    ast.RowExpr,
    ast.SQLValueFunction,
    ast.SubLink,
    ast.TypeCast,
)
_OPAQUE = (ast.TypeName, ast.SelectStmt)
_LONGEST_KEPT, _MOST_KEPT = 500, 500
_texts: dict[Hashable, str] = {}
_SCALARS = ("bool", "char", "char*", "int", "long", "int16", "int32", "Index", "Oid")


@cache
def _fields(kind: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those that can hold nodes, and the others."""
    branches = [name for name, slot in getattr(ast, kind).__slots__.items() if _holds_nodes(slot.c_type)]
    return tuple(branches), tuple(name for name in getattr(ast, kind).__slots__ if name not in branches)


def _holds_nodes(c_type: str) -> bool:
    return c_type not in _SCALARS and c_type != "ParseLoc" and not hasattr(enums, c_type)


def children(node: ast.Node) -> list[ast.Node]:
    found: list[ast.Node] = []
    for field in _fields(node.__class__.__name__)[0]:
        if (value := getattr(node, field)) is not None:
            _collect(value, found)
    return found


def walk(*nodes: ast.Node | None, subqueries: bool = True) -> Iterator[ast.Node]:
    waiting = [node for node in reversed(nodes) if node is not None]
    while waiting:
        node = waiting.pop()
        if subqueries or not isinstance(node, ast.SelectStmt):
            yield node
            waiting += reversed(children(node))


def operands(node: ast.Node) -> list[ast.Node]:
    """The expressions directly below a node. Those of a subquery are not its own."""
    found: list[ast.Node] = []
    for child in children(node):
        if isinstance(child, EXPRESSIONS):
            found.append(child)
        elif not isinstance(child, _OPAQUE):
            found += operands(child)
    return found


def changed(node: N, /, **fields: object) -> N:
    # pglast checks every assignment, which would take most of a rewrite's time.
    result = object.__new__(type(node))
    for field in node:
        object.__setattr__(result, field, fields[field] if field in fields else getattr(node, field))
    return result


def map_children(node: N, rule: Rule) -> N:
    result, (branches, others) = object.__new__(type(node)), _fields(node.__class__.__name__)
    for field in branches:
        object.__setattr__(result, field, mapped(getattr(node, field), rule))
    for field in others:
        object.__setattr__(result, field, getattr(node, field))
    return result


def map_operands(node: N, rule: Rule) -> N:
    def visit(child: ast.Node) -> ast.Node:
        if isinstance(child, EXPRESSIONS):
            return rule(child)
        return child if isinstance(child, _OPAQUE) else map_children(child, visit)

    return map_children(node, visit)


def with_operand(node: N, old: ast.Node, new: ast.Node) -> N:
    """In its first place only: both sides of `x * x` may be one node."""
    waiting = {id(old): new}
    return map_operands(node, lambda each: waiting.pop(id(each), each))


def map_references(node: ast.Node, rule: Rule) -> Any:
    """Applies a rule to each column reference, in subqueries too."""
    if isinstance(node, ast.ColumnRef):
        return rule(node)
    return map_children(node, lambda child: map_references(child, rule))


def mapped(value: object, rule: Rule) -> Any:
    """A node, a tuple of them, or None."""
    if isinstance(value, tuple):
        return tuple([mapped(item, rule) for item in value])
    return rule(value) if isinstance(value, ast.Node) else value


def fingerprint(value: Any) -> Hashable:
    """Equal for trees that differ only in where they were written."""
    if isinstance(value, tuple):
        return tuple(map(fingerprint, value))
    if not isinstance(value, ast.Node):
        return cast(Hashable, value)
    kind = value.__class__.__name__
    branches = [fingerprint(getattr(value, field)) for field in _fields(kind)[0]]
    return kind, *branches, *[getattr(value, field) for field in _meaningful(kind)]


@cache
def _meaningful(kind: str) -> list[str]:
    slots = getattr(ast, kind).__slots__
    return [name for name in _fields(kind)[1] if slots[name].c_type not in ("ParseLoc", "CoercionForm")]


def expression(template: str, /, **parts: object) -> ast.Node:
    """The expression, with each bare name among `parts` replaced by that node or constant."""
    return cast(ast.Node, _filled(_parsed(f"SELECT {template}").targetList[0].val, parts))


def statement(template: str, /, **parts: object) -> Any:
    return _filled(_parsed(template), parts)


def _filled(node: ast.Node, parts: dict[str, object]) -> Any:
    def fill(each: ast.Node) -> ast.Node:
        name = bare_name(each)
        return constant(parts[name]) if name in parts else each

    return map_references(node, fill)


def constant(value: object) -> ast.Node:
    match value:
        case ast.Node():
            return value
        case None:
            return ast.A_Const(isnull=True)
        case int():
            return ast.A_Const(isnull=False, val=ast.Integer(ival=value))
        case list() | tuple():
            return ast.A_ArrayExpr(elements=tuple(map(constant, value)) or None)
        case _:
            return ast.A_Const(isnull=False, val=ast.String(sval=str(value)))


@lru_cache(maxsize=1024)
def reference(*parts: str) -> ast.ColumnRef:
    return ast.ColumnRef(fields=tuple(ast.String(sval=part) for part in parts))


def target(value: ast.Node, name: str) -> ast.ResTarget:
    return ast.ResTarget(val=value, name=None if column_name(value) == name else name)


def table(name: str) -> ast.RangeVar:
    return ast.RangeVar(relname=name, inh=True, relpersistence="p")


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
    return tuple([getattr(part, "sval", "") for part in parts or ()])


def builtin(parts: Iterable[Any] | None) -> str | None:
    """The name of a function or operator, unless it names a schema other than pg_catalog."""
    *schema, name = words(parts)
    return name if schema in ([], ["pg_catalog"]) else None


def function_name(node: ast.Node) -> str | None:
    return builtin(node.funcname) if isinstance(node, ast.FuncCall) else None


def bare_name(node: ast.Node | None) -> str | None:
    return column_name(node) if isinstance(node, ast.ColumnRef) and len(node.fields or ()) == 1 else None


def column_name(node: ast.Node | None) -> str | None:
    return words(node.fields)[-1] if isinstance(node, ast.ColumnRef) else None


def qualifier(node: ast.Node | None) -> str | None:
    is_qualified = isinstance(node, ast.ColumnRef) and len(node.fields or ()) == 2
    return words(getattr(node, "fields", None))[0] if is_qualified else None


def string_of(node: ast.Node | None) -> str | None:
    return node.val.sval if isinstance(node, ast.A_Const) and isinstance(node.val, ast.String) else None


def integer_of(node: ast.Node | None) -> int | None:
    return node.val.ival if isinstance(node, ast.A_Const) and isinstance(node.val, ast.Integer) else None


def is_null(node: ast.Node | None) -> bool:
    return node is None or (isinstance(node, ast.A_Const) and bool(node.isnull))


def unused(name: str, taken: Iterable[str]) -> str:
    """The name, or the name with a number, within the 63 bytes that PostgreSQL keeps."""
    used, candidate, number = set(taken), clipped(name, 63), 1
    while candidate in used:
        number += 1
        candidate = f"{clipped(name, 57)}_{number}"
    return candidate


def clipped(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")


def identifier(*names: str) -> str:
    return ".".join(map(maybe_double_quote_name, names))


def string(value: str) -> str:
    """Read alike whatever standard_conforming_strings says."""
    return "E" * ("\\" in value) + "'" + value.replace("\\", "\\\\").replace("'", "''") + "'"


def text(node: ast.Node) -> str:
    return _remembered((fingerprint(node), None), lambda: _printed(node))


def _printed(node: ast.Node) -> str:
    return str(RawStream()(_unshared(node))).strip()


def _remembered(key: Hashable, make: Callable[[], str]) -> str:
    """Printing is slow, and a dashboard sends the same expressions again and again."""
    if (known := _texts.get(key)) is not None:
        return known
    if len(made := make()) <= _LONGEST_KEPT:
        if len(_texts) >= _MOST_KEPT:
            _texts.clear()
        _texts[key] = made
    return made


def sql(node: ast.Node, opening: str = "SELECT ") -> str:
    """The text, proven to parse back to the same tree. `opening` makes a statement of it."""
    if isinstance(node, ast.ColumnRef) and column_name(node):
        return identifier(*words(node.fields))
    return _remembered((fingerprint(node), opening), lambda: _proven(node, opening))


def _proven(node: ast.Node, opening: str) -> str:
    printed = _printed(node)
    try:
        again: Any = parse_sql(opening + printed)[0].stmt
    except ParseError:
        again = None
    if again and opening:
        again = again.fromClause[0] if again.fromClause else again.targetList[0].val
    if fingerprint(again) != fingerprint(node):
        raise UnsupportedQuery(
            "the query cannot be written back without changing its meaning",
            "Write its most unusual expression another way, with CASE or a function call.",
        )
    return printed


@lru_cache(maxsize=512)
def _parsed(template: str) -> Any:
    return parse_sql(template)[0].stmt


def _unshared(node: ast.Node) -> ast.Node:
    """The printer places parentheses by each node's parent, so no node may have two."""
    return map_children(node, _unshared)


def _collect(value: object, found: list[ast.Node]) -> None:
    if isinstance(value, ast.Node):
        found.append(value)
    elif isinstance(value, tuple):
        for item in value:
            _collect(item, found)
