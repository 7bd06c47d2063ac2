"""The analysis is post-processing only if it cannot reach a row, a true count or a key."""

import ast
import sys
from pathlib import Path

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


def test_the_analysis_imports_nothing_that_holds_private_data():
    private = ("overlook_core.trusted", "overlook_core.server", "plpy")
    assert {name for name in imports("analysis") | imports("policy") if name.startswith(private)} == {
        "overlook_core.trusted.tree.Tree",
        "overlook_core.trusted.noise.variance_and_fourth_cumulant",
    }


def test_the_trusted_core_needs_neither_the_analysis_nor_a_server():
    assert not [name for name in imports("trusted") if ".analysis" in name or ".server" in name]


def test_the_server_needs_only_numpy_and_cryptography():
    packages = {name.partition(".")[0] for name in imports(".")} - sys.stdlib_module_names
    assert packages == {"overlook_core", "numpy", "cryptography"}
