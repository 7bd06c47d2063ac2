"""Reading JSON as people type it.

Comments, Markdown fences, trailing commas and curly quotes have one meaning, so they are read.
Anything that could mean two things is refused with its line.
"""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from overlook_core.errors import shown
from overlook_core.limits import NUMBER_DIGITS

MAX_DEPTH = 20

_CURLY = "\u201c\u201d\u201e\u201f\u00ab\u00bb"
_TOKEN = re.compile(
    rf"""
      (?P<blank>  [\s\ufeff\u200b\x1a]+ | (?://|\#|```)[^\n]* | /\*(?s:.*?)\*/ )
    | (?P<string> "(?:[^"\\\n]|\\.)*+" )
    | (?P<curly>  [{_CURLY}](?:[^"\\\n{_CURLY}]|\\.)*+["{_CURLY}] )
    | (?P<mark>   [][{{}}:,] )
    | (?P<word>   [^][{{}}:,\s"/\#]+ | . )
    """,
    re.VERBOSE,
)
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?(?P<exponent>[0-9]+))?")
_NOT_STORABLE = re.compile("[\0\ud800-\udfff]")
_CONSTANTS = {"true": True, "false": False, "null": None}
_PLAIN_NUMBERS = "Write numbers with digits and a decimal point only, as in 0.5 or -1200."


class BadJson(ValueError):
    def __init__(self, line: int, problem: str, hint: str) -> None:
        super().__init__(f"line {line}: {problem}")
        self.hint = hint


def parse_json(text: str) -> Any:
    """Fractions become Decimal, so that 0.1 stays 0.1."""
    return _Parser(re.sub(r"\r\n?", "\n", text)).document()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens: Iterator[re.Match[str]] = (
            token for token in _TOKEN.finditer(text) if token.lastgroup != "blank"
        )
        self._kind: str | None = None
        self._token = ""
        self._start = 0
        self._advance()

    def document(self) -> Any:
        if self._kind is None:
            raise self._bad("it is empty", "Write one JSON object, from { to }.")
        value = self._value(depth=1)
        if self._kind is not None:
            raise self._bad(
                f"{shown(self._token)} stands after the end",
                "Remove it, or look for a } that came too early.",
            )
        return value

    def _advance(self) -> None:
        match = next(self._tokens, None)
        if match is None:
            self._kind, self._token = None, ""
        else:
            self._kind, self._token, self._start = match.lastgroup, match[0], match.start()

    def _bad(self, problem: str, hint: str) -> BadJson:
        return BadJson(self._text.count("\n", 0, self._start) + 1, problem, hint)

    def _value(self, depth: int) -> Any:
        if self._token in ("{", "[") and depth > MAX_DEPTH:
            raise self._bad(f"it nests more than {MAX_DEPTH} levels deep", "Look for brackets left open.")
        if self._token == "{":
            return self._object(depth)
        if self._token == "[":
            return [self._value(depth + 1) for _ in self._entries("]")]
        value = self._string() if self._kind in ("string", "curly") else self._word()
        self._advance()
        return value

    def _entries(self, closer: str) -> Iterator[None]:
        """Stops at the start of each entry between a pair of brackets."""
        self._advance()
        while self._token != closer:
            yield
            if self._token == ",":
                self._advance()
            elif self._token != closer:
                raise self._unexpected(f"a comma or {closer}", "Put a comma after each entry but the last.")
        self._advance()

    def _object(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for _ in self._entries("}"):
            if self._kind not in ("string", "curly"):
                hint = _PLAIN_NUMBERS if self._token[:1].isdigit() else 'Write names in "double quotes".'
                raise self._unexpected("a name in double quotes", hint)
            key = self._string()
            if key in entries:
                raise self._bad(
                    f"{shown(key)} is given twice", "Keep the one you mean, and remove the other."
                )
            self._advance()
            if self._token != ":":
                raise self._unexpected(f"a colon after {shown(key)}", 'Write each entry as "name": value.')
            self._advance()
            entries[key] = self._value(depth + 1)
        return entries

    def _string(self) -> str:
        try:
            value: str = json.loads(f'"{self._token[1:-1]}"', strict=False)
        except json.JSONDecodeError:
            raise self._bad(
                f"{shown(self._token[1:-1])} has a stray backslash", "Write a backslash in text as \\\\."
            ) from None
        if _NOT_STORABLE.search(value):
            raise self._bad(
                "a text holds a NUL or half a surrogate pair", "Remove it: PostgreSQL cannot store it."
            )
        return value

    def _word(self) -> int | Decimal | bool | None:
        word = self._token.replace("\u2212", "-")
        if word in _CONSTANTS:
            return _CONSTANTS[word]
        if number := _NUMBER.fullmatch(word):
            if len(word) > 2 * NUMBER_DIGITS or len(number["exponent"] or "") > 3:
                raise self._bad(f"the number {shown(word)} is too long", f"Use up to {NUMBER_DIGITS} digits.")
            return int(word) if word.lstrip("-").isdigit() else Decimal(word)
        if word.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            raise self._bad(
                f"{word} is not a finite number",
                "Give a finite number. NaN and infinite values are counted in the missing cell.",
            )
        hint = 'Write text and dates in "double quotes", and true, false and null in lower case.'
        raise self._unexpected("a value", _PLAIN_NUMBERS if re.fullmatch(r"[-+.\d_]+", word) else hint)

    def _unexpected(self, expected: str, hint: str) -> BadJson:
        if self._kind is None:
            return self._bad("it ends too early", "Close every { with } and every [ with ].")
        if self._token == '"':
            return self._bad(
                "a double quote is not closed", 'End the text with a straight " on the same line.'
            )
        found = shown(self._token[1:-1] if self._kind in ("string", "curly") else self._token)
        return self._bad(f"expected {expected}, found {found}", hint)
