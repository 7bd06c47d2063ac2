"""What is public about a column, and what that says of its place in a release."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

NUMBERS = ("integer", "number")
MOMENTS = ("date", "timestamp", "timestamptz")

_TYPES = {"int2": "smallint", "int4": "integer", "int8": "bigint", "bpchar": "character", "varchar": "text"}
_TYPES |= {"float4": "real", "float8": "double precision", "bool": "boolean"}
_FAMILIES = {
    **dict.fromkeys(["int2", "int4", "int8"], "integer"),
    **dict.fromkeys(["numeric", "float4", "float8"], "number"),
    **dict.fromkeys(["text", "varchar", "bpchar"], "text"),
    **{name: name for name in ["time", *MOMENTS]},
    "bool": "boolean",
}

# Of the source $1. The command line runs it too, for drafts that need no installation.
COLUMNS_QUERY = """
    WITH RECURSIVE layers AS (  -- a column's type, then what each domain stands on
        SELECT attnum, atttypid AS type, atttypmod AS modifier
        FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
      UNION ALL
        SELECT attnum, typbasetype, greatest(modifier, typtypmod)
        FROM layers JOIN pg_type ON oid = type WHERE typtype = 'd'
    )
    SELECT attname::text, format_type(atttypid, atttypmod) AS declared,
           CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text END AS base,
           CASE WHEN typname = 'numeric' AND modifier >= 4
                THEN (((modifier - 4) & 2047) # 1024) - 1024 END AS scale,
           ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = type ORDER BY enumsortorder) AS labels,
           ARRAY(SELECT pg_get_expr(conbin, conrelid) FROM pg_constraint
                 WHERE contype = 'c' AND conrelid = attrelid AND attnum = ANY (conkey)) AS checks,
           ARRAY(SELECT pg_get_expr(conbin, 0) FROM pg_constraint
                 JOIN layers AS own ON own.type = contypid
                 WHERE contype = 'c' AND own.attnum = layers.attnum) AS domain_checks,
           attidentity <> '' OR EXISTS (
               SELECT FROM pg_index WHERE indrelid = attrelid AND indisunique AND indpred IS NULL
               AND indnkeyatts = 1 AND indkey[0] = attnum
           ) OR EXISTS (
               SELECT FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum
               AND starts_with(pg_get_expr(adbin, adrelid), 'nextval(')
           ) AS is_key,
           has_column_privilege(attrelid, attnum, 'SELECT') AS is_readable,
           (SELECT min(relname::text) FROM pg_constraint JOIN pg_class ON pg_class.oid = confrelid
            WHERE contype = 'f' AND conrelid = attrelid AND conkey = ARRAY[attnum]) AS refers_to
    FROM layers JOIN pg_attribute USING (attnum) JOIN pg_type ON pg_type.oid = type
    WHERE attrelid = $1 AND typtype <> 'd' ORDER BY attnum
"""

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_PEOPLE = """(user|person|people|patient|customer|cust|client|employee|emp|member|account|student|subject
              |player|visitor|buyer|subscriber|respondent|participant|passenger|guest|author|owner|driver)s?"""
_PERSON = re.compile(
    rf"(^|_)({_PEOPLE}_?(id|uuid|key|no|num|number|name|email)|uid|ssn|mrn|e_?mail|login)$|^{_PEOPLE}$",
    re.VERBOSE,
)
_IDENTIFYING = re.compile(
    r"""
    (^|_)( uid | uuid | guid | ssn | mrn | iban | passport | password | token | e_?mail
         | phone | telephone | mobile | fax | ip | address | surname | login
         | (first|last|middle|full|given|family|maiden|nick|user|person|patient|customer|employee)_?name
         | (user|person|patient|customer|employee|member|account)_?(id|key|no|num|number)
         | (card|license|licence|security|insurance|tax)_?(no|num|number)
         )(_(no|num|number|hash))?$
    | ^(name|id)$
    """,
    re.VERBOSE,
)
_REFERENCE = re.compile(r"(^|_)id(_(no|num|number|hash))?$")
_CODE = re.compile(r"(^|_)(code|zip|zipcode|postcode|key)$")
_NO_QUANTITY = re.compile(
    r"(^|_)(year|yr|quarter|month|week|day|weekday|dow|hour|minute|second"
    r"|lat|latitude|lng|lon|long|longitude)(_id)?$"
)
_LABEL = re.compile(
    r"(^|_)(type|kind|status|class|category|group|dept|department|region|district|precinct|ward|zone)$"
    r"|[a-z]_(no|number)$"
)


class Column(NamedTuple):
    name: str
    declared_type: str
    family: str | None  # None for a type that no policy can hold
    scale: int | None  # the decimal places of a numeric(p, s)
    labels: list[str]  # of an enum
    checks: list[str]  # the table's CHECK expressions that name it
    domain_checks: list[str]
    is_key: bool
    is_readable: bool
    refers_to: str | None = None  # the table of its foreign key
    type: str | None = None  # as a policy knows it, beneath any domain

    @classmethod
    def of(cls, row: Sequence[Any]) -> "Column":
        """From a row of COLUMNS_QUERY."""
        name, declared, base, scale, labels, *rest = row
        column = cls(name, declared, "enum" if labels else _FAMILIES.get(base), scale, labels, *rest)
        return column._replace(type=_TYPES.get(base, base))


def _words(name: str) -> str:
    return "_".join(_WORD.findall(name)).lower()


def is_named_like_an_identifier(name: str) -> bool:
    """Of anything: a person, but also a shop or a product."""
    return bool(_IDENTIFYING.search(_words(name)) or _REFERENCE.search(_words(name)))


def looks_like_a_person(column: Column) -> bool:
    """A key is left aside: each of its values has one row, which is protected as it is."""
    if column.is_key or column.family in ("boolean", "enum", "time", *MOMENTS):
        return False
    return any(_PERSON.search(_words(name)) for name in (column.name, column.refers_to or ""))


def why_identifying(column: Column) -> str | None:
    if column.family not in ("text", *NUMBERS):
        return None
    if column.is_key:
        return "it is a key, so it looks like an identifier"
    if _IDENTIFYING.search(_words(column.name)):
        return "its name looks like an identifier"
    is_reference = column.refers_to or _REFERENCE.search(_words(column.name))
    return "it looks like it tells people apart" if is_reference and looks_like_a_person(column) else None


def is_code(column: Column) -> bool:
    """Whole numbers that only name things, as a shop's id does."""
    words = _words(column.name)
    named = _CODE.search(words) or (_REFERENCE.search(words) and not _NO_QUANTITY.search(words))
    return column.family == "integer" and bool(column.refers_to or named)


def is_quantity(column: Column) -> bool:
    """Whether a sum or a mean of it could mean something."""
    if column.family not in NUMBERS or is_code(column) or why_identifying(column):
        return False
    words = _words(column.name)
    return "per_" in words or not (_NO_QUANTITY.search(words) or _LABEL.search(words))
