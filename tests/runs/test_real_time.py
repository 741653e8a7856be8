import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Unit
from pyfreq.cli import main
from pyfreq.io.load import load_actual
from pyfreq.runs import real_time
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
    (case / "actual/units.csv").write_text("name\n")
    with pytest.raises(InputError, match=r"has units\.csv; it must hold series"):
        load_actual(case)


def test_what_does_not_fit_the_case_is_refused(fleet):
    with pytest.raises(InputError, match="actual series run from"):
        both(fleet, happened(fleet, [80, 80]))
    with pytest.raises(InputError, match="same units; only one has"):
        both(fleet, fleet.replace(units=fleet.units[:2]))
    with pytest.raises(InputError, match="no effect without real_time"):
        pyfreq.run(fleet, actual=fleet)


@pytest.mark.slow
def test_rts_gmlc_has_its_real_time_series():
    actual, forecast = load_actual("rts-gmlc"), pyfreq.load_case("rts-gmlc")
    assert actual.step_count == 12 * forecast.step_count
    assert actual.load_mw.sum() / 12 == pytest.approx(forecast.load_mw.sum(), rel=0.05)
    assert actual.available_mw["309_WIND_1"][:12].std() > 0
