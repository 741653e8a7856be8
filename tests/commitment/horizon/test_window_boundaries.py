"""What must carry from one window into the next, and data on which other tools have failed their users."""

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Link, Unit
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import State
from tests.commitment.small import build, gas, line, schedule, windows


def run(system, **settings):
    """A run in which the feasibility check finds nothing, and agrees with the model's cost."""
    result = pyfreq.run(system, **{"method": "none", "gap": 0} | settings)
    assert (result.summary["problems"], result.summary["warnings"]) == ([], [])
    return result


def hours_off(result, unit):
    return np.flatnonzero(result.commitment[unit] == 0).tolist()


@pytest.mark.parametrize("lookahead", ["relaxed", "binary"])
@pytest.mark.parametrize("keep_hours", [24, 5])
@pytest.mark.slow
def test_a_unit_that_stops_at_hour_22_stays_off_for_its_24_hours(lookahead, keep_hours):
    load_mw = np.where(np.arange(72) == 22, 10, 80)
    system = build([gas("coal", 10, min_mw=50, min_down_h=24, initial_on=True), gas("peak", 50)], load_mw)
    # Any 24 hours that hold hour 22 would do, so the earlier ones are made dearer to miss.
    system = system.replace(load_mw=[load_mw + 15 * (np.arange(72) < 22)])
    result = run(system, lookahead=lookahead, keep_hours=keep_hours)
    assert hours_off(result, "coal") == list(range(22, 46))


@pytest.mark.parametrize("keep_hours", [1, 2, 3, 8])
@pytest.mark.slow
def test_minimum_times_of_2_2_hours_last_three(keep_hours):
    peak = gas("peak", 50, min_mw=20, min_up_h=2.2, initial_on=False)
    result = run(build([gas("base", 10), peak], [60, 150, 70, 70, 50, 50, 50, 50]), keep_hours=keep_hours)
    assert result.commitment["peak"].sum() == 3
    base = gas("base", 10, min_mw=40, min_down_h=2.2, initial_on=True)
    result = run(build([base, gas("peak", 50)], [90, 10, 60, 60, 60, 60, 60, 60]), keep_hours=keep_hours)
    assert hours_off(result, "base") == [1, 2, 3]


@pytest.mark.parametrize(("initial_hours", "hours"), [(0, 3), (0.2, 2), (1, 2), (2, 1), (2.2, 0)])
def test_time_already_in_state_counts_towards_a_fractional_minimum(initial_hours, hours):
    dear = gas("dear", 50, min_mw=10, min_up_h=2.2, initial_on=True, initial_hours=initial_hours)
    assert run(build([gas("base", 10), dear], [50] * 5), keep_hours=1).commitment["dear"].sum() == hours


def test_a_unit_committed_at_0_mw_at_the_boundary_is_still_on_after_it():
    idle = gas("idle", 20, start_costs=((0, 5000),), min_down_h=6, initial_on=True)
    result = run(build([gas("base", 10), idle], [150, 50, 50, 150]), keep_hours=2)
    assert result.dispatch["idle"].tolist() == [50, 0, 0, 50]
    assert hours_off(result, "idle") == [] and result.table("costs")["start_stop"].sum() == 0


def test_ramps_hold_across_the_boundary_even_with_no_look_ahead():
    slow = gas("slow", 10, ramp_up_mw_h=15, ramp_down_mw_h=25, initial_on=True, initial_mw=10)
    result = run(build([slow, gas("fast", 50)], [90] * 6), window_hours=2, keep_hours=2)
    assert result.dispatch["slow"].tolist() == pytest.approx([25, 40, 55, 70, 85, 90])
    system = build([slow.replace(cost_per_mwh=90, initial_mw=100), gas("fast", 50)], [90] * 4)
    assert run(system, window_hours=1, keep_hours=1).dispatch["slow"].tolist() == pytest.approx(
        [75, 50, 25, 0]
    )


def test_energy_stored_in_one_window_is_used_in_the_next():
    battery = Unit(
        name="battery",
        bus="a",
        kind="storage",
        max_mw=50,
        charge_mw=20,
        energy_mwh=100,
        initial_energy_mwh=0,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
    )
    result = run(build([gas("base", 10), gas("peak", 90), battery], [50, 50, 150]), keep_hours=2)
    assert result.table("storage")["battery"].tolist() == pytest.approx([18, 36, 0])
    assert result.dispatch["battery"].tolist() == pytest.approx([-20, -20, 36 * 0.8])


@pytest.mark.slow
def test_a_warm_start_is_priced_by_the_time_off_before_the_boundary():
    coal = gas("coal", 10, min_mw=50, start_costs=((1, 100), (3, 300), (5, 900)), initial_on=True)
    for off_h, price in ((2, 100), (3, 300), (4, 300), (5, 900)):
        result = run(build([coal, gas("peak", 50)], [80, *[10] * off_h, 80]), keep_hours=2)
        assert result.table("costs")["start_stop"].sum() == price


def test_a_fractional_stop_in_the_look_ahead_does_not_raise_the_cost_of_a_kept_hour():
    curve = ((20, 200), (60, 600), (100, 1800))
    coal = gas("coal", 0, min_mw=20, cost_curve=curve, stop_ramp_mw=20, initial_on=True)
    (first, _) = windows(build([coal, gas("peak", 90)], [60, 10]), keep_hours=1)
    assert first.schedule.power_mw[:, 0].tolist() == pytest.approx([60, 0])
    assert first.kept_cost == pytest.approx(600)


def test_an_initial_output_above_the_maximum_ramps_from_the_maximum_and_says_so():
    dear = gas("dear", 90, ramp_down_mw_h=30, initial_on=True, initial_mw=180)
    result = run(build([dear, gas("base", 10)], [90] * 3))
    assert result.dispatch["dear"].tolist() == pytest.approx([70, 40, 10])
    assert "'dear' has an initial output of 180 MW" in " ".join(result.summary["notes"])


def test_29_february_is_a_day_like_any_other():
    system = build([gas("g", 10)], 10 + np.arange(72), start="2020-02-28")
    assert run(system).dispatch["g"].groupby(lambda time: time.day).count().to_dict() == {
        28: 24,
        29: 24,
        1: 24,
    }
    leap_day = run(system, start="2020-02-29", days=1).dispatch["g"]
    assert leap_day.index.equals(pd.date_range("2020-02-29", periods=24, freq="h"))
    assert leap_day.tolist() == pytest.approx(range(34, 58))


def test_the_last_window_shortens_and_one_before_the_end_looks_past_the_run():
    system, settings = build([gas("g", 10)], [50] * 60), pyfreq.Settings()
    assert run(system).table("windows")["hours"].tolist() == [24, 24, 12]
    spans = [
        window_at(system, range(first, 60), settings, State.initial(system)).hours for first in (0, 24, 48)
    ]
    assert spans == [range(48), range(24, 60), range(48, 60)]
    assert window_at(system, range(24), settings, State.initial(system)).hours == range(48)


def test_a_binary_look_ahead_sees_a_stop_that_a_relaxed_one_misses():
    coal = gas("coal", 10, min_mw=50, stop_ramp_mw=50, initial_on=True)
    system = build([coal, gas("peak", 50)], [70, 40])
    assert run(system, keep_hours=1, lookahead="binary").dispatch["coal"].tolist() == pytest.approx([50, 0])
    violations = check_feasibility(system, schedule(system, keep_hours=1)).violations
    assert violations.values.tolist() == [["surplus output", "bus a", 10]]


def test_load_behind_an_undersized_line_is_shed_there_and_named():
    system = build([gas("g", 10)], [[10, 10, 10], [20, 42, 30]], branches=[line("ab", limit_mw=30)])
    result = pyfreq.run(system, method="none")
    assert result.summary["problems"] == ["Load shed: bus b, by 12 MW at 2020-01-01T01:00:00."]
    assert result.summary["unserved_mwh"] == pytest.approx(12)
    assert result.summary["cost"] == pytest.approx(10 * (122 - 12))
    assert result.table("flows")["ab"].tolist() == pytest.approx([20, 30, 30])


def test_a_branch_with_zero_reactance_shares_a_frequency_and_keeps_its_limit():
    units = [gas("cheap", 10, max_mw=300), gas("dear", 50, bus="c", max_mw=300, must_run=True)]
    system = build(units, [[0], [0], [50]], branches=[line("ab", 0, 30), line("bc"), line("ac", 0.3)])
    result = run(system)
    assert result.table("flows").iloc[0].tolist() == pytest.approx([30, 30, 10])
    assert result.dispatch.iloc[0].tolist() == pytest.approx([40, 10])
    assert 50 < result.bus_nadir["a"].item() == result.bus_nadir["b"].item() < 60
    assert "'ab' has zero reactance" in " ".join(result.summary["notes"])


def test_two_islands_are_each_balanced_and_each_secured():
    units = [
        gas(f"{bus}{k}", cost + k, bus=bus, max_mw=300, min_mw=5)
        for bus, cost in (("a", 10), ("b", 50))
        for k in range(2)
    ]
    system = build(units, [[30, 30], [20, 25]], nadir_limit_hz=59)
    alone = pyfreq.run(system, method="none").summary
    assert alone["insecure_hours"] == 2 and "collapses" in alone["problems"][0]
    result = run(system, method="cap")
    assert result.summary["secure"] and result.commitment.to_numpy().all()
    assert (result.dispatch["b0"] + result.dispatch["b1"]).tolist() == pytest.approx([20, 25])
    assert "2 islands" in " ".join(result.summary["notes"])
    linked = system.replace(links=[Link(name="dc", from_bus="a", to_bus="b", min_mw=-8, max_mw=8)])
    assert run(linked, method="cap").table("flows")["dc"].tolist() == pytest.approx([8, 8])


def test_an_island_with_no_unit_sheds_its_load_and_is_named():
    summary = pyfreq.run(build([gas("g", 10)], [[30], [5]]), method="none").summary
    assert summary["problems"] == ["Load shed: bus b, by 5 MW at 2020-01-01T00:00:00."]
