"""A schedule written by hand passes; each fault planted in it, or in its case, is found, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from pyfreq import Link, Reserve, Unit
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import Schedule, State
from tests.commitment.small import build, gas, line

COAL, PEAK, WIND, BATTERY, TANK = range(5)
SYSTEM = build(
    [
        gas(
            "coal",
            0,
            min_mw=20,
            cost_curve=((20, 300), (60, 700), (100, 1500)),
            initial_on=True,
            initial_mw=50,
        ),
        gas(
            "peak",
            50,
            bus="b",
            min_mw=10,
            start_costs=((1, 100), (3, 400)),
            stop_cost=7,
            initial_on=False,
            initial_hours=2,
            initial_mw=0,
        ),
        Unit(name="wind", bus="b", kind="wind", max_mw=40),
        Unit(name="battery", bus="b", kind="storage", max_mw=10, charge_mw=10, energy_mwh=40),
        Unit(name="tank", bus="b", kind="csp", max_mw=10, energy_mwh=4, reserve_cost_per_mw_h=3),
    ],
    [[0, 0, 0, 0], [60, 120, 95, 40]],
    start="2020-01-01T21:00",
    branches=[line("ab")],
    links=[Link(name="dc", from_bus="a", to_bus="b", min_mw=0, max_mw=10)],
    reserves=[Reserve(name="spin", units=("coal", "tank"))],
    requirement_mw={"spin": [0, 12, 0, 0]},
    available_mw={"wind": [30, 20, 10, 0]},
)


def by_hand():
    power_mw = np.array([[50.0, 80, 60, 40], [0, 20, 15, 0], [20, 20, 10, 0], [-10, 0, 10, 0], [0, 0, 0, 0]])
    energy_mwh, held_mw = np.zeros((2, 5, 4))
    energy_mwh[BATTERY], energy_mwh[TANK], held_mw[[COAL, TANK], 1] = [30, 30, 20, 20], 2, [10, 2]
    on = np.array([[1, 1, 1, 1], [0, 1, 1, 0], [1, 1, 1, 0], [1, 1, 1, 1], [1, 1, 1, 1]], dtype=bool)
    return Schedule(
        0, on, power_mw, energy_mwh, {"spin": held_mw}, np.full((1, 4), 5.0), *np.zeros((2, 2, 4))
    )


def with_unit(index, **changes):
    return {"units": [u.replace(**changes) if k == index else u for k, u in enumerate(SYSTEM.units)]}


def with_spin(**changes):
    return {"reserves": [SYSTEM.reserves[0].replace(**changes)]}


def found(system, schedule):
    """(check, where, hour, amount). It must be the same if the schedule is checked in two parts."""
    whole = check_feasibility(system, schedule)
    for seam in (1, 2, 3):
        before, after = schedule.during(range(seam)), schedule.during(range(seam, 4))
        parts = (
            check_feasibility(system, before),
            check_feasibility(system, after, State.initial(system).after(before)),
        )
        assert [row for part in parts for row in part.violations.itertuples()] == [
            *whole.violations.itertuples()
        ]
        assert parts[0].cost + parts[1].cost == pytest.approx(whole.cost, nan_ok=True)
    rows = whole.violations.round(6).itertuples()
    return [(check, where, system.times.get_loc(time), amount) for time, check, where, amount in rows]


def test_the_schedule_passes_and_costs_what_it_does_by_hand():
    operation = check_feasibility(SYSTEM, by_hand())
    assert found(SYSTEM, by_hand()) == []
    assert operation.flows_mw.tolist() == [[45, 75, 55, 35]]
    costs = {kind: cost.sum() for kind, cost in operation.costs.items()}
    assert costs == {"energy": 600 + 1100 + 700 + 500 + 35 * 50, "start_stop": 400 + 7, "reserve": 6}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"load_mw": [[0, 0, 0, 0], [60, 120, 97, 40]]}, ("balance", "the island of bus a", 2, 2)),
        ({"branches": [line("ab", limit_mw=70)]}, ("flow limit", "ab", 1, 5)),
        ({"branches": [line("ba", limit_mw=70)]}, ("flow limit", "ba", 1, 5)),
        ({"branches": [line("ab", 0, 70)]}, ("flow limit", "ab", 1, 5)),
        ({"available_mw": {"wind": [17, 20, 10, 0]}}, ("output limit", "wind", 0, 3)),
        ({"minimum_mw": {"wind": [24, 0, 0, 0]}}, ("output limit", "wind", 0, 4)),
        (with_unit(WIND, curtailable=False), ("output limit", "wind", 0, 10)),
        (with_unit(PEAK, min_mw=16), ("output limit", "peak", 2, 1)),
        (with_unit(PEAK, max_mw=18), ("output limit", "peak", 1, 2)),
        (with_unit(BATTERY, charge_mw=9), ("output limit", "battery", 0, 1)),
        (with_unit(PEAK, min_up_h=2.2), ("minimum up time", "peak", 3, 0.2)),
        (with_unit(PEAK, min_down_h=4), ("minimum down time", "peak", 1, 1)),
        (with_unit(COAL, ramp_up_mw_h=25), ("ramp up", "coal", 1, 5)),
        (with_unit(COAL, ramp_down_mw_h=25, initial_mw=90), ("ramp down", "coal", 0, 15)),
        (with_unit(PEAK, start_ramp_mw=12), ("start ramp", "peak", 1, 8)),
        (with_unit(PEAK, ramp_up_mw_h=7), ("start ramp", "peak", 1, 3)),
        (with_unit(PEAK, stop_ramp_mw=12), ("stop ramp", "peak", 3, 3)),
        (with_unit(COAL, ramp_up_mw_h=34) | with_spin(within_ramp=True), ("ramp up", "coal", 1, 6)),
        (with_unit(BATTERY, charge_efficiency=0.9), ("storage balance", "battery", 0, 1)),
        (with_unit(BATTERY, discharge_efficiency=0.8), ("storage balance", "battery", 2, 2.5)),
        (with_unit(BATTERY, initial_energy_mwh=23), ("storage balance", "battery", 0, 3)),
        (with_unit(BATTERY, midnight_energy_mwh=26), ("midnight target", "battery", 2, 6)),
        (with_unit(BATTERY, charges_from="peak"), ("charging from its plant", "peak", 0, 10)),
        ({"requirement_mw": {"spin": [0, 13, 0, 0]}}, ("reserve shortfall", "spin", 1, 1)),
        (with_unit(COAL, reserve_max_mw=6), ("reserve limit", "coal", 1, 4)),
        (with_unit(COAL, ramp_up_mw_h=42) | with_spin(response_s=600), ("reserve limit", "coal", 1, 3)),
        (with_spin(units=("coal",)), ("reserve limit", "tank", 1, 2)),
        (with_unit(COAL, max_mw=85, cost_curve=()), ("room for reserve", "coal", 1, 5)),
        (with_unit(TANK, max_mw=1) | with_spin(stacks=False), ("room for reserve", "tank", 1, 1)),
        (with_spin(direction="down"), ("room for reserve", "tank", 1, 2)),
        (with_unit(TANK, discharge_efficiency=0.5), ("energy behind reserve", "tank", 1, 1)),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_tighter_case_gives_exactly_one_violation(changes, expected):
    assert found(SYSTEM.replace(**changes), by_hand()) == [expected]


@pytest.mark.parametrize(
    ("changes", "check", "where", "amounts"),
    [
        (with_unit(PEAK, must_run=True), "must run", "peak", {0: 1, 3: 1}),
        (with_unit(BATTERY, energy_mwh=28, initial_energy_mwh=20), "storage level", "battery", {0: 2, 1: 2}),
        (with_unit(TANK, self_discharge_per_h=0.5), "storage balance", "tank", {0: 1, 1: 1, 2: 1, 3: 1}),
        (with_spin(covers_any_unit=True), "reserve to cover its loss", "coal", {0: 50, 1: 78, 2: 60, 3: 40}),
        ({"links": [SYSTEM.links[0].replace(min_mw=6)]}, "flow limit", "dc", {0: 1, 1: 1, 2: 1, 3: 1}),
    ],
)
def test_a_limit_broken_in_several_hours_is_found_in_each(changes, check, where, amounts):
    assert found(SYSTEM.replace(**changes), by_hand()) == [(check, where, *item) for item in amounts.items()]


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ({"power_mw": (COAL, 3, 30), "unserved_mw": (1, 3, 10)}, [("load shed", "bus b", 3, 10)]),
        ({"power_mw": (COAL, 3, 45), "surplus_mw": (0, 3, 5)}, [("surplus output", "bus a", 3, 5)]),
        ({"on": (PEAK, 2, False)}, [("output limit", "peak", 2, 15)]),
        ({"on": (WIND, 3, True)}, [("online without power", "wind", 3, 1)]),
        ({"link_mw": (0, 0, 12)}, [("flow limit", "dc", 0, 2)]),
        ({"energy_mwh": (TANK, 3, -1)}, [("storage balance", "tank", 3, 3), ("storage level", "tank", 3, 1)]),
        ({"power_mw": (COAL, 3, 40.0005)}, []),
    ],
)
def test_an_edited_schedule_is_caught(edits, expected):
    schedule = by_hand()
    for name, (row, hour, value) in edits.items():
        getattr(schedule, name)[row, hour] = value
    assert found(SYSTEM, schedule) == expected


def test_inflow_may_be_stored_or_spilled_but_not_exceeded():
    schedule = by_hand()
    schedule.energy_mwh[TANK] = [2, 3, 3, 4]
    system = SYSTEM.replace(inflow_mw={"tank": [5, 1, 0, 0.25]})
    assert found(system, schedule) == [("storage balance", "tank", 3, 0.75)]


def test_islands_that_balance_only_together_are_caught():
    schedule = replace(by_hand(), link_mw=np.zeros((0, 4)))
    first_hour = found(SYSTEM.replace(branches=[], links=[]), schedule)[:2]
    assert first_hour == [("balance", f"the island of bus {bus}", 0, 50) for bus in "ab"]
