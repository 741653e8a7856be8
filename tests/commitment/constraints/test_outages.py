"""Schedules that keep every branch within its emergency limit after an outage."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import pyfreq
from pyfreq import Branch, Unit
from pyfreq.runs.outages import outage_lines
from tests.commitment.small import SOLVERS, build, gas, line
from tests.security.outages.reference import BUSES, _flows_mw, overloads_mw, random_grid

CASE = Path(__file__).parents[2] / "cases/rules/line-outage/case"
FLOWS_ONLY = {"method": "none", "secure_flows": True, "gap": 0}


def test_without_the_flag_an_overload_is_counted_but_is_no_violation():
    run = pyfreq.run(CASE, method="none", gap=0)
    summary = run.summary
    assert (summary["cost"], summary["overloaded_hours"], summary["operating_violations"]) == (1800, 1, 0)
    assert run.table("overloads")["loading"].tolist() == [1.5, 1.5] and not summary["problems"]
    assert "1 hour with" in outage_lines(summary)[0][1]
    assessed = pyfreq.assess(CASE, run.dispatch, secure_flows=True)
    assert assessed.table("violations")["amount"].tolist() == [60, 60]


@pytest.mark.parametrize("solver", SOLVERS)
def test_either_circuit_alone_carries_its_emergency_limit_and_the_prices_show_it(solver):
    run = pyfreq.run(CASE, solver=solver, **FLOWS_ONLY)
    assert (run.summary["cost"], run.summary["overloaded_hours"]) == (pytest.approx(4200), 0)
    assert run.table("prices").iloc[0].tolist() == pytest.approx([10, 50])
    assert not run.summary["gap_depends_on_cuts"]


def full_lp(system, load_mw):
    """The least cost with every limit after every outage written out."""
    at = np.array([[unit.bus == bus for unit in system.units] for bus in BUSES], dtype=float)
    rows, upper = [], []
    for lost in (None, *system.branches):
        left = [branch for branch in system.branches if branch is not lost]
        base, *moved = (_flows_mw(left, column - load_mw) for column in (0 * at[:, 0], *at.T))
        for branch, sign in ((branch, sign) for branch in left for sign in (1, -1)):
            rows.append([sign * (flows[branch.name] - base[branch.name]) for flows in moved])
            upper.append((branch.emergency_limit_mw if lost else branch.limit_mw) - sign * base[branch.name])
    bounds = [(0, unit.max_mw) for unit in system.units]
    return linprog(system.unit_values("cost_per_mwh"), rows, upper, [[1] * 6], [load_mw.sum()], bounds).fun


@pytest.mark.parametrize("seed", range(4))
def test_cost_and_prices_are_those_of_the_lp_with_every_outage(seed):
    system = random_grid(seed, hours=1, limit_mw=(90, 150))
    ring = system.branches[-1].replace(name="ef", to_bus="e")
    units = [unit.replace(can_trip=False) for unit in system.units]
    system = system.replace(branches=[*system.branches, ring], units=units, links=())
    run, load_mw = pyfreq.run(system, **FLOWS_ONLY), system.load_mw[:, 0]
    assert run.summary["cost"] == pytest.approx(cost := full_lp(system, load_mw))
    dearer = [(full_lp(system, load_mw + 1e-3 * bus) - cost) / 1e-3 for bus in np.eye(6)]
    assert run.table("prices").iloc[0].tolist() == pytest.approx(dearer, abs=1e-3)
    assert np.ptp(dearer) > 1


@pytest.mark.parametrize("seed", range(6))
def test_no_outage_overloads_a_secured_schedule_in_an_independent_power_flow(seed):
    system = random_grid(seed, limit_mw=(90, 150))
    system = system.replace(units=[unit.replace(must_run=True) for unit in system.units])
    run = pyfreq.run(system, **FLOWS_ONLY)
    assert not run.summary["operating_violations"]
    for hour in range(2):
        state = (
            table.iloc[hour].to_numpy()
            for table in (run.commitment, run.dispatch, run.table("flows")[["dc"]])
        )
        assert not overloads_mw(system, hour, *state)


def test_room_is_left_on_a_tie_for_the_response_to_a_units_loss():
    ties = [
        Branch(name=n, from_bus="a", to_bus="b", reactance_pu=0.1, limit_mw=50, emergency_limit_mw=70)
        for n in "xy"
    ]
    units = [
        gas("far", 10, max_mw=900, can_trip=False, must_run=True),
        Unit(name="near", bus="b", kind="infeed", max_mw=200, cost_per_mwh=20),
    ]
    units.append(Unit(name="firm", bus="b", kind="infeed", max_mw=200, cost_per_mwh=40, can_trip=False))
    run = pyfreq.run(build(units, [[0], [200]], branches=ties), **FLOWS_ONLY)
    # One circuit carries 70 MW. Both carry 140 MW, so the near unit may lose only 70 MW.
    assert run.dispatch.iloc[0].tolist() == pytest.approx([70, 70, 60], abs=0.2)
    assert not run.summary["overloaded_hours"] and run.summary["gap_depends_on_cuts"]


def test_an_overload_that_is_left_sheds_no_load_and_excuses_no_other():
    """Nothing can relieve the two circuits to c, and the local unit can relieve those to d only in part."""
    pairs = [line(ends, limit_mw=60) for ends in ("ab", "ba", "ac", "ca", "ad", "da")]
    units = [gas("cheap", 10, max_mw=400), gas("b", 50, bus="b"), gas("d", 50, bus="d", max_mw=10)]
    units = [unit.replace(can_trip=False) for unit in units]
    run = pyfreq.run(build(units, [[0], [70], [100], [100]], branches=pairs), **FLOWS_ONLY)
    assert run.dispatch.iloc[0].tolist() == pytest.approx([250, 10, 10]) and not run.summary["unserved_mwh"]
    violations = run.table("violations")
    assert violations["amount"].tolist() == pytest.approx([40, 40, 30, 30])
    assert (
        set(violations["check"]) == {"emergency limit"} and "after the loss of" in run.summary["problems"][0]
    )
    assert run.table("prices").iloc[0, :3].tolist() == pytest.approx([10, 50, 10])
