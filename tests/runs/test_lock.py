"""One folder has one writer at a time. `test_interrupted.py` shows that a killed run leaves it free."""

import subprocess
import sys
from pathlib import Path

import pytest

import pyfreq
from pyfreq import InputError
from tests.commitment.small import fragile

CASE = Path(__file__).parents[1] / "cases" / "runs" / "two-runs-one-folder" / "case"
WRITERS = {
    "run": lambda out, **how: pyfreq.run(fragile(), out, **how),
    "compare": lambda out, **how: pyfreq.compare(fragile(), ["cap"], out, **how),
    "sweep": lambda out, **how: pyfreq.sweep(fragile(), {"nadir": [59]}, out, **how),
    "plan": lambda out, **how: pyfreq.plan_storage(fragile(), out, **how),
}

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.slow
def test_a_second_process_is_refused_and_the_first_run_is_unharmed(tmp_path):
    second = []

    def start_another(done, total):
        if not done:
            arguments = ["run", CASE, "--out", tmp_path, "--overwrite", "--method", "none"]
            second.append(subprocess.run([sys.executable, "-m", "pyfreq", *arguments], capture_output=True))

    run = pyfreq.run(CASE, tmp_path, gap=0.03, days=1, physics="paper", progress=start_another)
    assert second[0].returncode == 2 and b"is in use" in second[0].stderr
    assert run.summary["secure"] and '"method": "cap"' in (tmp_path / "request.json").read_text()
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("first", WRITERS)
def test_every_kind_of_folder_refuses_every_other_writer(first, tmp_path):
    def try_the_others(done, total):
        before = sorted(tmp_path.rglob("*"))
        for second in WRITERS.values():
            for how in ({}, {"resume": True}, {"overwrite": True}):
                with pytest.raises(InputError, match="is in use"):
                    second(tmp_path, **how)
        assert sorted(tmp_path.rglob("*")) == before
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        WRITERS[first](tmp_path, progress=try_the_others)
    with pytest.raises(InputError, match="already holds"):
        WRITERS[first](tmp_path)
