"""What the server is to run for a statement: the rewriter's SQL, a changed catalog query, or itself."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import psycopg

from overlook_pg.errors import InvalidArgument, OverlookError
from overlook_pg.gateway import limits, settings
from overlook_pg.gateway.catalogs import may_read_catalogs, with_releases
from overlook_pg.gateway.executing import executed_name, renew, with_original
from overlook_pg.gateway.listing import Listing
from overlook_pg.gateway.relay import Ended, Relay, Skipped, fetching, preparing
from overlook_pg.gateway.stream import Gone
from overlook_pg.gateway.turns import turn
from overlook_pg.rewriter import Ask, Options, Rewritten, may_name_release, rewrite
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


class Stamp(NamedTuple):
    session: tuple[str, ...] = ()  # the settings, the role and the search path
    moment: tuple[str, ...] = ()


class Translation(NamedTuple):
    sql: str
    stamp: Stamp = Stamp()
    # The rewriter's questions, with each answer's hash, if the SQL rests on nothing else in the database.
    asked: Sequence[tuple[str, int]] = ()

    @property
    def size(self) -> int:
        texts = [self.sql, *self.stamp.session, *self.stamp.moment, *(question for question, _ in self.asked)]
        return sum(map(len, texts))


def needs_reading(text: str) -> bool:
    return may_name_release(text) or may_read_catalogs(text) or executed_name(text) is not None


class Translator:
    def __init__(self, relay: Relay, check_cancelled: Callable[[], None]) -> None:
        self._relay = relay
        self._check_cancelled = check_cancelled
        self._is_prepared = False
        self._is_fresh = False
        self._stamp = Stamp()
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
        known = self._recent.get(key)
        if known and known.stamp == stamp:
            return known
        if known and self._still_holds(known, stamp):
            translation = known._replace(stamp=stamp)
        else:
            translation = self._anew(text, types, stamp)
        size = len(text) + 8 * len(types) + translation.size
        self._recent_size += translation.size - known.size if known else size
        if self._recent_size > limits.RECENT_BYTES:
            self._recent, self._recent_size = {}, size
        self._recent[key] = translation
        return translation

    def _still_holds(self, known: Translation, stamp: Stamp) -> bool:
        """On a busy server each statement has its own moment. Asking again is cheaper than rewriting."""
        if not known.asked or known.stamp.session != stamp.session:
            return False
        return all(hash(self._relay.value(question)) == answer for question, answer in known.asked)

    def _anew(self, text: str, types: Sequence[int], stamp: Stamp) -> Translation:
        asked: list[tuple[str, int]] = []

        def ask(question: str) -> str:
            answer = self._relay.value(question)
            asked.append((question, hash(answer)))
            return answer

        try:
            with turn(text, self._check_wanted):
                rewritten = _rewritten(text, ask, types, stamp) if may_name_release(text) else None
                sql = with_original(rewritten.sql, text) if rewritten else text
                if may_read_catalogs(text):
                    sql = with_releases(sql, self._current_listing) or sql
                    asked.clear()
            if name := executed_name(text):
                renew(self._relay, name, lambda original: self.translate(original, ()).sql)
                asked.clear()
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
        return Translation(sql, stamp, asked)

    def _check_wanted(self) -> None:
        self._relay.client.check_alive()
        self._check_cancelled()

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
            values = tuple((value or b"").decode(self._relay.codec, "replace") for value in row)
            if (stamp := Stamp(values[:-2], values[-2:])) != self._stamp:
                self._stamp, self._listing = stamp, None
        return self._stamp


def _rewritten(text: str, ask: Ask, types: Sequence[int], stamp: Stamp) -> Rewritten | None:
    try:
        options = settings.options(stamp.session[: len(settings.NAMES)])
    except InvalidArgument:
        if rewrite(text, ask, Options(), types):  # other statements need no setting
            raise
        return None
    return rewrite(text, ask, options, types)
