"""What the curator's page does to its table. Policies pass through as text, so decimals stay exact."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain, count
from typing import Any
from uuid import uuid4

from psycopg.rows import dict_row

from overlook_pg.client import Client
from overlook_pg.client.arguments import check_text
from overlook_pg.curator.automatic import automatic_policy
from overlook_pg.curator.checking import preview_counts
from overlook_pg.curator.draft import Draft, draft_policy
from overlook_pg.curator.json_text import compact_json
from overlook_pg.curator.source import Column, columns_of, find_source
from overlook_pg.curator.typed_json import parse_json
from overlook_pg.database import Connection, require_current, require_installation
from overlook_pg.errors import NotAllowed
from overlook_pg.web.curator.line import Line


class Workbench:
    """Checks have a line of their own, so that they do not wait for a scan."""

    def __init__(self, checks: Line, scans: Line, table: str) -> None:
        self._checks = checks
        self._scans = scans
        self._scan_id = uuid4()
        with checks.taken() as connection:
            if not connection.execute(
                "SELECT FROM pg_roles WHERE rolname = 'overlook_curator' AND pg_has_role(oid, 'USAGE')"
            ).rowcount:
                require_installation(connection)
                raise NotAllowed(
                    f'the login "{connection.info.user}" is not a curator',
                    "Connect as a member of overlook_curator who can read the table.",
                )
            require_current(connection)
            self.source = find_source(connection, table)

    def columns(self) -> list[Column]:
        with self._checks.taken() as connection:
            return [each for each in columns_of(connection, self.source) if each.is_readable]

    def draft(self, from_data: bool = False) -> Draft:
        with (self._scans if from_data else self._checks).taken() as connection:
            return draft_policy(connection, self.source.qualified, from_data)

    def automatic(self) -> dict[str, Any]:
        """The policy of `overlook publish TABLE --epsilon 1`."""
        with self._checks.taken() as connection:
            return automatic_policy(connection, self.source, Decimal(1))

    def check(self, policy: str) -> Any:
        """With "auto", the report is of what a throwaway key finds. The previews then find the same."""
        statement = "SELECT overlook.check_policy(%s::regclass, %s::jsonb)::text AS report"
        report = parse_json(self._rows(self._checks, statement, policy)[0]["report"])
        if "auto" not in report:
            return report
        statement = "SELECT overlook.preview_policy(%s::regclass, %s::jsonb, rescan => false)::text AS report"
        return parse_json(self._rows(self._scans, statement, policy)[0]["report"]) | {"auto": report["auto"]}

    def budget(self) -> dict[str, Any] | None:
        """None until the table's first release."""
        statement = (
            "SELECT budget, spent, remaining, pool FROM overlook.budgets WHERE relation = %s::regclass"
        )
        return next(iter(self._rows(self._checks, statement)), None)

    def free_name(self) -> str:
        """The table's name for a release, numbered if it is taken."""
        with self._checks.taken() as connection:
            taken = {name for (name,) in connection.execute("SELECT release FROM overlook.ledger")}
        numbered = (f"{self.source.name}_{number}" for number in count(2))
        return next(name for name in chain([self.source.name], numbered) if name not in taken)

    def releases(self) -> list[str]:
        """Those of this table, which a new one may replace."""
        statement = "SELECT release FROM overlook.releases WHERE relation = %s::regclass"
        return [row["release"] for row in self._rows(self._checks, statement)]

    def lost_rows(self, policy: str) -> Any:
        statement = "SELECT overlook.preview_rows(%s::regclass, %s::jsonb, rescan => false) AS counts"
        return self._rows(self._scans, statement, policy)[0]["counts"]

    def preview(
        self, policy: str, x: str, y: str | None, filter: dict[str, Any], measure: str | None
    ) -> list[dict[str, Any]]:
        condition = compact_json(filter) if filter else None
        for text in (policy, x, y, condition, measure):
            check_text(text or "", "the preview's request")
        with self._scanning(self._scans) as connection:
            return preview_counts(connection, self.source, policy, x, y, filter=condition, measure=measure)

    def forget_scans(self) -> None:
        """A pooler keeps its backends when we reconnect, so the scans get a new name too."""
        with self._scans.taken(afresh=True):
            self._scan_id = uuid4()

    def publish(self, release: str, policy: str, replace: bool) -> tuple[str, ...]:
        """Returns what the server had to say."""
        with self._scans.taken() as connection:
            return Client(connection).publish(release, self.source.qualified, policy, replace=replace).notices

    @contextmanager
    def _scanning(self, line: Line) -> Iterator[Connection]:
        with line.taken() as connection, connection.transaction():
            connection.execute("SELECT set_config('overlook.scan_id', %s, true)", [str(self._scan_id)])
            yield connection

    def _rows(self, line: Line, statement: str, *values: object) -> list[dict[str, Any]]:
        with self._scanning(line) as connection:
            cursor = connection.cursor(row_factory=dict_row)
            return cursor.execute(statement, [self.source.qualified, *values]).fetchall()
