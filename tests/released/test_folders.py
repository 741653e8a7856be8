"""What users stored with a release opens whole. The folders were written by the commit that names them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pyfreq

WINDOWS = {"window_hours": 4, "keep_hours": 2}
SWEPT_NADIRS_HZ = {"0ad3197": [59.0, 59.2], "3f7c571": [58.6, 58.8]}


@pytest.fixture(params=SWEPT_NADIRS_HZ)
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(request.param), tmp_path / request.param)


def recorded(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_case_folder_keeps_its_meaning(stored):
    assert pyfreq.load_case(stored / "case").checksum == recorded(stored / "run")["case_checksum"]


def test_a_run_folder_opens_and_reports(stored):
    run = pyfreq.open_run(stored / "run")
    assert run.summary["cost"] == recorded(stored / "run")["cost"] and run.summary["secure"]
    assert run.system.checksum == run.summary["case_checksum"]
    assert run.limits.nadir_hz == SWEPT_NADIRS_HZ[stored.name][-1]
    for file in run.folder.glob("*.csv"):
        assert run.table(file.stem).shape == pd.read_csv(file, index_col="time").shape
    assert f"{run.summary['cost']:,.0f}" in Path(pyfreq.write_report(run)).read_text(encoding="utf-8")


@pytest.mark.slow
def test_an_unfinished_run_resumes_with_the_command_that_started_it(stored):
    whole = pyfreq.open_run(stored / "run")
    run = pyfreq.run(stored / "case", stored / "unfinished-run", resume=True, **WINDOWS)
    pd.testing.assert_frame_equal(run.dispatch[:4], whole.dispatch[:4])
    assert run.summary["secure"] and run.summary["cost"] == pytest.approx(whole.summary["cost"], rel=0.02)
    assert len(run.frequency) == 6


@pytest.mark.slow
def test_a_new_run_has_every_released_table_column_and_key(stored):
    old, new = pyfreq.open_run(stored / "run"), pyfreq.run(stored / "case", stored / "new", **WINDOWS)
    for file in old.folder.glob("*.csv"):
        assert set(old.table(file.stem)) <= set(new.table(file.stem)), file.name
    assert set(old.summary) <= set(new.summary)
    for key in ("limits", "settings"):
        assert set(old.summary[key]) <= set(new.summary[key])


def test_a_comparison_resumes_with_its_results(stored):
    before = pd.read_csv(stored / "comparison/comparison.csv", index_col="method")
    table = pyfreq.compare(stored / "case", ["cap"], stored / "comparison", resume=True, **WINDOWS)
    assert set(before) <= set(table)
    assert table["cost"].to_dict() == pytest.approx(before["cost"].to_dict())
    assert table["verdict"].to_dict() == before["verdict"].to_dict()


def test_a_sweep_resumes_with_its_results(stored):
    before = pd.read_csv(stored / "sweep/sweep.csv")
    grid = {"nadir": SWEPT_NADIRS_HZ[stored.name]}
    table = pyfreq.sweep(stored / "case", grid, stored / "sweep", resume=True, **WINDOWS)
    assert list(table["cost"]) == pytest.approx(list(before["cost"]))


@pytest.mark.slow
def test_a_plan_opens_and_resumes(stored):
    plan = pyfreq.StoragePlan(stored / "plan")
    assert plan.summary["secure"] and len(plan.table("hours")) == 24
    storage_mw = plan.summary["storage_mw"]
    (stored / "plan/summary.json").unlink()
    resumed = pyfreq.plan_storage(stored / "plan-case", stored / "plan", resume=True)
    assert resumed.summary["secure"] and resumed.summary["storage_mw"] == pytest.approx(storage_mw, rel=0.01)


@pytest.mark.parametrize("stored", ["3f7c571"], indirect=True)
@pytest.mark.slow
def test_an_assessment_in_quarter_hours_opens_reports_and_explains(stored):
    run = pyfreq.open_run(stored / "assessment")
    assert list(run.system.times) == list(run.dispatch.index) and len(run.dispatch) == 24
    assert f"{run.summary['cost']:,.0f}" in Path(pyfreq.write_report(run)).read_text(encoding="utf-8")
    assert pyfreq.explain(run, run.dispatch.index[5]).secure


@pytest.mark.parametrize("stored", ["3f7c571"], indirect=True)
def test_a_case_keeps_the_dynamics_that_its_run_recorded(stored):
    run = pyfreq.open_run(stored / "run")
    assert run.system.dynamics_checksum == run.summary["dynamics_checksum"]
