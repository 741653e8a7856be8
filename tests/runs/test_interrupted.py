"""A real process gets a real signal at a chosen moment, and the run is then resumed."""

import signal
import subprocess
import sys

import pandas as pd
import pytest

import pyfreq
from pyfreq.commitment.horizon import rolling
from pyfreq.runs.folder import TABLES
from tests.commitment.small import SOLVERS, random_system

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SETTINGS = {"window_hours": 3, "keep_hours": 2, "nadir": 58, "physics": "paper"}
COMMAND = """
import os, pkgutil, signal, sys
import pyfreq.api
from pyfreq.cli import main

pyfreq.api._reported = lambda run: run
number, target, moment, *arguments = sys.argv[1:]
module, _, name = target.rpartition(".")
owner = pkgutil.resolve_name(module)
original, due = getattr(owner, name), eval(f"lambda *given: {moment}")

def signalled(*given, **options):
    if due(*given):
        setattr(owner, name, original)
        os.kill(os.getpid(), int(number))
    return original(*given, **options)

signal.signal(signal.SIGINT, signal.default_int_handler)
setattr(owner, name, signalled)
main(arguments)
"""
SOLVING = (
    "pyfreq.commitment.search.state.WindowSearch.reject",
    "os.path.exists(f'{arguments[3]}/unfinished/0000002')",
)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    pyfreq.write_tables(random_system(5, hours=8).replace(available_mw={}), folder)
    return folder


@pytest.fixture(scope="module")
def undisturbed(case):
    return pyfreq.run(case, **SETTINGS)


def stopped(number, moment, case, out, **settings):
    options = [f"--{name.replace('_', '-')}={value}" for name, value in (SETTINGS | settings).items()]
    arguments = [str(int(number)), *moment, "run", case, "--out", out, *options]
    return subprocess.run([sys.executable, "-c", COMMAND, *arguments], capture_output=True, text=True)


def resumed(case, out, monkeypatch, **settings):
    """The run, and the first hour of each secure window that it had to solve."""
    solve, solved = rolling.solve_looking_ahead, []

    def noted(window, method, settings, **more):
        if settings.method != "none":
            solved.append(window.hours[0])
        return solve(window, method, settings, **more)

    monkeypatch.setattr("pyfreq.api._reported", lambda run: run)
    monkeypatch.setattr(rolling, "solve_looking_ahead", noted)
    return pyfreq.run(case, out, resume=True, **SETTINGS | settings), solved


@pytest.mark.parametrize(
    ("moment", "left"),
    [
        (("pathlib.Path.replace", "given[1].name == 'request.json'"), [0, 2, 4, 6]),
        (SOLVING, [4, 6]),
        (("pyfreq.runs.folder.write_csv", "given[1].match('0000002.draft/flows.csv')"), [2, 4, 6]),
        (("pathlib.Path.rename", "given[1].name == 'case'"), []),
        (("shutil.rmtree", "given[0].name == 'unfinished'"), []),
    ],
    ids=["claiming", "solving", "saving a window", "saving the case", "tidying"],
)
@pytest.mark.slow
def test_after_kill_9_no_finished_window_is_redone_or_lost(
    moment, left, case, undisturbed, tmp_path, monkeypatch
):
    assert stopped(signal.SIGKILL, moment, case, tmp_path).returncode == -signal.SIGKILL
    run, solved = resumed(case, tmp_path, monkeypatch)
    assert solved == left
    assert {entry.name for entry in tmp_path.iterdir()} - {"unconstrained.csv"} == {
        entry.name for entry in undisturbed.folder.iterdir()
    }
    for name in set(filter(undisturbed.has_table, TABLES)) - {"windows", "unconstrained"}:
        pd.testing.assert_frame_equal(run.table(name), undisturbed.table(name), obj=name)
    assert run.summary["cost"] == undisturbed.summary["cost"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_ctrl_c_inside_a_solver_ends_with_a_hint_and_keeps_the_finished_windows(
    solver, case, tmp_path, monkeypatch
):
    process = stopped(signal.SIGINT, SOLVING, case, tmp_path, solver=solver)
    assert process.returncode == 130 and "--resume" in process.stderr and "Traceback" not in process.stderr
    run, solved = resumed(case, tmp_path, monkeypatch, solver=solver)
    assert solved == [4, 6] and run.summary["hours"] == 8
