"""What can be shown about the Julia package without running it. Its own tests are in julia/test."""

import json
import re
import tomllib
from pathlib import Path

from packaging.version import Version

from pyfreq import sienna
from pyfreq.bundled import bundled_folder

JULIA = bundled_folder("julia")
JULIA_SOURCE = "".join(path.read_text() for path in (JULIA / "src").glob("*.jl"))
PYTHON_SOURCE = "".join(path.read_text() for path in Path(sienna.__file__).parent.glob("*.py"))


def test_every_function_that_python_calls_is_defined():
    called = {re.sub("_b$", "!", name) for name in re.findall(r'runtime\.call\(\s*"(\w+)"', PYTHON_SOURCE)}
    defined = set(re.findall(r"^(?:function )?([\w!]+)\(", JULIA_SOURCE, re.MULTILINE))
    assert len(called) > 10 and called - defined == set()


def test_juliapkg_is_asked_for_exact_versions_that_the_project_accepts():
    project = tomllib.loads((JULIA / "Project.toml").read_text())
    asked = json.loads((JULIA / "juliapkg.json").read_text())
    packages, known = asked["packages"], project["deps"] | project["extras"]
    assert packages.pop(project["name"]) == {"uuid": project["uuid"], "path": ".", "dev": True}
    assert asked["julia"] == project["compat"]["julia"]
    assert all(packages[name]["version"].startswith("=") for name in known if "Simulations" in name)
    for name in packages.keys() & known.keys():
        lowest = Version(project["compat"][name].partition(" - ")[0])
        assert (
            packages[name]["uuid"] == known[name] and Version(packages[name]["version"].lstrip("=")) >= lowest
        )


def test_only_constants_are_evaluated_as_julia_code():
    evaluated = re.findall(r"seval\((.*)\)", PYTHON_SOURCE)
    assert evaluated == ["_NEEDS_COMPILING", '"import PyFreqSienna; PyFreqSienna"']
    assert not re.search(r"\beval\b|Meta\.parse|include_string", JULIA_SOURCE)
