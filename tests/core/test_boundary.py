"""The analysis is post-processing only if it cannot reach a row, a true count or a key.

`make lint` holds the import contracts. These tests hold what those cannot see.
"""

import ast
import re
import sys
from pathlib import Path

import grimp

import overlook_core

ROOT = Path(overlook_core.__file__).parent


def imports(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert found
    return found


def test_only_the_trusted_package_names_a_secret_or_the_means_to_read_one():
    secrets = re.compile(r"overlook_private\.(keys|counts|fingerprints|random_key)|from cryptography|urandom")
    naming = {
        path.relative_to(ROOT).parts[0] for path in ROOT.rglob("*.py") if secrets.search(path.read_text())
    }
    assert naming == {"trusted"}


def test_the_guarantee_lists_exactly_the_trusted_files_and_all_that_they_import():
    graph = grimp.build_graph("overlook_core", cache_dir=None)
    needed = graph.find_upstream_modules("overlook_core.trusted", as_package=True)
    needed |= graph.find_descendants("overlook_core.trusted")
    files = {name.removeprefix("overlook_core.").replace(".", "/") + ".py" for name in needed}
    page = (ROOT.parents[1] / "docs/guarantee.md").read_text()
    section = page.partition("## What an auditor must read")[2].partition("\n## ")[0]
    listed = {
        folder + name
        for folder, names in re.findall(r"^\| `(\w+/|)\.?` \|(.*?)\|", section, re.MULTILINE)
        for name in re.findall(r"`(\w+\.py)`", names)
    }
    assert listed == {name for name in files if (ROOT / name).exists()}


def test_the_server_needs_only_numpy_and_cryptography():
    packages = {name.partition(".")[0] for name in imports(".")} - sys.stdlib_module_names
    assert packages == {"overlook_core", "numpy", "cryptography"}
