"""Each case opens one hole, sees the audit name it, applies the audit's own fix, and sees it closed."""

import re
from contextlib import contextmanager

import psycopg
import pytest

from overlook_pg.audit import exposures_of_current_login
from tests.cli.running import attempt, succeeds

POLICY = {"epsilon": 1, "columns": {"age": {"min": 0, "max": 99, "step": 1}}}
EXPOSED = 3


@pytest.fixture(scope="module")
def template(server, installed_template):
    with server.create_database(template=installed_template) as database:
        database.curator.execute("""
            CREATE TABLE everything (age int, name text) PARTITION BY RANGE (age);
            CREATE TABLE visits PARTITION OF everything FOR VALUES FROM (0) TO (100) PARTITION BY RANGE (age);
            CREATE TABLE others PARTITION OF everything DEFAULT;
            CREATE TABLE young PARTITION OF visits DEFAULT;
            INSERT INTO visits VALUES (7, 'secret')""")
        database.publish("visits", "visits", POLICY)
        database.close()
        yield database.name


@pytest.fixture
def db(server, template):
    """The release `visits`, the analyst "Ana Lyst", and the roles `team` and `staff` to give her."""
    with server.create_database(template=template) as database:
        database.ana = database.create_login("Ana Lyst", "overlook_analyst")
        for group in ("team", "staff"):
            database.create_login(group).close()
        database.admin.execute("ALTER ROLE team NOLOGIN; ALTER ROLE staff NOLOGIN")
        yield database


def run(db, statements):
    db.admin.execute(re.sub(r"\bANA\b", '"Ana Lyst"', statements))


def major(db):
    return db.admin.info.server_version // 10_000


def needs(db, version):
    if major(db) < version:
        pytest.skip(f"PostgreSQL has this from {version}: make test-on POSTGRES=18")


def findings(db, severity="exposure", role="admin"):
    outcome = attempt("audit", "--format", "json", "-d", db.dsn(role))
    assert outcome.out, outcome.err
    exposed = any(each["severity"] == "exposure" for each in outcome.json())
    assert outcome.status == (EXPOSED if exposed else 0)
    return [each for each in outcome.json() if each["severity"] == severity]


def problems(db, severity="exposure", role="admin"):
    return "\n".join(each["problem"] for each in findings(db, severity, role))


def assert_found_and_fixed(db, problem):
    found = findings(db)
    assert problem in "\n".join(each["problem"] for each in found)
    for fix in dict.fromkeys(each["fix"] for each in found):
        db.admin.execute(fix)
    assert findings(db) == []


def can_run(connection, query):
    try:
        return bool(connection.execute(query).rowcount)
    except psycopg.errors.InsufficientPrivilege:
        return False
    finally:
        connection.execute("RESET ROLE")


@contextmanager
def shared_role_changed(db, change, undo):
    run(db, change)
    try:
        yield
    finally:
        run(db, undo)


def test_a_fresh_install_and_the_demo_are_clean(module_db, flights_db):
    assert succeeds("audit", "-d", module_db.dsn()).out == "No exposure found.\n"
    assert findings(flights_db) == []
    assert exposures_of_current_login(flights_db.analyst) == []


LEAKS = {
    "grant": ("GRANT SELECT ON visits TO ANA", "visits", '"Ana Lyst" can read public.visits, a source'),
    "public": ("GRANT SELECT ON visits TO PUBLIC", "visits", "every analyst (through PUBLIC) can read"),
    "all analysts": ("GRANT ALL ON visits TO overlook_analyst", "visits", "every analyst can read"),
    "column": ("GRANT SELECT (name) ON visits TO ANA", "visits", "can read public.visits"),
    "owner": ("ALTER TABLE visits OWNER TO ANA", "visits", "owns public.visits"),
    "groups": (
        "GRANT SELECT ON visits TO staff; GRANT staff TO team; GRANT team TO ANA",
        "visits",
        '"Ana Lyst" (through staff) can read',
    ),
    "another grantor": (
        "GRANT SELECT ON visits TO staff WITH GRANT OPTION; SET ROLE staff; GRANT SELECT ON visits TO ANA;"
        "RESET ROLE",
        "visits",
        "can read public.visits",
    ),
    "database owner": (
        "GRANT SELECT ON visits TO pg_database_owner;"
        "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I OWNER TO ANA', current_database()); END $$",
        "visits",
        "through pg_database_owner",
    ),
    "a curator's login": ("GRANT curator TO ANA", "visits", "(through curator) owns public.visits"),
    "partition": ("GRANT SELECT ON young TO ANA", "young", "public.young, a partition or child"),
    "parent": ("GRANT SELECT ON everything TO ANA", "everything", "public.everything, a parent table"),
    "view of a view": (
        'CREATE VIEW a AS TABLE young; CREATE VIEW "B b" AS TABLE a; GRANT SELECT ON "B b" TO ANA',
        '"B b"',
        'public."B b", a view of public.visits',
    ),
    "stored copy of a guarded view": (
        "CREATE VIEW a WITH (security_invoker = on) AS TABLE visits; CREATE MATERIALIZED VIEW m AS TABLE a;"
        "GRANT SELECT ON m TO ANA",
        "m",
        "public.m, a materialized view",
    ),
    "stored copy of the quantized view": (
        "CREATE MATERIALIZED VIEW m AS TABLE overlook_quantized.visits; GRANT SELECT ON m TO ANA",
        "m",
        "public.m, a materialized view",
    ),
    "function": (
        "CREATE FUNCTION f() RETURNS SETOF text SECURITY DEFINER LANGUAGE sql "
        "AS 'SELECT name FROM public.visits'",
        "f()",
        "can call public.f(), which runs as postgres and reads public.visits",
    ),
    "parsed function": (
        "CREATE FUNCTION f() RETURNS text SECURITY DEFINER RETURN (SELECT min(name) FROM young)",
        "f()",
        "reads public.young",
    ),
    "row security that admits": (
        "ALTER TABLE visits ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON visits USING (age < 9);"
        "GRANT SELECT ON visits TO ANA",
        "visits",
        "can read public.visits",
    ),
    "row security bypassed": (
        "ALTER TABLE visits ENABLE ROW LEVEL SECURITY; ALTER ROLE ANA BYPASSRLS;"
        "GRANT SELECT ON visits TO ANA",
        "visits",
        "can read public.visits",
    ),
    "statistics": ("ANALYZE visits; GRANT SELECT ON pg_statistic TO ANA", "pg_statistic", "sample rows"),
    "read all data": ("GRANT pg_read_all_data TO ANA", "visits", "through pg_read_all_data"),
    "file function": (
        "GRANT EXECUTE ON FUNCTION pg_read_file(text) TO ANA",
        "pg_read_file('PG_VERSION')",
        "pg_read_file(text)",
    ),
    "view of the keys": (
        "CREATE VIEW k AS TABLE overlook_private.keys; GRANT SELECT ON k TO ANA",
        "k",
        "a view of overlook_private.keys",
    ),
    "role from another grantor": (
        "GRANT SELECT ON visits TO staff; GRANT staff TO team WITH ADMIN OPTION;"
        "SET ROLE team; GRANT staff TO ANA; RESET ROLE",
        "visits",
        "(through staff) can read",
    ),
    "role from two grantors": (
        "GRANT pg_read_all_data TO ANA; GRANT pg_read_all_data TO team WITH ADMIN OPTION;"
        "SET ROLE team; GRANT pg_read_all_data TO ANA; RESET ROLE",
        "visits",
        "through pg_read_all_data",
    ),
    "role that she passed on": (
        "GRANT pg_read_all_data TO ANA WITH ADMIN OPTION; SET ROLE ANA; GRANT pg_read_all_data TO team;"
        "RESET ROLE",
        "visits",
        "through pg_read_all_data",
    ),
    "function from another grantor": (
        "CREATE FUNCTION f() RETURNS text SECURITY DEFINER RETURN (SELECT min(name) FROM young);"
        "REVOKE ALL ON FUNCTION f FROM PUBLIC; GRANT ALL ON FUNCTION f TO team WITH GRANT OPTION;"
        "SET ROLE team; GRANT ALL ON FUNCTION f TO ANA; RESET ROLE",
        "f()",
        "reads public.young",
    ),
    "file function from another grantor": (
        "GRANT ALL ON FUNCTION pg_read_file(text) TO team WITH GRANT OPTION;"
        "SET ROLE team; GRANT ALL ON FUNCTION pg_read_file(text) TO ANA; RESET ROLE",
        "pg_read_file('PG_VERSION')",
        "pg_read_file(text)",
    ),
    "internal role": ("GRANT overlook_owner TO ANA", "overlook_private.keys", "every key and true count"),
}


@pytest.mark.parametrize(("change", "readable", "problem"), LEAKS.values(), ids=LEAKS)
def test_a_leak_is_found_and_its_fix_closes_it(db, change, readable, problem):
    run(db, change)
    assert can_run(db.ana, f"SELECT FROM {readable}")
    assert problem.replace("every analyst", "").strip() in "\n".join(exposures_of_current_login(db.ana))
    assert_found_and_fixed(db, problem)
    assert not can_run(db.ana, f"SELECT FROM {readable}")
    assert exposures_of_current_login(db.ana) == []


POWERS = {
    "set role": (
        "ALTER ROLE team NOINHERIT; GRANT SELECT ON visits TO staff; GRANT staff TO team; GRANT team TO ANA",
        "through staff",
    ),
    "superuser by set role": ("ALTER ROLE team SUPERUSER; GRANT team TO ANA", "as a superuser"),
    "replication": ("ALTER ROLE ANA REPLICATION", "REPLICATION"),
    "read files": ("GRANT pg_read_server_files TO ANA", "pg_read_server_files"),
    "write files": ("GRANT pg_write_server_files TO ANA", "pg_write_server_files"),
    "programs": ("GRANT pg_execute_server_program TO team; GRANT team TO ANA", "pg_execute_server_program"),
    "write all data": ("GRANT pg_write_all_data TO ANA; ALTER ROLE ANA BYPASSRLS", "can replace keys"),
    "scanner": ("GRANT overlook_scanner TO ANA", "every virtual source"),
    "trigger": ("GRANT TRIGGER ON young TO ANA", "copy with a trigger"),
    "references": ("GRANT REFERENCES (name) ON visits TO ANA", "probe with a foreign key"),
    "trusted python": ("UPDATE pg_language SET lanpltrusted = true WHERE lanname = 'plpython3u'", "any code"),
    "grant on keys": ("GRANT SELECT ON overlook_private.keys TO ANA", "has SELECT on overlook_private.keys"),
    "grant on code": ("GRANT UPDATE (source) ON overlook_private.code TO PUBLIC", "overlook_private.code"),
    "schema's owner": ("ALTER SCHEMA overlook OWNER TO ANA", "add objects to the schema overlook"),
    "schema": ("GRANT CREATE ON SCHEMA overlook TO ANA", "add objects to the schema overlook"),
    "schema from another grantor": (
        "GRANT CREATE ON SCHEMA overlook TO team WITH GRANT OPTION;"
        "SET ROLE team; GRANT CREATE ON SCHEMA overlook TO ANA; RESET ROLE",
        "add objects to the schema overlook",
    ),
}


@pytest.mark.parametrize(("change", "problem"), POWERS.values(), ids=POWERS)
def test_a_dangerous_right_is_found_and_its_fix_removes_it(db, change, problem):
    run(db, change)
    assert problem in "\n".join(exposures_of_current_login(db.ana))
    assert_found_and_fixed(db, problem)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("ALTER TABLE overlook_private.keys DISABLE ROW LEVEL SECURITY", "off on overlook_private.keys"),
        ("CREATE POLICY open ON overlook_private.counts USING (true)", "opens overlook_private.counts"),
        ("GRANT SELECT ON overlook_private.counts TO curator", "curator has SELECT"),
        ("ALTER ROLE team LOGIN; GRANT overlook_owner TO team", "team (through overlook_owner)"),
    ],
)
def test_a_breach_of_the_private_schema_is_found_whoever_gains(db, change, problem):
    run(db, change)
    assert_found_and_fixed(db, problem)


def test_an_analyst_who_is_a_superuser_is_an_exposure(db):
    run(db, "ALTER ROLE ANA SUPERUSER")
    assert problems(db) == 'the analyst "Ana Lyst" is a superuser, and can read every source and key'


def test_a_fix_takes_nothing_from_the_curator(db):
    run(db, "GRANT curator TO ANA")
    grantor = " GRANTED BY postgres" if major(db) >= 16 else ""
    assert {each["fix"] for each in findings(db)} == {f'REVOKE curator FROM "Ana Lyst"{grantor};'}


def test_createrole_is_an_exposure_where_it_can_join_any_role(db):
    run(db, "ALTER ROLE ANA CREATEROLE")
    if major(db) < 16:
        assert_found_and_fixed(db, "CREATEROLE")
    assert findings(db) == []
    assert not can_run(db.ana, "GRANT overlook_owner TO CURRENT_USER")


@pytest.mark.parametrize(
    ("options", "way_in"),
    [
        ("INHERIT FALSE, SET FALSE", None),
        ("INHERIT TRUE, SET FALSE", "SELECT"),
        ("INHERIT FALSE, SET TRUE", "SET ROLE staff"),
        ("INHERIT FALSE, SET FALSE, ADMIN TRUE", "GRANT staff TO CURRENT_USER WITH INHERIT TRUE"),
    ],
)
def test_a_membership_counts_only_if_its_options_give_a_way_in(db, options, way_in):
    needs(db, 16)
    run(db, f"GRANT SELECT ON visits TO staff; GRANT staff TO ANA WITH {options}")
    if way_in:
        assert "(through staff) can read" in problems(db)
        db.ana.execute(way_in)
        assert can_run(db.ana, "SELECT FROM visits")
        assert_found_and_fixed(db, "(through staff) can read")
    assert findings(db) == exposures_of_current_login(db.ana) == []
    assert not can_run(db.ana, "SET ROLE staff")
    assert not can_run(db.ana, "SELECT FROM visits")


def test_the_right_to_give_a_title_is_not_the_title(db):
    needs(db, 16)
    manager = db.create_login("manager", "pg_read_all_data")
    run(db, "ALTER ROLE manager CREATEROLE")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        manager.execute("GRANT overlook_analyst TO team")
    run(db, "GRANT overlook_analyst TO manager WITH ADMIN OPTION, INHERIT FALSE, SET FALSE")
    manager.execute("GRANT overlook_analyst TO team; REVOKE overlook_analyst FROM team")
    assert findings(db) == []
    run(db, "GRANT overlook_curator TO ANA WITH INHERIT FALSE, SET FALSE; GRANT SELECT ON visits TO ANA")
    assert_found_and_fixed(db, "can read public.visits")


def test_pg_maintain_can_fill_a_view_that_was_harmless_while_empty(db):
    needs(db, 17)
    run(db, "CREATE MATERIALIZED VIEW m AS TABLE overlook_quantized.visits WITH NO DATA")
    run(db, "GRANT SELECT ON m TO ANA; GRANT MAINTAIN ON visits TO ANA")
    assert findings(db) == []
    assert "has MAINTAIN on public.visits" in problems(db, "note")
    run(db, "GRANT pg_maintain TO ANA")
    assert "pg_maintain" in "".join(exposures_of_current_login(db.ana))
    assert "pg_maintain" in problems(db)
    db.ana.execute("REFRESH MATERIALIZED VIEW m")
    assert can_run(db.ana, "SELECT FROM m")
    assert_found_and_fixed(db, "pg_maintain")


def test_an_internal_role_must_not_log_in(db):
    with shared_role_changed(db, "ALTER ROLE overlook_owner LOGIN", "ALTER ROLE overlook_owner NOLOGIN"):
        assert_found_and_fixed(db, "overlook_owner has LOGIN")


HARMLESS = {
    "curator": "GRANT overlook_curator TO ANA; GRANT SELECT ON visits TO ANA",
    "administrator": "ALTER ROLE ANA SUPERUSER; REVOKE overlook_analyst FROM ANA",
    "no analyst": "GRANT SELECT ON visits TO outsider",
    "sibling partition": "GRANT SELECT ON others TO ANA",
    "bypassrls alone": "ALTER ROLE ANA BYPASSRLS",
    "guarded view": "CREATE VIEW a WITH (security_invoker) AS TABLE visits; CREATE VIEW b AS TABLE a;"
    "GRANT SELECT ON a, b TO ANA",
    "her own view": "CREATE VIEW a AS TABLE visits; ALTER VIEW a OWNER TO ANA",
    "quantized view": "GRANT USAGE ON SCHEMA overlook_quantized TO ANA;"
    "GRANT SELECT ON overlook_quantized.visits TO ANA",
    "copy of noisy counts": "CREATE MATERIALIZED VIEW m AS TABLE overlook_views.visits_by_age;"
    "GRANT SELECT ON m TO ANA",
    "another database's analyst": "GRANT SELECT ON visits TO ANA; DO $$ BEGIN EXECUTE "
    "format('REVOKE CONNECT ON DATABASE %I FROM PUBLIC', current_database()); END $$",
}


@pytest.mark.parametrize("change", HARMLESS.values(), ids=HARMLESS)
def test_what_exposes_nothing_passes(db, change):
    run(db, change)
    assert findings(db) == []


def test_the_views_that_pass_really_show_no_row(db):
    for name in ("guarded view", "quantized view"):
        run(db, HARMLESS[name])
    assert not any(can_run(db.ana, f"SELECT FROM {view}") for view in ("a", "b", "overlook_quantized.visits"))


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (
            "SELECT",
            'this database ("Ana Lyst", analyst, outsider) can see the number of rows of public.visits',
        ),
        ("GRANT overlook_curator TO ANA", "both an analyst and a curator"),
        ("GRANT pg_write_all_data TO ANA", "can write to every source"),
        ("GRANT pg_monitor TO ANA", "other sessions' statements"),
        ("GRANT DELETE ON visits TO ANA", "can write to public.visits"),
        (
            "ALTER TABLE visits ENABLE ROW LEVEL SECURITY; GRANT SELECT ON visits TO ANA",
            "only row-level security",
        ),
        ("CREATE FUNCTION f() RETURNS int SECURITY DEFINER RETURN 1", "could read"),
        ("ALTER ROLE team LOGIN REPLICATION", "team can reach every source or key"),
        ("CREATE PUBLICATION p FOR TABLE young", "sends the rows of public.young"),
    ],
)
def test_what_deserves_a_look_is_noted_without_failing(db, change, note):
    run(db, change)
    assert note in problems(db, "note")
    assert findings(db) == []


def test_inheritance_and_the_tables_under_a_source_view_carry_its_rows(db):
    db.curator.execute("""
        CREATE TABLE base (age int); CREATE TABLE labels (name text);
        CREATE TABLE child () INHERITS (base, labels);
        CREATE VIEW adults AS SELECT * FROM base WHERE age >= 18""")
    db.publish("adults", "adults", POLICY)
    run(db, "GRANT SELECT ON base, labels, child TO ANA")
    assert [each["problem"].split(" can read ")[1] for each in findings(db)] == [
        "public.base, which public.adults is built on",
        "public.child, which public.adults is built on",
        "public.labels, a parent table of public.adults",
    ]


def test_foreign_tables_and_their_servers_carry_rows(db):
    """A wrapper without a handler, so that nothing connects anywhere."""
    run(
        db,
        f"""
        CREATE FOREIGN DATA WRAPPER inert;
        CREATE SERVER shard FOREIGN DATA WRAPPER inert OPTIONS (dbname 'elsewhere');
        CREATE SERVER back FOREIGN DATA WRAPPER inert OPTIONS (dbname '{db.name}');
        CREATE FOREIGN TABLE far PARTITION OF visits FOR VALUES FROM (90) TO (100) SERVER shard;
        CREATE FOREIGN TABLE twin (age int) SERVER shard OPTIONS (table_name 'far');
        CREATE FOREIGN TABLE unrelated (age int) SERVER shard;
        CREATE FOREIGN TABLE loop (age int) SERVER back OPTIONS (table_name 'young');
        GRANT SELECT ON twin, unrelated, loop TO ANA; GRANT USAGE ON FOREIGN SERVER shard TO ANA;
        GRANT USAGE ON FOREIGN SERVER shard TO team WITH GRANT OPTION;
        SET ROLE team; GRANT USAGE ON FOREIGN SERVER shard TO ANA; RESET ROLE""",
    )
    found = problems(db)
    assert "public.twin, a foreign table" in found
    assert "public.loop, a foreign table" in found
    assert "unrelated" not in found
    assert "on another server" in problems(db, "note")
    assert_found_and_fixed(db, "can make foreign tables on shard")


@pytest.mark.parametrize(
    "scope",
    ["ALL TABLES", "TABLES IN SCHEMA public, overlook_private", "TABLE others, overlook_private.keys"],
)
def test_a_publication_of_the_keys_is_an_exposure(db, scope):
    run(db, f"CREATE PUBLICATION feed FOR {scope}")
    assert_found_and_fixed(db, "overlook_private.keys to its subscribers")
    assert db.admin.execute("SELECT FROM pg_publication_tables WHERE tablename = 'others'").rowcount == 1


def test_changed_code_is_found_and_installing_again_fixes_it(db):
    run(db, "UPDATE overlook_private.code SET source = source || '#' WHERE module LIKE '%noise'")
    assert "noise" in problems(db)
    succeeds("install", "-d", db.dsn())
    assert findings(db) == []


def test_a_curator_audits_everything_but_the_code(db):
    run(db, "GRANT SELECT ON visits TO ANA")
    assert "can read public.visits" in problems(db, role="curator")
    assert "code was not compared" in problems(db, "note", role="curator")


def test_a_virtual_release_and_a_dropped_source_are_clean(db):
    db.curator.execute("CREATE TABLE frozen (age int); DROP TABLE everything")
    db.publish("frozen", "frozen", POLICY | {"storage": "virtual"})
    assert findings(db) == []


def test_a_login_is_judged_by_its_rights_and_not_by_its_title(db):
    assert "curator owns public.visits, a source" in exposures_of_current_login(db.curator)
    db.admin.execute("SET ROLE analyst")
    assert "superuser" in exposures_of_current_login(db.admin)[0]


def test_the_report_gives_each_exposure_its_fix(db):
    run(db, "GRANT SELECT ON visits TO ANA")
    outcome = attempt("audit", "-d", db.dsn())
    assert outcome.out.splitlines()[:2] == [
        'Exposure: "Ana Lyst" can read public.visits, a source',
        '  Fix: REVOKE SELECT ON public.visits FROM "Ana Lyst";',
    ]
    assert (outcome.status, "No exposure" in outcome.out) == (EXPOSED, False)
