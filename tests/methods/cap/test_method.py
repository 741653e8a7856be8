"""`cap` on every kind of contingency, against `exact`; and its marginal values against finite differences."""

from pathlib import Path

import numpy as np
import pytest

import pyfreq
from benchmarks.optimality import FLEET_NEVER_OVER, NEAR, against_exact, against_local_search, small_case
from pyfreq import Link, Unit
from pyfreq.report import held_back
from pyfreq.security.planes.secure_loss import LossPlanes
from pyfreq.system import Outage
from tests.commitment.small import build, gas, line

CASES = Path(__file__).parents[2] / "cases"


def machine(name, cost, bus, max_mw=300, **fields):
    """One that always runs and never trips, so that only the contingency under test can bind."""
    return gas(name, cost, bus=bus, max_mw=max_mw, must_run=True, can_trip=False, technology="CT", **fields)


def outage(kind, *elements):
    return [Outage(contingency="event", kind=kind, element=element) for element in elements]


def infeed(name, bus, cost, max_mw=150):
    return Unit(name=name, bus=bus, kind="infeed", max_mw=max_mw, cost_per_mwh=cost)


def spare(bus, **fields):
    fields = {"min_mw": 10, "cost_curve": ((10, 300), (300, 300)), "can_trip": False, **fields}
    return gas("spare", 60, bus=bus, max_mw=300, technology="CT", **fields)


EXPORTING = [machine("a1", 10, "a", 2000), machine("b1", 50, "b"), spare("b")]
PUMP = {"kind": "storage", "max_mw": 1, "charge_mw": 150, "energy_mwh": 2000, "initial_energy_mwh": 0}
EVENTS = {
    "DC link": build(
        EXPORTING, [[500], [200]], links=[Link(name="dc", from_bus="a", to_bus="b", min_mw=0, max_mw=200)]
    ),
    "DC link, sending end": build(
        [machine("a1", 10, "a"), machine("b1", 50, "b", 2000)],
        [[50], [500]],
        links=[Link(name="dc", from_bus="b", to_bus="a", min_mw=-200, max_mw=0)],
    ),
    "branch that splits": build(
        EXPORTING, [[500], [200]], branches=[line("ab")], contingencies=outage("branch", "ab")
    ),
    "two units": build(
        [machine("g", 50, "a", 600), spare("a"), infeed("x", "a", 1, 70), infeed("y", "b", 2, 70)],
        [[200], [0]],
        branches=[line("ab", 0.3)],
        contingencies=outage("unit", "x", "y"),
    ),
    "load": build(
        [machine("g", 10, "a"), spare("a")],
        [[60], [55]],
        branches=[line("ab")],
        contingencies=outage("load", "b"),
    ),
    "pump": build(
        [machine("g", -5, "a", 600), spare("a"), Unit(name="pump", bus="a", **PUMP)],
        [100],
    ),
}


@pytest.mark.parametrize("event", EVENTS)
def test_every_kind_of_contingency_is_secured_at_about_the_least_cost(event):
    none, cap, exact = (
        pyfreq.run(EVENTS[event], method=method, nadir=59.3, gap=0).summary
        for method in ("none", "cap", "exact")
    )
    assert not none["secure"] and cap["secure"] and exact["secure"]
    assert cap["unserved_mwh"] == exact["unserved_mwh"] == 0
    assert cap["cost"] - none["cost"] == pytest.approx(exact["cost"] - none["cost"], rel=0.02)


@pytest.mark.parametrize("method", ["cap", "exact"])
def test_an_island_that_would_have_load_and_no_source_gets_one(method):
    system = build(
        [EXPORTING[0], spare("b")], [[500], [15]], branches=[line("ab")], contingencies=outage("branch", "ab")
    )
    run = pyfreq.run(system, method=method, nadir=59.3)
    assert run.summary["secure"] and run.commitment["spare"].all()


@pytest.mark.slow
def test_the_cuts_leave_the_secure_schedule_that_exact_finds():
    cap, exact = (
        pyfreq.run(CASES / "search/cut-removes-secure-schedules/case", method=method, physics="paper").summary
        for method in ("cap", "exact")
    )
    assert cap["secure"] and exact["secure"] and cap["cost"] == pytest.approx(exact["cost"], rel=0.01)


@pytest.mark.parametrize(
    ("seed", "physics"), [(1, "paper"), (74, "paper"), (1, "realistic"), (160, "realistic")]
)
@pytest.mark.slow
def test_a_seeded_small_case_is_near_the_optimum(seed, physics):
    """74's optimum swaps one unit for another. 160's holds a grid-forming battery under its current limit."""
    found = against_exact(small_case(seed), physics)
    assert found["cap"]["secure"] and found["best"]["secure"] and not found["none"]["secure"]
    assert abs(found["cap"]["cost"] / found["best"]["cost"] - 1) < NEAR


@pytest.mark.slow
def test_a_weak_grid_with_a_small_grid_forming_battery_is_near_the_optimum():
    """Its derivatives mislead, so other commitments must be simulated."""
    found = against_exact(small_case(1066, weak=True, hours=1), "paper")
    assert found["cap"]["secure"] and found["best"]["secure"] and not found["none"]["secure"]
    assert abs(found["cap"]["cost"] / found["best"]["cost"] - 1) < NEAR


@pytest.mark.slow
def test_no_nearby_commitment_of_a_large_fleet_is_much_cheaper():
    found = against_local_search(small_case(0, 11, hours=1), "realistic")
    assert found["cap"]["secure"] and not found["none"]["secure"]
    assert found["cap"]["cost"] < (1 + FLEET_NEVER_OVER) * found["best"]["cost"]


def large_fleet(hours=2):
    """Fourteen units on three buses: too many for other commitments to be tried one by one."""
    rng = np.random.default_rng(0)
    units = [
        gas(f"g{k}", 20 + 3 * k, bus="abc"[k % 3], max_mw=150, min_mw=15, cost_curve=((15, 300), (150, 300)))
        for k in range(14)
    ]
    units.append(Unit(name="wind", bus="c", kind="wind", max_mw=200))
    return build(
        units, rng.uniform(100, 140, (3, hours)), branches=[line("ab"), line("bc", 0.2)], nadir_limit_hz=59.3
    )


@pytest.mark.parametrize(
    "settings", [{}, {"rocof": 0.4}, {"physics": "paper"}, {"physics": "paper", "headroom": True}]
)
def test_a_large_fleet_is_secured_with_little_to_spare(settings):
    run = pyfreq.run(large_fleet(), **settings)
    assert run.summary["secure"] and run.summary["unserved_mwh"] == 0
    assert run.frequency["limit_used"].min() > 0.95
    assert len(held_back(run))


@pytest.mark.parametrize("system", [EVENTS["two units"], large_fleet(1)], ids=["small", "large"])
def test_the_nodal_test_secures_the_schedule_even_if_the_planes_are_wrong(system, monkeypatch):
    fit = LossPlanes.fit

    def too_high(*arguments, **options):
        planes = fit(*arguments, **options)
        planes.per_service[:] *= 1.3
        return planes

    monkeypatch.setattr(LossPlanes, "fit", too_high)
    assert pyfreq.run(system, nadir=59.3).summary["secure"]


def test_a_battery_keeps_the_energy_behind_the_response_that_is_counted():
    battery = {
        "max_mw": 150,
        "charge_mw": 150,
        "energy_mwh": 60,
        "can_trip": False,
        "response": "grid_forming",
    }
    units = [Unit(name="battery", bus="a", kind="storage", **battery), infeed("cheap", "a", 5, 40)]
    units.append(infeed("dear", "a", 50).replace(can_trip=False))
    run = pyfreq.run(build(units, [80] * 4), nadir=59)
    assert run.summary["secure"] and run.dispatch["cheap"].min() == pytest.approx(40, rel=0.01)
    # It must sustain 40 MW for a quarter of an hour.
    assert run.table("storage").iloc[-1, 0] == pytest.approx(40 * 0.25, rel=0.06)


def test_headroom_in_another_island_does_not_count():
    units = [machine("near", 50, "a"), infeed("cheap", "a", 1), machine("far", 50, "b", 3000)]
    apart, joined = (
        pyfreq.run(build(units, [[160], [100]], branches=branches), nadir=59.3)
        for branches in ([], [line("ab", 0.02)])
    )
    assert apart.summary["secure"] and joined.summary["secure"]
    assert apart.dispatch["cheap"].iloc[0] < 50 and joined.dispatch["cheap"].iloc[0] == pytest.approx(150)


def test_the_lookahead_keeps_on_a_unit_that_could_not_restart_in_time():
    """The infeed must run in the third hour, and is secure only with `spare`, which is dear before that."""
    source = Unit(name="must take", bus="a", kind="infeed", max_mw=65, curtailable=False)
    units = [machine("g", 10, "a"), spare("a", min_down_h=4, initial_on=True), source]
    system = build(units, [100] * 3, available_mw={"must take": [0, 0, 65]}, nadir_limit_hz=59.3)
    method = pyfreq.methods.named_method("cap")
    method.lookahead_method = lambda: None  # Leaves only the look-ahead's own constraints.
    run = pyfreq.run(system, method=method, keep_hours=1, window_hours=3)
    assert run.summary["secure"] and run.commitment["spare"].all()


@pytest.mark.parametrize("physics", ["realistic", "paper"])
def test_marginal_values_match_finite_differences(physics):
    system = build([machine("g", 50, "a", 600), infeed("cheap", "a", 10)], [200], nadir_limit_hz=59.3)
    run = pyfreq.run(system, physics=physics, gap=0)
    values, cost = run.table("marginal_values").iloc[0], run.summary["cost"]
    # Each MW by which the loss could be larger replaces a MW at $50 with one at $10.
    assert values["smaller_loss"] == pytest.approx(40, rel=0.01)
    # Load damping is response of just the kind that is valued: 1 MW at the limit of 0.7 Hz.
    damped = system.replace(load_damping_pu=1 / 0.7 * 60 / 200)
    saving = cost - pyfreq.run(damped, physics=physics, gap=0).summary["cost"]
    assert values["response"] == pytest.approx(saving, rel=0.1)
