"""Replies cross into SQL as text: JSON, or "!" and an error for overlook._unwrap to raise.

An error raised from Python would carry a traceback to the client.
"""

import json
from collections.abc import Callable

from overlook_core import limits
from overlook_core.analysis.arguments import Arguments
from overlook_core.errors import BrokenInstallation, LimitExceeded, Refusal
from overlook_core.policy.fields import load_json
from overlook_core.postgres import spi


def reply(work: Callable[[Arguments], object], arguments: str, caller_reads_rows: bool) -> str:
    """Only a caller who may read the rows is told more of an unforeseen error than its kind."""
    try:
        if len(arguments) > limits.ARGUMENT_BYTES:
            raise LimitExceeded(
                f"the arguments exceed the limit of {limits.ARGUMENT_BYTES:,} bytes", "Send less."
            )
        return json.dumps(work(load_json(arguments)), separators=(",", ":"), check_circular=False)
    except Refusal as refusal:
        parts = _parts(refusal)
    except Exception as error:
        raised = spi.server_error(error)
        if raised and caller_reads_rows:
            parts = raised
        elif raised and spi.is_operational(error):
            parts = {"sqlstate": raised["sqlstate"], "message": raised["message"]}
        else:
            what = repr(error) if caller_reads_rows else type(error).__name__
            hint = (
                "Run `overlook install` as a superuser to repair the installation. "
                "If that does not help, it is a bug."
            )
            parts = _parts(BrokenInstallation(f"overlook-pg failed unexpectedly: {what}", hint))
    return "!" + json.dumps(parts)


def _parts(refusal: Refusal) -> spi.Row:
    return {
        "sqlstate": refusal.sqlstate,
        "message": refusal.message,
        "detail": refusal.detail,
        "hint": refusal.hint,
    }
