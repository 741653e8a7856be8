"""What can be shown about the Julia package without running it."""

import ast
import inspect
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from pyfreq import sienna
from pyfreq.bundled import bundled_folder

JULIA = bundled_folder("julia")
SOURCES = sorted((JULIA / "src").glob("*.jl"))
PROJECT = tomllib.loads((JULIA / "Project.toml").read_text())
# Calls that unpack a tuple: what it holds.
UNPACKED = {"_arrays": 4, "slack_costs": 2}


def fatou(*arguments):
    program = shutil.which("fatou", path=Path(sys.executable).parent) or shutil.which("fatou")
    if program is None:
        pytest.skip("needs fatou, the Julia parser in the extra `lint`")
    return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=False)


def syntax_tree(path):
    stack = [[]]
    for token in re.findall(r'"(?:\\.|[^"\\])*"|[()]|[^\s()]+', fatou("parse", "--to", "sexpr", path).stdout):
        if token == "(":
            stack.append([])
        else:
            item = stack.pop() if token == ")" else token
            stack[-1].append(item)
    return stack[0][0]


def defined():
    """The name and number of arguments of each top-level method."""
    found = set()
    for path in SOURCES:
        for node in syntax_tree(path)[1:]:
            node = node[-1] if node[0] == "doc" else node
            if node[0] in ("function", "function-=", "=") and node[1][0] in ("call", "call-,"):
                found.add((node[1][1], len(node[1][2:])))
    return found


def called():
    found = set()
    for path in Path(sienna.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "runtime.call":
                name, *arguments = node.args
                starred = [ast.unparse(a.value.func) for a in arguments if isinstance(a, ast.Starred)]
                extra = sum(UNPACKED[function.rpartition(".")[2]] - 1 for function in starred)
                found.add((name.value, len(arguments) + extra))
    return found


def test_every_function_that_python_calls_is_defined_with_that_many_arguments():
    calls = {(re.sub("_b$", "!", name), count) for name, count in called()}
    assert len(calls) > 10 and calls - defined() == set()


def test_the_stand_in_offers_the_same_functions():
    pytest.importorskip("gurobipy")
    from tests.sienna.stand_in import Package

    methods = inspect.getmembers(Package, inspect.isfunction)
    assert {(n, f.__code__.co_argcount - 1) for n, f in methods if not n.startswith("_")} == called()


def test_the_linter_passes_our_files_and_fails_a_broken_one(tmp_path):
    assert fatou("lint", JULIA).returncode == 0
    (tmp_path / "broken.jl").write_text("function f(x)\n    return (x\n")
    assert fatou("lint", tmp_path).returncode != 0


def test_every_source_is_included_and_every_import_is_a_bounded_dependency():
    main = (JULIA / "src" / f"{PROJECT['name']}.jl").read_text()
    assert {*re.findall(r'include\("(.*)"\)', main), f"{PROJECT['name']}.jl"} == {p.name for p in SOURCES}
    assert set(re.findall(r"^import (\w+)", main, re.MULTILINE)) <= PROJECT["deps"].keys()
    assert PROJECT["deps"].keys() <= PROJECT["compat"].keys()


def test_juliapkg_is_asked_for_the_projects_own_versions():
    asked = json.loads((JULIA / "juliapkg.json").read_text())
    packages = asked["packages"]
    assert packages.pop(PROJECT["name"]) == {"uuid": PROJECT["uuid"], "path": ".", "dev": True}
    assert asked["julia"] == PROJECT["compat"]["julia"]
    wanted = {n: {"uuid": u, "version": PROJECT["compat"][n]} for n, u in PROJECT["deps"].items()}
    assert packages == {name: entry for name, entry in wanted.items() if name != "Dates"}


def test_no_text_is_evaluated_but_one_constant():
    python = "".join(path.read_text() for path in Path(sienna.__file__).parent.glob("*.py"))
    assert re.findall(r"seval\(.*", python) == ['seval("import PyFreqSienna; PyFreqSienna")']
    assert not re.search(r"\beval\b|Meta\.parse|include_string", "".join(p.read_text() for p in SOURCES))
