import signal
import time
from decimal import Decimal

import pytest

from tests.cli.running import fails, in_terminal, start, succeeds


def ledger(db):
    return db.admin.execute("SELECT release, epsilon FROM overlook.ledger ORDER BY entry").fetchall()


def test_publish_shows_the_cost_and_spends_it(curator, policy_file):
    outcome = succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    assert "Total epsilon: 1.5" in outcome.err
    assert outcome.out == 'Published public.visits as the release "visits", for epsilon 1.5.\n'
    assert ledger(curator) == [("visits", Decimal("1.5"))]


def test_a_weak_epsilon_gets_one_warning(curator, policy_file):
    outcome = succeeds("publish", "visits", "--policy", policy_file(epsilon=50), "--yes", "--format=json")
    assert outcome.err.count("Warning: epsilon 50") == 1
    assert outcome.json() == [{"release": "visits", "source": "public.visits", "epsilon": 50}]


def test_without_a_terminal_nothing_is_published_or_retracted(curator, policy_file):
    assert "--yes" in fails("publish", "visits", "--policy", policy_file(), stdin=b"y\n")
    assert ledger(curator) == []
    succeeds("publish", "visits", "--policy", "-", "--yes", stdin=policy_file().read_bytes())
    assert "--yes" in fails("retract", "visits")
    succeeds("histogram", "visits", "age")


@pytest.mark.parametrize(("typed", "is_published"), [("y\n", True), ("\n", False), ("\x04", False)])
def test_a_terminal_is_asked_after_it_sees_the_cost(curator, policy_file, typed, is_published):
    status, screen = in_terminal("publish", "visits", "--policy", policy_file(), prompt="[y/N]", typed=typed)
    assert screen.index("Total epsilon: 1.5") < screen.index("[y/N]")
    assert (status == 0, bool(ledger(curator))) == (is_published, is_published)


def wait_until(db, query):
    deadline = time.monotonic() + 60
    while not db.admin.execute(query).fetchone()[0]:
        assert time.monotonic() < deadline, query
        time.sleep(0.02)


SLEEPERS = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'"


@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_cancels_the_publish_in_the_server(curator, policy_file, request_to_stop):
    curator.curator.execute("CREATE VIEW slow AS SELECT visits.* FROM visits, pg_sleep(600)")
    with start("publish", "slow", "--policy", policy_file(), "--yes") as process:
        wait_until(curator, f"SELECT EXISTS ({SLEEPERS})")
        process.send_signal(request_to_stop)
        said = process.communicate()[1].decode()
    assert (process.returncode, said.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in said
    wait_until(curator, f"SELECT NOT EXISTS ({SLEEPERS})")
    assert ledger(curator) == []


def test_a_killed_command_publishes_nothing(curator, policy_file):
    curator.curator.execute("CREATE VIEW held AS SELECT visits.* FROM visits, pg_advisory_xact_lock(1)")
    curator.admin.execute("SELECT pg_advisory_lock(1)")
    with start("publish", "held", "--policy", policy_file(), "--yes") as process:
        wait_until(
            curator, "SELECT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted)"
        )
        process.kill()
    curator.close()
    wait_until(curator, "SELECT count(*) = 1 FROM pg_stat_activity WHERE datname = current_database()")
    assert ledger(curator) == []


def test_a_second_release_needs_a_new_name_and_a_larger_budget(curator, policy_file):
    publish = ["publish", "visits", "--policy", policy_file(), "--yes"]
    assert "no budget yet" in succeeds("budget", "visits").out
    succeeds(*publish)
    assert "--name" in fails(*publish)
    assert "63 bytes" in fails(*publish, "--name", "é" * 32)
    assert "overlook budget public.visits --limit 3" in fails(*publish, "--name", "again")
    assert "budget 3.1, spent 1.5, remaining 1.6" in succeeds("budget", "visits", "--limit", "3.1").out
    assert "0.1 left" in succeeds(*publish, "--name", "again").err
    assert succeeds("budget", "visits", "--format", "json").json() == [
        {
            "source": "public.visits",
            "budget": Decimal("3.1"),
            "spent": 3,
            "remaining": Decimal("0.1"),
            "delta_spent": 0,
            "pool": None,
        }
    ]


def test_the_ledger_and_the_status_show_delta(curator, policy_file):
    succeeds("budget", "visits", "--limit", "5")
    for name, delta in {"one": 1e-6, "two": 2e-7, "pure": None}.items():
        succeeds("publish", "visits", "--policy", policy_file(delta=delta), "--name", name, "--yes")
    out = succeeds("budget", "visits").out
    assert "delta adds up to 1.2e-6" in out
    assert [line.split()[2] for line in out.splitlines()[5:8]] == ["1e-6", "2e-7", "0"]
    assert succeeds("status").out.splitlines()[-1].split()[:4] == ["two", "public.visits", "1.5", "2e-7"]
    assert [row["delta"] for row in succeeds("status", "--format=csv").csv()] == [
        "0.000001",
        "0",
        "0.0000002",
    ]
    assert "epsilon 1.5 and delta 1e-6 stays spent" in succeeds("retract", "one", "--yes").out


def test_the_tables_of_a_pool_share_one_budget(curator, policy_file):
    curator.curator.execute("CREATE TABLE stays AS TABLE visits")
    assert "--limit" in fails("budget", "visits", "--pool", "patients")
    succeeds("budget", "visits", "--pool", "patients", "--limit", "2")
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    out = succeeds("budget", "stays", "--pool", "patients").out
    assert 'The pool "patients" (public.stays, public.visits): budget 2, spent 1.5, remaining 0.5.' in out
    assert out.splitlines()[4].split()[:6] == ["visits", "public.visits", "1.5", "0", "one", "row"]
    assert "0.5 left" in fails("publish", "stays", "--policy", policy_file(), "--yes")
    assert "stays in it" in fails("budget", "visits", "--pool", "other", "--limit", "9")
    succeeds("budget", "stays", "--limit", "3")
    [row] = succeeds("budget", "visits", "--format=csv").csv()
    assert (row["budget"], row["pool"]) == ("3", "patients")


def test_a_reloaded_table_is_warned_of_what_its_namesake_spent(curator, policy_file):
    publish = ["publish", "visits", "--policy", policy_file(), "--yes"]
    assert "Warning" not in succeeds(*publish).err
    curator.curator.execute(
        "CREATE TABLE fresh AS TABLE visits; DROP TABLE visits; ALTER TABLE fresh RENAME TO visits"
    )
    for command in (["budget", "visits"], [*publish, "--name", "again"]):
        assert "same name spent epsilon 1.5" in succeeds(*command).err


def test_a_bad_limit_changes_nothing(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    for limit in ["1", "-1", "1,5", "NaN", "Infinity", "", "1e999999999"]:
        fails("budget", "visits", "--limit", limit)
    assert "budget 1.5," in succeeds("budget", "visits").out


def test_retract_refunds_nothing(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    assert 'Did you mean "visits"' in fails("retract", "visit", "--yes")
    assert "epsilon 1.5 stays spent" in succeeds("retract", "visits", "--yes").out
    assert "no release" in fails("histogram", "visits", "age")
    assert "spent 1.5, remaining 0" in succeeds("budget", "visits").out


def test_retract_names_users_views_in_the_question_and_the_result(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    curator.curator.execute("""CREATE VIEW ages AS TABLE overlook_quantized.visits;
                               CREATE MATERIALIZED VIEW kept AS TABLE ages""")
    status, screen = in_terminal("retract", "visits", prompt="[y/N]", typed="y\n")
    assert status == 0
    for part in screen.split("[y/N]"):
        assert "view public.ages, materialized view public.kept" in " ".join(part.split())


def test_readers_are_set_and_shown(curator, policy_file):
    publish = ["publish", "visits", "--policy", policy_file(), "--yes", "--readers"]
    ask = ["histogram", "visits", "age", "-d", curator.dsn("analyst")]
    assert "does not exist" in fails(*publish, "curator,nobody")
    assert "names no role" in fails(*publish, "")
    assert 'may read "visits": curator, outsider.' in succeeds(*publish, "curator, outsider").err
    assert "no release" in fails(*ask)
    shown = succeeds("readers", "visits", "--format=json").json()
    assert shown == [{"release": "visits", "readers": ["curator", "outsider"]}]
    assert succeeds("readers", "visits", "analyst").out.endswith('may read "visits": analyst.\n')
    succeeds(*ask)
    assert "exclude each other" in fails("readers", "visits", "analyst", "--everyone")
    assert "No analyst" in succeeds("readers", "visits", "--nobody").out
    fails(*ask)
    assert "Every analyst" in succeeds("readers", "visits", "--everyone").out
    succeeds(*ask)


def test_budget_shows_who_set_it_and_who_retracted(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    succeeds("retract", "visits", "--yes", "-d", curator.dsn("admin"))
    lines = [line.split() for line in succeeds("budget", "visits", "--limit", "4").out.splitlines()]
    assert [(line[0], line[-1]) for line in lines if line and line[0] in ("visits", "4")] == [
        ("visits", "postgres"),
        ("4", "curator"),
    ]


def test_a_database_of_an_earlier_format_is_named_as_the_cause(curator):
    curator.admin.execute("UPDATE overlook_private.installation SET format = 1")
    assert "overlook install" in fails("budget", "visits")


def test_an_analyst_can_do_none_of_the_curators_work(curator, policy_file):
    succeeds("publish", "visits", "--policy", policy_file(), "--yes")
    for command in [
        ["publish", "visits", "--policy", policy_file(), "--name", "mine", "--yes"],
        ["preview", "visits", "--policy", policy_file()],
        ["budget", "visits", "--limit", "9"],
        ["retract", "visits", "--yes"],
    ]:
        assert "overlook_curator" in fails(*command, "-d", curator.dsn("analyst"))


@pytest.mark.parametrize("spelling", ['"Été 1"."It\'s ""100%"" [b]"', 'Été 1.It\'s "100%" [b]'])
def test_awkward_names_work_quoted_or_as_typed(curator, tmp_path, spelling):
    curator.admin.execute('CREATE SCHEMA "Été 1" AUTHORIZATION curator')
    curator.curator.execute(
        'CREATE TABLE "Été 1"."It\'s ""100%"" [b]" AS SELECT 5 AS "Âge %s {}" FROM visits'
    )
    file, release = tmp_path / "p.json", 'It\'s "100%" [b]'
    succeeds("policy", "init", spelling, "--from-data", "-o", file)
    succeeds("preview", spelling, "--policy", file)
    succeeds("publish", spelling, "--policy", file, "--yes")
    assert "Âge %s {}" in succeeds("histogram", release, "Âge %s {}").out
    assert release in succeeds("budget", spelling).out
    succeeds("retract", release, "--yes")


def test_a_name_with_a_comma_stands_in_quotes(curator, policy_file, bare_db):
    curator.create_login("hr, payroll", "overlook_analyst")
    curator.curator.execute('ALTER TABLE visits RENAME ward TO "ward, wing"')
    columns = {"age": {"min": 0, "max": 99, "step": 10}, "ward, wing": {"values": ["east", "west"]}}
    file = policy_file(columns=columns, together=2)
    succeeds("publish", "visits", "--policy", file, "--readers", '"hr, payroll", analyst', "--yes")
    [row] = succeeds("readers", "visits", "--format=json").json()
    assert sorted(row["readers"]) == ["analyst", "hr, payroll"]
    export = ["export", "visits", "--to", bare_db.dsn(), "--replace"]
    assert "visits_by_age_ward, wing" in succeeds(*export, "--columns", 'age,"ward, wing"').out
    assert "dropped visits_by_age_ward, wing" in succeeds(*export).err
