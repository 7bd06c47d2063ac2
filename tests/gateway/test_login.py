import ipaddress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import psycopg
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from psycopg.conninfo import make_conninfo

from overlook_pg.errors import OverlookError
from overlook_pg.gateway import Door, neighbours
from tests.gateway import wire
from tests.gateway.shop import TOTAL, entrance, open_shop
from tests.server.helpers import publish_digits, refused, value
from tests.support.clusters import local_cluster

RULES = """
    local all all trust
    host all trusted 127.0.0.1/32 trust
    host all in_clear 127.0.0.1/32 password
    host all hashed 127.0.0.1/32 md5
    host all barred 127.0.0.1/32 reject
    host all all 127.0.0.1/32 scram-sha-256
"""


def certify(folder, encryption=None):
    """A self-signed certificate for loopback, and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - timedelta(1), now + timedelta(1)
    ).add_extension(address, critical=False)
    pem, paths = serialization.Encoding.PEM, (folder / "server.crt", folder / "server.key")
    paths[0].write_bytes(certificate.sign(key, hashes.SHA256()).public_bytes(pem))
    paths[1].touch(0o600)
    paths[1].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption or serialization.NoEncryption())
    )
    return paths


@pytest.fixture(scope="module")
def cluster():
    """With TLS, and a login for each way in."""
    with local_cluster() as cluster:
        cluster.db = db = open_shop(cluster.database().install())
        for login in ("trusted", "in_clear", "barred"):
            db.server.create_login(login, "overlook_analyst")
        db.admin.execute("SET password_encryption = md5")
        db.admin.execute(f"CREATE ROLE hashed LOGIN PASSWORD '{cluster.password}' IN ROLE overlook_analyst")
        db.close()
        cluster.tls = certify(cluster.data)
        (cluster.data / "pg_hba.conf").write_text(RULES)
        cluster.give_to_server(cluster.data)
        cluster.settings["ssl"] = "on"
        cluster.restart()
        yield cluster
        db.close()


@pytest.fixture
def tls(tmp_path):
    return certify(tmp_path)


def public_door(tls):
    """It has the rules of another address, and stays on loopback."""
    return replace(Door.at("127.0.0.1", *tls), is_public=True)


def total(gateway, role="analyst", **options):
    with gateway.connect(role, **options) as connection:
        return value(connection, TOTAL)


def refusal(gateway, role="analyst", **options):
    with pytest.raises(psycopg.OperationalError) as caught:
        gateway.connect(role, **options)
    return str(caught.value)


@pytest.mark.parametrize("login", ["analyst", "hashed", "in_clear"])
def test_the_server_checks_each_kind_of_password(cluster, login):
    with entrance(cluster.db) as gateway:
        assert total(gateway, login) == 600
        assert "password authentication failed" in refusal(gateway, login, password="wrong")


def test_the_servers_other_refusals_reach_the_client(cluster):
    with entrance(cluster.db) as gateway:
        assert "pg_hba.conf rejects" in refusal(gateway, "barred")
        assert 'database "absent" does not exist' in refusal(gateway, dbname="absent")
        assert "not installed" in refusal(gateway, dbname="template1")
        assert "no replication" in refusal(gateway, replication="database")


def test_the_login_in_the_gateways_own_dsn_is_never_used(shop):
    with entrance(shop.db, dsn=shop.db.dsn("admin")) as gateway:
        assert "no password supplied" in refusal(gateway, "admin", password="")
        with gateway.connect() as connection:
            assert value(connection, "SELECT session_user") == "analyst"


@pytest.mark.parametrize("login", ["admin", "curator"])
def test_a_login_that_can_read_the_source_is_refused(shop, login):
    assert "can see more than an analyst may" in refusal(shop, login)


@pytest.mark.parametrize(
    "grant",
    ["GRANT SELECT (x) ON t TO peeker", "GRANT pg_read_server_files TO peeker", "GRANT curator TO peeker"],
)
def test_so_is_an_analyst_with_one_right_too_many_whatever_role_it_asks_for(gateway, grant):
    publish_digits(gateway.db)
    gateway.db.create_login("peeker", "overlook_analyst")
    gateway.db.admin.execute(grant)
    assert "more than an analyst may" in refusal(gateway, "peeker", options="-c role=overlook_analyst")


def test_a_login_that_is_no_analyst_gets_no_answer(shop):
    assert "overlook_analyst" in refusal(shop, "outsider")


def test_readers_apply_and_change_under_an_open_connection(gateway):
    db, listed = gateway.db, "SELECT count(*) FROM information_schema.tables WHERE table_name = 't'"
    publish_digits(db)
    with gateway.connect() as connection:
        assert (value(connection, "SELECT count(*) FROM t"), value(connection, listed)) == (100, 1)
        db.curator.execute("SELECT overlook.set_readers('t', ARRAY['outsider'])")
        assert value(connection, listed) == 0
        with refused("42501"):
            connection.execute("SELECT count(*) FROM t")


def test_another_address_needs_tls_before_anything_listens():
    with pytest.raises(OverlookError, match="needs TLS"):
        Door.at("0.0.0.0")


def test_another_address_with_tls_has_the_strict_rules(tls):
    assert Door.at("0.0.0.0", *tls).is_public
    assert not Door.at("127.0.0.1", *tls).is_public


def test_bad_tls_files_are_named(tmp_path, tls):
    (tmp_path / "other").mkdir()
    locked = certify(tmp_path / "other", serialization.BestAvailableEncryption(b"secret"))
    for files, words in [
        ((tls[0], None), "go together"),
        ((tls[0], tmp_path / "absent"), "No such file"),
        ((locked[0], tls[1]), "no pair"),
        (locked, "passphrase"),
    ]:
        with pytest.raises(OverlookError, match=words):
            Door.at("127.0.0.1", *files)


@pytest.mark.parametrize("onward", ["disable", "require"])
def test_a_public_door_wants_tls_and_a_password(cluster, tls, onward):
    verified = {"sslmode": "verify-full", "sslrootcert": str(tls[0])}
    with entrance(cluster.db, public_door(tls), make_conninfo(cluster.dsn(), sslmode=onward)) as gateway:
        assert total(gateway, **verified) == 600
        assert "password authentication failed" in refusal(gateway, password="wrong", **verified)
        assert "needs TLS" in refusal(gateway, sslmode="disable")
        assert "asked for no password" in refusal(gateway, "trusted", **verified)


def test_a_server_that_trusts_its_socket_lets_nobody_through_a_public_door(cluster, tls):
    local = make_conninfo(host=str(cluster.socket_folder), port=cluster.port)
    with entrance(cluster.db, public_door(tls), local) as gateway:
        assert "asked for no password" in refusal(gateway, sslmode="require")
    with entrance(cluster.db, dsn=local) as gateway:
        assert total(gateway, password="") == 600


def test_another_user_of_the_machine_gets_no_trust_from_the_socket(cluster, monkeypatch):
    listed = neighbours._sockets
    monkeypatch.setattr(neighbours, "_sockets", lambda port: [(*each[:3], 54321) for each in listed(port)])
    local = make_conninfo(host=str(cluster.socket_folder), port=cluster.port)
    with entrance(cluster.db, dsn=local) as gateway:
        assert "only the user who runs the gateway" in refusal(gateway)


def test_with_the_servers_certificate_scram_is_bound_from_end_to_end(cluster):
    with entrance(cluster.db, public_door(cluster.tls)) as gateway:
        assert total(gateway, sslmode="require", channel_binding="require") == 600


def test_the_gateway_verifies_the_server_as_psql_would(cluster, tls):
    def onward(root):
        return make_conninfo(cluster.dsn(), sslmode="verify-full", sslrootcert=str(root))

    with entrance(cluster.db, dsn=onward(cluster.tls[0])) as gateway, gateway.connect() as connection:
        assert value(connection, "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()")
    with (
        pytest.raises(OverlookError, match="certificate verify failed"),
        entrance(cluster.db, dsn=onward(tls[0])),
    ):
        pass


def test_plain_bytes_cannot_slip_in_behind_the_request_for_tls(shop, tls):
    with entrance(shop.db, public_door(tls)) as gateway, wire.Wire(gateway.dsn(), log_in=False) as client:
        client.send(wire.TLS_REQUEST, wire.startup(user="analyst"))
        assert b"unencrypted data" in b"".join(iter(lambda: client.socket.recv(1000), b""))
