"""A window must not end where the next cannot be secured, although the whole period could be."""

import numpy as np
import pytest

import pyfreq
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import Schedule
from tests.commitment.search.test_priorities import Rule
from tests.commitment.small import CASES, build, gas, windows


class LooksAhead(Rule):
    def lookahead_method(self):
        return self


def insecure_hours(system, method, **settings):
    solved = windows(system, method, **settings)
    feasibility = check_feasibility(system, Schedule.join([window.schedule for window in solved]))
    assert feasibility.violations.empty
    assert sum(window.kept_cost for window in solved) == pytest.approx(feasibility.cost)
    return set().union(*(window.insecure_steps for window in solved))


@pytest.mark.parametrize("window_hours", [4, 8])
@pytest.mark.parametrize(
    "fields",
    [{"ramp_down_mw_h": 10, "must_run": True}, {"min_mw": 100, "min_up_h": 6, "initial_on": False}],
    ids=["ramp", "minimum up time"],
)
def test_a_cheap_unit_is_not_left_too_high_for_the_next_window(fields, window_hours):
    # With one of four others out from the fifth hour, the rule's limit on `base` falls from 120 to 90 MW.
    others = [gas(f"h{k}", 50, must_run=True) for k in range(4)]
    units = [gas("base", 10, max_mw=120, **fields), *others]
    system = build(units, [150] * 8, available_mw={"h3": [100] * 4 + [0] * 4})
    settings = {"keep_hours": 4, "window_hours": window_hours}
    assert insecure_hours(system, Rule(), **settings)
    assert not insecure_hours(system, LooksAhead(), **settings)


def test_a_unit_is_not_stopped_for_longer_than_security_can_spare_it():
    needed = gas("needed", 60, min_mw=10, min_down_h=6, initial_on=True)
    system = build([gas("a", 10, must_run=True), gas("b", 10, must_run=True), needed], [40] * 4 + [90] * 4)
    assert insecure_hours(system, Rule(), keep_hours=4) == {4, 5}
    assert not insecure_hours(system, LooksAhead(), keep_hours=4)


def test_a_restriction_that_no_window_can_lift_is_not_tested_again_by_each():
    asked = []

    class Records(LooksAhead):
        def unattainable(self, window):
            asked.append(window.hours)
            return super().unattainable(window)

    held = {"min_up_h": 4000, "ramp_up_mw_h": 0, "ramp_down_mw_h": 0, "initial_on": False}
    others = [gas(f"h{k}", 50, must_run=True) for k in range(3)]
    system = build([gas("base", 10, min_mw=20, max_mw=20, **held), *others], [40] * 400)
    windows(system, Records(), keep_hours=100, window_hours=100)
    # The first window starts the unit, so it alone looks beyond its own hours, and only for a week.
    assert {hours for hours in asked if len(hours) != 100} == {range(100, 100 + 168)}


@pytest.mark.parametrize("seed", range(10))
def test_windows_secure_whatever_one_window_of_the_whole_period_can(seed):
    rng = np.random.default_rng(seed)
    units = [
        gas(
            f"g{k}",
            rng.uniform(10, 60),
            min_mw=rng.uniform(5, 25),
            min_up_h=int(rng.integers(1, 5)),
            min_down_h=int(rng.integers(1, 5)),
            ramp_down_mw_h=rng.uniform(25, 60),
        )
        for k in range(4)
    ]
    system = build(units, np.repeat(rng.uniform(60, 150, 3), 3))
    whole = windows(system, Rule(), gap=0.5)[0]
    assert not whole.insecure and whole.shed_mwh == 0
    assert not insecure_hours(
        system, LooksAhead(), keep_hours=3, window_hours=9, gap=0.05, lookahead="binary"
    )


@pytest.mark.parametrize("method", ["cap", "exact"])
@pytest.mark.slow
def test_a_unit_ramps_down_in_time_for_the_next_window(method):
    summary = pyfreq.run(CASES / "ramp-into-next-window/case", method=method, physics="paper").summary
    assert summary["secure"] and not summary["problems"]


def test_a_start_does_not_run_into_an_outage_beyond_the_look_ahead():
    base = gas("base", 10, min_mw=10, min_up_h=6, initial_on=False)
    system = build([base, gas("peak", 50)], [50] * 8, available_mw={"base": [100] * 5 + [0, 100, 100]})
    run = pyfreq.run(system, method="none", keep_hours=2, window_hours=2)
    assert run.commitment["base"].tolist() == [0] * 6 + [1, 1]
