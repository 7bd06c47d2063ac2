"""The tables of an export, and the query that fills each."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

from psycopg.sql import NULL, SQL, Composable, Composed, Identifier, Literal

from overlook_core import limits
from overlook_core.errors import shown, suggestion
from overlook_core.server.names import unused_name
from overlook_pg.client import Client
from overlook_pg.database import Connection, require_installation
from overlook_pg.errors import InvalidArgument, UnknownColumn

Names = Sequence[str]

_MEASURE_CALLS = 2000  # for one table: each cell of all but one of its columns takes a call
_MOMENTS = ["sum", "sum_ci_low", "sum_ci_high", "mean", "mean_ci_low", "mean_ci_high"]
_TYPES = {"enum": "text", "character": "bpchar"}

_POLICY = """SELECT release, epsilon, privacy_unit, max_rows, published_at, policy{later}
             FROM overlook.releases WHERE release = {release}"""
_SINCE_FORMAT_2 = ", delta, unit, period_column, closed_through"
_SYNOPSES = """SELECT (parse_ident(view_name))[2] AS table_name, columns, epsilon, cell_margin, range_margin
               FROM overlook.synopses WHERE release = {release} AND view_name IS NOT NULL ORDER BY synopsis"""
_DISTINCT_COUNTS = """
    SELECT columns[1] AS column_name, epsilon, noisy.*
    FROM (SELECT * FROM overlook.synopses WHERE release = {release} AND synopsis = ANY({numbers}) OFFSET 0)
        AS listed, {api}.private_distinct_count({release}, columns[1]) AS noisy
    ORDER BY synopsis"""
_MEASURES = """(SELECT column_name AS measure, low, high, position FROM overlook.measures
                WHERE release = {release} AND column_name = ANY({names}) OFFSET 0) AS measures"""
_OVERALL = "SELECT measure, low, high, {moments} FROM {measures}, {box} ORDER BY position"
_CELLS = "(SELECT low FROM overlook.column_cells({release}, {column}) UNION ALL SELECT NULL) AS {alias}"
_MEASURE_CELLS = """
    LATERAL (
        SELECT x_low, {fields}
        FROM overlook.measure_buckets({release}, measure, {column}, x_buckets => {cells}, filter => {filter})
        UNION ALL
        SELECT NULL, {moments} FROM {missing}
    ) AS noisy(low)"""
_OF_ONE_BOX = SQL(
    "sums.value AS sum, sums.ci_low AS sum_ci_low, sums.ci_high AS sum_ci_high, "
    "means.value AS mean, means.ci_low AS mean_ci_low, means.ci_high AS mean_ci_high"
)
# A mean is NULL where no more than its range is known, as in overlook.measure_buckets.
_ONE_BOX = """
    {api}.private_sum({release}, measure, {filter}) AS sums
    LEFT JOIN LATERAL (
        SELECT * FROM {api}.private_mean({release}, measure, {filter})
        WHERE ci_low > measures.low::float8 OR ci_high < measures.high::float8 OR measures.low = measures.high
    ) AS means ON true"""


class Contents:
    def __init__(self, source: Connection, release: str, wanted: Sequence[Names]) -> None:
        client, installed = Client(source), require_installation(source)
        self._release, self._api = release, installed.api_schema
        self._synopses = client.synopses(release).to_dicts()
        self._columns = {each["column_name"]: each for each in client.columns(release).to_dicts()}
        [(self._policy,)] = source.execute(
            "SELECT policy FROM overlook.releases WHERE release = %s", [release]
        )
        self._period = (self._policy.get("growth") or {}).get("column")
        self.queries: dict[str, Composable] = {}
        self.left_out: list[list[str]] = []

        sets = []
        for view, columns, *_ in source.execute(self._sql(_SYNOPSES)):
            self.queries[view] = SQL("SELECT * FROM {}").format(Identifier("overlook_views", view))
            sets.append(columns)
        later = SQL("" if installed.format == 1 else _SINCE_FORMAT_2)
        self._add("policy", self._sql(_POLICY, later=later))
        self._add("synopses", self._sql(_SYNOPSES))
        for columns in map(self._checked, wanted):
            if set(columns) not in map(set, sets):
                source.execute("SELECT FROM overlook.cells(%s, %s) LIMIT 1", [release, columns])  # may refuse
                self._add(f"by_{'_'.join(columns)}", self._counts(columns))
                sets.append(columns)
        self._add_distinct_counts()
        if names := sorted({each["measure"] for each in self._of_kind("measure")}):
            measures, box = self._sql(_MEASURES, names=Literal(names)), self._sql(_ONE_BOX, filter=NULL)
            self._add("measures", self._sql(_OVERALL, moments=_OF_ONE_BOX, measures=measures, box=box))
            for columns in filter(None, sets):
                self._add_measures(columns)

        others = [each["columns"] for each in self._of_kind("counts") if each["columns"]]
        others = [each for each in others if set(each) not in map(set, sets)]
        self.left_out[:0] = [each for each in others if not self._fits(each) and self._is_expected(each)]
        self.unasked = sum(map(self._fits, others))

    def _of_kind(self, kind: str) -> list[dict[str, Any]]:
        return [each for each in self._synopses if each["kind"] == kind]

    def _fits(self, columns: Names) -> bool:
        cells = math.prod(self._columns[name]["cells"] for name in columns)
        return cells <= limits.VIEW_CELLS and len(columns) <= limits.SYNOPSIS_COLUMNS

    def _is_expected(self, columns: Names) -> bool:
        """Whether the set would have a view if it were smaller. Those that `together` makes have none."""
        return len(columns) == 1 or any(
            each["columns"] == columns for each in self._policy.get("synopses", ())
        )

    def _checked(self, columns: Names) -> list[str]:
        for name in columns:
            if name not in self._columns:
                hint = suggestion(name, list(self._columns), "published columns")
                raise UnknownColumn(f"column {shown(name)} is not published", hint)
        if not 0 < len(set(columns)) == len(columns) <= limits.SYNOPSIS_COLUMNS:
            message = (
                f"a table has 1 to {limits.SYNOPSIS_COLUMNS} different columns, not: {', '.join(columns)}"
            )
            raise InvalidArgument(message, "Repeat --columns for each table.")
        return list(columns)

    def _counts(self, columns: Names) -> Composable:
        bounds = [Identifier(axis) for axis in "xyz"[: len(columns)]]
        return self._sql(
            "SELECT {typed}, count FROM overlook.cells({release}, {columns}::text[])",
            typed=self._typed(columns, bounds, ["count"]),
            columns=Literal(list(columns)),
        )

    def _add_distinct_counts(self) -> None:
        if totals := [each["synopsis"] for each in self._of_kind("distinct") if not each.get("by")]:
            self._add("distinct_counts", self._sql(_DISTINCT_COUNTS, numbers=Literal(totals)))
        for each in self._of_kind("distinct"):
            if by := each.get("by"):
                query = self._sql(
                    "SELECT {typed}, noisy.* FROM {cells}, "
                    "{api}.private_distinct_count({release}, {column}, {filter}) AS noisy",
                    typed=self._typed(by, _bounds(by), ["count", "ci_low", "ci_high"]),
                    cells=SQL(", ").join(self._cells(by)),
                    column=Literal(each["columns"][0]),
                    filter=_filter(by),
                )
                self._add(f"distinct_{each['columns'][0]}_by_{'_'.join(by)}", query)

    def _add_measures(self, columns: Names) -> None:
        """The largest column comes as buckets of one cell each, and the others as filters."""
        held = (each for each in self._of_kind("measure") if {*each["columns"], self._period} >= {*columns})
        if not (measures := list(dict.fromkeys(each["measure"] for each in held))):
            return
        *others, last = sorted(columns, key=lambda name: self._columns[name]["cells"])
        calls = math.prod(self._columns[name]["cells"] + 1 for name in others)
        if self._columns[last]["cells"] > limits.BUCKETS or calls > _MEASURE_CALLS:
            self.left_out += [[*columns, measure] for measure in measures]
            return
        fields = SQL(", ").join(map(Identifier, _MOMENTS))
        in_missing = SQL("{} || jsonb_build_object({}, NULL)").format(_filter(others), last)
        noisy = self._sql(
            _MEASURE_CELLS,
            fields=fields,
            moments=_OF_ONE_BOX,
            column=Literal(last),
            cells=Literal(self._columns[last]["cells"]),
            filter=_filter(others),
            missing=self._sql(_ONE_BOX, filter=in_missing),
        )
        bounds = dict(zip(others, _bounds(others), strict=True)) | {last: Identifier("noisy", "low")}
        query = self._sql(
            "SELECT measure, {typed}, {fields} FROM {measures}, {cells}",
            typed=self._typed(columns, [bounds[name] for name in columns], ["measure", *_MOMENTS]),
            fields=fields,
            measures=self._sql(_MEASURES, names=Literal(measures)),
            cells=SQL(", ").join([*self._cells(others), noisy]),
        )
        self._add(f"measures_by_{'_'.join(columns)}", query)

    def _cells(self, columns: Names) -> list[Composable]:
        return [
            self._sql(_CELLS, column=Literal(name), alias=Identifier(f"axis{place}"))
            for place, name in enumerate(columns)
        ]

    def _typed(self, columns: Names, bounds: Sequence[Composable], reserved: Names) -> Composable:
        """Lower bounds under their columns' names and types, as in a noisy view."""
        parts = []
        for name, bound in zip(columns, bounds, strict=True):
            kind = self._columns[name]["type"]
            alias = unused_name(name, [*reserved, *(other for other in columns if other != name)])
            parts.append(SQL("{}::{} AS {}").format(bound, SQL(_TYPES.get(kind, kind)), Identifier(alias)))
        return SQL(", ").join(parts)

    def _sql(self, template: str, **parts: Composable) -> Composed:
        return SQL(template).format(release=self._release, api=Identifier(self._api), **parts)

    def _add(self, suffix: str, query: Composable) -> None:
        self.queries[unused_name(_table_name(self._release, suffix), self.queries)] = query


def _bounds(columns: Names) -> list[Composable]:
    return [Identifier(f"axis{place}", "low") for place in range(len(columns))]


def _filter(columns: Names) -> Composable:
    """Selects the cell whose lower bound each axis is at. NULL is the missing one."""
    pairs = [SQL("{}, {}").format(name, bound) for name, bound in zip(columns, _bounds(columns), strict=True)]
    return SQL("jsonb_build_object({})").format(SQL(", ").join(pairs))


def _table_name(release: str, suffix: str) -> str:
    """PostgreSQL would cut a long name short, and two releases could then share it."""
    name = f"{release}_{suffix}"
    if len(name.encode()) > limits.NAME_BYTES:
        name = f"{_cut(release, 36)}_{_digest(release)}_{suffix}" if len(release.encode()) > 45 else name
    return name if len(name.encode()) <= limits.NAME_BYTES else f"{_cut(name, 54)}_{_digest(name)}"


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]
