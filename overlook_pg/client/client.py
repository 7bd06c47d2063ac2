"""One method for each of the analyst's SQL functions, and for the curator's that change a release."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from threading import RLock
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from psycopg.errors import Diagnostic
from psycopg.sql import NULL, SQL, Composable

from overlook_core.errors import shown, suggestion
from overlook_pg.client import arguments
from overlook_pg.client.arguments import Filter, Value
from overlook_pg.client.results import Answer, Estimate, Plot, Result
from overlook_pg.database import (
    Connection,
    Installation,
    open_connection,
    readable_times,
    require_current,
    require_installation,
    unprepared,
)
from overlook_pg.errors import InvalidArgument, OverlookError, UnknownRelease, translated

if TYPE_CHECKING:
    from overlook_pg.rewriter.options import EmptyGroups

_Answer = tuple[tuple[str, ...], list[tuple[Any, ...]], str, tuple[str, ...]]

CONFIDENCE = 0.99

_SQL_HINTS = {
    "22": "Expressions run on every cell, also on those that hold no row."
    " Leave such a cell out with WHERE, or guard the expression with CASE.",
    "42": "PostgreSQL would refuse this query on the source too.",
}
_REFRESHED = (
    "release text, closed integer, closed_through text, periods_left integer, late_rows bigint, outside jsonb"
)


class Client:
    """Asks questions of releases, and lets a curator manage them. Only `publish` spends any epsilon."""

    keep_hint = 'empty_groups="keep" keeps them.'  # ends the notice of groups that are left out

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._installed: Installation | None = None
        self._turn = RLock()  # keeps each thread's notices with its own answer

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def releases(self) -> Result:
        """The releases in this database."""
        fields = self._fields(
            "release, source, epsilon, storage, privacy_unit, max_rows, published_at, published_by",
            "delta, noise, together, unit, period_column, closed_through, refreshed_at, periods_left",
        )
        statement = SQL("SELECT {} FROM overlook.releases ORDER BY release").format(fields)
        with self._taken(), readable_times(self._connection):
            return Result(*self._run(statement))

    def columns(self, release: str) -> Result:
        """A release's columns, with their types and cells."""
        fields = self._fields(
            "column_name, type, kind, cells, low, high, step, timezone, spec", "clamp, other"
        )
        return self._describe("columns", fields, "position", release)

    def measures(self, release: str) -> Result:
        """The columns whose sums and means were published, with the range that they are clamped to."""
        fields = SQL("column_name, type, low, high, unit")
        return self._describe("measures", fields, "position", release)

    def synopses(self, release: str) -> Result:
        """The sets of columns that can be asked together, alone or with a measure, and distinct counts."""
        fields = self._fields(
            "synopsis, kind, columns, epsilon, cells, cell_margin, range_margin, view_name",
            "bucket_margin, measure, sum_margin, by",
        )
        return self._describe("synopses", fields, "kind, synopsis", release)

    def histogram(
        self,
        release: str,
        column: str,
        buckets: int | None = None,
        *,
        low: Value | None = None,
        high: Value | None = None,
        edges: Iterable[Value] | None = None,
        filter: Filter | None = None,
        confidence: float = CONFIDENCE,
    ) -> Result:
        """Noisy counts in equal buckets over [low, high), or between the given edges."""
        leading = [arguments.name(column, "column")]
        if (edge_array := arguments.edges(edges, "edges")) is not None:
            if not (buckets is None and low is None and high is None):
                raise InvalidArgument(
                    "edges cannot be combined with buckets, low or high", "The edges alone fix the buckets."
                )
            leading.append(edge_array)
        elif low is not None or high is not None:
            leading += arguments.alike([low, high])
        count = arguments.whole_number(buckets, "buckets")
        return Plot(*self._call("histogram", release, leading, filter, confidence, buckets=count), (column,))

    def heatmap(
        self,
        release: str,
        x: str,
        y: str,
        *,
        x_buckets: int | None = None,
        y_buckets: int | None = None,
        x_edges: Iterable[Value] | None = None,
        y_edges: Iterable[Value] | None = None,
        filter: Filter | None = None,
        confidence: float = CONFIDENCE,
    ) -> Result:
        """Noisy counts over two columns that were published together."""
        names = [arguments.name(x, "x"), arguments.name(y, "y")]
        grid = arguments.grid(x_buckets, y_buckets, x_edges, y_edges)
        return Plot(*self._call("heatmap", release, names, filter, confidence, **grid), (x, y))

    def count(
        self, release: str, *, filter: Filter | None = None, confidence: float = CONFIDENCE
    ) -> Estimate[int]:
        """The noisy number of rows that match the filter."""
        return Estimate(*self._call("count", release, [], filter, confidence))

    def null_count(
        self, release: str, column: str, *, filter: Filter | None = None, confidence: float = CONFIDENCE
    ) -> Estimate[int]:
        """The noisy number of rows in a column's missing cell: NULL, or outside its cells."""
        return self._estimate("null_count", release, column, filter, confidence)

    def distinct_count(
        self, release: str, column: str, *, filter: Filter | None = None, confidence: float = CONFIDENCE
    ) -> Estimate[int]:
        """The noisy number of distinct raw values. A filter selects one cell of each column of its `by`."""
        return self._estimate("distinct_count", release, column, filter, confidence)

    def mean(
        self, release: str, column: str, *, filter: Filter | None = None, confidence: float = CONFIDENCE
    ) -> Estimate[float]:
        """The mean of a measure's clamped values, or else of the rows inside a numeric column's cells."""
        return self._estimate("mean", release, column, filter, confidence)

    def sum(
        self, release: str, column: str, *, filter: Filter | None = None, confidence: float = CONFIDENCE
    ) -> Estimate[float]:
        """The sum of a measure's clamped values, or else of the rows inside a numeric column's cells."""
        return self._estimate("sum", release, column, filter, confidence)

    def measure_buckets(
        self,
        release: str,
        measure: str,
        x: str,
        y: str | None = None,
        *,
        x_buckets: int | None = None,
        y_buckets: int | None = None,
        x_edges: Iterable[Value] | None = None,
        y_edges: Iterable[Value] | None = None,
        filter: Filter | None = None,
        confidence: float = CONFIDENCE,
    ) -> Result:
        """A measure's sum and mean in each bucket of one or two columns."""
        names = [arguments.name(measure, "measure"), arguments.name(x, "x")]
        names += [] if y is None else [arguments.name(y, "y")]
        grid = arguments.grid(x_buckets, y_buckets, x_edges, y_edges)
        return Result(*self._call("overlook.measure_buckets", release, names, filter, confidence, **grid))

    def quantiles(
        self,
        release: str,
        column: str,
        fractions: Iterable[float] = (0.25, 0.5, 0.75),
        *,
        filter: Filter | None = None,
        confidence: float = CONFIDENCE,
    ) -> Result:
        """Quantiles of the rows inside a column's cells, as text that casts to the column's type."""
        wanted = [arguments.fraction(each, "a fraction") for each in arguments.listed(fractions, "fractions")]
        leading = [arguments.name(column, "column"), arguments.array(wanted)]
        return Result(*self._call("quantiles", release, leading, filter, confidence))

    def sql(
        self, query: str, *, confidence: float = CONFIDENCE, empty_groups: "EmptyGroups" = "last"
    ) -> Answer:
        """Answers the SQL that one would write on the source. Intervals follow its own columns.

        Groups that noise could explain are listed, and last in a ranking. Subqueries and lists of values
        leave them out. `empty_groups="hide"` leaves them out everywhere, and `"keep"` nowhere.
        """
        from overlook_pg.rewriter import Options, rewrite_query  # only plain SQL pays for importing pglast

        arguments.fraction(confidence, "confidence")
        if empty_groups not in ("hide", "last", "keep"):
            raise InvalidArgument(f"empty_groups cannot be {shown(empty_groups)}", "Give hide, last or keep.")
        options = Options(True, float(confidence), empty_groups, self.keep_hint)
        arguments.check_text(query, "the query")
        if self._installation().format == 1:
            with self._taken():
                require_current(self._connection)
        with self._taken(), readable_times(self._connection, read_only=True):
            rewritten = rewrite_query(query, self._ask, options)
            try:
                columns, rows, text, notices = self._run(SQL(rewritten.sql))
            except OverlookError as error:
                error.hint = error.hint or _SQL_HINTS.get((error.sqlstate or "")[:2])
                raise
        return Answer(columns, _in_zone(rows, rewritten.zone), text, notices, tuple(rewritten.intervals))

    def explain(
        self, query: str, *, confidence: float = CONFIDENCE, empty_groups: "EmptyGroups" = "last"
    ) -> str:
        """The statement that `sql` runs, after its notices as comments. It runs by itself in psql."""
        answer = self.sql(query, confidence=confidence, empty_groups=empty_groups)
        comments = [f"-- {line}" for notice in answer.notices for line in notice.splitlines()]
        return "\n".join([*comments, f"{answer.sql};"])

    def publish(
        self,
        release: str,
        source: str,
        policy: Mapping[str, object] | str,
        *,
        readers: Iterable[str] | None = None,
        through: date | str | None = None,
        replace: bool = False,
    ) -> Result:
        """Publishes a table or view, named as in SQL. This spends the policy's epsilon for good."""
        given = [
            arguments.name(release, "release"),
            arguments.name(source, "source"),
            arguments.policy_json(policy),
        ]
        named = {
            "readers": None if readers is None else arguments.roles(readers),
            "through": arguments.moment(through),
            "replace": arguments.switch(replace, "replace"),
        }
        return self._change("SELECT {} AS release", _invocation(SQL("overlook.publish"), given, named))

    def refresh(self, release: str, *, through: date | str | None = None, check_all: bool = False) -> Result:
        """Closes the periods of a growing release that are due. One row says what that did."""
        named = {"through": arguments.moment(through), "check_all": arguments.switch(check_all, "check_all")}
        call = _invocation(SQL("overlook.refresh"), [arguments.name(release, "release")], named)
        return self._change(f"SELECT * FROM jsonb_to_record({{}}) AS refreshed({_REFRESHED})", call)

    def set_budget(self, source: str, epsilon: float | Decimal, *, pool: str | None = None) -> Result:
        """Sets the total that a source's releases may spend, or those of all the sources in a pool."""
        given = [arguments.name(source, "source"), arguments.number(epsilon, "epsilon")]
        named = {"pool": None if pool is None else arguments.name(pool, "pool")}
        return self._change("SELECT {} AS budget", _invocation(SQL("overlook.set_budget"), given, named))

    def set_readers(self, release: str, readers: Iterable[str] | None) -> Result:
        """Keeps a release to the analysts in these roles. None is every analyst."""
        given = [arguments.name(release, "release"), NULL if readers is None else arguments.roles(readers)]
        return self._change("SELECT {} AS release", _invocation(SQL("overlook.set_readers"), given, {}))

    def retract(self, release: str) -> Result:
        """Destroys a release, and the views that are built on it. This refunds nothing."""
        call = _invocation(SQL("overlook.retract"), [arguments.name(release, "release")], {})
        return self._change("SELECT {} AS release", call)

    def _change(self, template: str, call: Composable) -> Result:
        """In a transaction, so that a call whose program is killed commits nothing."""
        with self._taken(), self._connection.transaction():
            require_current(self._connection)
            return Result(*self._run(SQL(template).format(call)))

    def _ask(self, select: str) -> str:
        [(value,)] = self._connection.execute(f"SELECT ({select})::text")
        return str(value)

    @contextmanager
    def _taken(self) -> Iterator[None]:
        with self._turn, translated(), unprepared(self._connection):
            yield

    def _installation(self) -> Installation:
        """Also refuses a database without overlook-pg."""
        if self._installed is None:
            with self._taken():
                self._installed = require_installation(self._connection)
        return self._installed

    def _api_schema(self) -> str:
        return self._installation().api_schema

    def _fields(self, first: str, since_format_2: str) -> SQL:
        """A database that is not upgraded yet still describes its releases."""
        return SQL(first if self._installation().format == 1 else f"{first}, {since_format_2}")

    def _describe(self, view: str, fields: SQL, order: str, release: str) -> Result:
        self._installation()
        statement = SQL("SELECT {} FROM overlook.{} WHERE release = {} ORDER BY {}").format(
            fields, SQL(view), arguments.name(release, "release"), SQL(order)
        )
        result = Result(*self._run(statement))
        if not result.rows and release not in (known := [row[0] for row in self.releases()]):
            raise UnknownRelease(
                f"there is no release {shown(release)}", suggestion(release, known, "releases")
            )
        return result

    def _estimate(
        self, function: str, release: str, column: str, filter: Filter | None, confidence: float
    ) -> Estimate[Any]:
        return Estimate(
            *self._call(function, release, [arguments.name(column, "column")], filter, confidence)
        )

    def _call(
        self,
        function: str,
        release: str,
        leading: list[Composable],
        filter: Filter | None,
        confidence: float,
        **named: Composable | None,
    ) -> _Answer:
        named["filter"] = arguments.filter_json(filter)
        if confidence != CONFIDENCE:
            named["confidence"] = arguments.fraction(confidence, "confidence")
        given = [arguments.name(release, "release"), *leading]
        schema = self._api_schema()
        target = SQL(function) if "." in function else arguments.function(schema, f"private_{function}")
        return self._run(SQL("SELECT * FROM {}").format(_invocation(target, given, named)))

    def _run(self, statement: Composable) -> _Answer:
        notices: list[str] = []

        def keep(notice: Diagnostic) -> None:
            notices.append(". ".join(filter(None, [notice.message_primary, notice.message_hint])))

        with self._taken():
            text = statement.as_string(self._connection)
            self._connection.add_notice_handler(keep)
            try:
                cursor = self._connection.execute(text)
            finally:
                self._connection.remove_notice_handler(keep)
            columns = tuple(column.name for column in cursor.description or ())
            return columns, cursor.fetchall(), text, tuple(dict.fromkeys(notices))


def connect(dsn: str | None = None) -> Client:
    """Connects as psql does: by the DSN, the PG* variables or a service file."""
    return client_owning(open_connection(dsn))


def client_owning(connection: Connection) -> Client:
    """Checks a new connection, and closes it if that fails."""
    client = Client(connection)
    try:
        client._api_schema()
    except BaseException:
        connection.close()
        raise
    return client


def _invocation(
    function: Composable, given: list[Composable], named: Mapping[str, Composable | None]
) -> Composable:
    pairs = [SQL("{} => {}").format(SQL(key), value) for key, value in named.items() if value is not None]
    return SQL("{}({})").format(function, SQL(", ").join([*given, *pairs]))


def _in_zone(rows: list[tuple[Any, ...]], name: str | None) -> list[tuple[Any, ...]]:
    """The same instants on the column's clock, where its months start at midnight."""
    if name is None:
        return rows
    try:
        zone = ZoneInfo(name)
    except ZoneInfoNotFoundError:
        return rows  # still the right instants, on the session's clock
    return [
        tuple(each.astimezone(zone) if isinstance(each, datetime) and each.tzinfo else each for each in row)
        for row in rows
    ]
