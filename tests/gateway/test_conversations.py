"""Generated conversations: the analyst's with the gateway must go as the curator's does with the server."""

import random
import struct

import pytest

from tests.gateway import wire
from tests.gateway.shop import BY_REGION, TOTAL
from tests.gateway.wire import FLUSH, SYNC, Wire

STATEMENTS = [
    *[BY_REGION, TOTAL, "SELECT items, count(*) FROM orders WHERE paid GROUP BY 1 ORDER BY 1"] * 2,
    *["BEGIN", "COMMIT", "ROLLBACK", "SAVEPOINT s", "ROLLBACK TO s", "DEALLOCATE ALL", "DEALLOCATE a"],
    *["SELECT 1", "SELECT 1 / 0", "SELEC", "", "SELECT * FROM absent", "SET application_name = 'x'"],
    "SELECT relname FROM pg_class WHERE relname = 'orders'",
    "INSERT INTO notes VALUES (1)",
    "SELECT count(*) FROM notes",
    "COPY notes TO STDOUT",
]
START = "ROLLBACK", "DISCARD ALL", "CREATE TEMP TABLE notes (n int)"


def conversation(generator):
    """Each turn ends in one ReadyForQuery."""
    pick = generator.choice

    def step():
        statement, portal, text = pick(["", "", "a"]), pick(["", "", "p"]), pick(STATEMENTS)
        parse = wire.parse(statement, text)
        bind = wire.bind(portal, statement, binary=generator.random() < 0.3)
        run = wire.execute(portal, pick([0, 0, 1]))
        describe = pick([wire.describe(b"S", statement), wire.describe(b"P", portal)])
        close = pick([wire.close(b"S", statement), wire.close(b"P", portal)])
        whole = [parse + bind + run, parse + bind + describe + run, bind + run]
        return pick([*whole, *whole, parse, bind, run, describe, close, FLUSH])

    for _ in range(12):
        if generator.random() < 0.4:
            yield wire.query("; ".join(generator.choices(STATEMENTS, k=pick([1, 1, 2, 4]))))
        else:
            yield b"".join(step() for _ in range(pick([1, 1, 2, 4]))) + SYNC


def comparable(replies):
    """Without notices, and without what says where a column or an error comes from."""
    for kind, body in replies:
        if kind == b"E":
            yield kind, wire.fields(body)["C"]
        elif kind == b"T":
            rest = body[2:]
            while rest:
                name, _, rest = rest.partition(b"\0")
                yield name, struct.unpack("!6xI2x4xh", rest[:18])
                rest = rest[18:]
        elif kind != b"N":
            yield kind, body


@pytest.mark.parametrize("seed", range(4))
def test_generated_conversations_go_as_with_the_server(shop, seed):
    with Wire(shop.db.dsn("curator")) as server, Wire(shop.dsn()) as gateway:
        for number in range(10):
            said = []
            for turn in [*map(wire.query, START), *conversation(random.Random(f"{seed} {number}"))]:
                said.append(turn)
                expected = list(comparable(server.ask(turn)))
                if turn.startswith(b"Q"):  # as the gateway does, since executing it can crash the server
                    server.ask(wire.close(b"P", ""), SYNC)
                assert list(comparable(gateway.ask(turn))) == expected, said


def test_a_failed_querys_portal_cannot_be_executed(shop):
    with Wire(shop.dsn()) as client:
        client.ask(wire.query("BEGIN; DEALLOCATE absent"))
        assert list(comparable(client.ask(wire.execute(""), SYNC))) == [(b"E", "34000"), (b"Z", b"E")]


def test_a_client_may_send_everything_before_it_reads(shop):
    turn = wire.parse("", TOTAL) + wire.bind("", "") + wire.execute("") + SYNC + wire.query("SELECT 1")
    with Wire(shop.db.dsn("curator")) as server, Wire(shop.dsn()) as gateway:
        for each in (server, gateway):
            each.send(turn * 30)
        for _ in range(60):
            assert list(comparable(gateway.until_ready())) == list(comparable(server.until_ready()))


def test_flush_brings_the_replies_without_a_sync(shop):
    with Wire(shop.dsn()) as client:
        client.send(wire.parse("", BY_REGION), wire.bind("", ""), wire.execute("", 2), FLUSH)
        assert [client.read()[0] for _ in range(6)] == [b"1", b"2", b"N", b"D", b"D", b"s"]
        assert [kind for kind, _ in client.ask(wire.execute(""), SYNC)] == [b"D", b"C", b"Z"]


def test_the_greeting_is_the_servers(shop):
    def settings(client):
        return sorted(body for kind, body in client.greeting if kind == b"S")

    with Wire(shop.db.dsn("analyst")) as server, Wire(shop.dsn()) as gateway:
        assert settings(gateway) == settings(server)


def test_a_newer_minor_version_is_negotiated_by_the_server(shop):
    with Wire(shop.dsn(), log_in=False) as client:
        kinds = [kind for kind, _ in client.log_in(version=(3 << 16) + 99, **{"_pq_.unknown": "1"})]
        assert (kinds[0], kinds[-1]) == (b"v", b"Z")
