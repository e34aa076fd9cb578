"""The versions that CI tests as the lowest are the lower bounds that the package declares."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def versions(lines, operator):
    return {
        canonicalize_name(each.name): Version(bound.version)
        for each in map(Requirement, lines)
        for bound in each.specifier
        if bound.operator == operator
    }


def test_each_lower_bound_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    bounds = versions(project["dependencies"] + extras, ">=")
    lines = (ROOT / "requirements-lowest.txt").read_text().splitlines()
    pins = versions([line for line in lines if not line.startswith("#")], "==")
    assert {name: pins.get(name) for name in bounds} == bounds
