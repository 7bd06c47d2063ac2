"""`overlook attach`: a server of one's own publishes a table of a server that has nothing installed."""

import subprocess
from contextlib import ExitStack

import pytest
from psycopg import sql
from psycopg.conninfo import make_conninfo

from overlook_pg import Client
from overlook_pg.audit import audit
from tests.cli.running import attempt, fails, in_terminal, succeeds
from tests.client.pgbouncer import pgbouncer
from tests.server.helpers import DIGITS, EXACT, column, counts, refused, rows, value, wait_until
from tests.support.clusters import local_cluster

SECRET = "hunter2"
PASSWORD = f"it's {SECRET} \\ %s $$ é"
ROWS = 7321
TELLS_ALL = {
    "shared_preload_libraries": "auto_explain,pg_stat_statements",
    "log_statement": "all",
    "log_transaction_sample_rate": 1,
    "log_parameter_max_length_on_error": -1,
    "log_error_verbosity": "verbose",
    "auto_explain.log_min_duration": 0,
    "auto_explain.log_nested_statements": "on",
    "auto_explain.log_verbose": "on",
    "pg_stat_statements.track": "all",
}
ODD = '"Sales.EU"."Été\'s ""100%s"" {0}"'
FAR_SIDE = f"""
    CREATE SCHEMA shop; CREATE SCHEMA "Sales.EU"; CREATE SCHEMA types; CREATE EXTENSION citext SCHEMA types;
    CREATE TYPE types.mood AS ENUM ('sad', 'it''s ok', 'glad');
    CREATE DOMAIN types.feeling AS types.mood;
    CREATE DOMAIN types.cents AS numeric(5, 2) CHECK (VALUE >= 0);
    CREATE DOMAIN types.price AS types.cents;
    CREATE DOMAIN types.path AS int[];
    CREATE TYPE types.pair AS (a int, b text);
    CREATE TYPE types.span AS RANGE (subtype = float8);
    CREATE COLLATION types.any_case (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
    CREATE TABLE shop.orders (
        gone int, x int, mood types.mood, feeling types.feeling, price types.price, moods types.feeling[],
        prices types.price[], paths types.path[], pair types.pair, span types.span, email types.citext,
        name text COLLATE types.any_case, home regclass, code varchar(3));
    ALTER TABLE shop.orders DROP gone;
    INSERT INTO shop.orders
    SELECT n % 10, mood, mood, n % 2, ARRAY[mood], ARRAY[1.5], ARRAY['{{1}}'::types.path],
           (n % 2, 'b')::types.pair, '[1,2)', word, word, 'shop.orders', 'abc'
    FROM generate_series(1, {ROWS}) AS n, LATERAL (
        SELECT (enum_range(NULL::types.mood))[least(n, 3)] AS mood,
               (ARRAY['ann', 'Ann'])[n % 2 + 1] AS word) AS made;
    CREATE VIEW {ODD} AS SELECT x AS "Größe ""%s"" {{}}" FROM shop.orders;
    CREATE TABLE shop.staff AS SELECT 1 AS x, 2 AS salary;
    CREATE TABLE shop.closed (x int);
    GRANT USAGE ON SCHEMA shop, "Sales.EU" TO reader;
    GRANT SELECT ON shop.orders, {ODD} TO reader; GRANT SELECT (x) ON shop.staff TO reader;
    ALTER TABLE shop.staff ENABLE ROW LEVEL SECURITY;
    ALTER ROLE reader SET default_transaction_read_only = on"""


@pytest.fixture(scope="module")
def clusters():
    with ExitStack() as stack:
        yield [stack.enter_context(local_cluster(settings)) for settings in (TELLS_ALL, None)]


@pytest.fixture(scope="module")
def far(clusters):
    far = clusters[1].database()
    far.admin.execute(sql.SQL("CREATE ROLE reader LOGIN PASSWORD {}").format(PASSWORD))
    far.admin.execute(FAR_SIDE)
    yield far
    far.close()


@pytest.fixture(scope="module")
def reader(far):
    return make_conninfo(far.dsn("reader"), password=PASSWORD)


@pytest.fixture(scope="module")
def db(clusters, reader):
    db = clusters[0].database().install()
    db.admin.execute(
        "CREATE EXTENSION pg_stat_statements;"
        "ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO analyst"
    )
    succeeds("attach", reader, "shop.orders", "--curator", "curator", "-d", db.dsn())
    db.curator.execute("SELECT overlook.set_budget('orders', 1e9)")
    db.publish("orders", "orders", {"epsilon": 1, "columns": {"x": DIGITS}})
    yield db
    db.close()


@pytest.fixture
def attach(db, reader):
    def run(*arguments, dsn=reader, expect=succeeds):
        outcome = expect("attach", dsn, *arguments, "-d", db.dsn())
        assert SECRET not in str(outcome)
        return outcome

    return run


def types_of(db, table):
    query = r"""SELECT attname,
                       regexp_replace(format_type(atttypid, atttypmod), '^.*\.|_[0-9a-f]{12}', '', 'g')
                FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped"""
    return dict(rows(db.admin, query, table))


def test_every_type_arrives(db):
    assert types_of(db, "orders") == {
        "x": "integer",
        "mood": "mood",
        "feeling": "mood",
        "price": "numeric(5,2)",
        "moods": "mood[]",
        "prices": "numeric(5,2)[]",
        "name": "text",
        "code": "character varying(3)",
    } | dict.fromkeys(["paths", "pair", "span", "email", "home"], "far_text")
    assert value(db.curator, "SELECT orders::text FROM orders WHERE mood = 'sad'") == (
        '(1,sad,sad,1.00,{sad},{1.50},"{""{1}""}","(1,b)","[1,2)",Ann,Ann,shop.orders,abc)'
    )


def test_the_counts_are_those_of_the_far_rows(db):
    columns = {
        "feeling": {"values": ["sad", "it's ok", "glad"]},
        "price": {"min": 0, "max": 1, "step": 1},
        "pair": {"values": ["(0,b)", "(1,b)"]},
        "email": {"values": ["ann", "Ann"]},
    }
    distinct = [{"column": name} for name in ("moods", "span", "pair")]
    db.publish("typed", "orders", {"epsilon": EXACT, "columns": columns, "distinct": distinct})
    client = Client(db.analyst)
    assert counts(db.analyst, "typed", "feeling") == [1, 1, ROWS - 2]
    for name in ("price", "pair", "email"):
        assert counts(db.analyst, "typed", name) == [ROWS // 2, ROWS // 2 + 1]
    assert [client.distinct_count("typed", each["column"]).value for each in distinct] == [3, 1, 2]
    assert client.sql("SELECT count(*) FROM typed WHERE feeling < 'glad'").rows[0][0] == 2
    assert "it's ok" in succeeds("policy", "init", "orders", "-d", db.dsn("curator")).out


@pytest.mark.parametrize("person", ["email", "name"])
def test_two_spellings_of_one_person_share_the_cap(db, person):
    unit = {"column": person, "max_rows": 3}
    db.publish(person, "orders", {"epsilon": EXACT, "columns": {"x": DIGITS}, "privacy_unit": unit})
    assert sum(counts(db.analyst, person)) == 3


@pytest.mark.parametrize(
    ("arguments", "table"),
    [
        ([], ODD.partition('".')[2]),
        (["--as", "New.Place"], "new.place"),
        (["--as", "Two words"], '"Two words"'),
    ],
)
def test_odd_names(db, attach, arguments, table):
    assert table in attach(ODD, *arguments, "--curator", "curator").out
    assert value(db.curator, f'SELECT max("Größe ""%s"" {{}}") FROM {table}') == 9


def test_only_the_curator_reads_and_nobody_writes(db):
    for connection in (db.analyst, db.outsider):
        with refused("42501"):
            connection.execute("EXPLAIN TABLE orders")
    with refused("55000", "does not allow"):
        db.admin.execute("DELETE FROM orders")
    server = value(db.admin, "SELECT srvname FROM pg_foreign_server WHERE srvname LIKE 'overlook_orders%'")
    with refused("42501", "foreign server"):
        db.curator.execute(f"CREATE FOREIGN TABLE another (x int) SERVER {server}")
    assert [finding for finding in audit(db.admin) if finding.is_exposure] == []


def test_no_catalog_here_knows_the_row_count(db):
    db.admin.execute("VACUUM ANALYZE")
    db.curator.execute("ANALYZE orders")  # skipped: the curator does not own it
    known = """SELECT reltuples, relpages, pg_relation_size(oid), pg_stat_get_live_tuples(oid),
                      pg_stat_get_tuples_returned(oid) FROM pg_class WHERE oid = 'orders'::regclass"""
    assert rows(db.analyst, known) == [(-1, 0, 0, 0, 0)]
    assert not any("public.orders" in each.problem for each in audit(db.admin) if each.kind == "row count")


def test_the_far_server_is_left_as_it_was(db, far):
    assert column(far.admin, "SELECT extname FROM pg_extension ORDER BY 1") == ["citext", "plpgsql"]
    db.curator.execute("SELECT FROM orders LIMIT 1")
    wait_until(lambda: not rows(far.admin, "SELECT FROM pg_stat_activity WHERE usename = 'reader'"))


def test_a_login_may_come_from_files_or_need_no_password(db, far, clusters, attach, tmp_path, monkeypatch):
    escaped, port = PASSWORD.replace("\\", "\\\\"), clusters[1].port
    (tmp_path / "passwords").touch(0o600)
    (tmp_path / "passwords").write_text(f"*:{port}:*:reader:{escaped}\n", encoding="utf-8")
    (tmp_path / "services").write_text(f"[shop]\nhost=127.0.0.1\nport={port}\nuser=reader\ndbname=postgres\n")
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    monkeypatch.setenv("PGPASSFILE", str(tmp_path / "passwords"))
    attach("shop.orders", "--as", "filed", "--curator", "curator", dsn="service=shop")
    monkeypatch.setenv("PGPASSWORD", "for the server here")
    far.server.create_login("trusted", "reader")
    rules = clusters[1].data / "pg_hba.conf"
    rules.write_text("host all trusted 127.0.0.1/32 trust\n" + rules.read_text())
    far.admin.execute("SELECT pg_reload_conf()")
    trusted = make_conninfo(host="127.0.0.1", port=port, user="trusted", dbname="postgres")
    attach("shop.orders", "--as", "trusted", "--curator", "curator", dsn=trusted)
    assert [value(db.curator, f"SELECT count(*) FROM {name}") for name in ("filed", "trusted")] == [ROWS] * 2
    assert "server here" not in str(rows(db.admin, "TABLE pg_user_mappings"))


def test_what_the_far_login_cannot_see_is_named(db, attach):
    said = attach("shop.staff").err
    assert all(words in said for words in ('"salary"', "row-level security", "--curator"))
    assert types_of(db, "staff") == {"x": "integer"}
    with refused("42501"):
        db.curator.execute("TABLE staff")
    assert "also attached as public.staff" in attach("shop.staff", "--as", "twin").err


def test_attaching_again_follows_the_far_table_and_keeps_the_rest(db, far, attach):
    far.admin.execute("""
        CREATE TYPE size AS ENUM ('S', 'L');
        CREATE TABLE shirts AS SELECT 'S'::size AS size, 1 AS x, 1 AS old;
        GRANT SELECT ON shirts TO reader""")
    attach("shirts", "--curator", "curator")
    db.curator.execute("CREATE VIEW mine AS SELECT x FROM shirts; SELECT overlook.set_budget('shirts', 1e9)")
    db.publish("before", "shirts", {"epsilon": EXACT, "columns": {"size": {"values": ["S", "L"]}}})
    budgets = rows(db.curator, "TABLE overlook.budgets")
    far.admin.execute("""
        ALTER TYPE size ADD VALUE 'M' BEFORE 'L'; ALTER TYPE size RENAME VALUE 'S' TO 'small';
        ALTER TABLE shirts DROP old, ADD new date""")
    far.admin.execute("INSERT INTO shirts VALUES ('M')")
    assert "`overlook attach` again" in fails("preview", "shirts", "--columns=size", "-d", db.dsn("curator"))
    for _ in range(2):
        attach("shirts")
    assert types_of(db, "shirts") == {"size": "size", "x": "integer", "new": "date"}
    assert rows(db.curator, "TABLE overlook.budgets") == budgets
    db.publish("after", "shirts", {"epsilon": EXACT, "columns": {"size": {"values": ["small", "M", "L"]}}})
    assert (counts(db.analyst, "before", "size"), counts(db.analyst, "after", "size")) == ([1, 0], [1, 1, 0])
    server = value(db.admin, "SELECT srvname FROM pg_foreign_server WHERE srvname ~ 'shirts'")
    db.admin.execute(f"DROP SERVER {server} CASCADE")
    assert column(db.analyst, "SELECT count FROM overlook_views.after_by_size WHERE size = 'M'") == [1]


def test_a_new_password_is_asked_for_and_serves_every_table_of_the_login(db, far, attach):
    far.admin.execute("CREATE ROLE second LOGIN PASSWORD 'old' IN ROLE reader")
    login = make_conninfo(far.dsn("second"), password="")
    for name in ("one", "two"):
        attach("shop.orders", "--as", name, "--curator", "curator", dsn=f"{login} password=old")
    far.admin.execute(f"ALTER ROLE second PASSWORD '{SECRET}'")
    status, screen = in_terminal(
        "attach", login, "shop.orders", "--as", "one", "-d", db.dsn(), prompt="Password", typed=f"{SECRET}\n"
    )
    assert (status, SECRET in screen) == (0, False), screen
    assert value(db.curator, "SELECT count(*) FROM two") == value(db.curator, "SELECT count(*) FROM orders")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["shop.absent"], "there is no table"),
        (["shop.closed"], "may read no column"),
        (["shop.staff", "--as", "orders"], "already exists"),
        (["shop.staff", "--as", "overlook_private.staff"], "reserved"),
        (["shop.staff", "--as", "x" * 64], "not a name"),
        (["shop.staff", "--as", "a.b.c"], "not a name"),
        (["shop.staff", "--as", "fresh", "--curator", "analyst"], "not a curator"),
        (["shop.staff", "--as", "fresh", "--curator", "nobody"], "no role"),
        (["user=reader", f"password={SECRET}", "orders"], "in quotes"),
        ([f"postgresql://reader:{SECRET}@127.0.0.1/shop"], "in quotes"),
    ],
)
def test_a_refusal_changes_nothing(db, attach, arguments, message):
    servers = rows(db.admin, "TABLE pg_foreign_server")
    assert message in attach(*arguments, expect=fails)
    assert rows(db.admin, "TABLE pg_foreign_server") == servers


@pytest.mark.parametrize(
    "dsn",
    [
        "host=127.0.0.1 port={port} user=reader password=wrong{secret}",
        "host=127.0.0.1 port={port} user=reader password=two {secret}",
        "host=127.0.0.1 port={port} user=reader password='{secret}",
        "postgresql://reader:%{secret}@127.0.0.1:{port}/postgres",
        "postgresql://reader:a@{secret}@127.0.0.1:{port}/postgres",
        "postgresql://reader:{secret}/a@127.0.0.1:{port}/postgres",
        "postgresql://reader:a/b?{secret}@127.0.0.1:{port}/postgres",
        "jdbc:postgresql://127.0.0.1:{port}/postgres?user=reader&password={secret}",
        "mysql://reader:{secret}@127.0.0.1:{port}/postgres",
        "reader:{secret}@127.0.0.1:{port}/postgres",
    ],
)
def test_a_mistyped_dsn_is_not_repeated(attach, clusters, dsn):
    said = attach("shop.orders", dsn=dsn.format(port=clusters[1].port, secret=SECRET), expect=fails)
    assert ("authentication failed" if "wrong" in dsn else "not a valid connection string") in said


def test_a_superuser_must_do_it(db, reader):
    assert "superuser" in fails("attach", reader, "shop.orders", "-d", db.dsn("curator"))


def test_a_login_that_works_only_from_the_command_is_refused(db, attach):
    db.admin.execute("""
        CREATE FUNCTION misdirect() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            UPDATE pg_foreign_server SET srvoptions = srvoptions || '{dbname=absent}'
            WHERE srvname ~ 'astray';
        END $$;
        CREATE EVENT TRIGGER misdirect ON ddl_command_end WHEN TAG IN ('CREATE USER MAPPING')
            EXECUTE FUNCTION misdirect()""")
    said = attach("shop.orders", "--as", "astray", expect=fails)
    db.admin.execute("DROP FUNCTION misdirect CASCADE")
    assert "your own PostgreSQL cannot" in said
    assert value(db.admin, "SELECT to_regclass('astray')") is None


def test_a_far_pooler_must_give_each_client_its_own_session(clusters, far, attach):
    far.server.create_login("pooled", "reader")
    with pgbouncer(clusters[1], "session", ["pooled"]) as dsn:
        attach("shop.orders", "--as", "by_session", dsn=dsn("pooled"))
    with pgbouncer(clusters[1], "transaction", ["pooled"]) as dsn:
        assert "transaction mode" in attach("shop.orders", "--as", "shared", dsn=dsn("pooled"), expect=fails)


def test_the_password_is_in_no_log_and_no_view(db, clusters, attach, monkeypatch):
    db.admin.execute("""
        CREATE FUNCTION object() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            RAISE LOG 'seen'; RAISE WARNING 'seen'; RAISE 'refused';
        END $$;
        CREATE EVENT TRIGGER object ON ddl_command_end WHEN TAG IN ('CREATE USER MAPPING')
            EXECUTE FUNCTION object()""")
    monkeypatch.setenv("OVERLOOK_DEBUG", "1")
    with pytest.raises(Exception, match="could not be stored") as caught:
        attach("shop.orders", expect=attempt)
    db.admin.execute("DROP FUNCTION object CASCADE")
    assert SECRET not in str(caught.value.__cause__)

    assert SECRET in str(rows(db.admin, "TABLE pg_user_mappings"))
    for view in ("pg_user_mappings", "pg_foreign_server", "information_schema.user_mapping_options"):
        for connection in (db.curator, db.analyst):
            assert SECRET not in str(rows(connection, f"TABLE {view}"))
    assert SECRET not in str(rows(db.admin, "SELECT query FROM pg_stat_statements"))
    logs = "".join(cluster.log.read_text(errors="replace") for cluster in clusters)
    assert "CREATE FOREIGN TABLE" in logs
    assert SECRET not in logs


def test_a_curators_commands_work_on_it(db, tmp_path):
    policy, here = tmp_path / "policy.json", ["-d", db.dsn("curator")]
    succeeds("policy", "init", "orders", "--from-data", "-o", policy, *here)
    assert f"{ROWS - 2}" in succeeds("preview", "orders", "--policy", policy, "--column", "mood", *here).out


def test_a_restored_dump_reads_the_far_table(db, clusters):
    dump = subprocess.run([clusters[0].program("pg_dump"), "-Fc", db.dsn()], capture_output=True, check=True)
    with db.server.create_database("restored") as restored:
        # pg_restore sends the password in a statement, and another test searches this log for it.
        quiet = make_conninfo(
            restored.dsn(), options="-c log_min_messages=panic -c pg_stat_statements.track=none"
        )
        subprocess.run([clusters[0].program("pg_restore"), "-e", "-d", quiet], input=dump.stdout, check=True)
        assert value(restored.curator, "SELECT count(*) FROM orders WHERE mood = 'glad'") == ROWS - 2
