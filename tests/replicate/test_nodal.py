import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.errors import InputError
from pyfreq.parallel import Executor
from pyfreq.replicate import nodal, replicate_study
from pyfreq.replicate.nodal.audits import parameter_table, stratified_hours
from pyfreq.replicate.nodal.runs import Form
from pyfreq.replicate.nodal.tables import variable_cost_table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One day of the 9-bus case in place of each span, in a folder that already holds a run of the year."""
    folder, system = tmp_path_factory.mktemp("study"), pyfreq.load_case("wecc9").replace(physics="paper")
    day = {"days": 1}
    form = Form(day, (system.times[0].isoformat(),), 1, day, (system.nadir_limit_hz,), 2, 24)
    earlier = pyfreq.run(system, folder / "year-none", method="none", **day)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nodal, "load_case", lambda name: system)
        patch.setattr(nodal, "QUICK", form)
        patch.setattr("pyfreq.api._reported", lambda run: run)
        yield replicate_study("nodal", folder, quick=True).tables, earlier, (system, form, folder)


def test_a_run_made_beforehand_is_opened_and_not_made_again(study):
    _, earlier, _ = study
    assert pyfreq.open_run(earlier.folder).summary == earlier.summary


def test_machines_and_inverters_serve_the_load(study):
    tables, earlier, _ = study
    row = tables["table-ii"].loc[("year", "none")]
    demand_mw = earlier.system.load_mw.sum(axis=0) - earlier.dispatch.clip(upper=0).sum(axis=1)
    assert row["sg_gw"] + row["gfm_gw"] == pytest.approx(demand_mw.mean() / 1e3, abs=0.011)


def test_the_variable_cost_leaves_out_no_load_and_follows_the_machines_output():
    unit = pyfreq.Unit(name="g", bus="a", kind="thermal", max_mw=3000, cost_curve=((0, 5000), (3000, 65000)))
    system = pyfreq.System(
        name="one unit at $20/MWh and $5,000/h",
        buses=[pyfreq.Bus(name="a")],
        units=[unit],
        times=pd.date_range("2020-01-01", periods=48, freq="h"),
        load_mw=[np.repeat([1000, 2500], 24)],
    )
    row = variable_cost_table([pyfreq.run(system, method="none")]).loc["II"]
    assert row["variable_musd_a_day"] == pytest.approx(2120 * 24 * 20 / 1e6, abs=1e-3)
    assert row["no_load_musd_a_day"] == pytest.approx(24 * 5000 / 1e6)


def test_insecure_hours_split_into_found_and_missed_and_cap_leaves_none(study):
    hours = study[0]["insecure"]
    found, missed = "insecure for the largest trip", "insecure, yet passing the largest-unit test"
    assert hours.at[found, "none"] + hours.at[missed, "none"] == hours.at["insecure for any trip", "none"] > 0
    assert hours.at["insecure for any trip", "cap"] == 0


def test_a_sample_of_every_hour_repeats_the_audit_and_other_parameters_move_the_nadir(study):
    tables, earlier, (_, _, folder) = study
    assert tables["parameters"].at["defaults", "any_trip_hours"] == earlier.summary["insecure_hours"]
    # The worst trip of none leaves only inverters, whose final drop depends on none of these parameters.
    nadir_hz = parameter_table(pyfreq.open_run(folder / "year-cap"), 5, Executor())["lowest_nadir_hz"]
    assert nadir_hz["H = 2 s"] < nadir_hz["defaults"] < nadir_hz["H = 6 s"]


def test_rocof_falls_as_its_window_grows_and_agrees_with_the_runs_own_audit(study):
    windows = study[0]["rocof-windows"]
    assert windows["highest_hz_s"].is_monotonic_decreasing
    assert windows.at[0.5, "hours_over"] == study[0]["table-iii"].at["none", "largest_trip_hours"]


def test_resuming_gives_the_same_tables_and_every_figure_is_drawn(study, monkeypatch):
    tables, _, (system, form, folder) = study
    assert {int(file.name.split("-")[1]) for file in folder.glob("figure-*.png")} == set(range(4, 12))
    monkeypatch.setattr(nodal, "draw_figures", lambda *arguments: None)
    for name, table in nodal.replicate_on(system, form, folder, Executor()).tables.items():
        pd.testing.assert_frame_equal(table, tables[name])


def test_a_run_made_beforehand_with_other_settings_is_refused(study, tmp_path):
    system, form, _ = study[2]
    pyfreq.run(system, tmp_path / "year-none", method="none", days=1, gap=0.05)
    with pytest.raises(InputError, match="gap was 0.05"):
        nodal.replicate_on(system, form, tmp_path, Executor())


def test_a_folder_with_other_files_is_refused(tmp_path):
    (tmp_path / "parameters.csv").write_text("mine")
    with pytest.raises(InputError, match="something other"):
        replicate_study("nodal", tmp_path, quick=True)


@pytest.mark.parametrize("limit_hz", [57.2, 58, 59])
def test_the_sample_estimates_rare_and_common_insecure_hours(limit_hz):
    nadir_hz = np.random.default_rng(0).normal(59, 0.7, 8784)
    frequency = pd.DataFrame({"nadir_hz": nadir_hz, "largest_nadir_hz": nadir_hz + 0.2})
    hours, weights = stratified_hours(frequency, 300)
    assert len(set(hours)) == 300 and weights.sum() == 8784
    assert weights @ (nadir_hz[hours] < limit_hz) == pytest.approx((nadir_hz < limit_hz).sum(), rel=0.04)
