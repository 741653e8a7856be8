"""Whole plans, against runs of the case with each size put in by hand."""

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Unit
from pyfreq.cli.app import main
from pyfreq.planning.trials import Options
from tests.commitment.small import build, gas

pytestmark = pytest.mark.usefixtures("no_report")

WINDOWS = {"window_hours": 24, "gap": 0}
BATTERY = {
    "kind": "grid_following",
    "bus": "a",
    "max_mw": 80,
    "step_mw": 10,
    "duration_h": 6,
    "efficiency": 1,
}


def table(cost_per_mw_year=100_000, name="cell", **fields):
    return pd.DataFrame([{"name": name, "cost_per_mw_year": cost_per_mw_year} | BATTERY | fields])


def peaky(peaks_mw, **fields):
    """Days in steps of 6 hours. In one step of each, plant at $120 must make up for that at $20."""
    load_mw = np.array([(20, 20, 100 + peak, 20) for peak in peaks_mw]).ravel()
    system = build([gas("base", 20), gas("peaker", 120, max_mw=60)], load_mw, has_dynamics=False, **fields)
    return system.replace(times=pd.date_range("2020-01-01", periods=len(load_mw), freq="6h"))


def plan(system, candidates=None, out=None, **settings):
    return pyfreq.plan(
        system, table() if candidates is None else candidates, out, method="none", **WINDOWS | settings
    )


def test_the_size_and_the_saving_are_those_worked_out_by_hand():
    # A MW of battery costs $274 a day, and saves $600 on a day whose peak needs it: two days of three pay.
    found = plan(peaky([10, 30, 50]))
    assert found.summary["built"] == {"cell": 30}
    saving = 600 * (10 + 30 + 30) - 30 * 100_000 * 3 / 365
    assert found.summary["saving"] == pytest.approx(saving)
    assert (
        found.options["saving"][0] == pytest.approx(saving) and found.options["cost"].is_monotonic_increasing
    )
    assert found.nothing.summary["cost"] - found.run.summary["cost"] == pytest.approx(600 * 70)
    assert found.system.units[-1].energy_mwh == 180 and not found.options["estimated"].any()


def test_the_energy_that_a_battery_starts_with_is_no_saving():
    system = build([gas("base", 500)], [50, 50, 50], has_dynamics=False)
    assert plan(system, table(1)).options["operating_cost"].to_numpy() == pytest.approx(75_000)


def test_dear_candidates_are_not_built():
    found = plan(peaky([30]), table(300_000))
    assert (found.summary["built"], found.summary["saving"], found.options["option"][0]) == ({}, 0, "Nothing")
    assert found.run.folder == found.nothing.folder


@pytest.mark.slow
def test_representative_days_are_weighted_and_every_hour_is_then_run():
    found = plan(peaky([10] * 3 + [30] * 6 + [50] * 3), sample_days=3)
    assert (found.summary["built"], found.summary["days_tried"]) == ({"cell": 30}, 3)
    assert found.run.summary["hours"] == 12 * 24
    estimates = found.options[found.options["estimated"]]
    for size_mw, saving in zip(estimates["cell_mw"], estimates["saving"]):
        shaved_mw = np.minimum([10, 30, 50], size_mw) @ [3, 6, 3]
        assert saving == pytest.approx(600 * shaved_mw - size_mw * 100_000 * 12 / 365)
    assert len(estimates) > 1


@pytest.mark.slow
def test_a_day_that_fails_with_the_winner_is_added_and_the_plan_grows():
    # Load is shed on two days. The one that sheds more is tried first, but the other needs more power.
    system = peaky([10, 10, 10, 10, 90, 10])
    load_mw = system.load_mw.copy()
    load_mw[0, [5, 6]] = 180
    found = plan(system.replace(load_mw=load_mw), table(1e6, duration_h=24), sample_days=2)
    assert (found.summary["built"], found.summary["unserved_mwh"]) == ({"cell": 30}, 0)
    full = found.options[~found.options["estimated"]]
    assert dict(zip(full["cell_mw"], full["verdict"])) == {30: "passes", 20: "sheds load", 0: "sheds load"}


class IdleBatteries(pyfreq.Constraint):
    def add_rows(self, model):
        model.problem.add_rows("idle", model.power[model.system.unit_flags("stores_energy")], upper=0)


def test_constraints_hold_in_every_trial():
    found = plan(peaky([30]), constraints=[IdleBatteries()])
    assert found.summary["built"] == {} and found.options["operating_cost"].nunique() == 1


@pytest.mark.slow
def test_an_interrupted_plan_repeats_no_trial(tmp_path, monkeypatch):
    system, calls, trial = peaky([10, 30, 50, 30]), [], Options.trial
    whole = plan(system, sample_days=3)

    def counted(options, sizes, steps, before):
        if len(calls) == 4 and not resuming:
            raise KeyboardInterrupt
        calls.append((sizes, steps))
        return trial(options, sizes, steps, before)

    monkeypatch.setattr(Options, "trial", counted)
    resuming = False
    with pytest.raises(KeyboardInterrupt):
        plan(system, out=tmp_path, sample_days=3)
    with pytest.raises(InputError, match="has not finished"):
        pyfreq.Plan(tmp_path)
    with pytest.raises(InputError, match="candidate cell was"):
        plan(system, table(5), tmp_path, sample_days=3, resume=True)
    saved = tmp_path / "unfinished" / "trials.json"
    text = saved.read_text()
    saved.write_text(text.replace('"0.0"', '"1.0"', 1))
    with pytest.raises(InputError, match="trials.json has been changed"):
        plan(system, out=tmp_path, sample_days=3, resume=True)
    saved.write_text(text)
    resuming = True
    resumed = plan(system, out=tmp_path, sample_days=3, resume=True)
    assert len(set(calls)) == len(calls) > 4
    pd.testing.assert_frame_equal(resumed.options, whole.options)


@pytest.mark.slow
def test_a_condenser_that_secures_rocof_is_cheaper_than_its_neighbours_run_by_hand(pair):
    system = pair.during(range(2)).replace(physics=None, nadir_limit_hz=None, rocof_limit_hz_s=0.45)
    rotor = {"name": "rotor", "kind": "condenser", "bus": "a", "inertia_s": 6}
    found = pyfreq.plan(
        system, pd.DataFrame([rotor | {"max_mw": 2000, "step_mw": 50, "cost_per_mw_year": 2e4}])
    )
    size_mva = found.summary["built"]["rotor"]
    totals = [
        pyfreq.run(system.replace(units=[*system.units, Unit(max_mw=0, rating_mva=mva, **rotor)])).summary[
            "cost"
        ]
        + mva * 2e4 * 2 / 8760
        for mva in (size_mva - 50, size_mva, size_mva + 50)
    ]
    assert found.summary["secure"] and found.summary["cost"] == pytest.approx(totals[1]) == min(totals)
    assert found.summary["nothing"]["insecure_hours"] == 2


@pytest.mark.slow
def test_two_jobs_give_the_same_plan():
    pd.testing.assert_frame_equal(plan(peaky([30]), jobs=2).options, plan(peaky([30])).options)


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([*map(str, arguments)])
    return stopped.value.code


def test_the_command_reports_and_keeps_what_is_there(tmp_path, capsys):
    pyfreq.write_tables(peaky([70]), tmp_path / "case")
    table(max_mw=5, step_mw=5).to_csv(tmp_path / "c.csv", index=False)
    words = ("plan", tmp_path / "case", tmp_path / "c.csv", "--method", "none", "--out", tmp_path / "out")
    for bad in (("--sample-days", 0), ("--days", 9), ("--option", "x=1")):
        assert command(*words, *bad) == 2 and not (tmp_path / "out").exists()
    assert command(*words) == 3
    assert "Build cell 5 MW" in (shown := capsys.readouterr().out) and "None of the 2 options" in shown
    assert (command(*words), command(*words, "--resume")) == (2, 3)
    table().to_csv(tmp_path / "c.csv", index=False)
    assert command(*words, "--overwrite") == 0
    summary = tmp_path / "out" / "summary.json"
    summary.write_text(summary.read_text().replace('"days": 1', '"days": 2'))
    with pytest.raises(InputError, match="summary.json has been changed"):
        pyfreq.Plan(tmp_path / "out")


def test_differences_within_the_gaps_are_marked_as_noise(monkeypatch):
    # Each 10 MW saves $3,260 up to 30 MW, and costs $2,740 beyond it.
    monkeypatch.setattr("pyfreq.planning.trials.gap_cost", lambda windows: 2000.0)
    found = plan(peaky([30]))
    options = found.options.set_index("cell_mw")
    assert (options["within_gap_of"][20], options["within_gap_of"][0]) == ("the plan", "")
    assert found.summary["saving_high"] - found.summary["saving"] == pytest.approx(4000)
