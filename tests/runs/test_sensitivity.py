import pytest

import pyfreq
from pyfreq import Unit
from pyfreq.runs.sensitivity import CHARGE, sensitivity
from tests.runs.test_assess import dispatch, town

SCHEDULE = dispatch(20, 30, 25).assign(gas=25, wind=[55, 45, 50])


def case(*more, **coal):
    wind = Unit(name="wind", bus="town", kind="wind", max_mw=60, can_trip=False)
    gas = town().units[1].replace(inertia_s=5, can_trip=False)
    return town().replace(units=[town().units[0].replace(**coal), gas, wind, *more], load_damping_pu=1)


def test_each_movement_is_what_a_whole_assessment_of_the_changed_case_finds():
    system = case(can_trip=False)
    system = system.replace(units=[system.units[0], system.units[1].replace(can_trip=True), system.units[2]])
    run = pyfreq.assess(system, SCHEDULE, nadir=57)
    found = sensitivity(run)
    moved = {one.name: one for one in found.movements}
    assert found.audited.nadir_hz == pytest.approx(run.summary["worst_nadir_hz"], abs=1e-4)
    assert moved["inertia_s"].units == ["coal"]
    changed = {
        "inertia_s": system.replace(units=[system.units[0].replace(inertia_s=3), *system.units[1:]]),
        "load_damping_pu": system.replace(load_damping_pu=0.75),
    }
    for name, other in changed.items():
        whole = pyfreq.assess(other, SCHEDULE, nadir=57).frequency
        assert moved[name].harmful == "25% lower"
        assert moved[name].worse.nadir_hz == pytest.approx(whole["nadir_hz"].min(), abs=1e-4)
        assert moved[name].worse.limit_used == pytest.approx(whole["limit_used"].max(), abs=1e-4)
        assert moved[name].worse.nadir_hz < found.audited.nadir_hz < moved[name].better.nadir_hz


@pytest.mark.slow
def test_a_state_of_charge_that_is_not_known_is_tried_empty():
    battery = Unit(name="battery", bus="town", kind="storage", max_mw=40, energy_mwh=40, droop_pu=0.01)
    system, schedule = case(battery), SCHEDULE.assign(battery=0)
    first = sensitivity(pyfreq.assess(system, schedule, nadir=59)).movements[0]
    empty = pyfreq.assess(system, schedule, storage=schedule[["battery"]], nadir=59)
    assert (first.name, first.units, first.harmful) == (CHARGE, ["battery"], "empty")
    assert first.worse.nadir_hz == pytest.approx(empty.summary["worst_nadir_hz"], abs=1e-4)
    assert (first.worse.insecure_steps, first.better.insecure_steps) == (empty.summary["insecure_steps"], 0)
    assert CHARGE not in [one.name for one in sensitivity(empty).movements]


def test_there_is_nothing_to_move_without_a_verdict():
    assert sensitivity(pyfreq.assess(case(), SCHEDULE)) is None
