"""The client, the commands and the pages behind PgBouncer, where a backend passes from client to client."""

import json
from contextlib import ExitStack
from datetime import timedelta

import psycopg
import pytest

import overlook_pg
from overlook_pg.database import open_connection
from overlook_pg.export import export_release
from overlook_pg.web import curating, serving
from tests.cli.running import succeeds
from tests.client.pgbouncer import pgbouncer
from tests.server.helpers import DIGITS, EXACT, publish_query, value
from tests.support.clusters import local_cluster
from tests.web.test_guards import client_for

BACKENDS = 2
OFTEN = 7  # psycopg prepares a statement at its sixth run
DAYS = {"min": "2024-01-01", "max": "2024-01-10", "step": "1 day"}
POLICY = json.dumps({"epsilon": EXACT, "columns": {"x": DIGITS}})


@pytest.fixture(scope="module")
def cluster():
    # psycopg can read neither style, so a setting that went to another backend would show.
    with local_cluster({"DateStyle": "German", "IntervalStyle": "iso_8601"}) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def db(cluster):
    db = cluster.database().install()
    query = "SELECT n % 10 AS x, 0 AS y, 0 AS z, date '2024-01-01' AS day FROM generate_series(1, 100) n"
    columns = {"x": DIGITS, "y": DIGITS, "z": DIGITS, "day": DAYS}
    publish_query(db, "t", query, columns)
    publish_query(db, "live", query, columns, storage="virtual")
    db.admin.execute("CREATE DATABASE target OWNER analyst")
    yield db
    db.close()


@pytest.fixture(scope="module", params=["session", "transaction"])
def pooled(request, cluster, db):
    with pgbouncer(cluster, request.param, ["analyst", "curator", "postgres"]) as dsn:
        for login in ("analyst", "curator", "postgres"):
            on_several_backends(dsn(login), "SELECT 1")
        yield dsn


def on_several_backends(dsn, query):
    with ExitStack() as stack:
        connections = [stack.enter_context(psycopg.connect(dsn)) for _ in range(BACKENDS)]
        return {each.execute(query).fetchone() for each in connections}


def assert_nothing_is_left(dsn):
    left = """SELECT (SELECT count(*) FROM pg_prepared_statements), pg_my_temp_schema(),
                     (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'),
                     current_setting('IntervalStyle'), current_setting('DateStyle')"""
    assert on_several_backends(dsn, left) == {(0, 0, 0, "iso_8601", "German, DMY")}


def test_exports_follow_one_another(pooled):
    ends = ["-d", pooled("analyst"), "--to", pooled("analyst", "target")]
    for _ in range(2):
        succeeds("export", "t", "--replace", *ends)
        with (
            psycopg.connect(pooled("analyst"), autocommit=True) as source,
            psycopg.connect(pooled("analyst", "target"), autocommit=True) as target,
        ):
            export_release(source, "t", target, replace=True)
            assert value(target, "SELECT sum(count) FROM t_by_x") == 100
    assert_nothing_is_left(pooled("analyst"))
    assert_nothing_is_left(pooled("analyst", "target"))


@pytest.mark.parametrize(
    "connect",
    [overlook_pg.connect, lambda dsn: overlook_pg.Client(psycopg.connect(dsn, autocommit=True))],
    ids=["its own connection", "the user's"],
)
def test_the_client_needs_no_backend_of_its_own(pooled, connect):
    query = (
        "SELECT day::timestamp - timestamp '2023-12-30', count(*) FROM t WHERE day < '2024-01-02' GROUP BY 1"
    )
    with connect(pooled("analyst")) as client:
        for _ in range(OFTEN):
            assert client.sql(query).rows[0][:2] == (timedelta(days=2), 100)
            assert client.releases().to_dicts()[0]["published_at"].year > 2000
            assert client.count("live").value == 100
    assert_nothing_is_left(pooled("analyst"))


def test_the_analysts_page(pooled):
    with serving(pooled("analyst")) as address, client_for(address) as page:
        for _ in range(OFTEN):
            assert len(page.post("/api/releases", json={}).json()["releases"]) == 2
            assert page.post("/api/count", json={"release": "t"}).json()["rows"]["count"] == 100
    assert_nothing_is_left(pooled("analyst"))


def test_the_curators_page_reads_the_table_again(pooled, db, tmp_path):
    db.curator.execute("DROP TABLE IF EXISTS growing; CREATE TABLE growing AS SELECT 1 AS x")

    def counts_shown(page):
        found = set()
        for _ in range(OFTEN):
            found.add(page.post("/api/rows", json={"policy": POLICY}).json()["rows"])
        for _ in range(OFTEN):
            spec = page.post("/api/preview", json={"policy": POLICY, "x": "x"}).json()["exact"]
            found.add(sum(bar["count"] for bar in spec["datasets"]["bars"]))
        return found

    for rows in (1, 3):  # the second start meets the backends that the first one used
        with curating(pooled("curator"), "growing", tmp_path / "p") as address, client_for(address) as page:
            assert counts_shown(page) == {rows}
            db.curator.execute("INSERT INTO growing VALUES (1)")
            assert rows in counts_shown(page)  # the scan is reused
            page.post("/api/rescan", json={})
            assert counts_shown(page) == {rows + 1}
            db.curator.execute("INSERT INTO growing VALUES (1)")
    assert_nothing_is_left(pooled("curator"))


@pytest.mark.parametrize("pooled", ["session"], indirect=True)
def test_a_session_never_gets_the_scan_of_an_earlier_one(pooled, db):
    db.curator.execute("CREATE TABLE passed_on (x int)")
    for rows in range(OFTEN):
        with open_connection(pooled("curator")) as session:
            query = "SELECT overlook.preview_rows('passed_on', %s, rescan => false)"
            assert value(session, query, POLICY)["rows"] == rows
        db.curator.execute("INSERT INTO passed_on VALUES (1)")


def test_the_commands(pooled, db, tmp_path):
    policy, name = tmp_path / "policy.json", tmp_path.name
    policy.write_text(POLICY)
    db.curator.execute(f"CREATE TABLE {name} AS TABLE t")
    for command in (["install"], ["install"], ["status"], ["audit"]):
        succeeds(*command, "-d", pooled("postgres"))
    for command in (
        ["policy", "init", name, "--from-data"],
        ["preview", name, "--column", "x", "--policy", policy],
        ["publish", name, "--policy", policy, "--yes"],
        ["budget", name],
        ["histogram", name, "x"],
        ["retract", name, "--yes"],
    ):
        succeeds(*command, "-d", pooled("curator"))
    assert_nothing_is_left(pooled("postgres"))
    assert_nothing_is_left(pooled("curator"))
