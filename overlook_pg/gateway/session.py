"""A client's messages after its login: each statement is translated, and everything else is relayed."""

import hmac
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import psycopg
from pglast import ast, parse_sql
from pglast.enums import TransactionStmtKind as Kind

from overlook_pg.errors import OverlookError, translate
from overlook_pg.gateway import limits, messages, settings, tokens
from overlook_pg.gateway.messages import Fields, Message, Parse, Reader
from overlook_pg.gateway.prepared import Prepared, PreparedStatements
from overlook_pg.gateway.relay import FAILED, IDLE, OWN, Handling, Relay, Skipped, preparing
from overlook_pg.gateway.translator import LONGEST, Translation, Translator, needs_reading

_SIZES = {
    **dict.fromkeys([b"Q", b"P", b"B", b"F", b"d"], limits.MESSAGE_BYTES),
    **dict.fromkeys([b"E", b"D", b"C", b"S", b"H", b"X", b"c", b"f"], limits.SMALL_MESSAGE_BYTES),
}
_OF_COPY = b"dcf"
# The server must fail too, so that the transaction is aborted as by any other error.
_REFUSED = b"overlook gateway refused a statement"
_CONTROL_WORDS = {"BEGIN_P", "START", "COMMIT", "END_P", "ROLLBACK", "ABORT_P", "SAVEPOINT", "RELEASE"}
_NEEDS_BLOCK = {Kind.TRANS_STMT_SAVEPOINT, Kind.TRANS_STMT_RELEASE, Kind.TRANS_STMT_ROLLBACK_TO}
_FAILURES = (OverlookError, psycopg.Error)


class Session:
    def __init__(self, relay: Relay) -> None:
        self.is_cancelled = False  # set from another thread
        self._relay = relay
        self._translator = Translator(relay, self._check_cancelled)
        self._prepared = PreparedStatements()
        self._handlers: dict[bytes, Callable[[Message], None]] = {
            b"Q": self._query,
            b"P": self._parse,
            b"B": self._bind,
            b"D": relay.send,
            b"E": self._execute,
            b"C": self._close,
            b"F": self._call,
            b"H": lambda _: relay.settle(),
            b"S": lambda _: relay.answer_sync(),
        }
        relay.on_deallocate_all = self._forget_statements

    def has_key(self, key: bytes) -> bool:
        return hmac.compare_digest(key, self._relay.key)

    def run(self) -> None:
        relay, client = self._relay, self._relay.client
        relay.value(settings.DECLARE)
        while True:
            if not client.has_input:
                relay.wait_for_client()
                self._translator.expire()
                self.is_cancelled = False
            if relay.is_waiting and client.next_kind() in _OF_COPY + b"X":
                relay.settle()
                continue
            message = client.read(_SIZES)
            if message.kind == b"X":
                return
            # What is left of a COPY that has failed is dropped, as PostgreSQL drops it.
            if message.kind == b"S" or not (relay.is_skipping or message.kind in _OF_COPY):
                with suppress(Skipped):
                    self._handlers[message.kind](message)

    def _query(self, message: Message) -> None:
        relay = self._relay
        relay.catch_up()
        self._prepared.set(b"", None)
        text = None if message.unread else self._decoded(Reader(message.body).only_string())
        self._prepared.notice_deallocation(message.body)
        if text and (statements := tokens.statements(text, needs_reading)):
            self._run_each(text, statements)
        else:
            relay.send(message, _unread(message))
            relay.settle()
        if relay.status == FAILED:
            # PostgreSQL keeps a failed Query's portal past its memory, and may crash if told to execute it.
            relay.ask(messages.close(b"P", b""))
        self._translator.expire()
        relay.ready()

    def _run_each(self, text: str, statements: Sequence[slice]) -> None:
        """One at a time, since each can change what the next means. A block keeps them one transaction."""
        relay, errors, owns_block = self._relay, self._relay.errors, False
        for statement in statements:
            control = _transaction_control(text[statement]) if len(statements) > 1 else None
            begins = bool(control and control.kind in (Kind.TRANS_STMT_BEGIN, Kind.TRANS_STMT_START))
            if control and owns_block and (control.kind in _NEEDS_BLOCK or control.chain):
                relay.ask(messages.query(b"ROLLBACK"))  # so that it fails, as in a block that nobody began
            elif len(statements) > 1 and relay.status == IDLE and not control:
                # It warns if the client has begun a block since its last Sync.
                owns_block = all(reply.kind != b"N" for reply in relay.ask(messages.query(b"BEGIN")))
            self._run(text[statement], statement.start, hidden=b"N" if begins and owns_block else b"")
            if relay.errors != errors:
                break
            owns_block &= not begins and relay.status != IDLE
        if owns_block and relay.status != IDLE:
            relay.send(messages.query(b"COMMIT"), Handling(hidden=b"C"))  # which rolls back after an error
            relay.settle()

    def _run(self, text: str, offset: int, hidden: bytes) -> None:
        relay = self._relay
        self._translator.expire()
        try:
            translation = self._translate(text)
        except _FAILURES as error:
            relay.send(messages.query(_REFUSED), self._refusal(error))
        else:
            handling = Handling(hidden, amend=_positions(offset if translation.sql == text else None))
            relay.send(messages.query(translation.sql.encode(relay.codec)), handling)
        relay.settle()

    def _parse(self, message: Message) -> None:
        relay, prepared, handling = self._relay, None, _unread(message)
        name = Reader(message.body).name()
        parse = None if message.unread else Parse.read(message.body)
        text = self._decoded(parse.text) if parse else None
        self._prepared.notice_deallocation(message.body)
        if parse and text and needs_reading(text):
            try:
                translation = self._translate(text, parse.types)
                prepared = self._prepared.admitted(name, Prepared(text, parse.types, translation))
            except _FAILURES as error:
                if not name:  # it replaces the unnamed statement, even by failing
                    self._close(messages.close(b"S", name), hidden=b"3")
                self._refuse(error)
                return
            if translation.sql != text:
                message = parse._replace(text=translation.sql.encode(relay.codec)).message()
                handling = Handling(amend=_positions(None))
        relay.send(message, replace(handling, undo=self._prepared.set(name, prepared)))

    def _bind(self, message: Message) -> None:
        reader = Reader(message.body)
        portal, name = reader.name(), reader.name()
        if prepared := self._prepared.get(name):
            try:
                self._revalidate(name, prepared, portal)
            except _FAILURES as error:
                self._refuse(error)
                return
        self._relay.send(message)

    def _revalidate(self, name: bytes, prepared: Prepared, portal: bytes) -> None:
        """As PostgreSQL does when a table changes: the statement is prepared again from its text."""
        if self._translator.is_current(prepared.translation):
            return
        relay, translation = self._relay, self._translate(prepared.text, prepared.types)
        if translation.sql != prepared.translation.sql:
            old, sql = relay.describe(name), translation.sql.encode(relay.codec)
            new = relay.describe(OWN, *preparing(sql, old.parameter_types))
            asks_again = messages.describe(b"P", portal).framed()
            if new.columns != old.columns and relay.client.peek(len(asks_again)) != asks_again:
                raise _ChangedResult(
                    "cached plan must not change result type", "Prepare the statement again."
                )
            relay.ask(*preparing(sql, old.parameter_types, name))
        self._prepared.set(name, prepared._replace(translation=translation))

    def _execute(self, message: Message) -> None:
        self._relay.send(message)
        self._translator.expire()

    def _close(self, message: Message, hidden: bytes = b"") -> None:
        reader = Reader(message.body)
        kind, name = reader.take(1), reader.name()
        self._relay.send(
            message, Handling(hidden, undo=self._prepared.set(name, None) if kind == b"S" else None)
        )

    def _call(self, message: Message) -> None:
        self._relay.catch_up()
        self._relay.send(message)
        self._relay.settle()
        self._relay.ready()

    def _forget_statements(self) -> None:
        self._prepared.forget_named()
        self._translator.forget_statement()

    def _translate(self, text: str, types: Sequence[int] = ()) -> Translation:
        translation = self._translator.translate(text, types)
        self._check_cancelled()
        return translation

    def _check_cancelled(self) -> None:
        if self.is_cancelled:  # the server was idle meanwhile, and took no notice
            self.is_cancelled = False
            raise OverlookError("canceling statement due to user request", sqlstate="57014")

    def _decoded(self, text: bytes) -> str | None:
        """None leaves it to the server, which has the better words for a bad encoding."""
        try:
            return text.decode(self._relay.codec) if len(text) <= LONGEST else None
        except UnicodeError:
            return None

    def _refuse(self, error: OverlookError | psycopg.Error) -> None:
        self._relay.send(Parse(OWN, _REFUSED).message(), self._refusal(error))

    def _refusal(self, error: OverlookError | psycopg.Error) -> Handling:
        if isinstance(error, messages.Violation):
            raise error
        if isinstance(error, psycopg.Error):
            self.is_cancelled = False
            error = translate(error)
        fields = messages.fields_of(error, "ERROR", self._relay.codec)
        if isinstance(error, _ChangedResult):
            fields[b"R"] = b"RevalidateCachedQuery"  # by which JDBC and asyncpg know to prepare again
        return Handling(amend=lambda _: fields)


class _ChangedResult(OverlookError):
    code = "0A000"


def _transaction_control(statement: str) -> ast.TransactionStmt | None:
    if not any(first.kind in _CONTROL_WORDS for first in tokens.words(statement)[:1]):
        return None
    node = parse_sql(statement)[0].stmt
    return node if isinstance(node, ast.TransactionStmt) else None


def _positions(offset: int | None) -> Callable[[Fields], Fields]:
    """An error's position must point into what the client wrote. In a rewritten statement, it cannot."""

    def amend(fields: Fields) -> Fields:
        position = fields.pop(b"P", None)
        if position and offset is not None:
            fields[b"P"] = b"%d" % (int(position) + offset)
        return fields

    return amend


def _unread(message: Message) -> Handling:
    def explain(fields: Fields) -> Fields:
        if fields.get(b"C") in (b"42501", b"42P01"):
            fields[b"H"] = (
                f"The gateway looks for releases only in texts of up to {LONGEST:,} bytes.".encode()
            )
        return fields

    return Handling(amend=explain if len(message.body) > LONGEST else None)
