"""Every kind of folder records its physics, and keeps it when it is resumed."""

import json
import shutil
from pathlib import Path

import pytest

import pyfreq
from pyfreq import InputError
from tests.commitment.small import fragile

RELEASED = Path(__file__).parents[1] / "released" / "0ad3197"
WINDOWS = {"window_hours": 4, "keep_hours": 2}

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "released")


@pytest.mark.parametrize(
    ("of_case", "given", "expected"),
    [(None, None, "realistic"), ("paper", None, "paper"), ("paper", "realistic", "realistic")],
)
def test_the_setting_outranks_the_case_and_the_default_is_realistic(of_case, given, expected):
    system = fragile().replace(physics=of_case)
    run = pyfreq.run(system, method="none", physics=given)
    assert run.limits.physics == run.settings.physics == run.system.physics == expected
    assert list(pyfreq.compare(system, ["none"], physics=given)["physics"]) == [expected]


def test_a_sweep_can_vary_the_physics():
    table = pyfreq.sweep(fragile(), {"physics": ["paper", "realistic"]}, method="none")
    each = [pyfreq.run(fragile(), method="none", physics=physics) for physics in table["physics"]]
    assert list(table["worst_nadir_hz"]) == [run.summary["worst_nadir_hz"] for run in each]
    assert table["worst_nadir_hz"].nunique() == 2


def test_a_released_run_resumes_as_paper_with_the_whole_audit(released):
    folder = released / "unfinished-run"
    with pytest.raises(InputError, match="physics was 'paper' and is now 'realistic'"):
        pyfreq.run(released / "case", folder, resume=True, physics="realistic", **WINDOWS)
    run = pyfreq.run(released / "case", folder, resume=True, **WINDOWS)
    assert run.limits.physics == "paper"
    assert run.table("contingencies").index.unique().equals(run.dispatch.index)
    assert run.frequency["zenith_hz"].notna().all()


@pytest.mark.slow
def test_a_released_comparison_stays_paper_as_it_gains_methods(released):
    for methods in (["cap", "exact"], ["cap", "exact", "min-inertia"]):
        table = pyfreq.compare(released / "case", methods, released / "comparison", resume=True, **WINDOWS)
        summaries = [(released / "comparison" / name / "summary.json") for name in table.index]
        physics = {json.loads(file.read_text())["limits"].get("physics", "paper") for file in summaries}
        assert physics == set(table["physics"]) == {"paper"}


def test_stating_a_value_that_only_realistic_physics_notices_stops_a_resume(tmp_path):
    system = fragile().replace(physics="realistic")
    pyfreq.run(system, tmp_path, method="none")
    stated = system.replace(units=[system.units[0].replace(governor="lag"), *system.units[1:]])
    with pytest.raises(InputError, match="checksum was"):
        pyfreq.run(stated, tmp_path, method="none", resume=True)
