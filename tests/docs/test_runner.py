"""A runner that ran nothing, or forgave everything, would let the docs rot unseen."""

import pytest

from tests.docs.examples import overlook_commands, read_examples
from tests.docs.runner import ExampleFailed, Runner


def block(language, text, options=""):
    comment = f"<!-- example: {options} -->\n" if options else ""
    return f"{comment}```{language}\n{text}\n```\n\n"


@pytest.fixture
def run(module_db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(markdown):
        runner = Runner(module_db)
        for example in read_examples(markdown):
            runner.run(example)

    return run


def test_a_comment_changes_only_the_next_block():
    page = (
        block("sql", "SELECT 1", 'role=curator error="a b"') + block("text", "1") + block("sql", "SELECT 2")
    )
    found = [(each.line, each.role, each.error) for each in read_examples(page)]
    assert found == [(2, "curator", "a b"), (10, "analyst", None)]


def test_blocks_in_lists_and_set_up_comments_are_found():
    page = "<!-- setup admin: SELECT 1;\n\nSELECT 2 -->\n\n1. Then:\n\n   ```sql\n   SELECT 3\n   ```\n"
    found = [(each.role, each.text) for each in read_examples(page)]
    assert found == [("admin", "SELECT 1;\n\nSELECT 2"), ("analyst", "SELECT 3\n")]


@pytest.mark.parametrize(
    "page",
    [
        block("sql", "SELECT 1", "rol=curator"),
        block("sql", "SELECT 1", "role=king"),
        block("sql", "SELECT 1", "skip"),
        "<!-- example: role=admin -->\n\nSome words.\n\n" + block("sql", "SELECT 1"),
        "<!-- example: role=admin -->\n",
    ],
)
def test_a_mistaken_comment_is_refused(page):
    with pytest.raises(ValueError, match=r"line \d|ends with"):
        read_examples(page)


def test_only_overlook_commands_that_end_are_taken():
    script = 'make demo\noverlook demo\noverlook status \\\n  -d x  # why\noverlook sql "SELECT\n  1"\n'
    assert overlook_commands(script) == [["status", "-d", "x"], ["sql", "SELECT\n  1"]]


@pytest.mark.parametrize("script", ["overlook status > out.txt", 'overlook sql "SELECT'])
def test_a_command_that_would_not_run_as_printed_is_refused(script):
    with pytest.raises(ValueError, match="overlook s"):
        overlook_commands(script)


@pytest.mark.parametrize(
    "page",
    [
        block("sql", "SELECT 1; SELECT 1 / 0"),
        block("sql", "CREATE TABLE made_by_an_analyst ()"),
        block("sql", "SELECT 1", "error=22012"),
        block("sql", "SELECT 1 / 0", "error=OV003"),
        block("python", "undefined_name", "error=any"),
        block("json", "{"),
        block("json", '{"epsilon": 1, "columns": {"a": {"min": 2, "max": 1, "step": 1}}}'),
        block("sh", "overlook histogram absent column"),
    ],
)
def test_a_wrong_example_fails(run, page):
    with pytest.raises(ExampleFailed, match="block at line"):
        run(page)


def test_blocks_share_a_database_a_folder_and_a_namespace(run, module_db):
    run(
        "<!-- setup: CREATE TABLE visits AS SELECT 1 AS age -->\n"
        + block("json", '{"epsilon": 1, "columns": {"age": {"min": 0, "max": 9, "step": 1}}}', "file=p.json")
        + block("sh", "overlook publish visits --policy p.json --yes", "role=curator")
        + block("sql", "SELECT * FROM visits", "error=42501")
        + block("sql", "nonsense", 'skip="it is not SQL"')
        + block("python", "import overlook_pg\nclient = overlook_pg.connect()")
        + block("python", "client.count('absent')", "error=OV003")
        + block("python", "client.close()")
    )
    assert module_db.analyst.execute("SELECT release FROM overlook.releases").fetchall() == [("visits",)]
