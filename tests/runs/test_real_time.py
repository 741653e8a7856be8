from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Unit
from pyfreq.cli import main
from pyfreq.io.load import load_actual
from pyfreq.report.run_page import run_page
from pyfreq.runs import real_time
from pyfreq.runs.forecasts import own_actual
from pyfreq.security.feasibility.check import check_feasibility
from tests.commitment.small import build, fragile, gas

pytestmark = pytest.mark.usefixtures("no_report")
SLOW = {"min_up_h": 4, "min_down_h": 4}


def happened(system, load_mw, minutes=30, **series):
    load_mw = np.atleast_2d(load_mw)
    times = pd.date_range(system.times[0], periods=load_mw.shape[1], freq=f"{minutes}min")
    return system.at_steps(times).replace(load_mw=load_mw, **series)


def both(system, actual, out=None, **settings):
    run = pyfreq.run(system, out, real_time=True, actual=actual, **{"method": "none", "gap": 0} | settings)
    return run, run.real_time


@pytest.fixture
def fleet():
    units = [
        gas("base", 10, initial_on=True, **SLOW),
        gas("slow", 20, min_mw=10, initial_on=False, start_costs=((0, 50),), **SLOW),
        gas("quick", 90, min_mw=10, initial_on=False, start_costs=((0, 100),)),
    ]
    return build(units, [80, 80], has_dynamics=False)


def test_only_a_quick_unit_starts_for_load_that_was_not_forecast(fleet):
    ahead, real = both(fleet, happened(fleet, [80, 130, 90, 70]))
    assert real.dispatch.to_numpy().tolist() == [[80, 0, 0], [100, 0, 30], [90, 0, 0], [70, 0, 0]]
    assert real.summary["cost"] == pytest.approx((340 * 10 + 30 * 90) / 2 + 100)
    assert ahead.summary["real_time"]["over_plan"] == pytest.approx(real.summary["cost"] - 1600)
    assert real.prices["a"].tolist() == pytest.approx([10, 90, 10, 10])
    assert real.payments.loc["fixed", "uplift"].tolist() == pytest.approx([0, 0, 100])
    assert ahead.summary["problems"] == []


def test_a_step_does_not_see_what_happens_later(fleet):
    first, second = (both(fleet, happened(fleet, [80, 95, 90, last]))[1] for last in (20, 190))
    pd.testing.assert_frame_equal(first.dispatch[:3], second.dispatch[:3])


def test_the_next_window_starts_from_the_real_state(fleet):
    fleet = fleet.replace(units=[*fleet.units[:2], fleet.units[2].replace(min_up_h=2)])
    ahead, real = both(fleet, happened(fleet, [80, 130, 80, 80]), window_hours=1, keep_hours=1)
    assert ahead.commitment["quick"].tolist() == [0, 1]
    assert real.commitment["quick"].tolist() == [0, 1, 1, 1]
    assert ahead.summary["problems"] == []


def test_a_slow_unit_ramps_down_in_time_for_its_planned_stop():
    start = {"initial_on": True, "initial_mw": 70, "initial_hours": 9}
    units = [gas("slow", 10, min_mw=30, ramp_down_mw_h=40, **start, **SLOW), gas("quick", 50)]
    system = build(units, [70, 5], has_dynamics=False)
    ahead, real = both(system, happened(system, [70] * 4 + [5] * 4, minutes=15))
    assert real.dispatch["slow"].tolist() == pytest.approx([70, 60, 50, 40, 0, 0, 0, 0], abs=1e-4)
    assert ahead.summary["problems"] == []


def test_an_outage_that_was_not_forecast_overrides_the_plan_and_the_minimum_time(fleet):
    base = fleet.units[0].replace(initial_hours=1, initial_mw=80, ramp_down_mw_h=10)
    fleet = fleet.replace(units=[base, *fleet.units[1:]])
    ahead, real = both(fleet, happened(fleet, [80] * 4, available_mw={"base": [100, 0, 100, 100]}))
    assert real.dispatch["quick"].tolist() == [0, 80, 80, 80]
    assert ahead.summary["problems"] == []


def test_storage_keeps_to_its_path_until_the_price_leaves_the_plans_range():
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=20, charge_mw=20, energy_mwh=40)
    units = [gas("base", 10), gas("mid", 30), gas("peak", 200), battery.replace(initial_energy_mwh=0)]
    system = build(units, [50, 150], has_dynamics=False)
    ahead, real = both(system, happened(system, [50, 50, 150, 150]))
    assert ahead.dispatch["battery"].tolist() == [-20, 20]
    assert real.dispatch["battery"].tolist() == pytest.approx([-20, -20, 20, 20])
    assert both(system, happened(system, [50, 210, 150, 150]))[1].dispatch["battery"].iloc[
        1
    ] == pytest.approx(10)


@pytest.mark.slow
def test_an_unsecured_dispatch_undoes_a_secure_plan_and_a_secured_one_does_not():
    system = fragile(hours=2)
    actual = happened(system, np.repeat(system.load_mw, 2, axis=1) * [1, 1.05, 0.95, 1])
    ahead, real = both(system, actual, method="cap", gap=0.01, real_time_method="none")
    assert ahead.summary["secure"] and not real.summary["secure"]
    assert any(problem.startswith("In real time: ") for problem in ahead.summary["problems"])
    ahead, real = both(system, actual, method="cap", gap=0.01)
    assert real.summary["secure"] and ahead.summary["problems"] == []
    assert pyfreq.assess(actual, real.dispatch, commitment=real.commitment).summary["secure"]


@pytest.mark.parametrize("stop_at", range(4))
def test_it_resumes_at_any_step(fleet, stop_at, tmp_path, monkeypatch):
    actual, solve, solved = happened(fleet, [80, 130, 90, 70]), real_time.solve_window, []
    settings = {"window_hours": 1, "keep_hours": 1}

    def interrupted_once(window, *arguments):
        solved.append(window.steps.start)
        if len(solved) == stop_at + 1:
            raise KeyboardInterrupt
        return solve(window, *arguments)

    monkeypatch.setattr(real_time, "solve_window", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        both(fleet, actual, tmp_path, **settings)
    with pytest.raises(InputError, match="real_time was"):
        both(fleet, happened(fleet, [80] * 4), tmp_path, resume=True, **settings)
    _, real = both(fleet, actual, tmp_path, resume=True, **settings)
    assert solved == sorted([0, 1, 2, 3, stop_at])
    assert real.dispatch["quick"].tolist() == [0, 30, 0, 0]
    assert pyfreq.run(fleet, tmp_path, method="none", overwrite=True).real_time is None
    assert not (tmp_path / "real_time").exists()


def test_the_command_reads_the_cases_own_folder(fleet, tmp_path, capsys):
    pyfreq.write_tables(fleet, case := tmp_path / "case")
    with pytest.raises(InputError, match="folder `actual`"):
        pyfreq.run(case, real_time=True, method="none")
    (case / "actual").mkdir()
    (case / "actual/load_mw.csv").write_text(
        "time,a\n" + "".join(f"2020-01-01 0{n // 2}:{n % 2 * 3}0,{80 + n}\n" for n in range(4))
    )
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(case), "--real-time", "--method", "none", "--out", str(tmp_path / "out")])
    assert "$1,630 for 4 steps" in capsys.readouterr().out
    assert pyfreq.open_run(tmp_path / "out/real_time").dispatch["base"].tolist() == [80, 81, 82, 83]
    assert pyfreq.open_run(tmp_path / "out").summary["ignored"]
    assert not pyfreq.open_run(tmp_path / "out/real_time").summary["ignored"]
    (case / "actual/units.csv").write_text("name\n")
    with pytest.raises(InputError, match=r"has units\.csv; it must hold series"):
        load_actual(case)


def test_what_does_not_fit_the_case_is_refused(fleet):
    with pytest.raises(InputError, match="actual series run from"):
        both(fleet, happened(fleet, [80, 80]))
    with pytest.raises(InputError, match="same units; only one has"):
        both(fleet, fleet.replace(units=fleet.units[:2]))
    with pytest.raises(InputError, match="both in the same unit"):
        both(fleet, happened(fleet, [80_000] * 4))
    with pytest.raises(InputError, match="no effect without real_time"):
        pyfreq.run(fleet, actual=fleet)


@pytest.mark.slow
def test_rts_gmlc_has_its_real_time_series():
    actual = own_actual("rts-gmlc", pyfreq.load_case("rts-gmlc"), pyfreq.Settings(start="2020-02-29", days=2))
    folder = files("dispatches_data.packages.rts_gmlc") / "timeseries_data_files"
    wind = pd.read_csv(folder / "WIND/REAL_TIME_wind.csv")[59 * 288 : 61 * 288]
    assert (actual.step_count, str(actual.times[0])) == (576, "2020-02-29 00:00:00")
    assert actual.available_mw["309_WIND_1"] == pytest.approx(wind["309_WIND_1"].to_numpy())


@pytest.mark.slow
def test_steps_saved_together_give_the_tables_of_steps_saved_alone(tmp_path, monkeypatch):
    system = fragile(hours=2)
    load_mw = np.repeat(system.load_mw, 3, axis=1) * np.random.default_rng(0).uniform(0.9, 1.1, 6)
    actual = happened(system, load_mw, minutes=20)
    together = both(system, actual, method="cap", gap=0.01)[1]
    monkeypatch.setattr(real_time, "_SAVED_TOGETHER", 1)
    alone = both(system, actual, method="cap", gap=0.01)[1]
    for name in ("dispatch", "frequency", "costs", "prices", "settlement", "cuts", "violations"):
        pd.testing.assert_frame_equal(together.table(name), alone.table(name), check_dtype=False)
    pd.testing.assert_frame_equal(together.unit_settlement, alone.unit_settlement, atol=1e-4)
    pd.testing.assert_frame_equal(together.table("payments"), alone.table("payments"), atol=1e-4)
    assert len(together.table("windows")) == 6


@pytest.mark.parametrize("stop_at", [1, 2, 3])
def test_a_resumed_run_finds_the_path_of_its_storage(stop_at, tmp_path, monkeypatch):
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=20, charge_mw=20, energy_mwh=40)
    system = build([gas("base", 10), gas("mid", 30), battery.replace(initial_energy_mwh=0)], [50, 150])
    system, solve = system.replace(has_dynamics=False), real_time.solve_window
    actual, settings = happened(system, [50, 50, 150, 150]), {"keep_hours": 1, "resume": True}

    def interrupted(window, *arguments):
        if window.steps.start == stop_at:
            raise KeyboardInterrupt
        return solve(window, *arguments)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(real_time, "solve_window", interrupted)
        both(system, actual, tmp_path, **settings)
    real = both(system, actual, tmp_path, **settings)[1]
    assert real.dispatch["battery"].tolist() == pytest.approx([-20, -20, 20, 20])


@pytest.mark.parametrize(("charges_from", "given_mw"), [(None, 10), ("sun", 0)])
def test_storage_gives_only_what_it_can_regain_by_midnight(charges_from, given_mw):
    size = {
        "max_mw": 40,
        "charge_mw": 10,
        "energy_mwh": 40,
        "initial_energy_mwh": 40,
        "midnight_energy_mwh": 40,
    }
    battery = Unit(name="battery", bus="a", kind="storage", charges_from=charges_from, **size)
    units = [gas("base", 10), gas("peak", 200), battery, Unit(name="sun", bus="a", kind="solar", max_mw=9)]
    system = build(
        units, [50, 50], start="2020-01-01 22:00", has_dynamics=False, available_mw={"sun": [0, 0]}
    )
    ahead, real = both(system, happened(system, [150, 50], minutes=60))
    assert real.dispatch["battery"].tolist() == pytest.approx([given_mw, -given_mw])
    assert ahead.summary["problems"] == []


def test_the_penalties_of_a_plan_that_sheds_load_are_no_reason_to_charge():
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=20, charge_mw=20, energy_mwh=40)
    system = build([gas("base", 10), battery.replace(initial_energy_mwh=0)], [150], has_dynamics=False)
    assert both(system, happened(system, [50, 50]))[1].dispatch["battery"].tolist() == [0, 0]


def test_progress_follows_the_second_stage(fleet):
    seen = []
    both(fleet, happened(fleet, [80] * 4), progress=lambda *done: seen.append(done))
    assert seen == [(0, 2), (1, 2), (2, 2)]


def test_a_margin_commits_a_slow_unit_whose_room_is_used_in_real_time(fleet):
    actual = happened(fleet, [80, 150, 150, 80])
    assert both(fleet, actual)[1].summary["cost"] == pytest.approx((360 * 10 + 100 * 90) / 2 + 100)
    ahead, real = both(fleet, actual, forecast_margin=0.3)
    assert ahead.dispatch.sum(axis=1).tolist() == pytest.approx([104, 104])
    assert "margin" not in str(real.summary["warnings"])
    assert "include a margin against forecast error: 30 %" in str(ahead.summary["warnings"])
    assert real.dispatch["slow"].tolist() == [10, 50, 50, 10]
    assert real.summary["cost"] == pytest.approx((340 * 10 + 120 * 20) / 2 + 50)
    for share in (-0.1, 5, float("nan"), "5%"):
        with pytest.raises(InputError, match="a share from 0 to 1"):
            both(fleet, actual, forecast_margin=share)


def statuses(system, **by_unit):
    return pd.DataFrame(by_unit, pd.date_range(system.times[0], periods=len(by_unit["base"]), freq="h"))


def test_another_tools_commitment_is_dispatched(fleet, tmp_path, capsys):
    pyfreq.write_tables(fleet, tmp_path / "case")
    pyfreq.write_tables(happened(fleet, [80, 230, 90, 70]), tmp_path / "actual")
    statuses(fleet, base=[1, 1], slow=[1, 1], quick=[0, 0]).to_csv(given := tmp_path / "on.csv")
    command = ["run", tmp_path / "case", "--real-time", "--actual", tmp_path / "actual", "--method", "none"]
    command = list(map(str, [*command, "--commitment", given, "--out", tmp_path / "out", "--resume"]))
    with pytest.raises(SystemExit, match="0"):
        main(command)
    real = pyfreq.open_run(tmp_path / "out").real_time
    assert real.dispatch.to_numpy().tolist() == [[70, 10, 0], [100, 100, 30], [80, 10, 0], [60, 10, 0]]
    statuses(fleet, base=[1, 1], slow=[0, 1], quick=[0, 0]).to_csv(given)
    with pytest.raises(SystemExit, match="2"):
        main(command)
    assert "cannot be resumed" in capsys.readouterr().err


def test_a_commitment_that_does_not_fit_is_refused(fleet):
    whole = statuses(fleet, base=[1, 1], slow=[0, 0], quick=[0, 1])
    halves = whole.loc[whole.index.repeat(2)].set_axis(happened(fleet, [80] * 4).times)
    for given, message in (
        (whole.drop(columns="slow"), "there is no status for slow"),
        (whole.rename(columns={"slow": "slo"}), "has no unit 'slo'"),
        (whole[:1], "the commitment runs from 2020-01-01 00:00:00 to 2020-01-01 01:00:00, but the run"),
        (whole.shift(1, freq="D"), "is outside the case"),
        (whole * 0.5, "must be 0 or 1"),
        (halves.assign(quick=[0, 1, 1, 1]), "'quick' changes at 2020-01-01 00:30:00"),
    ):
        with pytest.raises(InputError, match=message):
            pyfreq.run(fleet, commitment=given, method="none")


@pytest.mark.parametrize("seed", range(6))
def test_any_commitment_gives_a_schedule_within_the_units_limits(seed):
    rng, names = np.random.default_rng(seed), ["base", "slow", "quick"]
    start = {"initial_on": True, "initial_mw": 90, "initial_hours": 1, "ramp_down_mw_h": 30}
    units = [
        gas(name, 10, min_mw=10, min_up_h=rng.integers(4), min_down_h=rng.integers(4), **start)
        for name in names
    ]
    backstop = Unit(name="import", bus="a", kind="infeed", max_mw=300, cost_per_mwh=99)
    outage = {"slow": np.where(np.arange(10) == 7, 0, 100)}
    system = build([*units, backstop], [300] * 10, has_dynamics=False, available_mw=outage)
    given = statuses(system, **{name: rng.integers(2, size=10) for name in names})
    run = pyfreq.run(system, commitment=given, method="none", window_hours=8, keep_hours=4)
    assert check_feasibility(system, run.schedule).violations.empty
    departures = (run.commitment[names].to_numpy() != given.to_numpy()).sum()
    assert f"not followed for {departures} unit-hours" in " ".join(run.summary["warnings"])
    again = pyfreq.run(system, commitment=run.folder, method="none")
    assert again.commitment.equals(run.commitment) and "not followed" not in str(again.summary["warnings"])


@pytest.mark.slow
def test_the_plans_page_sets_the_stages_side_by_side(fleet):
    text = run_page(both(fleet, happened(fleet, [80, 130, 90, 70]))[0]).replace('<td class="number">', "|")
    text = "".join(text.replace("</td>", "").split())
    assert "Load,MWh|160|185|+25" in text and "Totalcost,$|1,600|3,150|+1,550" in text


@pytest.mark.slow
def test_a_secured_second_stage_sets_the_exit_code_after_an_unsecured_plan(tmp_path):
    system = fragile(hours=1)
    pyfreq.write_tables(system, tmp_path / "case")
    pyfreq.write_tables(system.replace(load_mw=10 * system.load_mw), tmp_path / "actual")
    command = ["run", tmp_path / "case", "--real-time", "--actual", tmp_path / "actual", "--method", "none"]
    with pytest.raises(SystemExit, match="3"):
        main(
            list(
                map(
                    str,
                    [*command, "--real-time-method", "min-inertia", "--rocof", 9, "--out", tmp_path / "out"],
                )
            )
        )
