"""Steps of any length give the answers that can be worked out by hand, or that hours give."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Reserve, Unit
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import State
from tests.commitment.small import build, fragile, gas, line, random_system, windows

CASES = Path(__file__).parents[1] / "cases"
HALF_HOURLY = CASES / "rules/half-hourly/case"
PLAIN = {"method": "none", "gap": 0}
pytestmark = pytest.mark.usefixtures("no_report")


def in_steps(system, minutes):
    """The same numbers, each lasting this long; a list gives each step its own length."""
    edges = system.times[0] + pd.to_timedelta(
        np.r_[0, np.broadcast_to(minutes, system.hours)].cumsum(), "min"
    )
    return system.replace(times=edges[:-1], end=edges[-1])


def quartered(system):
    return system.at_steps(pd.date_range(system.times[0], periods=4 * system.hours, freq="15min"))


def test_a_half_hour_peak_starts_the_peaker_for_its_minimum_up_time(tmp_path):
    run = pyfreq.run(HALF_HOURLY, tmp_path / "run", **PLAIN)
    assert run.summary["cost"] == pytest.approx(10_100) and run.commitment["peaker"].sum() == 3
    assert (run.summary["hours"], run.summary["steps"], run.summary["step_minutes"]) == (3, 6, 30)
    assert run.prices["town"].tolist() == pytest.approx([20, 20, 100, 20, 20, 20])
    assert run.unit_settlement["energy_mwh"].sum() == pytest.approx(340)
    again = pyfreq.assess(HALF_HOURLY, tmp_path / "run")
    assert (again.summary["cost"], again.summary["operating_violations"]) == (pytest.approx(10_100), 0)


def test_averaged_to_hours_the_peak_vanishes():
    run = pyfreq.run(HALF_HOURLY, step_minutes=60, **PLAIN)
    assert run.summary["cost"] == pytest.approx(6_800) and len(run.system.times) == 3
    assert any("averaged to hours" in note for note in run.summary["notes"])


@pytest.mark.parametrize("minutes", [15, 45])
def test_a_step_that_the_cases_own_do_not_add_up_to_is_refused(minutes):
    with pytest.raises(InputError, match="whole number of its own steps"):
        pyfreq.run(HALF_HOURLY, step_minutes=minutes, **PLAIN)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_where_no_limit_between_steps_binds_quarter_hours_cost_what_hours_do(seed):
    rng = np.random.default_rng(seed)
    units = [
        gas(f"g{n}", rng.uniform(5, 60), bus=bus, min_mw=10, cost_curve=[(10, 50), (60, 200), (100, 700)])
        for n, bus in enumerate("aabb")
    ]
    units = [unit.replace(reserve_cost_per_mw_h=rng.uniform(0, 5)) for unit in units]
    hourly = build(
        [*units, Unit(name="wind", bus="b", kind="wind", max_mw=80)],
        rng.uniform(30, 110, (2, 4)),
        branches=[line("ab", limit_mw=40)],
        available_mw={"wind": rng.uniform(0, 80, 4)},
        reserves=[Reserve(name="spin", units=["g0", "g1", "g2"])],
        requirement_mw={"spin": rng.uniform(5, 30, 4)},
    )
    hours, quarters = (pyfreq.run(system, **PLAIN) for system in (hourly, quartered(hourly)))
    assert quarters.summary["cost"] == pytest.approx(hours.summary["cost"], rel=1e-7)
    assert quarters.prices.to_numpy()[::4] == pytest.approx(hours.prices.to_numpy(), abs=1e-4)
    assert quarters.settlement["load_payment"].sum() == pytest.approx(hours.settlement["load_payment"].sum())


@pytest.mark.parametrize("seed", range(24))
def test_the_model_and_the_feasibility_check_agree_in_steps_of_mixed_length(seed):
    minutes = np.random.default_rng(seed).choice([5, 20, 30, 60, 150, 360], 6)
    system = in_steps(random_system(seed), minutes)
    state = State.initial(system)
    for solved in windows(system, window_hours=6, keep_hours=2, lookahead="binary"):
        found = check_feasibility(system, solved.schedule, state)
        soft = {"reserve shortfall", "midnight target", "load shed", "surplus output"}
        assert set(found.violations["check"]) <= soft
        assert found.cost == pytest.approx(solved.kept_cost, rel=1e-6, abs=1e-3)
        state = state.after(solved.schedule)


def test_ramps_and_storage_are_rates_per_hour():
    slow = gas("slow", 10, ramp_up_mw_h=60, initial_on=True, initial_mw=10)
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=50, energy_mwh=5, initial_energy_mwh=5)
    run = pyfreq.run(in_steps(build([slow, gas("fast", 100), battery], [60] * 4), 10), **PLAIN)
    assert run.dispatch["slow"].tolist() == pytest.approx([20, 30, 40, 50])
    assert run.dispatch["battery"].sum() == pytest.approx(30)


def test_a_minimum_down_time_in_steps_of_five_minutes_carries_across_windows():
    base = gas("base", 10, min_mw=50, min_down_h=1.25, initial_on=True)
    system = in_steps(build([base, gas("dear", 100)], [60] * 6 + [20] + [60] * 29), 5)
    run = pyfreq.run(system, window_hours=2, keep_hours=1, **PLAIN)
    assert (run.commitment["base"] == 0).sum() == 15 and not run.summary["operating_violations"]


def test_a_coarse_lookahead_is_shorter_and_still_sees_what_is_coming():
    battery = Unit(
        name="battery", bus="a", kind="storage", max_mw=20, charge_mw=20, energy_mwh=40, initial_energy_mwh=0
    )
    system = in_steps(build([gas("base", 10), gas("peak", 100), battery], [50] * 8 + [120] * 8), 15)
    sizes = {"window_hours": 4, "keep_hours": 2}
    window = window_at(system, range(16), pyfreq.Settings(**sizes), State.initial(system))
    assert window.with_coarse_lookahead(120).lengths_h.tolist() == [0.25] * 8 + [2]
    run = pyfreq.run(system, lookahead_minutes=120, **sizes, **PLAIN)
    assert run.summary["cost"] == pytest.approx(10 * (2 * 50 + 2 * 120)) and len(run.dispatch) == 16


@pytest.mark.slow
def test_every_step_is_secured_with_a_coarse_lookahead_and_hours_are_counted_by_the_clock():
    system = quartered(fragile(hours=2))
    plain, secure = (
        pyfreq.run(system, method=m, keep_hours=1, lookahead_minutes=60) for m in ("none", "cap")
    )
    assert plain.summary["insecure_steps"] == 4 * plain.summary["insecure_hours"] > 0
    assert secure.summary["secure"] and len(secure.frequency) == 8


def test_uneven_steps_survive_a_case_folder_a_resumed_run_and_an_assessment(tmp_path):
    system = in_steps(build([gas("g", 10)], [10, 20, 30, 40]), [30, 180, 60, 1440])
    pyfreq.write_tables(system, tmp_path / "case")
    assert pyfreq.load_case(tmp_path / "case").checksum == system.checksum

    def interrupt(done_h, total_h):
        if done_h:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pyfreq.run(tmp_path / "case", tmp_path / "run", keep_hours=2, progress=interrupt, **PLAIN)
    run = pyfreq.run(tmp_path / "case", tmp_path / "run", keep_hours=2, resume=True, **PLAIN)
    assert run.summary["cost"] == pytest.approx(10 * (5 + 60 + 30 + 960))
    assert pyfreq.assess(system, run.dispatch).summary["cost"] == pytest.approx(run.summary["cost"])


def test_a_missing_row_is_not_taken_for_a_longer_step(tmp_path):
    pyfreq.write_tables(pyfreq.load_case(HALF_HOURLY), tmp_path / "case")
    rows = (tmp_path / "case/load_mw.csv").read_text().splitlines(keepends=True)
    (tmp_path / "case/load_mw.csv").write_text("".join(rows[:3] + rows[4:]))
    with pytest.raises(InputError, match="consecutive steps of 30 minutes"):
        pyfreq.load_case(tmp_path / "case")


def test_an_hourly_series_is_held_over_the_half_hours_of_the_load(tmp_path):
    pyfreq.write_tables(pyfreq.load_case(HALF_HOURLY), tmp_path / "case")
    rows = [f"2030-01-01 0{hour}:00,{mw}" for hour, mw in enumerate([150, 140, 130])]
    (tmp_path / "case/available_mw.csv").write_text("\n".join(["time,base", *rows]))
    system = pyfreq.load_case(tmp_path / "case")
    assert system.available_mw["base"].tolist() == [150, 150, 140, 140, 130, 130]
    assert any("held over" in note for note in system.notes)


@pytest.mark.slow
def test_a_half_hourly_day_of_the_national_case_is_secure():
    run = pyfreq.run(CASES / "national/half-hourly", days=1)
    assert run.summary["secure"] and len(run.frequency) == 48 and not run.summary["operating_violations"]
