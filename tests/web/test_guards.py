"""Whom the two servers answer, and which logins they take."""

from urllib.parse import parse_qs, urlsplit

import httpx
import pytest

from overlook_pg.errors import InvalidPolicy, NotAllowed, NotInstalled, OverlookError
from overlook_pg.web import curating, serving
from overlook_pg.web.analyst.pool import SIZE, Pool
from overlook_pg.web.guard import BODY_BYTES

POLICY = {"epsilon": 1, "columns": {"age": {"min": 0, "max": 9, "step": 1}}}
CURATOR_ROUTES = ["start", "suggest", "check", "rows", "preview", "rescan", "save", "publish"]


@pytest.fixture(scope="module")
def people(module_db):
    module_db.curator.execute("CREATE TABLE people AS SELECT 1 AS age")
    module_db.publish("people", "people", POLICY)
    return module_db


@pytest.fixture(scope="module")
def servers(people, tmp_path_factory):
    path = tmp_path_factory.mktemp("curate") / "policy.json"
    with (
        serving(people.dsn("analyst")) as analyst,
        curating(people.dsn("curator"), "people", path) as curator,
    ):
        yield {"analyst": analyst, "curator": curator}


def client_for(address, with_token=True):
    parts = urlsplit(address)
    token = parse_qs(parts.query).get("token") if with_token else None
    headers = {"authorization": f"Bearer {token[0]}"} if token else {}
    return httpx.Client(base_url=f"http://{parts.netloc}", headers=headers, trust_env=False)


@pytest.mark.parametrize(("name", "route"), [("analyst", "/api/releases"), ("curator", "/api/start")])
def test_only_its_own_page_on_loopback_is_answered(servers, name, route):
    assert urlsplit(servers[name]).hostname == "127.0.0.1"
    with client_for(servers[name]) as client:
        own = str(client.base_url).rstrip("/")

        def status(**headers):
            return client.post(route, json={}, headers=headers).status_code

        assert (
            status() == status(origin=own) == status(host="localhost:9", origin="http://localhost:9") == 200
        )
        for host in ("other.test", "127.0.0.1.other.test", "localhost@other.test"):
            assert status(host=host) == status(host=host, origin=f"http://{host}") == 403
        for origin in ("http://other.test", "null", "http://127.0.0.1:9"):
            assert status(origin=origin) == 403
        assert client.post(route, data={"a": "b"}).status_code == 415
        assert client.post(route, json="x" * BODY_BYTES).status_code == 413
        assert client.post(route, content=iter([b"{}"])).status_code == 411
        page = client.get(servers[name])
        assert "default-src 'none'" in page.headers["content-security-policy"]
        assert "unsafe" not in page.headers["content-security-policy"]
        assert page.headers["cache-control"] == "no-store"


def test_every_curator_route_needs_the_token(servers):
    with client_for(servers["curator"], with_token=False) as client:
        assert client.get(servers["curator"]).status_code == 200
        for query in ("", "?token=", "?token=wrong", "?token=é"):
            assert client.get(f"/{query}").status_code == 403
        for route in CURATOR_ROUTES:
            for headers in ({}, {"authorization": "Bearer wrong"}):
                assert client.post(f"/api/{route}", json={}, headers=headers).status_code == 403
        assert client.post("/static/%2e%2e/api/start", json={}).status_code == 405


@pytest.mark.parametrize(
    "body",
    [
        '{"release": "people"}',
        '{"release": "people", "x": "age", "width": 1e9}',
        '{"release": "people", "x": "a\\u0000"}',
        '{"release": "peo\\u0000ple", "x": "age"}',
        '{"release": "people", "x": "age", "y": "age"}',
        '{"release": "people", "x": "age", "filter": {"age": [[[[1]]]]}}',
        '{"release": "people", "x": "age", "filter": {"age": NaN}}',
        '{"release": "people", "x": "age", "filter": {"age": "\\ud800"}}',
        '{"release": ',
        pytest.param("[" * 100_000, id="deep"),
    ],
)
def test_bad_requests_get_a_message_and_a_hint(servers, body):
    with client_for(servers["analyst"]) as client:
        reply = client.post("/api/chart", content=body, headers={"content-type": "application/json"})
    error = reply.json()["error"]
    assert error["message"]
    assert error["hint"]


@pytest.mark.parametrize("role", ["admin", "curator"])
def test_serve_refuses_a_login_that_reads_a_source_or_a_key(people, role):
    with pytest.raises(NotAllowed, match="can see more than an analyst may"), serving(people.dsn(role)):
        pass


def test_serve_refuses_an_analyst_with_a_grant_on_the_source(db):
    db.curator.execute("CREATE TABLE people AS SELECT 1 AS age")
    db.publish("people", "people", POLICY)
    db.create_login("page_viewer", "overlook_analyst")
    db.curator.execute("GRANT SELECT (age) ON people TO page_viewer")
    with pytest.raises(NotAllowed, match="people"), serving(db.dsn("page_viewer")):
        pass


def test_starting_fails_with_a_reason(people, servers, bare_db, tmp_path):
    path = tmp_path / "policy.json"
    taken = urlsplit(servers["analyst"]).port
    for start, kind, text in [
        (serving(people.dsn("analyst"), taken), OverlookError, "--port"),
        (serving(bare_db.dsn("outsider")), NotInstalled, "overlook install"),
        (serving(people.dsn("outsider")), NotAllowed, "overlook_analyst"),
        (curating(people.dsn("analyst"), "people", path), NotAllowed, "not a curator"),
        (curating(people.dsn("curator"), "peple", path), OverlookError, "no table"),
    ]:
        with pytest.raises(kind, match=text), start:
            pass
    path.write_text("{")
    with pytest.raises(InvalidPolicy, match="line 1"), curating(people.dsn("curator"), "people", path):
        pass


def test_every_pooled_connection_has_made_a_private_query(people):
    with Pool(f"{people.dsn('analyst')} application_name=warmed") as pool:
        pool._pool.wait()
        last = people.admin.execute("SELECT query FROM pg_stat_activity WHERE application_name = 'warmed'")
        assert sum("private_histogram" in query for (query,) in last) >= SIZE - 1  # one was checked since
