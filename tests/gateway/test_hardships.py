"""Whatever goes wrong with one connection must cost only that one."""

import random
import socket
import struct
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path

import psycopg
import pytest

from overlook_pg.gateway import limits, messages
from overlook_pg.gateway.messages import Parse, Reader, Violation
from overlook_pg.gateway.stream import Gone, Stream
from overlook_pg.gateway.turns import turn
from tests.cli.running import fails, start
from tests.gateway import wire
from tests.gateway.shop import BY_REGION, REGIONS, TOTAL, Entrance, entrance, open_shop
from tests.gateway.wire import FLUSH, SYNC, Wire
from tests.server.helpers import refused, value

SOUND = [
    wire.query("SELECT 1; SELECT count(*) FROM pg_am"),
    wire.parse("a", "SELECT count(*) FROM pg_am WHERE amname = $1"),
    wire.bind("", "a", b"heap"),
    wire.describe(b"P", ""),
    wire.execute(""),
    wire.close(b"S", "a"),
    wire.message(b"F", bytes(10)),
    wire.message(b"d", b"1\n"),
    FLUSH,
    SYNC,
]


def damaged(generator, sound):
    data, at = bytearray(sound), generator.randrange(len(sound))
    head = 4 if sound[0] == 0 else 5
    match generator.randrange(5):
        case 0:
            data[at] = generator.randrange(256)
        case 1:
            del data[at:]
        case 2:
            data[head - 4 : head] = struct.pack("!i", generator.choice([-1, 0, 3, 4, 5, 2**31 - 1, 10_005]))
        case 3:  # well framed, so that the damage reaches the contents
            body = data[head:]
            body[at : at + generator.randrange(4)] = generator.randbytes(generator.randrange(4))
            return wire.message(sound[: head - 4], bytes(body))
        case 4:
            return wire.message(sound[: head - 4], generator.randbytes(generator.randrange(12)))
    return bytes(data)


def read_on(stream, readers):
    while True:
        message = stream.read(dict.fromkeys((each[:1] for each in SOUND), 10_000))
        readers.get(message.kind, len)(message.body)


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def sessions(db, condition="true"):
    mine = "datname = current_database() AND usename = 'analyst'"
    return value(db.admin, f"SELECT count(*) FROM pg_stat_activity WHERE {mine} AND {condition}")


def hang_up(client, data):
    """Returns once the gateway has closed its end too."""
    with suppress(OSError):
        client.send(data)
        client.socket.shutdown(socket.SHUT_WR)
    return client.last_words()


def test_the_parser_meets_damage_with_a_violation_and_nothing_else():
    generator, outcomes = random.Random(0), Counter()
    readers = {
        b"P": Parse.read,
        b"Q": lambda body: Reader(body).only_string(),
        b"B": messages.startup_parameters,
    }
    for _ in range(3000):
        near, far = socket.socketpair()
        with near, far:
            far.sendall(b"".join(damaged(generator, each) for each in generator.choices(SOUND, k=3)))
            far.shutdown(socket.SHUT_WR)
            stream = Stream(near)
            with pytest.raises((Violation, Gone)) as caught:
                read_on(stream, readers)
            outcomes[caught.type] += 1
    assert min(outcomes[Violation], outcomes[Gone]) > 100


def test_damaged_openings_end_quietly(shop, analyst):
    generator = random.Random(1)
    openings = [
        wire.startup(user="analyst", database=shop.db.name),
        wire.TLS_REQUEST,
        b"GET / HTTP/1.1\r\n\r\n",
    ]
    for _ in range(150):
        with Wire(shop.dsn(), log_in=False) as client:
            hang_up(client, damaged(generator, generator.choice(openings)))
    assert value(analyst, TOTAL) == 600


def test_damaged_messages_end_at_most_their_own_connection(shop, analyst):
    generator, before, codes = random.Random(2), sessions(shop.db), set()
    for _ in range(30):
        sent = [damaged(generator, each) if generator.random() < 0.2 else each for each in SOUND]
        with Wire(shop.dsn()) as client:
            codes.add((hang_up(client, b"".join(sent)) or {}).get("C"))
    assert "08P01" in codes
    assert "XX000" not in codes
    assert value(analyst, TOTAL) == 600
    wait_until(lambda: sessions(shop.db) <= before)


@pytest.mark.parametrize(("kind", "size"), [(b"Q", limits.MESSAGE_BYTES + 5), (b"S", 20_000), (b"?", 4)])
def test_an_oversized_or_unknown_message_is_refused_from_its_head(shop, kind, size):
    with Wire(shop.dsn()) as client:
        client.send(kind + struct.pack("!i", size))
        assert client.last_words()["C"] == "08P01"


def test_an_abandoned_login_or_message_is_dropped_and_an_idle_session_is_not(shop, analyst, monkeypatch):
    with Wire(shop.dsn()) as stalled:
        monkeypatch.setattr(limits, "LOGIN_SECONDS", 0.1)
        monkeypatch.setattr(limits, "STALL_SECONDS", 0.1)
        with Wire(shop.dsn(), log_in=False) as silent:
            stalled.send(wire.query(TOTAL)[:-3])
            assert "too long" in silent.last_words()["M"]
        assert "unfinished" in stalled.last_words()["M"]
    assert value(analyst, TOTAL) == 600


def test_silent_visitors_do_not_keep_others_out(shop, monkeypatch):
    monkeypatch.setattr(limits, "LOGINS_UNDER_WAY", 5)
    with ExitStack() as stack:
        silent = [stack.enter_context(Wire(shop.dsn(), log_in=False)) for _ in range(20)]
        assert value(stack.enter_context(shop.connect()), TOTAL) == 600
        assert silent[0].read() is None


def test_a_full_gateway_says_so(shop, analyst, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 1)
    with pytest.raises(psycopg.OperationalError, match="too many connections"):
        shop.connect()


def test_a_client_that_leaves_takes_its_statement_with_it(shop):
    with Wire(shop.dsn()) as client:
        client.send(wire.query("SELECT pg_sleep(100)"))
        wait_until(lambda: sessions(shop.db, "wait_event = 'PgSleep'"))
    wait_until(lambda: not sessions(shop.db, "wait_event = 'PgSleep'"))


def test_cancel_stops_a_statement_and_only_with_its_key(shop, analyst):
    def cancel():
        wait_until(lambda: sessions(shop.db, "wait_event = 'PgSleep'"))
        with Wire(shop.dsn(), log_in=False) as stranger:
            stranger.send(wire.message(b"", struct.pack("!iii", 80877102, analyst.info.backend_pid, 0)))
            stranger.last_words()
        survivors.append(sessions(shop.db, "wait_event = 'PgSleep'"))
        analyst.cancel_safe()

    survivors, thread = [], threading.Thread(target=cancel)
    thread.start()
    with refused("57014"):
        analyst.execute("SELECT pg_sleep(30)")
    thread.join()
    assert survivors == [1]
    assert value(analyst, TOTAL) == 600


def test_a_deep_or_long_statement_gets_an_error(analyst):
    for table in ("orders", "pg_class"):
        with pytest.raises(psycopg.Error):
            analyst.execute(f"SELECT count(*) FROM {table} WHERE 1{' + 1' * 20_000} > 0")
    with refused("42501", hint="up to"):
        analyst.execute(TOTAL + " " * limits.HELD_BYTES)
    assert value(analyst, TOTAL) == 600


def test_long_statements_wait_for_their_turn_and_short_ones_do_not(analyst, monkeypatch):
    long = TOTAL + " " * limits.LONG_TEXT_CHARACTERS
    with ExitStack() as others:
        for _ in range(limits.LONG_TEXTS_AT_ONCE):
            others.enter_context(turn(long, pytest.fail))
        assert value(analyst, TOTAL) == 600
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(value, analyst, long)
            while not wait([waiting], 0.2).done:
                analyst.cancel_safe()
        assert waiting.exception().sqlstate == "57014"
        monkeypatch.setattr(limits, "TURN_SECONDS", 0)
        with refused("53000", "busy"):
            analyst.execute(long)
    for number in range(limits.LONG_TEXTS_AT_ONCE + 1):  # a refusal gives its place back
        with refused("OV004"):
            analyst.execute(f"{long} WHERE email = '{number}'")
    assert value(analyst, long) == 600


def test_prepared_statements_have_a_limit_that_deallocating_frees(shop, monkeypatch):
    monkeypatch.setattr(limits, "PREPARED_BYTES", 50_000)
    with Wire(shop.dsn()) as client:
        replies = client.ask(*(wire.parse(f"s{number}", TOTAL) for number in range(100)), SYNC)
        assert wire.fields(replies[-2][1])["C"] == "OV006"
        client.ask(wire.query("DEALLOCATE ALL"))
        assert client.ask(wire.parse("s0", TOTAL), SYNC)[0][0] == b"1"


def test_the_command_holds_100_connections_in_little_memory_and_outlives_the_server(new_cluster):
    def megabytes():
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    cluster = new_cluster({"max_connections": 120})
    db = open_shop(cluster.database().install())
    with start("gateway", "--port", 0, "-d", db.dsn(), text=True) as process, ExitStack() as stack:
        stack.callback(process.terminate)
        gateway = Entrance(db, int(process.stdout.readline().split()[-1]))
        first = stack.enter_context(gateway.connect())
        assert first.execute(BY_REGION).fetchall() == REGIONS
        before = megabytes()
        crowd = [stack.enter_context(gateway.connect()) for _ in range(100)]
        assert len({value(each, "SELECT pg_backend_pid()") for each in crowd}) == 100
        assert [value(each, TOTAL) for each in crowd[::25]] == [600] * 4
        assert len(value(first, "SELECT %s::text", "x" * 50_000_000)) == 50_000_000
        assert megabytes() - before < 30

        cluster.stop()
        with refused("57P01"):
            first.execute(TOTAL)
        with pytest.raises(psycopg.OperationalError, match="cannot reach PostgreSQL"):
            gateway.connect()
        cluster.start()
        assert value(stack.enter_context(gateway.connect()), TOTAL) == 600
        process.terminate()
        assert process.wait(20) == 0
        assert "Traceback" not in process.stderr.read()
    db.close()


def test_the_command_names_what_keeps_it_from_starting(shop, tmp_path):
    assert "--port" in fails("gateway", "--port", shop.port, "-d", shop.db.dsn())
    assert "PGHOST" in fails("gateway", "--port", 0, "-d", f"host={tmp_path}")


def test_stopping_ends_the_sessions(shop):
    with entrance(shop.db) as gateway:
        connection = gateway.connect()
    with connection, pytest.raises(psycopg.OperationalError):
        connection.execute(TOTAL)
