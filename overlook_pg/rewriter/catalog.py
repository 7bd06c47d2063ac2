"""What the names in a statement mean: tables, releases and functions. One call to the server tells."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pglast import ast

from overlook_core.errors import shown, suggestion
from overlook_pg.errors import NotAllowed, OverlookError, UnknownRelease, UnsupportedQuery
from overlook_pg.rewriter import tree
from overlook_pg.rewriter.columns import Attribute, Column, Release
from overlook_pg.rewriter.options import Ask

Name = tuple[str | None, str]  # a schema, if one is written, and a name

AGGREGATES = {
    *("count", "sum", "avg", "min", "max", "bool_and", "bool_or", "every", "any_value"),
    *("stddev", "stddev_pop", "stddev_samp", "variance", "var_pop", "var_samp"),
    *("percentile_cont", "percentile_disc"),
}

# An enum that has since changed or gone keeps its order through the noisy views' copy.
_ENUM_COPY = """
    SELECT COALESCE((
        SELECT pg_catalog.format_type(atttypid, NULL) FROM overlook.synopses
        JOIN pg_catalog.pg_attribute ON attrelid = pg_catalog.to_regclass(view_name)
        JOIN pg_catalog.pg_type ON pg_type.oid = atttypid AND typtype = 'e'
        WHERE release = {} AND columns[attnum] = {} LIMIT 1), '')
"""


class Relation(NamedTuple):
    oid: int
    schema: str
    name: str
    is_usable: bool
    is_readable: bool


class Function(NamedTuple):
    """A name is taken for what any of its overloads is. All are None if there is no such function."""

    is_aggregate: bool | None = None
    returns_set: bool | None = None
    is_volatile: bool | None = None
    outputs: list[str] | None = None


class Source(NamedTuple):
    """The release that a name means, and what the user should know of that choice."""

    release: Release
    notices: list[str]


class Catalog:
    def __init__(
        self,
        ask: Ask,
        tables: Iterable[Name] | None,
        functions: Iterable[Name] = (),
        parameter_types: Sequence[int] = (),
    ) -> None:
        """With None for the tables, it has every release."""
        self.ask = ask
        self._tables = None if tables is None else list(dict.fromkeys(tables))
        functions = list(dict.fromkeys(functions))
        types = "{" + ",".join(str(int(each)) for each in parameter_types) + "}"
        arguments = (
            f"{_names(self._tables)}, {_names(functions)}, '{types}', pg_catalog.current_schemas(true)"
        )
        self._facts = facts = json.loads(ask(f"SELECT overlook._look_up({arguments})"))
        self.session_zone: str = facts.get("zone", "")
        self.parameter_types = [None if each == "-" else each for each in facts.get("types") or ()]
        found = zip(functions, facts.get("functions") or (), strict=False)
        self._functions = {name: Function(**traits) for name, traits in found}
        found = zip(self._tables or (), facts.get("relations") or (), strict=False)
        self._relations = {name: Relation(*each) for name, each in found if each}
        self._attributes: dict[int | None, dict[str, Attribute]] = defaultdict(dict)
        for relation, *fields in facts.get("attributes") or ():
            self._attributes[relation][fields[0]] = Attribute(*fields)
        self.releases = [self._release(each) for each in facts.get("releases") or ()]

    @classmethod
    def of(cls, statement: ast.Node, ask: Ask, parameter_types: Sequence[int] = ()) -> "Catalog":
        nodes = list(tree.walk(statement))
        tables = [_table_name(each) for each in nodes if isinstance(each, ast.RangeVar)]
        calls = [each for each in nodes if isinstance(each, ast.FuncCall)]
        functions = [_function_name(each) for each in calls if tree.function_name(each) not in AGGREGATES]
        return cls(ask, tables, functions, parameter_types)

    def check_strings(self) -> None:
        if not self._facts["conforming"]:
            raise UnsupportedQuery(
                "plain SQL needs standard_conforming_strings", "Run SET standard_conforming_strings = on."
            )

    def function(self, call: ast.FuncCall) -> Function:
        return self._functions.get(_function_name(call), Function())

    def is_aggregate(self, node: ast.Node) -> bool:
        if not isinstance(node, ast.FuncCall) or node.over:
            return isinstance(node, ast.JsonAggConstructor)
        known = self.function(node).is_aggregate
        name = tree.function_name(node)
        return name in AGGREGATES or bool(known) or (known is None and name == "median")

    def column_names(self, table: ast.RangeVar) -> list[str] | None:
        relation = self._relations.get(_table_name(table))
        return list(self._attributes[relation.oid]) if relation else None

    def source(self, table: ast.RangeVar) -> Source | None:
        """A source's name means the release of the same name, or else its only release."""
        schema, name = _table_name(table)
        relation = self._relations.get((schema, name))
        if relation and (own := [each for each in self.releases if each.relation == relation.oid]):
            return _one_of(own, name)
        if relation and relation.is_readable:
            return None
        named = [each for each in self.releases if each.name == name]
        named = named if schema in (None, self._facts.get("api_schema")) else []
        sources = [each for each in self.releases if each.source[-1] == name]
        if wanted := relation.schema if relation else schema:
            sources = [each for each in sources if each.source[0] == wanted]
        if not (named or sources):
            return None
        chosen = _one_of(named or sources, name)
        if relation:
            chosen.notices.append(_another_table(chosen.release, relation))
        return chosen

    def no_release(self) -> OverlookError:
        """Why a statement is not the rewriter's."""
        if not self._facts["allowed"]:
            return NotAllowed("permission denied for releases", "Analysts need the role overlook_analyst.")
        if not self._tables:
            hint = "Name a release in FROM. Call the private_* functions in psql, or by the client's methods."
            return UnsupportedQuery("the query has no FROM with a table, so it names no release", hint)
        schema, name = next((each for each in self._tables if each not in self._relations), self._tables[0])
        known = json.loads(
            self.ask("SELECT to_json(ARRAY(SELECT release FROM overlook.releases ORDER BY 1))")
        )
        hint = suggestion(name, known, "releases")
        if (relation := self._relations.get((schema, name))) and self.releases:
            other = next((each for each in self.releases if name in (each.name, each.source[-1])), None)
            if other:
                hint = (
                    f"Here that name means {tree.identifier(relation.schema, relation.name)}. The release"
                    f" {shown(other.name)} is of {tree.identifier(*other.source)}: write that to ask it."
                )
        return UnknownRelease(f"there is no release {shown(f'{schema}.{name}' if schema else name)}", hint)

    def _release(self, facts: dict[str, Any]) -> Release:
        name, described = facts["name"], facts["description"]
        attributes = self._attributes[facts["relation"]]
        row_type = tree.identifier(*facts["source"]) if facts["is_usable"] else None
        columns = {}
        for each in dict.fromkeys([*attributes, *described["columns"]]):
            if each in described["columns"]:
                column = Column(each, **described["columns"][each]).as_in(attributes.get(each), row_type)
                columns[each] = self._with_enum_copy(name, column)
        unpublished = [each for each in attributes if each not in columns]
        person = described["person"]
        never_null = {each for each in attributes if attributes[each].is_required} | ({person} - {None})
        source, relation, period = tuple(facts["source"]), facts["relation"], described["period"]
        return Release(
            name, source, relation, columns, unpublished, never_null, person, period, facts["newer"]
        )

    def _with_enum_copy(self, release: str, column: Column) -> Column:
        if column.type != "enum" or not column.cells or column.own_type or column.sample:
            return column
        copy = self.ask(_ENUM_COPY.format(tree.string(release), tree.string(column.name)))
        return column._replace(own_type=copy, order=None, compares_as_source=True) if copy else column


def list_releases(ask: Ask) -> list[Release]:
    """Those that the user may read."""
    return Catalog(ask, None).releases


def _one_of(releases: list[Release], name: str) -> Source:
    releases = [each for each in releases if each.name == name] or releases
    if len(releases) > 1:
        raise UnsupportedQuery(
            f"{shown(name)} is the source of several releases",
            f"Name one of them: {', '.join(shown(each.name) for each in releases)}.",
        )
    [release] = releases
    if not release.newer or release.source[-1] != name:
        return Source(release, [])
    notice = f"This answer is from the release {shown(release.name)}."
    return Source(release, [f"{notice} Its source has a newer one, {shown(release.newer)}."])


def _another_table(release: Release, relation: Relation) -> str:
    source = tree.identifier(*release.source) + ("" if release.relation else ", since dropped")
    return (
        f"This answer is from the release {shown(release.name)}, of {source}."
        f" It is not from today's {tree.identifier(relation.schema, relation.name)}, which is another table."
    )


def _table_name(table: ast.RangeVar) -> Name:
    return table.schemaname, str(table.relname)


def _function_name(call: ast.FuncCall) -> Name:
    *qualifiers, name = tree.words(call.funcname)
    return qualifiers[-1] if qualifiers else None, name


def _names(names: list[Name] | None) -> str:
    if names is None:
        return "NULL"
    return tree.string(
        json.dumps([{"schema": each[0], "name": each[1]} for each in names], ensure_ascii=False)
    )
