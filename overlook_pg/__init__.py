"""Differential privacy inside PostgreSQL. Start with `overlook_pg.connect()`."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from overlook_pg.client import Client, Estimate, Result, connect
    from overlook_pg.errors import (
        BrokenInstallation,
        BudgetExceeded,
        ConnectionFailed,
        InvalidArgument,
        InvalidPolicy,
        LimitExceeded,
        NotAllowed,
        NotInstalled,
        NotPublished,
        OverlookError,
        ReleaseExists,
        SourceChanged,
        UnknownColumn,
        UnknownRelease,
        UnsupportedQuery,
        UnsupportedSource,
    )

__all__ = [
    "BrokenInstallation",
    "BudgetExceeded",
    "Client",
    "ConnectionFailed",
    "Estimate",
    "InvalidArgument",
    "InvalidPolicy",
    "LimitExceeded",
    "NotAllowed",
    "NotInstalled",
    "NotPublished",
    "OverlookError",
    "ReleaseExists",
    "Result",
    "SourceChanged",
    "UnknownColumn",
    "UnknownRelease",
    "UnsupportedQuery",
    "UnsupportedSource",
    "connect",
]

if not TYPE_CHECKING:
    # Names load on first use, so that `overlook --help` does not wait for psycopg.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        errors = import_module("overlook_pg.errors")
        return getattr(errors if hasattr(errors, name) else import_module("overlook_pg.client"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
