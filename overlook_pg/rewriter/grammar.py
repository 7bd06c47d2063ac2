"""Parses a query, and refuses whatever is not on the list of what the rewriter understands."""

from pglast import ast, parse_sql
from pglast.parser import ParseError, scan

from overlook_pg.errors import LimitExceeded, OverlookError, UnsupportedQuery
from overlook_pg.rewriter import tree

MAX_BYTES = 100_000
MAX_TOKENS = 2_000  # not counting constants and commas; bounds the depth before the parser recurses
MAX_DEPTH = 40

_FLAT_TOKENS = {"ICONST", "FCONST", "SCONST", "ASCII_44", "SQL_COMMENT", "C_COMMENT"}
_OPENINGS = {
    *("SELECT", "WITH", "TABLE", "VALUES", "ASCII_40"),
    *("DECLARE", "EXPLAIN", "COPY", "CREATE", "INSERT", "PREPARE"),
}
_PARTS = (
    ast.A_Indices,
    ast.A_Star,  # refused later, when the hint can name a column
    ast.Alias,
    ast.BitString,
    ast.Boolean,
    ast.CaseWhen,
    ast.Float,
    ast.GroupingSet,
    ast.Integer,
    ast.NamedArgExpr,
    ast.RangeVar,
    ast.ResTarget,
    ast.SortBy,
    ast.String,
    ast.TypeName,
)
_CLAUSES = {
    "targetList",
    "fromClause",
    "whereClause",
    "groupClause",
    "groupDistinct",
    "havingClause",
    "sortClause",
    "limitOffset",
    "limitCount",
    "limitOption",
}

_SHAPE = "Write one query of the form SELECT column, count(*) FROM release WHERE ... GROUP BY column."
_AFTERWARDS = "Ask for the counts first, then {}: in pandas, or in SQL around what --explain prints."
_JOIN = (
    "a join cannot be answered: a release keeps counts, and has no rows to match",
    _AFTERWARDS.format("join them") + " To count across two tables, ask the curator to publish their join.",
)
_SUBQUERY = ("a subquery cannot be answered", _AFTERWARDS.format("use them in the outer query"))
_WINDOW = ("a window function cannot be answered", _AFTERWARDS.format("apply the window"))
_REFUSED_CLAUSES = {
    "op": ("UNION, INTERSECT and EXCEPT cannot be answered", "Run each SELECT by itself, or use FILTER."),
    "withClause": ("WITH cannot be answered", _AFTERWARDS.format("use them in the outer query")),
    "distinctClause": (
        "SELECT DISTINCT cannot be answered: noise hides which values occur",
        "Use GROUP BY with count(*), and keep the groups whose ci_low is above 0.",
    ),
    "intoClause": ("SELECT INTO cannot be answered", "Put CREATE TABLE ... AS before what --explain prints."),
    "lockingClause": ("a release has no rows to lock", "Remove the FOR UPDATE or FOR SHARE clause."),
    "windowClause": _WINDOW,
    "valuesLists": ("VALUES names no release", _SHAPE),
}
_REFUSED_NODES: dict[type, tuple[str, str]] = {
    ast.JoinExpr: _JOIN,
    ast.SubLink: _SUBQUERY,
    ast.RangeSubselect: _SUBQUERY,
    ast.WindowDef: _WINDOW,
    ast.RangeFunction: (
        "FROM must name a release, not a function",
        "Call the private_* functions directly, in psql or through the Python client's methods.",
    ),
    ast.RangeTableSample: ("TABLESAMPLE cannot be answered", "Remove it: every answer covers all the rows."),
    ast.ParamRef: ("parameters such as $1 are not supported", "Write the value in the query."),
}


def may_name_release(text: str) -> bool:
    """False where the tokens alone show that a statement is not the rewriter's."""
    try:
        kinds = [token.name for token in scan(text)] if len(text) <= MAX_BYTES else []
    except (ParseError, UnicodeError):
        return False
    kinds = [kind for kind in kinds if not kind.endswith("_COMMENT")]
    return bool(kinds) and kinds[0] in _OPENINGS and ("TABLE" in kinds or {"SELECT", "FROM"} <= set(kinds))


def parse_select(query: str) -> ast.SelectStmt:
    statements = _parse(query)
    if len(statements) != 1:
        problem = "several statements were given" if statements else "the query is empty"
        raise UnsupportedQuery(problem, _SHAPE)
    select = statements[0].stmt
    if not isinstance(select, ast.SelectStmt):
        raise UnsupportedQuery(
            "only SELECT can be answered", f"{_SHAPE} To see the rewritten SQL, add --explain."
        )
    _check_clauses(select)
    for child in tree.children(select):
        _check_node(child, 1)
    _check_source(select)
    return select


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitExceeded(f"the query is longer than {MAX_BYTES:,} bytes", "Split it into smaller ones.")


def _parse(query: str) -> tuple[ast.RawStmt, ...]:
    check_size(len(query.encode()))
    try:
        if sum(token.name not in _FLAT_TOKENS for token in scan(query)) > MAX_TOKENS:
            raise LimitExceeded(
                f"the query has more than {MAX_TOKENS:,} words, operators and brackets",
                "Split it, or write a long chain of OR as one IN list.",
            )
        return tuple(parse_sql(query))
    except (ParseError, UnicodeDecodeError) as error:
        message = error.args[0] if isinstance(error, ParseError) else "the query holds invalid UTF-8"
        raise OverlookError(message, _SHAPE, sqlstate="42601") from None


def _check_clauses(select: ast.SelectStmt) -> None:
    for clause, refusal in _REFUSED_CLAUSES.items():
        if getattr(select, clause):
            raise UnsupportedQuery(*refusal)
    if any(getattr(select, clause) for clause in select if clause not in _CLAUSES):
        raise UnsupportedQuery("the query has a clause that cannot be answered", _SHAPE)
    if not select.targetList:
        raise UnsupportedQuery("the query selects nothing", _SHAPE)


def _check_node(node: ast.Node, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise LimitExceeded(f"the query is nested more than {MAX_DEPTH} levels deep", "Simplify it.")
    if type(node) in _REFUSED_NODES:
        raise UnsupportedQuery(*_REFUSED_NODES[type(node)])
    if not isinstance(node, tree.EXPRESSIONS + _PARTS):
        raise UnsupportedQuery(
            f"syntax of the kind {type(node).__name__} is not supported",
            "Use operators, CASE, casts and ordinary function calls.",
        )
    for child in tree.children(node):
        _check_node(child, depth + 1)


def _check_source(select: ast.SelectStmt) -> None:
    if not select.fromClause:
        raise UnsupportedQuery("the query has no FROM, so it names no release", _SHAPE)
    if len(select.fromClause) > 1:
        raise UnsupportedQuery(*_JOIN)
    [source] = select.fromClause
    if not source.inh:
        raise UnsupportedQuery("ONLY cannot be answered: a release covers its whole source", "Remove ONLY.")
    if source.alias and source.alias.colnames:
        raise UnsupportedQuery("columns cannot be renamed in FROM", "Rename them with AS in the select list.")
    if source.catalogname:
        raise UnsupportedQuery(
            "FROM cannot name a database", "Name the release, or its source as schema.table."
        )
