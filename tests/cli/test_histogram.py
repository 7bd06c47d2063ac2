import os

import pytest

from overlook_pg.cli.bars import print_histogram
from tests.cli.running import fails, in_terminal, start, succeeds

HOSTILE = ["\x1b]0;title\x07\x1b[2J", "[bold red]x[/] :smile:", "=1+1", "two\r\nlines", "\x9b31m\u202eé 日本"]


@pytest.fixture(scope="module")
def histogram(module_db):
    module_db.curator.execute(
        "CREATE TABLE t AS SELECT n % 5000 AS n, NULL AS label FROM generate_series(1, 9000) n"
    )
    module_db.curator.execute("UPDATE t SET label = (%s::text[])[1 + n %% 5]", [HOSTILE])
    columns = {"n": {"min": -100, "max": 9899, "step": 1}, "label": {"values": HOSTILE}}
    module_db.publish("t", "t", {"epsilon": 1, "columns": columns, "synopses": [{"columns": ["n", "label"]}]})
    return ["histogram", "t", "-d", module_db.dsn("analyst")]


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ([], ""),
        (["--buckets", "7"], ", 7"),
        (["--low", "-50", "--high", "50", "--buckets", "4"], ", -50, 50, 4"),
        (["--low", "9000"], ", 9000, NULL::int"),
        (["--edges", "-5, 0,100"], ", ARRAY[-5, 0, 100]"),
        (["--filter", '{"label": "=1+1"}'], """, filter => '{"label": "=1+1"}'"""),
        (["--confidence", "0.8"], ", confidence => 0.8"),
    ],
)
def test_the_rows_are_those_of_the_sql_function(module_db, histogram, options, arguments):
    cursor = module_db.analyst.execute(f"SELECT * FROM private_histogram('t', 'n'{arguments})")
    names = [column.name for column in cursor.description]
    expected = [dict(zip(names, map(str, row), strict=True)) for row in cursor]
    assert succeeds(*histogram, "n", *options, "--format", "csv").csv() == expected
    as_json = succeeds(*histogram, "n", *options, "--format", "json").json()
    assert [str(row["count"]) for row in as_json] == [row["count"] for row in expected]
    drawn = succeeds(*histogram, "n", *options).out.splitlines()[2:-2]
    assert [
        line.removeprefix(row["label"]).split()[0] for line, row in zip(drawn, expected, strict=True)
    ] == [row["count"] for row in expected]


def test_bars_show_the_count_and_its_interval_to_scale(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "37")
    counts = {"big": 16, "half": 8, "tiny": 1, "below": -9}
    print_histogram(
        [{"label": k, "count": n, "ci_low": n - 3, "ci_high": n + 3} for k, n in counts.items()], "x"
    )
    assert capsys.readouterr().out.splitlines()[2:6] == [
        "big       16  3  █████████████▒▒▒──┤",
        "half       8  3  █████▒▒▒──┤",
        "tiny       1  3  ▒──┤",
        "below     -9  3",
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["nn"], 'Did you mean "n"'),
        (["n", "--buckets", "0"], "buckets"),
        (["n", "--buckets", str(10**30)], "buckets"),
        (["n", "--low", "soon"], "soon"),
        (["n", "--edges", "5,1"], "edges"),
        (["n", "--edges", "1,5", "--buckets", "2"], "cannot be combined"),
        (["n", "--confidence", "95"], "confidence"),
        (["n", "--confidence", "nan"], "confidence"),
        (["n", "--filter", "label=x"], "--filter"),
        (["n", "--filter", '{"n": {">": 1}, "n": {"<": 5}}'], "given twice"),
        (["n", "--filter", "[" * 5000], "levels deep"),
        (["\udcff"], "column"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(histogram, options, cause):
    assert cause in fails(*histogram, *options)


def test_the_servers_warning_is_passed_on(histogram):
    assert succeeds(*histogram, "label", "--filter", '{"n": {">": 99999}}').err.startswith("Warning: ")


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_labels_cannot_command_a_terminal(histogram, format):
    status, screen = in_terminal(*histogram, "label", "--format", format)
    assert status == 0
    assert "[bold red]x[/] :smile:" in screen
    assert not any(control in screen for control in ["\x1b]", "\x1b[2J", "\x07", "\x9b", "\u202e", "two\r\r"])


def test_a_name_in_an_error_stays_text(histogram):
    assert "\\x1b[2J" in fails(*histogram, HOSTILE[0])


def test_files_keep_labels_whole_and_formulas_inert(histogram):
    assert [row["label"] for row in succeeds(*histogram, "label", "--format", "json").json()] == HOSTILE
    labels = [row["label"] for row in succeeds(*histogram, "label", "--format", "csv").csv()]
    assert labels == [label.replace("=", "'=") for label in HOSTILE]


def test_an_ascii_terminal_gets_ascii_and_a_csv_file_loses_nothing(histogram):
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    drawn = start(*histogram, "label", variables=ascii_only).communicate()[0].decode("ascii")
    assert "###" in drawn
    assert "\\xe9 \\u65e5" in drawn
    assert (
        "é 日本" in start(*histogram, "label", "--format=csv", variables=ascii_only).communicate()[0].decode()
    )


@pytest.mark.parametrize("buckets", [2, 5000])
def test_a_closed_pipe_ends_it_quietly(histogram, buckets):
    reading, writing = os.pipe()
    os.close(reading)
    with start(*histogram, "n", "--buckets", buckets, stdout=writing) as process:
        os.close(writing)
        said = process.stderr.read().decode()
    assert process.returncode != 0
    assert said.replace("Counting...\n", "") == ""


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's /dev/full")
def test_a_full_disk_is_a_failure(histogram):
    with open("/dev/full", "w") as full, start(*histogram, "n", stdout=full) as process:
        said = process.stderr.read().decode()
    assert (process.returncode, said.count("No space left"), "Traceback" in said) == (1, 1, False)
