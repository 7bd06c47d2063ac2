"""The first stage: resolves names, and folds each subquery or WITH of a release's rows into the SELECT above.

Afterwards a SELECT that reads rows has the release in its own FROM, as a table with a name such as _release1.
Every reference to a column of that FROM is qualified, and GROUP BY holds expressions, never names or places.
"""

from dataclasses import dataclass, field
from functools import reduce
from itertools import count
from typing import Any, cast

from pglast import ast
from pglast.enums import JoinType, SetOperation, SubLinkType

from overlook_core.errors import shown
from overlook_pg.errors import LimitExceeded, OverlookError, UnknownColumn, UnsupportedQuery
from overlook_pg.rewriter import refusals, tree, windows
from overlook_pg.rewriter.catalog import Catalog, Source
from overlook_pg.rewriter.grammar import check_depth
from overlook_pg.rewriter.scopes import Common, Field, Names, Scope, Table, output_name

_MOST_NODES = 100_000  # that inlining may add, since each level can double an expression
_SETS = (SubLinkType.EXISTS_SUBLINK, SubLinkType.ANY_SUBLINK, SubLinkType.ALL_SUBLINK)

_Outputs = list[str] | None  # None if they are not known


@dataclass
class _Level:
    """What a flat SELECT gathers from those that are folded into it."""

    source: Source | None = None
    conditions: list[ast.Node | None] = field(default_factory=list)
    commons: list[ast.Node] = field(default_factory=list)
    is_recursive: bool = False


class Inliner:
    def __init__(self, catalog: Catalog) -> None:
        self.sources: dict[str, Source] = {}  # by the name that each has in the result
        self._catalog, self._numbers, self._added = catalog, count(1), 0

    def statement(self, statement: ast.Node) -> Any:
        return self._expression(statement, Scope())

    def _expression(self, node: ast.Node, scope: Scope) -> ast.Node:
        match node:
            case ast.ColumnRef():
                return self._column(node, scope)
            case ast.SubLink():
                select, _ = self._select(node.subselect, scope, node.subLinkType)
                return tree.changed(node, testexpr=self._each(node.testexpr, scope), subselect=select)
            case ast.FuncCall() if node.over and scope.rows and windows.covers_partition(node):
                keys, around = list(self._each(node.over.partitionClause, scope) or ()), scope.chain()[1]
                return windows.as_subquery(
                    node, self._counted(scope.rows), keys, lambda each: self._select(each, around)[0]
                )
            case ast.SelectStmt():
                return cast(ast.Node, self._select(node, scope)[0])
            case ast.InsertStmt():
                scope, commons = self._with(node.withClause, scope)
                return tree.changed(node, selectStmt=self._each(node.selectStmt, scope), withClause=commons)
        return tree.map_children(node, lambda child: self._expression(child, scope))

    def _each(self, nodes: object, scope: Scope) -> Any:
        return tree.mapped(nodes, lambda node: self._expression(node, scope))

    def _column(self, node: ast.ColumnRef, scope: Scope) -> ast.Node:
        chain = scope.chain()
        if not any(each.is_flat for each in chain) or tree.bare_name(node) == "":
            return node
        *qualifiers, name = tree.words(node.fields)
        for each in chain:
            if not qualifiers and (value := each.names.find(name)):
                return self._counted(value) if each.is_flat else node
            if qualifiers and (table := each.names.table(qualifiers)):
                return self._qualified(table, name) if each.is_flat else node
        if qualifiers:
            message = f'missing FROM-clause entry for table "{qualifiers[-1]}"'
            raise OverlookError(message, "Use the name or the alias that FROM gives.", sqlstate="42P01")
        for each in chain:
            if table := each.names.table([name]):
                return self._qualified(table, "") if each.is_flat else node
            if value := each.names.guess(name):
                return value if each.is_flat else node
        raise self._unknown(name, next(each.names for each in chain if each.is_flat))

    def _qualified(self, table: Table, name: str) -> ast.Node:
        """No name stands for the whole row."""
        if not name and table.alias:
            return ast.ColumnRef(fields=(ast.String(sval=table.alias), ast.A_Star()))
        if not name:
            raise UnsupportedQuery(
                f"{shown(table.name)} as a whole asks for rows, and a release keeps only counts",
                "Name its columns, or write count(*).",
            )
        if value := Names.of(table).guess(name):
            return self._counted(value)
        raise self._unknown(name, Names.of(table))

    def _unknown(self, name: str, names: Names) -> OverlookError:
        for each in names.fields:
            if not each.is_starred or tree.column_name(each.value) == each.name:
                source = self.sources.get(tree.qualifier(each.value) or "")
                if source and name not in source.release.columns:
                    return refusals.unknown_column(name, source.release)
        known = ", ".join(shown(each.name) for each in names.fields[:20] if each.is_starred)
        return UnknownColumn(f"there is no column {shown(name)}", f"FROM gives the columns {known}.")

    def _counted(self, value: ast.Node) -> ast.Node:
        if not isinstance(value, ast.ColumnRef):
            self._added += sum(1 for _ in tree.walk(value))
            if self._added > _MOST_NODES:
                raise LimitExceeded(
                    "the query grows too large once its subqueries are folded", "Simplify it."
                )
            check_depth(value)
        return value

    def _with(self, clause: Any, scope: Scope) -> tuple[Scope, ast.WithClause | None]:
        """Each query gets a name of its own, so that it can be moved and captures nothing."""
        if not clause:
            return scope, None
        names = [f"_with{next(self._numbers)}_{tree.clipped(each.ctename, 40)}" for each in clause.ctes]
        for name, each in zip(names, clause.ctes if clause.recursive else (), strict=False):
            scope = scope.with_common(
                each.ctename, Common(name, each, scope, _renamed(None, each.aliascolnames))
            )
        kept = []
        for name, each in zip(names, clause.ctes, strict=True):
            if self._gives_rows(each.ctequery, scope):
                common = Common(None, each, scope)
            else:
                body, outputs = self._select(each.ctequery, scope)
                kept.append(tree.changed(each, ctename=name, ctequery=body))
                common = Common(name, each, scope, _renamed(outputs, each.aliascolnames))
            scope = scope.with_common(each.ctename, common)
        return scope, tree.changed(clause, ctes=tuple(kept)) if kept else None

    def _gives_rows(self, select: Any, scope: Scope) -> bool:
        """Whether it has one row for each row of a release that it keeps, and so can be folded."""
        if not isinstance(select, ast.SelectStmt) or select.distinctClause or self._is_summary(select):
            return False
        for each in select.withClause.ctes or () if select.withClause else ():
            name = None if self._gives_rows(each.ctequery, scope) else each.ctename
            scope = scope.with_common(each.ctename, Common(name, each, scope))
        if not any(self._has_rows(item, scope) for item in select.fromClause or ()):
            return False
        skips_none = tree.is_null(select.limitOffset) or tree.integer_of(select.limitOffset) == 0
        return skips_none and tree.is_null(select.limitCount) and not self._spans_rows(select)

    def _has_rows(self, item: Any, scope: Scope) -> bool:
        match item:
            case ast.RangeVar():
                common = scope.common(item)
                return common.name is None if common else self._catalog.source(item) is not None
            case ast.RangeSubselect():
                return self._gives_rows(item.subquery, scope)
            case ast.JoinExpr():
                return self._has_rows(item.larg, scope) or self._has_rows(item.rarg, scope)
            case ast.RangeTableSample() if self._has_rows(item.relation, scope):
                hint = "Remove it: every answer covers all the rows."
                raise UnsupportedQuery("TABLESAMPLE cannot be answered", hint)
        return False

    def _is_summary(self, select: ast.SelectStmt) -> bool:
        return is_summary(select, self._catalog)

    def _spans_rows(self, select: ast.SelectStmt) -> bool:
        """Whether it has a window that is no subquery, or a function that makes several rows of one."""
        return any(
            (each.over and not windows.covers_partition(each)) or self._catalog.function(each).returns_set
            for each in tree.walk(*(select.targetList or ()), *(select.sortClause or ()), subqueries=False)
            if isinstance(each, ast.FuncCall)
        )

    def _select(self, select: Any, scope: Scope, use: SubLinkType | None = None) -> tuple[Any, _Outputs]:
        """`use` is among _SETS where it does not matter how often a row comes."""
        if not isinstance(select, ast.SelectStmt):
            return self._expression(select, scope), None
        scope, commons = self._with(select.withClause, scope)
        limits = {name: self._each(getattr(select, name), scope) for name in ("limitCount", "limitOffset")}
        use = None if select.limitCount or select.limitOffset else use
        if select.op != SetOperation.SETOP_NONE:
            is_set = not select.all or (use in _SETS and select.op == SetOperation.SETOP_UNION)
            use = SubLinkType.ANY_SUBLINK if is_set else None
            (left, outputs), (right, _) = (
                self._select(each, scope, use) for each in (select.larg, select.rarg)
            )
            return tree.changed(select, larg=left, rarg=right, withClause=commons, **limits), outputs
        if any(self._has_rows(item, scope) for item in select.fromClause or ()):
            flat, outputs = self._flat(select, scope, commons, use)
            return tree.changed(flat, **limits), outputs
        items, names = self._from(select, scope, None)
        scope, outputs = scope.inner(names, is_flat=False), self._outputs(select, names)
        own = outputs or list(map(output_name, select.targetList or ()))

        def key(node: ast.Node) -> ast.Node:
            if isinstance(node, ast.SortBy | ast.GroupingSet):
                return tree.map_children(node, key)
            return node if tree.bare_name(node) in own else self._expression(node, scope)

        keyed = {name: tree.mapped(getattr(select, name), key) for name in _KEYED}
        rest = {name: self._each(getattr(select, name), scope) for name in _UNKEYED}
        if any(each.is_flat for each in scope.chain()):  # a name that is replaced must still name its column
            pairs = zip(select.targetList or (), rest["targetList"] or (), strict=True)
            rest["targetList"] = tuple(_named_as(*pair) for pair in pairs) or None
        return tree.changed(select, fromClause=items, withClause=commons, **keyed, **rest, **limits), outputs

    def _outputs(self, select: ast.SelectStmt, names: Names) -> _Outputs:
        if select.valuesLists:
            return [f"column{place}" for place, _ in enumerate(select.valuesLists[0], 1)]
        outputs = []
        for target in select.targetList or ():
            if tree.column_name(target.val) != "":
                outputs.append(output_name(target))
            elif (fields := _starred(target.val, names)) is None:
                return None
            else:
                outputs += [each.name for each in fields]
        return outputs

    def _flat(
        self, select: Any, scope: Scope, commons: ast.WithClause | None, use: SubLinkType | None
    ) -> tuple[Any, list[str]]:
        level = _Level()
        items, scope, fields = self._rows(select, scope, commons, level)
        outputs = [each for each in fields if each.is_starred]
        names, values = [each.name for each in outputs], [each.value for each in outputs]

        def place(node: ast.Node, clause: str) -> int | None:
            number, name = tree.integer_of(node), tree.bare_name(node)
            if number is not None and not 1 <= number <= len(names):
                message = f"{clause} position {number} is not in select list"
                raise OverlookError(message, "Count the columns from 1.", sqlstate="42P10")
            return names.index(name) + 1 if name in names else number

        def grouped(node: ast.Node) -> ast.Node:
            if isinstance(node, ast.GroupingSet | ast.RowExpr):
                return tree.map_children(node, grouped)
            is_input = scope.names.find(tree.bare_name(node) or "") is not None
            number = None if is_input else place(node, "GROUP BY")
            return _unkeyed(values[number - 1]) if number else self._expression(node, scope)

        def ordered(node: ast.Node) -> ast.Node:
            if isinstance(node, ast.SortBy):
                return tree.changed(node, node=tree.mapped(node.node, ordered))
            number = place(node, "ORDER BY")
            return tree.constant(number) if number else self._expression(node, scope)

        try:
            having = self._each(select.havingClause, scope)
        except UnknownColumn as error:
            if any(tree.bare_name(each) in names for each in tree.walk(select.havingClause)):
                error.hint = "An alias works only in GROUP BY or ORDER BY: elsewhere, repeat its expression."
            raise
        flat = tree.changed(
            select,
            targetList=tuple(map(tree.target, values, names)) or None,
            fromClause=items,
            whereClause=tree.all_of(*level.conditions),
            groupClause=tree.mapped(select.groupClause, grouped),
            havingClause=having,
            windowClause=self._each(select.windowClause, scope),
            sortClause=tree.mapped(select.sortClause, ordered),
            distinctClause=tree.mapped(select.distinctClause, ordered),
            withClause=ast.WithClause(ctes=level.commons, recursive=level.is_recursive)
            if level.commons
            else None,
        )
        if level.source and len(outputs) < len(fields):
            level.source.notices.append("* stands for the published columns only. The source has others.")
        return self._as_groups(flat, use), names

    def _as_groups(self, select: Any, use: SubLinkType | None) -> Any:
        """A list of values is a GROUP BY."""
        if self._is_summary(select) or self._spans_rows(select):
            return select
        if use == SubLinkType.EXISTS_SUBLINK:
            one = tree.target(_unkeyed(tree.constant(1)), "one")
            select = tree.changed(select, targetList=(one,), sortClause=None, distinctClause=None)
        values = [each.val for each in select.targetList or ()]
        is_constant = not any(isinstance(each, ast.ColumnRef | ast.FuncCall) for each in tree.walk(*values))
        is_one = is_constant and tree.integer_of(select.limitCount) == 1 and not select.limitOffset
        if select.distinctClause == (None,) or (not select.distinctClause and (use in _SETS or is_one)):
            keys = tuple(map(_unkeyed, values)) or (_unkeyed(tree.constant(1)),)
            return tree.changed(select, groupClause=keys, distinctClause=None)
        return select

    def _rows(
        self, select: Any, scope: Scope, commons: Any, level: _Level
    ) -> tuple[tuple[ast.Node, ...], Scope, list[Field]]:
        """FROM, WHERE and the select list of a flat SELECT, or of one that is folded into it."""
        if select.lockingClause:
            raise UnsupportedQuery("a release has no rows to lock", "Remove FOR UPDATE or FOR SHARE.")
        if commons:
            level.commons += commons.ctes
            level.is_recursive |= commons.recursive
        items, names = self._from(select, scope, level)
        scope = scope.inner(names, is_flat=True, rows=None if self._is_summary(select) else select)
        level.conditions.append(self._each(select.whereClause, scope))
        fields = []
        for target in select.targetList or ():
            if tree.column_name(target.val) != "":
                fields.append(Field(output_name(target), self._expression(target.val, scope)))
            elif (starred := _starred(target.val, names, with_hidden=True)) is None:
                raise UnsupportedQuery("the columns of `*` cannot be told here", "Name them.")
            else:
                fields += starred
        return items, scope, fields

    def _from(self, select: Any, scope: Scope, level: _Level | None) -> tuple[Any, Names]:
        items, names = [], Names()
        for each in select.fromClause or ():
            item, own = self._item(each, scope, level, names)
            items.append(item)
            names = names.beside(own)
        return tuple(items) or None, names

    def _item(self, item: Any, scope: Scope, level: _Level | None, left: Names) -> tuple[ast.Node, Names]:
        lateral = scope.inner(left, is_flat=level is not None)
        schema, is_open = None, False
        match item:
            case ast.JoinExpr():
                return self._join(item, scope, level, left)
            case ast.RangeTableSample():
                relation, names = self._item(item.relation, scope, level, left)
                return tree.changed(item, relation=relation), names
            case ast.RangeVar() if common := scope.common(item):
                name = str(item.relname)
                if level and common.name is None:
                    body: Any = self._counted(common.body)
                    folded, fields = self._folded(body.ctequery, common.scope, level)
                    return folded, _named(item.alias, name, _refielded(fields, body.aliascolnames))
                outputs = common.outputs
                item = tree.changed(item, relname=common.name, alias=item.alias or ast.Alias(aliasname=name))
            case ast.RangeVar():
                if level and (source := self._catalog.source(item)):
                    return self._release(item, source, level)
                name, schema, outputs = str(item.relname), item.schemaname, self._catalog.column_names(item)
            case ast.RangeSubselect():
                name, seen = "", lateral if item.lateral else scope
                if level and self._gives_rows(item.subquery, scope):
                    folded, fields = self._folded(item.subquery, seen, level)
                    return folded, _named(item.alias, name, fields)
                subquery, outputs = self._select(item.subquery, seen)
                item = tree.changed(item, subquery=subquery)
            case _:
                item, is_open = self._expression(item, lateral), True
                name, outputs = self._function_outputs(item)
        given = item.alias.colnames if item.alias else None
        name = item.alias.aliasname if item.alias else name
        # The alias of a function may be the name of its column too.
        alias = f"_table{next(self._numbers)}" if level and not is_open else name
        if level and not is_open:
            item = tree.changed(item, alias=ast.Alias(aliasname=alias, colnames=given))
        fields = [Field(each, tree.reference(alias, each)) for each in _renamed(outputs or [], given) or ()]
        return item, Names.of(Table(name, fields, alias, is_open or outputs is None, schema))

    def _function_outputs(self, item: Any) -> tuple[str, list[str]]:
        call = item.functions[0][0] if isinstance(item, ast.RangeFunction) and item.functions else None
        if not isinstance(call, ast.FuncCall):
            return "", []
        name = tree.words(call.funcname)[-1]
        declared = [each.colname for each in item.coldeflist or ()]
        return name, declared or self._catalog.function(call).outputs or [
            item.alias.aliasname if item.alias else name
        ]

    def _release(self, item: ast.RangeVar, source: Source, level: _Level) -> tuple[ast.Node, Names]:
        if not item.inh:
            raise UnsupportedQuery(
                "ONLY cannot be answered: a release covers its whole source", "Remove ONLY."
            )
        if item.alias and item.alias.colnames:
            raise UnsupportedQuery("a release's columns cannot be renamed in FROM", "Rename them with AS.")
        if level.source:
            raise UnsupportedQuery(
                "a join of two releases' rows cannot be answered: a release keeps counts, and has no rows",
                "Aggregate each in a subquery, and join the answers. Or ask the curator to publish the join.",
            )
        alias, release = f"_release{next(self._numbers)}", source.release
        level.source = self.sources[alias] = source
        names = [*release.columns, *release.unpublished]
        fields = [Field(name, tree.reference(alias, name), name in release.columns) for name in names]
        name = item.alias.aliasname if item.alias else item.relname
        return tree.table(alias), Names.of(
            Table(str(name), fields, schema=item.schemaname or release.source[0])
        )

    def _folded(self, select: Any, scope: Scope, level: _Level) -> tuple[ast.Node, list[Field]]:
        scope, commons = self._with(select.withClause, scope)
        items, _, fields = self._rows(select, scope, commons, level)
        joined = reduce(lambda left, right: tree.changed(_CROSS_JOIN, larg=left, rarg=right), items)
        return joined, [each._replace(value=_unkeyed(each.value)) for each in fields]

    def _join(self, join: Any, scope: Scope, level: _Level | None, before: Names) -> tuple[ast.Node, Names]:
        optional = {
            JoinType.JOIN_LEFT: [join.rarg],
            JoinType.JOIN_RIGHT: [join.larg],
            JoinType.JOIN_FULL: [join.larg, join.rarg],
        }
        if level and any(self._has_rows(each, scope) for each in optional.get(join.jointype, ())):
            raise UnsupportedQuery(
                "an outer join that adds rows where a release has none cannot be answered: noise hides where",
                "Aggregate the release in a subquery, and join that answer.",
            )
        larg, left = self._item(join.larg, scope, level, before)
        rarg, right = self._item(join.rarg, scope, level, before.beside(left))
        both, shared = left.beside(right), list(tree.words(join.usingClause))
        if join.isNatural:
            shared = [each.name for each in left.fields if right.find(each.name)]
        conditions = [self._each(join.quals, scope.inner(both, is_flat=level is not None))]
        merged = []
        for name in shared:
            sides = {"a": left.guess(name), "b": right.guess(name)}
            if None in sides.values():
                raise self._unknown(name, right if sides["a"] else left)
            conditions.append(tree.expression("a = b", **sides))
            template = {JoinType.JOIN_RIGHT: "b", JoinType.JOIN_FULL: "COALESCE(a, b)"}.get(
                join.jointype, "a"
            )
            merged.append(Field(name, tree.expression(template, **sides)))
        fields = [*merged, *(each for each in both.fields if each.name not in shared)]
        names = _named(join.alias, "", fields) if join.alias else Names(both.tables, tuple(fields))
        if join.join_using_alias:
            names = names._replace(tables=(*names.tables, Table(join.join_using_alias.aliasname, merged)))
        if level is None:
            return tree.changed(join, larg=larg, rarg=rarg, quals=conditions[0]), names
        quals = tree.all_of(*conditions) or tree.expression("true")
        return tree.changed(_CROSS_JOIN, jointype=join.jointype, larg=larg, rarg=rarg, quals=quals), names


_CROSS_JOIN: ast.JoinExpr = tree.statement("SELECT FROM a JOIN b ON true").fromClause[0]
_KEYED = ("groupClause", "sortClause", "distinctClause")  # where a bare name may mean an output column
_UNKEYED = ("targetList", "whereClause", "havingClause", "windowClause", "valuesLists")


def is_summary(select: ast.SelectStmt, catalog: Catalog) -> bool:
    parts = [*(select.targetList or ()), *(select.sortClause or ()), *(select.windowClause or ())]
    is_grouped = bool(select.groupClause or select.havingClause)
    return is_grouped or any(map(catalog.is_aggregate, tree.walk(*parts, subqueries=False)))


def _unkeyed(value: ast.Node) -> ast.Node:
    """A constant takes a type, as it does in a subquery. Nor can it be taken for a column's place."""
    return tree.expression("COALESCE(value)", value=value) if isinstance(value, ast.A_Const) else value


def _named_as(written: ast.ResTarget, target: ast.ResTarget) -> ast.ResTarget:
    return target if tree.column_name(written.val) == "" else tree.changed(target, name=output_name(written))


def _starred(star: ast.ColumnRef, names: Names, with_hidden: bool = False) -> list[Field] | None:
    if qualifiers := list(tree.words(star.fields)[:-1]):
        if not (table := names.table(qualifiers)):
            return None
        names = Names.of(table)
    if any(each.is_open and not each.fields for each in names.tables):
        return None
    return [each for each in names.fields if each.is_starred or with_hidden]


def _renamed(outputs: _Outputs, given: Any) -> _Outputs:
    return [*tree.words(given), *(outputs or [])[len(given) :]] if given else outputs


def _refielded(fields: list[Field], given: Any) -> list[Field]:
    names = iter(tree.words(given))
    return [each._replace(name=next(names, each.name)) if each.is_starred else each for each in fields]


def _named(alias: Any, name: str, fields: list[Field]) -> Names:
    if alias:
        name, fields = alias.aliasname, _refielded(fields, alias.colnames)
    return Names.of(Table(name, fields))
