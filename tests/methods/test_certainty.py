"""An hour is unattainable only if no schedule secures it, whatever the best-state argument overlooks."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import pyfreq
from pyfreq import Branch, Offer, Outage, Relay, Reserve, Settings, Unit
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solve import solve_window
from pyfreq.methods import named_method
from pyfreq.methods.attainable.assumptions import Assumptions
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import State
from tests.commitment.small import build, gas, line

CASES = Path(__file__).parents[1] / "cases"


def prepared(system, **settings):
    """The method, and a window of the first hour."""
    chosen, method = Settings(**settings), named_method("exact")
    system = chosen.applied_to(system)
    method.prepare(system, chosen.replace(physics=system.physics), None)
    return method, Window(system, range(1), 1, State.initial(system))


def must_take(mw, bus="a"):
    return Unit(name="river", bus=bus, kind="infeed", max_mw=mw, curtailable=False)


@pytest.mark.slow
def test_an_hour_that_only_other_flows_secure_ends_secure():
    run = pyfreq.run(CASES / "verdict/unattainable-losses/case", nadir=59.74)
    assert run.summary["secure"] and run.table("insecure_hours").empty
    assert run.summary["gap_depends_on_cuts"]


@pytest.mark.parametrize(("nadir", "reason"), [(59.748, "not found"), (59.85, "unattainable")])
def test_with_network_losses_a_proof_must_hold_for_any_flows(nadir, reason):
    run = pyfreq.run(CASES / "verdict/unattainable-losses/case", nadir=nadir)
    (found,) = run.table("insecure_hours").itertuples()
    assert (found.reason, found.contingency) == (reason, "wind")
    assert ("no proof, since the network's losses" in found.detail) == (reason == "not found")


def test_a_hydro_unit_is_no_proof_if_it_does_better_with_no_headroom():
    """Its power first falls as its gate opens, which steepens the RoCoF."""
    hydro = Unit(name="dam", bus="a", kind="hydro", max_mw=400, can_trip=False, water_s=3, inertia_s=3)
    system = build([hydro, must_take(20)], [420])
    test = SecurityTest(system.under("realistic"), Settings(rocof=1).limits(system.under("realistic")))

    def rocof_hz_s(dam_mw):
        step = ScheduledStep(Incumbent(test.system, 0, np.ones((2, 1)), np.array([[dam_mw], [20.0]])), 0)
        return test.simulate(step, test.losses(step))[0].rocof_hz_s.max()

    assert rocof_hz_s(400) < rocof_hz_s(350)
    method, window = prepared(system, rocof=rocof_hz_s(400) * 1.001)
    assert not method.unattainable(window) and not method.exact_cuts


def test_each_familys_response_is_classed_by_its_energy():
    units = [gas("steam", 1, technology="Coal"), Unit(name="dam", bus="a", kind="hydro", max_mw=100)]
    units.append(units[1].replace(name="light", water_s=5, inertia_s=0.5, temporary_droop_pu=0.1))
    system = build(units, [50]).under("realistic")
    assumed = Assumptions(SecurityTest(system, Settings(nadir=59).limits(system)))
    assert assumed.starts_the_wrong_way.tolist() == assumed.depends_on_output.tolist() == [False, True, True]
    assert assumed.can_harm.tolist() == [False, False, True] and not assumed.better_when_loaded.any()


def test_a_local_search_of_a_large_fleet_proves_nothing_but_the_centre_of_inertia_does():
    units = [gas(f"g{k}", 10 + k, min_mw=1, can_trip=False) for k in range(12)]
    units += [
        gas("weak", 5, bus="b", max_mw=40, inertia_s=1, must_run=True, can_trip=False),
        must_take(40, "b"),
    ]
    system = build(units, [[200], [0]], branches=[line("ab", 1)])
    method, window = prepared(system, physics="paper", nadir=59.3)
    (suspicion,) = method.unpromising(window)
    assert not method.unattainable(window) and "commitment" in suspicion.doubt
    run = pyfreq.run(system, physics="paper", nadir=59.3)
    assert run.summary["insecure_hours_by_reason"] == {"not found": 1}
    method, window = prepared(system, physics="paper", nadir=59.95)
    assert method.unattainable(window)


def test_with_only_the_largest_loss_tested_a_smaller_one_is_no_proof():
    """The small unit has the inertia, so its loss is the worse, and it need not be the largest."""
    units = [
        gas("heavy", 10, min_mw=20, must_run=True, inertia_s=20),
        gas("light", 10, min_mw=1, inertia_s=1),
    ]
    for trips in ("all", "largest"):
        method, window = prepared(build(units, [45]), physics="paper", rocof=1, trips=trips)
        assert bool(method.unattainable(window)) == (trips == "all")


def test_an_hour_that_an_earlier_window_spoilt_is_not_called_unattainable():
    units = [
        gas("large", 1, min_mw=200, max_mw=210, min_up_h=3),
        gas("rest", 30, max_mw=1500, can_trip=False),
    ]
    method, window = prepared(build(units, [260, 260]), physics="paper", nadir=59.5)
    state = State(np.ones(2), np.ones(2), np.array([200.0, 60]), np.zeros(2))
    solved = solve_window(Window(window.system, range(1, 2), 1, state), method, method.settings)
    assert [(found.reason, found.proof.contingency) for found in solved.insecure] == [("infeasible", "large")]


def random_hour(seed):
    """Two buses with losses, hydro, storage and a loss that no schedule avoids."""
    rng = np.random.default_rng(seed)
    bus = lambda: "ab"[rng.integers(2)]  # noqa: E731
    units = [
        gas(f"g{k}", 10, bus=bus(), max_mw=rng.uniform(100, 300), min_mw=5, inertia_s=rng.uniform(1, 6))
        for k in range(2)
    ]
    units.append(Unit(name="dam", bus=bus(), kind="hydro", max_mw=150, water_s=rng.uniform(0.5, 3)))
    units.append(Unit(name="cell", bus=bus(), kind="storage", max_mw=10, charge_mw=10, energy_mwh=40))
    units = [*(unit.replace(can_trip=False) for unit in units), must_take(rng.uniform(15, 40), bus())]
    tie = Branch(name="ab", from_bus="a", to_bus="b", reactance_pu=rng.uniform(0.05, 0.5))
    tie = tie.replace(loss_coefficient_pu=0.02 * (seed % 2), limit_mw=200)
    return build(units, rng.uniform(60, 100, (2, 1)), branches=[tie]).under("realistic"), rng


def least_usage(test, rng):
    """The least that any commitment uses of a limit, over dispatches at and between the units' limits."""
    system, least = test.system, np.inf
    lowest_mw = system.lowest_output_mw(range(1))[:, 0]
    for *statuses, _ in product((0, 1), (0, 1), range(6)):
        on = np.array([*statuses, 1.0, 1, 1])
        power_mw, span_mw = on * lowest_mw, on * (system.unit_values("max_mw") - lowest_mw)
        for unit in rng.permutation(4):
            power_mw[unit] += np.clip(system.load_mw.sum() - power_mw.sum(), 0, span_mw[unit])
        if power_mw.sum() == pytest.approx(system.load_mw.sum()):
            step = ScheduledStep(Incumbent(system, 0, on[:, None], power_mw[:, None]), 0)
            least = min(least, test.violations(step, within=1)[0].usage)
    return least


@pytest.mark.parametrize("seed", range(8))
def test_no_limit_that_enumeration_meets_is_called_unattainable_and_a_far_tighter_one_is(seed):
    system, rng = random_hour(seed)

    def limit(share):
        return {"nadir": 60 - share} if seed % 4 < 2 else {"rocof": share}

    usage = least_usage(SecurityTest(system, Settings(**limit(1)).limits(system)), rng)
    for share, proven in ((1.002, False), (0.4, True)):
        method, window = prepared(system, **limit(usage * share))
        assert bool(method.unattainable(window)) == proven


def test_a_cascade_that_no_schedule_avoids_is_a_proof_that_names_its_relays():
    run = pyfreq.run(CASES / "rules/relays-cascade/case")
    (found,) = run.table("insecure_hours").itertuples()
    assert (found.reason, found.contingency) == ("unattainable", "cable") and "old rooftops" in found.detail
    # A battery that is charging has more headroom than the idle one with which the nadir is 48.781 Hz.
    assert 48.781 < found.best_value < 48.8


def weak_grid(**fields):
    """Alone, its machine lets the loss of the river take frequency to about 59 Hz."""
    return build([gas("g", 10, max_mw=400, can_trip=False), must_take(50)], [300], **fields)


@pytest.mark.parametrize(
    "shape", [{"trigger_hz": 0.1}, {"full_hz": 0.2, "ramp_s": 0.5}, {"full_hz": 0.1, "delay_s": 0.5}]
)
def test_the_best_state_has_its_awards_and_is_not_blamed_for_too_much_of_them(shape):
    def claims(max_mw):
        offer = Offer(reserve="fast", bus="a", max_mw=max_mw)
        system = weak_grid(reserves=[Reserve(name="fast", **shape)], offers=[offer])
        method, window = prepared(system, nadir=59.3)
        return len(method.unattainable(window)), len(method.unpromising(window))

    assert (claims(1), claims(None)) == ((1, 0), (0, 0))


@pytest.mark.parametrize(("may_shed_mw", "proven"), [(0, True), (45, False)])
def test_load_that_may_be_shed_counts_against_a_proof(may_shed_mw, proven):
    """The relay is set too low to help in the best state, though a weaker system would reach it sooner."""
    outage = Outage(contingency="river", kind="unit", element="river", may_shed_mw=may_shed_mw)
    relay = Relay(name="stage", kind="load", element="a", share=0.15, rocof_hz_s=2)
    method, window = prepared(weak_grid(contingencies=[outage], relays=[relay]), nadir=59.3)
    assert (bool(method.unattainable(window)), bool(method.unpromising(window))) == (proven, not proven)


def test_a_contingencys_own_limit_and_its_timing_decide_its_proof():
    def proofs(time_s=0, **limit):
        halves = [must_take(25).replace(name=name) for name in "xy"]
        outages = [Outage(contingency="both", kind="unit", element="x", **limit)]
        outages.append(Outage(contingency="both", kind="unit", element="y", time_s=time_s))
        system = weak_grid()
        method, window = prepared(
            system.replace(units=[system.units[0], *halves], contingencies=outages), nadir=59.2
        )
        return [proof.contingency for proof in method.unattainable(window)]

    assert proofs() == proofs(time_s=0.1) == ["both"]
    assert proofs(nadir_limit_hz=58) == proofs(time_s=30) == []


def test_a_condenser_that_can_be_committed_is_on_in_the_best_state():
    condenser = Unit(
        name="spinner",
        bus="a",
        kind="condenser",
        max_mw=0,
        rating_mva=800,
        inertia_s=5,
        cost_curve=((0, 99),),
    )
    system = weak_grid()
    for units, proven in ((system.units, True), ([*system.units, condenser], False)):
        method, window = prepared(system.replace(units=units), rocof=0.5)
        assert bool(method.unattainable(window)) == proven


def test_an_infeed_that_could_export_has_that_range_as_headroom():
    def proofs(min_mw):
        tie = Unit(name="tie", bus="a", kind="infeed", max_mw=1, min_mw=min_mw, can_trip=False)
        system = weak_grid()
        product = {
            "reserves": [Reserve(name="fast", full_hz=0.2)],
            "offers": [Offer(reserve="fast", unit="tie")],
        }
        method, window = prepared(system.replace(units=[*system.units, tie], **product), nadir=59.3)
        return len(method.unattainable(window))

    assert (proofs(0), proofs(-60)) == (1, 0)
