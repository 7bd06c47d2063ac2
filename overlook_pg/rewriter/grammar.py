"""Parses a statement, within the limits on its size."""

from typing import cast

from pglast import ast, parse_sql
from pglast.parser import ParseError, scan

from overlook_pg.errors import LimitExceeded, OverlookError, UnsupportedQuery
from overlook_pg.rewriter import tree

MAX_BYTES = 100_000
MAX_TOKENS = 5_000  # not counting constants and commas; bounds the depth before the parser recurses
MAX_DEPTH = 60

SHAPE = "Write one query of the form SELECT column, count(*) FROM release WHERE ... GROUP BY column."

_FLAT_TOKENS = {"ICONST", "FCONST", "SCONST", "PARAM", "ASCII_44", "SQL_COMMENT", "C_COMMENT"}
_OPENINGS = {
    *("SELECT", "WITH", "TABLE", "VALUES", "ASCII_40"),
    *("DECLARE", "EXPLAIN", "COPY", "CREATE", "INSERT", "PREPARE"),
}
_WRITES = (ast.InsertStmt, ast.UpdateStmt, ast.DeleteStmt, ast.MergeStmt)


def may_name_release(text: str) -> bool:
    """False where the tokens alone show that a statement is not the rewriter's."""
    try:
        kinds = [token.name for token in scan(text)] if len(text) <= MAX_BYTES else []
    except (ParseError, UnicodeError):
        return False
    kinds = [kind for kind in kinds if not kind.endswith("_COMMENT")]
    return bool(kinds) and kinds[0] in _OPENINGS and ("TABLE" in kinds or {"SELECT", "FROM"} <= set(kinds))


def names_after_from(text: str) -> set[str]:
    """What may be tables, in a statement that is too large to parse."""
    found, recent = set(), list[str]()
    for token in scan(text):
        if {"FROM", "JOIN"} & set(recent[-3:]):  # FROM schema . table
            word = text[token.start : token.end + 1]
            found.add(word[1:-1].replace('""', '"') if word.startswith('"') else word.lower())
        recent.append(token.name)
    return found


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitExceeded(f"the query is longer than {MAX_BYTES:,} bytes", "Split it into smaller ones.")


def parse(text: str) -> ast.Node:
    check_size(len(text.encode()))
    try:
        if sum(token.name not in _FLAT_TOKENS for token in scan(text)) > MAX_TOKENS:
            raise LimitExceeded(
                f"the query has more than {MAX_TOKENS:,} words, operators and brackets",
                "Split it, or write a long chain of OR as one IN list.",
            )
        statements = parse_sql(text)
    except (ParseError, UnicodeDecodeError) as error:
        message = error.args[0] if isinstance(error, ParseError) else "the query holds invalid UTF-8"
        raise OverlookError(message, SHAPE, sqlstate="42601") from None
    if len(statements) != 1:
        raise UnsupportedQuery("several statements were given" if statements else "the query is empty", SHAPE)
    statement = cast(ast.Node, statements[0].stmt)
    check_depth(statement)
    return statement


def check_depth(node: ast.Node) -> None:
    level = [node]
    for _ in range(MAX_DEPTH):
        if not (level := [child for each in level for child in tree.children(each)]):
            return
    raise LimitExceeded(f"the query is nested more than {MAX_DEPTH} levels deep", "Simplify it.")


def check_only_reads(statement: ast.Node) -> None:
    """For a query that comes with no parameters, and must change nothing."""
    for node in tree.walk(statement):
        if isinstance(node, _WRITES) or not isinstance(statement, ast.SelectStmt):
            hint = f"{SHAPE} To see the rewritten SQL, add --explain."
            raise UnsupportedQuery("only SELECT can be answered", hint)
        if isinstance(node, ast.IntoClause):
            hint = "Put CREATE TABLE ... AS before what --explain prints."
            raise UnsupportedQuery("SELECT INTO cannot be answered", hint)
        if isinstance(node, ast.ParamRef):
            raise UnsupportedQuery("parameters such as $1 are not supported", "Write the value in the query.")
