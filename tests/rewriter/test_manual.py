"""Every query in the tables of docs/plain-sql.md does on the flights what its table says."""

import re
from pathlib import Path

import pytest

from overlook_pg import OverlookError

PAGE = (Path(__file__).parents[2] / "docs" / "plain-sql.md").read_text()


def table(heading):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("| ").split(" | ") for line in re.findall(r"^\| .*`.*", section, re.MULTILINE)]
    assert rows
    return [[cell.strip("`") for cell in row[:2]] for row in rows]


@pytest.mark.parametrize("query", [query for _, query in table("Accepted")])
def test_accepted(demo, query):
    result = demo.sql(query)
    assert result.columns
    assert bool(result.rows) != query.endswith("LIMIT 0")
    assert not any("through a cell" in notice for notice in result.notices)


@pytest.mark.parametrize(("query", "words"), table("Accepted, with a notice"))
def test_remarked(demo, query, words):
    assert any(words in notice for notice in demo.sql(query).notices)


@pytest.mark.parametrize(("query", "sqlstate"), table("Refused"))
def test_refused(demo, query, sqlstate):
    with pytest.raises(OverlookError) as refusal:
        demo.sql(query)
    assert refusal.value.sqlstate == sqlstate
