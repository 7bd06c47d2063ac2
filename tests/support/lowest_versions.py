"""Prints pip constraints that hold each dependency to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        if not (match := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)):
            raise SystemExit(f"{requirement} declares no lowest version")
        print("{}=={}".format(*match.groups()))
