"""The tests run with the dev extra installed, which would hide a dependency that the wheel fails to name."""

import ast
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = Path(__file__).parents[2]


def imported_modules(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def brought_in_by(requirements, extras=()):
    for requirement in map(Requirement, requirements):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ["", *extras]):
            yield canonicalize_name(requirement.name)
            yield from brought_in_by(metadata.requires(requirement.name) or [], requirement.extras)


def test_every_import_is_installed_without_an_extra():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    installed = set(brought_in_by(project["dependencies"]))
    provided = {
        module
        for module, distributions in metadata.packages_distributions().items()
        if installed & set(map(canonicalize_name, distributions))
    }
    assert "pytest" not in provided
    needed = set(imported_modules(PROJECT / "overlook_pg")) - sys.stdlib_module_names
    assert needed - provided == {"overlook_pg", "overlook_core"}
