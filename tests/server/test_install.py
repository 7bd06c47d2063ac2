import pytest

from overlook_pg.errors import InvalidArgument, NotAllowed, NotInstalled, OverlookError
from overlook_pg.install import (
    MissingServerParts,
    differences,
    install,
    package,
    requirements,
    status,
    uninstall,
)
from tests.server.helpers import column, counts, publish_digits, rows, value
from tests.support.databases import Database

OURS = """SELECT nspname::text FROM pg_namespace WHERE nspname ~ '^overlook'
          UNION SELECT proname FROM pg_proc WHERE proname ~ '^private_' UNION SELECT evtname
          FROM pg_event_trigger"""


def test_it_records_its_version(bare_db):
    assert status(bare_db.outsider).installation is None
    bare_db.install()
    assert status(bare_db.outsider).installation == (package.VERSION, 2, "public")
    assert (status(bare_db.outsider).releases, status(bare_db.analyst).releases) == (None, 0)


def test_installing_again_keeps_answers_the_ledger_and_a_dbas_grants(db):
    publish_digits(db, epsilon=1)
    db.admin.execute("GRANT SELECT ON overlook.ledger TO outsider")
    before = counts(db.analyst), rows(db.outsider, "TABLE overlook.ledger")
    install(db.admin)
    assert (counts(db.connect("analyst")), rows(db.outsider, "TABLE overlook.ledger")) == before
    assert len(rows(db.analyst, "TABLE overlook_views.t_by_x")) == 11
    assert differences(db.admin) == []


def test_a_failure_leaves_nothing(bare_db, monkeypatch):
    monkeypatch.setattr(package, "privileges", lambda _: "SELECT 1 / 0")
    with pytest.raises(OverlookError, match="division by zero"):
        install(bare_db.admin)
    assert column(bare_db.admin, OURS) == []


def test_it_needs_a_superuser(bare_db):
    with pytest.raises(NotAllowed, match="superuser"):
        install(bare_db.outsider)


def test_another_schema_with_an_awkward_name(bare_db):
    db = bare_db.install('Où "est" @digest@')
    publish_digits(db)
    assert value(db.analyst, 'SELECT count FROM "Où ""est"" @digest@".private_count(\'t\')') == 100
    assert install(db.admin).api_schema == 'Où "est" @digest@'
    assert differences(db.admin) == []
    with pytest.raises(InvalidArgument, match="already installed"):
        install(db.admin, "public")


def test_a_users_function_is_not_overwritten(bare_db):
    bare_db.admin.execute("CREATE FUNCTION private_count(text) RETURNS int RETURN 7")
    with pytest.raises(OverlookError, match="already exists"):
        install(bare_db.admin)
    install(bare_db.admin, "dp")
    uninstall(bare_db.admin)
    assert value(bare_db.admin, "SELECT private_count('x')") == 7


def test_a_missing_library_is_named_with_its_package(bare_db, monkeypatch):
    monkeypatch.setitem(requirements._LIBRARIES, "absent", (1, 0))
    with pytest.raises(MissingServerParts, match=r"(?s)lacks absent.*apt-get install python3-absent"):
        install(bare_db.admin)


def test_an_encoding_without_code_point_order_is_refused(server):
    server.execute("CREATE DATABASE bytes ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
    with Database(server, "bytes") as db, pytest.raises(OverlookError, match="SQL_ASCII"):
        install(db.admin)


def test_installing_again_does_not_adopt_someone_elses_view(db):
    db.admin.execute("GRANT CREATE ON SCHEMA overlook_views TO curator")
    db.curator.execute("CREATE VIEW overlook_views.mine AS SELECT 1")
    install(db.admin)
    assert value(db.admin, "SELECT viewowner FROM pg_views WHERE viewname = 'mine'") == "curator"


def test_changed_code_is_found_and_repaired(db):
    db.admin.execute("UPDATE overlook_private.code SET source = source || '#' WHERE module ~ 'noise'")
    db.admin.execute("ALTER FUNCTION overlook._answer RESET search_path")
    assert differences(db.admin) == ["module overlook_core.trusted.noise", "function overlook._answer"]
    install(db.admin)
    assert differences(db.admin) == []


def test_bytecode_that_is_not_its_sources_is_found(db):
    db.admin.execute("""
        UPDATE overlook_private.code SET compiled = substr(compiled, 1, 12)
            || substr(overlook_private.compile(module, 'pass', NULL), 13) WHERE module ~ 'noise'""")
    assert differences(db.admin) == ["module overlook_core.trusted.noise"]


def test_bytecode_of_another_python_is_passed_over(db):
    db.admin.execute("UPDATE overlook_private.code SET compiled = 'another stamp'")
    publish_digits(db)
    assert counts(db.analyst) == [10] * 10
    assert differences(db.admin) == []


def test_open_connections_pick_up_new_code(db, monkeypatch):
    publish_digits(db)
    assert counts(db.analyst) == [10] * 10
    changed = [
        each._replace(source=each.source.replace("does not exist", "is new")) for each in package.modules()
    ]
    monkeypatch.setattr(package, "modules", lambda: changed)
    install(db.admin)
    with pytest.raises(Exception, match="is new"):
        counts(db.analyst, "absent")


def test_uninstall_refuses_while_releases_exist_unless_forced(db):
    publish_digits(db, storage="virtual")
    with pytest.raises(OverlookError, match="releases still exist: t"):
        uninstall(db.admin)
    uninstall(db.admin, force=True)
    assert column(db.admin, OURS) == []
    assert db.curator.execute("DELETE FROM t").rowcount == 100
    with pytest.raises(NotInstalled):
        uninstall(db.admin)
    db.install()


def test_uninstall_does_not_take_a_users_view_along_unasked(db):
    db.curator.execute("CREATE VIEW mine AS SELECT * FROM private_count('later')")
    with pytest.raises(OverlookError, match="mine"):
        uninstall(db.admin)


def test_every_function_and_public_view_has_a_comment(db):
    assert not column(
        db.admin,
        """SELECT proname FROM pg_proc WHERE obj_description(oid, 'pg_proc') IS NULL
             AND (pronamespace::regnamespace::text ~ '^overlook' OR proname ~ '^private_')
           UNION SELECT relname FROM pg_class WHERE obj_description(oid, 'pg_class') IS NULL
             AND relnamespace = 'overlook'::regnamespace AND relkind = 'v'""",
    )
