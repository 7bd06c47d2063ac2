"""Who can reach what. The walk fails on anything new until it is listed here."""

import psycopg
import pytest

from tests.server.helpers import column, counts, notices, publish_digits, refused, rows, value

PUBLIC = {
    *("schema overlook", "select installation", "execute _read_as_owner"),
    *(
        f"execute {name}"
        for name in [
            "quantize",
            "badic_decomposition",
            "laplace_noise",
            "_load",
            "_unit",
            "_quantize",
            "_unwrap",
            "_look_up",
        ]
    ),
}
ANALYST = PUBLIC | {
    *("schema overlook_views", "select history", "select closings"),
    *(
        f"select {name}"
        for name in ["releases", "columns", "measures", "synopses", "ledger", "budgets", "t_by_x", "v_by_x"]
    ),
    *(
        f"execute private_{name}"
        for name in ["histogram", "heatmap", "count", "null_count", "distinct_count"]
    ),
    *(f"execute private_{name}" for name in ["quantiles", "mean", "sum"]),
    *(
        f"execute {name}"
        for name in [
            "measure_buckets",
            "cells",
            "column_cells",
            "cell_margins",
            "margin",
            "weighted_margin",
            "_fits",
            "_histogram",
            "_lower_bounds",
            *("_pieces", "_estimates", "_few_enough", "_no_rows", "_instant", "_written", "_shifted"),
            "_ask",
            "_answer",
        ]
    ),
}
CURATOR = ANALYST | {
    *("schema overlook_quantized", "select t", "select v", "execute set_readers", "execute dependents"),
    *(
        f"execute {name}"
        for name in ["publish", "refresh", "set_budget", "retract", "check_policy", "preview", "preview_rows"]
    ),
    *("execute preview_measure", "execute preview_policy"),
    *(f"execute {name}" for name in ["_quantized_rows", "_curate", "_run", "_as_owner", "_refuse_write"]),
}
REACHABLE = """
    WITH ours AS (SELECT oid, nspname FROM pg_namespace WHERE nspname ~ '^overlook')
    SELECT 'schema ' || nspname FROM ours WHERE has_schema_privilege(%(role)s, oid, 'USAGE')
    UNION SELECT 'create ' || nspname FROM ours WHERE has_schema_privilege(%(role)s, oid, 'CREATE')
    UNION SELECT 'execute ' || proname FROM pg_proc WHERE has_function_privilege(%(role)s, oid, 'EXECUTE')
        AND (pronamespace IN (SELECT oid FROM ours) OR proname ~ '^private_')
    UNION SELECT what || ' ' || relname
        FROM pg_class, unnest('{select,insert,update,delete,truncate,references,trigger}'::text[]) AS what
        WHERE relnamespace IN (SELECT oid FROM ours) AND has_table_privilege(%(role)s, oid, what)
    UNION SELECT 'use ' || relname FROM pg_class WHERE relnamespace IN (SELECT oid FROM ours)
        AND CASE WHEN relkind = 'S' THEN has_sequence_privilege(%(role)s, oid, 'USAGE') END"""
FUNCTIONS = "FROM pg_proc WHERE (pronamespace::regnamespace::text ~ '^overlook' OR proname ~ '^private_')"


@pytest.mark.parametrize("permissive", [False, True])
def test_the_walk_of_the_catalogs(bare_db, installed_template, permissive):
    for kind in ["TABLES", "SEQUENCES", "FUNCTIONS", "TYPES", "SCHEMAS"] * permissive:
        bare_db.admin.execute(f"""ALTER DEFAULT PRIVILEGES FOR ROLE postgres, overlook_owner
                                  GRANT ALL ON {kind} TO PUBLIC, outsider, analyst, overlook_curator""")
    db = bare_db.install()
    publish_digits(db)
    publish_digits(db, "v", storage="virtual")
    for role, expected in {
        "public": PUBLIC,
        "outsider": PUBLIC,
        "analyst": ANALYST,
        "curator": CURATOR,
    }.items():
        assert {name for (name,) in db.admin.execute(REACHABLE, {"role": role})} == expected, role
    assert {name for (name,) in db.admin.execute(REACHABLE, {"role": "overlook_scanner"})} == PUBLIC | {
        "execute _run",
        "execute as_scanner",
    }


def test_nothing_runs_as_a_superuser_or_with_the_callers_search_path(db):
    definers = column(
        db.admin, f"SELECT DISTINCT proowner::regrole::text {FUNCTIONS} AND prosecdef ORDER BY 1"
    )
    assert definers == ["overlook_owner", "overlook_scanner"]
    unpinned = (
        f"SELECT proname {FUNCTIONS} "
        f"AND NOT 'search_path=pg_catalog, pg_temp' = ANY (coalesce(proconfig, '{{}}'))"
    )
    # These are inlined into functions that pin it.
    assert sorted(column(db.admin, unpinned)) == ["_ask", "_histogram"]
    assert not rows(
        db.admin,
        """SELECT FROM pg_roles WHERE rolname IN ('overlook_owner', 'overlook_scanner')
           AND (rolsuper OR rolcanlogin OR rolbypassrls OR oid IN (SELECT roleid FROM pg_auth_members))""",
    )


@pytest.fixture(scope="module")
def published(module_db):
    publish_digits(module_db, epsilon=1)
    publish_digits(module_db, "v", epsilon=1, storage="virtual")
    return module_db


@pytest.mark.parametrize(
    ("roles", "statement"),
    [
        ("analyst", "TABLE t"),
        ("analyst", "TABLE v"),
        ("analyst", "SELECT overlook.preview('t', '{}', 'x')"),
        ("analyst", "SELECT overlook.retract('t')"),
        ("analyst curator", "TABLE overlook_private.keys"),
        ("analyst curator", "TABLE overlook_private.counts"),
        ("analyst curator", "SELECT overlook_private.as_scanner()"),
        ("analyst curator", "SELECT overlook._as_owner()"),
        ("analyst curator outsider", "SELECT overlook._read_as_owner()"),
        ("curator", "SELECT overlook._unwrap(overlook._curate('repair', '{}'))"),
        ("analyst", "SELECT overlook.set_readers('t', NULL)"),
        ("analyst curator", "SET ROLE overlook_owner"),
        ("analyst curator", "DO LANGUAGE plpython3u 'pass'"),
        ("analyst curator", "DELETE FROM overlook.installation"),
        ("outsider", "SELECT private_count('t')"),
        ("outsider", "TABLE overlook.releases"),
    ],
)
def test_denied(published, roles, statement):
    for role in roles.split():
        with refused("42501"):
            getattr(published, role).execute(statement)


def test_the_internal_door_takes_no_other_request(published):
    for request, arguments in [
        ("publish", "{}"),
        ("histogram", "[]"),
        ("histogram", '{"column": {}}'),
        (None, None),
    ]:
        with pytest.raises(psycopg.Error) as caught:
            published.analyst.execute("SELECT overlook._ask(%s, 't', %s)", [request, arguments])
        assert caught.value.sqlstate.startswith("OV")
        assert "Traceback" not in str(caught.value)


def test_reading_or_writing_all_data_reaches_no_key_count_or_code(db):
    publish_digits(db, epsilon=1)
    db.admin.execute("ANALYZE")
    reader = db.create_login("reader", "pg_read_all_data", "pg_write_all_data")
    for table in column(db.admin, "SELECT tablename FROM pg_tables WHERE schemaname = 'overlook_private'"):
        assert not rows(reader, f"SELECT FROM overlook_private.{table}")
    assert reader.execute("UPDATE overlook_private.code SET source = ''").rowcount == 0
    with refused("42501"):
        reader.execute("UPDATE overlook.installation SET format = 9")
    key = value(db.admin, "SELECT key FROM overlook_private.keys")
    assert key.hex() not in str(rows(reader, "SELECT s::text FROM pg_statistic AS s"))
    toast = "SELECT reltoastrelid::regclass::text FROM pg_class WHERE oid = 'overlook_private.keys'::regclass"
    assert (name := value(db.admin, toast)) == "-" or not rows(reader, f"TABLE {name}")


def test_a_callers_objects_cannot_shadow_ours(published):
    expected, analyst = counts(published.analyst, "v"), published.connect("analyst")
    analyst.execute("""
        CREATE TEMP TABLE pg_class (); CREATE TEMP TABLE v (x int); CREATE TEMP TABLE releases ();
        CREATE DOMAIN pg_temp.int8 AS int CHECK (false); CREATE DOMAIN pg_temp.json AS int;
        CREATE DOMAIN pg_temp.bytea AS int; CREATE DOMAIN pg_temp.uuid AS int;
        SET search_path = pg_temp, public""")
    assert counts(analyst, "v") == expected


@pytest.mark.parametrize("release", ["t", "v"])
def test_no_plan_from_inside_reaches_the_caller(published, release):
    analyst = published.connect("analyst")
    analyst.execute("""SET client_min_messages = debug5; SET debug_print_plan = on;
                       SET debug_print_parse = on;
                       SET debug_print_rewritten = on; SET trace_sort = on; SET debug_pretty_print = off""")
    with notices(analyst) as said:
        counts(analyst, release)
    assert any("PLANNEDSTMT" in each for each in said), "the caller's own plan should have been printed"
    assert not [each for each in said if "SEQSCAN" in each or "INDEXSCAN" in each]


def test_no_setting_of_the_callers_changes_a_virtual_answer(published):
    expected, analyst = counts(published.analyst, "v"), published.connect("analyst")
    flip = """SELECT set_config(name, (NOT setting::bool)::text, false) FROM pg_settings
              WHERE context = 'user' AND vartype = 'bool' AND name !~ '^transaction_|exit_on_error'"""
    assert len(rows(analyst, flip)) > 30
    parallel = "force_parallel_mode" if analyst.info.server_version < 160000 else "debug_parallel_query"
    analyst.execute(
        f"SET work_mem = 64; SET {parallel} = on; SET jit_above_cost = 0; SET extra_float_digits = -15"
    )
    assert counts(analyst, "v") == expected


def test_the_catalogs_keep_working_for_analysts(published):
    tables = column(
        published.analyst, "SELECT table_name FROM information_schema.tables WHERE table_schema ~ 'overlook'"
    )
    assert {"t_by_x", "releases"} <= set(tables)
    assert "keys" not in tables
