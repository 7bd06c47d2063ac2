"""Refusals, each with a stable SQLSTATE. No text here may depend on a private row."""

from typing import ClassVar


class Refusal(Exception):
    sqlstate: ClassVar[str]

    def __init__(self, message: str, hint: str, detail: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint
        self.detail = detail


class InvalidPolicy(Refusal):
    sqlstate = "OV001"


class InvalidArgument(Refusal):
    sqlstate = "OV002"


class UnknownRelease(Refusal):
    sqlstate = "OV003"


class UnknownColumn(Refusal):
    sqlstate = "OV004"


class NotPublished(Refusal):
    """No synopsis holds these columns together, or the column has no distinct count."""

    sqlstate = "OV005"


class LimitExceeded(Refusal):
    sqlstate = "OV006"


class BudgetExceeded(Refusal):
    sqlstate = "OV007"


class SourceChanged(Refusal):
    sqlstate = "OV008"


# OV009, a write to a frozen source, is raised by the trigger in sql/30_guards.sql.


class UnsupportedSource(Refusal):
    sqlstate = "OV010"


class ReleaseExists(Refusal):
    sqlstate = "OV011"


class BrokenInstallation(Refusal):
    sqlstate = "OV012"


class NotAllowed(Refusal):
    sqlstate = "42501"


def shown(value: object) -> str:
    """A user's value, quoted and cut short for a message."""
    text = str(value)
    return f'"{text}"' if len(text) <= 70 else f'"{text[:67]}..."'


def spelled_out(text: str) -> str:
    """As `shown`, for text that was not understood: it names a character that the eye would miss."""
    import unicodedata  # only errors pay for this import

    start = text[:1000]
    for each in start:
        is_letter = each.isalpha() and unicodedata.normalize("NFKC", each) == each
        if not each.isprintable() or not (each.isascii() or is_letter):
            character = f"U+{ord(each):04X} {unicodedata.name(each, '').lower()}".strip()
            return f"{shown(text)} (it holds {character})"
    return shown(text) + (" (it starts or ends with a space)" if text != text.strip() else "")


def suggestion(name: str, known: list[str], noun: str) -> str:
    """A hint that names the nearest known name, and lists the rest."""
    from difflib import get_close_matches  # only errors pay for this import

    if not known:
        return f"There are no {noun}."
    by_lowercase = {each.lower(): each for each in known}
    close = get_close_matches(name.lower()[:100], by_lowercase, n=1)
    listed = ", ".join(shown(each) for each in known[:20]) + (", ..." if len(known) > 20 else "")
    guess = f"Did you mean {spelled_out(by_lowercase[close[0]])}? " if close else ""
    return f"{guess}The {noun} are {listed}."
