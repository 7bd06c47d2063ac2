"""What the server is to run for a statement: the rewriter's SQL, a changed catalog query, or itself."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import psycopg

from overlook_pg.errors import InvalidArgument, OverlookError
from overlook_pg.gateway import limits, settings
from overlook_pg.gateway.catalogs import may_read_catalogs, with_releases
from overlook_pg.gateway.executing import executed_name, renew, with_original
from overlook_pg.gateway.listing import Listing
from overlook_pg.gateway.relay import Ended, Relay, Skipped, fetching, preparing
from overlook_pg.gateway.stream import Gone
from overlook_pg.rewriter import Options, Rewritten, may_name_release, rewrite
from overlook_pg.rewriter.grammar import MAX_BYTES as LONGEST

__all__ = ["LONGEST", "Translation", "Translator", "needs_reading"]

_STAMP_NAME = b"overlook gateway stamp"
# Whatever a translation rests on. While the snapshot is the same, nobody has committed anything.
# A transaction that has written can change things by itself, so its stamp is never the same twice.
_SETTINGS = [*settings.NAMES, "TimeZone", "DateStyle", "standard_conforming_strings", "client_encoding"]
_STAMP = f"""
    SELECT {", ".join(f"pg_catalog.current_setting('{name}', true)" for name in _SETTINGS)},
           current_user, pg_catalog.current_schemas(true), pg_catalog.pg_current_snapshot(),
           CASE WHEN pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL
                THEN pg_catalog.gen_random_uuid() END""".encode()

Stamp = tuple[str, ...]


class Translation(NamedTuple):
    sql: str
    stamp: Stamp = ()

    @property
    def size(self) -> int:
        return len(self.sql) + sum(map(len, self.stamp))


def needs_reading(text: str) -> bool:
    return may_name_release(text) or may_read_catalogs(text) or executed_name(text) is not None


class Translator:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._is_prepared = False
        self._is_fresh = False
        self._stamp: Stamp = ()
        self._listing: Listing | None = None
        self._recent: dict[tuple[str, tuple[int, ...]], Translation] = {}
        self._recent_size = 0

    def expire(self) -> None:
        """Time has passed, or a statement has run."""
        self._is_fresh = False

    def forget_statement(self) -> None:
        self._is_prepared = False

    def is_current(self, translation: Translation) -> bool:
        return translation.stamp == self._current_stamp()

    def translate(self, text: str, types: Sequence[int]) -> Translation:
        if not needs_reading(text):
            return Translation(text)
        stamp, key = self._current_stamp(), (text, tuple(types))
        if translation := self._recent.get(key):
            return translation
        translation = self._anew(text, types, stamp)
        size = len(text) + 8 * len(types) + translation.size
        self._recent_size += size
        if self._recent_size > limits.RECENT_BYTES:
            self._recent, self._recent_size = {}, size
        self._recent[key] = translation
        return translation

    def _anew(self, text: str, types: Sequence[int], stamp: Stamp) -> Translation:
        try:
            if name := executed_name(text):
                renew(self._relay, name, lambda original: self.translate(original, ()).sql)
            rewritten = self._rewritten(text, types, stamp) if may_name_release(text) else None
            sql = with_original(rewritten.sql, text) if rewritten else text
            if may_read_catalogs(text):
                sql = with_releases(sql, self._current_listing) or sql
            sql.encode(self._relay.codec)
        except (OverlookError, psycopg.Error, Gone, Ended, Skipped):
            raise
        except UnicodeError:
            raise OverlookError(
                "the release has a name or a value that this connection's encoding lacks",
                "Run SET client_encoding = UTF8.",
                sqlstate="22P05",
            ) from None
        except Exception as error:
            logging.getLogger("overlook_pg.gateway").exception("A statement could not be translated.")
            raise OverlookError(
                f"unexpected {type(error).__name__} in the gateway", "This is a bug in overlook-pg."
            ) from None
        return Translation(sql, stamp)

    def _rewritten(self, text: str, types: Sequence[int], stamp: Stamp) -> Rewritten | None:
        try:
            options = settings.options(stamp[: len(settings.NAMES)])
        except InvalidArgument:
            if rewrite(text, self._relay.value, Options(), types):  # other statements need no setting
                raise
            return None
        return rewrite(text, self._relay.value, options, types)

    def _current_listing(self) -> Listing:
        self._listing = self._listing or Listing(self._relay)
        return self._listing

    def _current_stamp(self) -> Stamp:
        if not self._is_fresh:
            self._relay.catch_up()  # which may learn that the statement is gone
            first = [] if self._is_prepared else preparing(_STAMP, name=_STAMP_NAME)
            self._is_prepared = False
            [row] = self._relay.rows(*first, *fetching(_STAMP_NAME))
            self._is_prepared = self._is_fresh = True
            stamp = tuple((value or b"").decode(self._relay.codec, "replace") for value in row)
            if stamp != self._stamp:
                self._stamp, self._listing, self._recent, self._recent_size = stamp, None, {}, 0
        return self._stamp
