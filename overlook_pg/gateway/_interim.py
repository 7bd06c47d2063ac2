"""The rewriter's coming interface, over today's rewriter."""
# mypy: ignore-errors

from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from pglast import ast, parse_sql
from pglast.parser import ParseError

from overlook_pg import rewriter
from overlook_pg.errors import UnknownRelease
from overlook_pg.gateway import messages
from overlook_pg.gateway.borrowed import _Borrowed
from overlook_pg.rewriter import catalog


class _Connection(_Borrowed):
    def execute(self, query, values=None, prepare=None):
        if isinstance(values, dict):
            query, values = query.replace("%(release)s", "%s"), [values["release"]] * 2
        rows = super().execute(query, values)
        if query.endswith("LIMIT 0"):
            [body] = [
                each.body for each in self._relay.ask(messages.query(query.encode())) if each.kind == b"T"
            ]
            rows.description = [SimpleNamespace(name=c.name.decode()) for c in messages.result_columns(body)]
        return rows


@contextmanager
def _connection(ask):
    relay = ask.__self__
    idle = relay.status == b"I"
    if idle:
        relay.ask(messages.query(b"BEGIN"))
    try:
        yield _Connection(relay)
    finally:
        if idle:
            relay.ask(messages.query(b"ROLLBACK"))


def rewrite(text: str, ask: Any, options: Any, parameter_types: Any = ()) -> Any:
    try:
        select = parse_sql(text)[0].stmt
    except ParseError:
        return None
    source = (getattr(select, "fromClause", None) or [None])[0]
    if not isinstance(source, ast.RangeVar):
        return None
    with _connection(ask) as connection:
        try:
            catalog._release_name(connection, source.schemaname, source.relname)
        except UnknownRelease:
            return None
        rewritten = rewriter.rewrite(connection, "public", text, options.confidence)
        names = connection.execute(f"SELECT * FROM ({rewritten.sql.rstrip(';')}) q LIMIT 0").description
    own = ", ".join(
        '"' + each.name + '"' for each in names[: None if options.intervals else len(select.targetList)]
    )
    return SimpleNamespace(
        sql=f"SELECT {own} FROM ({rewritten.sql.rstrip(';')}) q", notices=rewritten.notices
    )


def list_releases(ask: Any) -> Any:
    with _connection(ask) as connection:
        found = {}
        for release, name, kind in connection.execute(
            "SELECT release, column_name, type FROM overlook.columns"
        ):
            sql_type = {"enum": "text", "character": "bpchar"}.get(kind, kind)
            found.setdefault(release, {})[name] = SimpleNamespace(sql_type=sql_type)
    return [SimpleNamespace(name=name, columns=columns) for name, columns in found.items()]
