"""Guessing which columns identify someone. A histogram of such a column is useless, or a list of people."""

import re

from overlook_pg.curator.profile import Spread

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_IDENTIFYING = re.compile(
    r"""
    (^|_)( id | uid | uuid | guid | ssn | mrn | iban | passport | password | token | e_?mail
         | phone | telephone | mobile | fax | ip | address | surname | login
         | (first|last|middle|full|given|family|maiden|nick|user|person|patient|customer|employee)_?name
         | (user|person|patient|customer|employee|member|account)_?(id|key|no|num|number)
         | (card|license|licence|security|insurance|tax)_?(no|num|number)
         )(_(no|num|number|hash))?$
    | ^name$
    """,
    re.VERBOSE,
)
_ROWS_TO_JUDGE = 50


def is_named_like_an_identifier(name: str) -> bool:
    return bool(_IDENTIFYING.search("_".join(_WORD.findall(name)).lower()))


def is_spread_like_an_identifier(integers: Spread) -> bool:
    """Nearly all different, and either counted off one by one or as long as an account number."""
    if integers.rows < _ROWS_TO_JUDGE or integers.distinct < 0.95 * integers.rows:
        return False
    return bool(integers.high - integers.low < 2 * integers.rows or integers.low >= 10**8)
