"""What a column's rows look like, for `--from-data`. None of it is private."""

from typing import Any, NamedTuple

from psycopg import sql

from overlook_pg.curator.source import Column, Source
from overlook_pg.database import Connection

COMMON = 20  # people. A rarer category could point at those in it
_CAPPED = 0.01  # of the people, whose rows the cap may cut
_ROWS_TO_JUDGE = 50
_CATEGORIES = 200
_CATEGORY_LENGTH = 200
_FAR = 20  # times the spread of the middle 98% of the rows

# Ends that Python can hold. They also leave out NaN and the infinities.
_NUMBERS = ("numeric", "-1e24", "1e24")
_TIMES = ("timestamp", "0002-01-01", "9990-01-01")


class Spread(NamedTuple):
    rows: int
    distinct: int
    low: Any
    high: Any
    has_outliers: bool  # low or high leaves a few far values out

    def is_like_an_identifier(self) -> bool:
        """Of integers: nearly all different, and counted off one by one or as long as an account number."""
        if self.rows < _ROWS_TO_JUDGE or self.distinct < 0.95 * self.rows:
            return False
        return bool(self.high - self.low < 2 * self.rows or self.low >= 10**8)


class Categories(NamedTuple):
    rows: int
    common: list[str]
    rows_in_common: int


def spread_of(connection: Connection, source: Source, column: Column, person: str | None) -> Spread | None:
    """With a `person`, of one row of each, so that nobody's many rows make an outlier look common."""
    rows: sql.Composable = source.identifier
    if person is not None:
        rows = sql.SQL("(SELECT DISTINCT ON ({0}) {1} FROM {2} ORDER BY {0}, random()) AS drawn").format(
            sql.Identifier(person), sql.Identifier(column.name), rows
        )
    kind, first, last = _NUMBERS if column.family in ("integer", "number") else _TIMES
    query = sql.SQL("""
        WITH counted AS (
            SELECT {column} AS value, count(*) AS rows FROM {source}
            WHERE {column} BETWEEN {first}::{kind} AND {last}::{kind} GROUP BY 1
        ), ranked AS (
            SELECT value::{kind}, rows, sum(rows) OVER (ORDER BY value) AS through, sum(rows) OVER () AS total
            FROM counted
        ), middle AS (
            SELECT min(value) AS low, max(value) AS high FROM ranked
            WHERE through > total * 0.01 AND through - rows < total * 0.99
        )
        SELECT max(total)::bigint, count(*), min(value) FILTER (WHERE near), max(value) FILTER (WHERE near),
               NOT bool_and(near)
        FROM ranked, middle, LATERAL (
            SELECT low = high OR greatest(low - value, value - high) / {far} <= high - low AS near
        ) AS judged
    """).format(
        column=sql.Identifier(column.name),
        source=rows,
        kind=sql.Identifier(kind),
        first=first,
        last=last,
        far=_FAR,
    )
    [row] = connection.execute(query)
    return Spread(*row) if row[0] else None


def categories_of(
    connection: Connection, source: Source, column: Column, person: str | None
) -> Categories | None:
    query = sql.SQL("""
        SELECT value, rows, sum(rows) OVER ()::bigint, people
        FROM (SELECT {column}::text COLLATE "C", count(*), count({people}) FROM {source} GROUP BY 1)
             AS counted(value, rows, people)
        WHERE value IS NOT NULL ORDER BY people DESC, value LIMIT {limit}
    """).format(
        column=sql.Identifier(column.name),
        people=sql.SQL("*") if person is None else sql.SQL("DISTINCT {}").format(sql.Identifier(person)),
        source=source.identifier,
        limit=_CATEGORIES,
    )
    found = connection.execute(query).fetchall()
    common = {
        value: rows for value, rows, _, people in found if people >= COMMON and len(value) <= _CATEGORY_LENGTH
    }
    # In alphabetical order: the policy is public, and an order by size would publish the true ranking.
    return Categories(found[0][2], sorted(common), sum(common.values())) if found else None


def usual_rows(connection: Connection, source: Source, person: str) -> int | None:
    """The most rows that anyone has, but for the few who have most."""
    query = sql.SQL("""
        SELECT percentile_disc({share}) WITHIN GROUP (ORDER BY rows)
        FROM (SELECT count(*) AS rows FROM {source} WHERE NOT {person} IS NULL GROUP BY {person}) AS people
    """).format(share=1 - _CAPPED, source=source.identifier, person=sql.Identifier(person))
    [(rows,)] = connection.execute(query)
    return None if rows is None else int(rows)
