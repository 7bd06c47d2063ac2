import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from markdown_it import MarkdownIt

from tests.docs.examples import read_examples
from tests.docs.runner import Runner

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
def test_examples_run_as_printed(page, server, flights_template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with server.create_database(template=flights_template) as database:
        runner = Runner(database)
        try:
            for example in read_examples(page.read_text()):
                runner.run(example)
        finally:
            runner.close()


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for token in MarkdownIt().enable("table").parse(page.read_text()):
        for child in token.children or []:
            target = child.attrs.get("href") or child.attrs.get("src")
            if target and "://" not in target:
                name, _, anchor = unquote(target).partition("#")
                path = page.parent / name if name else page
                if not path.exists() or (anchor and anchor not in anchors(path)):
                    broken.append(target)
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
