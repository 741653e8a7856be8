"""Hours that cannot be secured, and units that can never run securely."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Link, Settings, Unit
from pyfreq.commitment.formulation.window import Window
from pyfreq.methods import named_method
from pyfreq.security import LargestSecureLoss
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import State
from tests.commitment.small import build, gas, line
from tests.dynamics.unreduced import integrate_trip


def with_large_unit(**fields):
    """The large unit's 200 MW is more than the three others can lose. In the second hour it is out."""
    units = [gas("large", 1, min_mw=200, max_mw=210, **fields)]
    units += [
        gas(f"g{k}", 30 + k, max_mw=500, min_mw=1, can_trip=False, cost_curve=((1, 50), (500, 50)))
        for k in range(3)
    ]
    return build(units, [260, 90], available_mw={"large": [210, 0]}, nadir_limit_hz=59.2)


@pytest.mark.parametrize("method", ["cap", "exact"])
def test_an_unattainable_hour_names_its_contingency_and_the_best_nadir(method):
    system = with_large_unit(must_run=True)
    run = pyfreq.run(system, method=method, physics="paper")
    assert run.frequency["secure"].tolist() == [False, True]
    (proof,) = run.table("insecure_hours").itertuples()
    assert (proof.reason, proof.contingency, proof.limit) == ("unattainable", "large", "nadir")
    assert proof.best_value == pytest.approx(integrate_trip(system, np.ones(4), 0, 200)[1].min(), abs=1e-3)
    assert 60 - run.frequency["nadir_hz"].iloc[0] < 1.12 * (60 - proof.best_value)


@pytest.mark.parametrize("physics", ["paper", "realistic"])
def test_a_unit_that_can_never_run_securely_stays_off(physics):
    run = pyfreq.run(with_large_unit(), physics=physics)
    assert run.summary["secure"] and not run.commitment["large"].any()


def test_a_unit_that_must_finish_its_minimum_up_time_is_a_proof_for_just_those_hours():
    system = with_large_unit(initial_on=True, initial_hours=1, min_up_h=2).replace(available_mw={})
    run = pyfreq.run(system)
    assert run.frequency["secure"].tolist() == [False, True]
    assert run.table("insecure_hours")["reason"].tolist() == ["unattainable"]


def test_output_that_cannot_be_curtailed_is_a_proof_under_a_rocof_limit():
    source = Unit(name="river", bus="a", kind="infeed", max_mw=30, curtailable=False)
    run = pyfreq.run(build([gas("g", 10, max_mw=300, can_trip=False), source], [100]), rocof=0.3)
    (proof,) = run.table("insecure_hours").itertuples()
    assert (proof.contingency, proof.limit) == ("river", "rocof")
    # The swing equation gives 30 * 60 / (2 * 4 * 300) Hz/s, which half a second of response barely lowers.
    assert proof.best_value == pytest.approx(0.75, rel=0.08)


@pytest.mark.parametrize("method", ["cap", "exact"])
@pytest.mark.parametrize("min_mw", [1, 45])
def test_load_that_the_units_cannot_serve_securely_is_a_proof(method, min_mw):
    """Three like units give 50 MW each at best. In the second hour 15 MW each would do."""
    units = [gas(f"g{k}", 10 + k, max_mw=200, min_mw=min_mw) for k in range(3)]
    system = build(units, [150, 45] if min_mw == 1 else [150], nadir_limit_hz=59.4)
    run = pyfreq.run(system, method=method, physics="paper")
    assert run.frequency["secure"].tolist() == [False, True][: system.hours]
    (proof,) = run.table("insecure_hours").itertuples()
    assert (proof.reason, proof.limit) == ("unattainable", "nadir") and "needs 150 MW" in proof.detail
    assert proof.best_value == pytest.approx(integrate_trip(system, np.ones(3), 0, 50)[1].min(), abs=1e-3)
    # `exact` lowers the sum of the excess losses, which any split leaves the same. `cap` lowers the largest.
    if method == "cap":
        assert run.frequency["nadir_hz"].iloc[0] == pytest.approx(proof.best_value, abs=1e-3)


def test_what_a_link_can_import_is_not_asked_of_an_islands_units():
    units = [gas(f"g{k}", 10, max_mw=200, min_mw=1) for k in range(3)]
    units.append(gas("abroad", 50, bus="b", max_mw=200, can_trip=False))
    link = Link(name="cable", from_bus="a", to_bus="b", min_mw=-110, max_mw=0)
    run = pyfreq.run(build(units, [[150], [0]], links=[link], nadir_limit_hz=59.4), physics="paper")
    assert run.summary["secure"] and run.table("insecure_hours").empty


@pytest.mark.parametrize("physics", ["paper", "realistic"])
def test_a_loss_that_only_an_unable_unit_could_secure_is_a_proof(physics):
    """The large unit's inertia would do, but its own minimum output is too large a loss."""
    units = [
        gas("base", 1, min_mw=20, max_mw=20, must_run=True),
        gas("large", 5, min_mw=200, max_mw=900),
        gas("small", 30, min_mw=1, max_mw=250, can_trip=False),
    ]
    run = pyfreq.run(build(units, [230]), rocof=0.3, physics=physics)
    (proof,) = run.table("insecure_hours").itertuples()
    assert (proof.reason, proof.contingency, proof.limit) == ("unattainable", "base", "rocof")
    assert proof.best_value == pytest.approx(20 * 60 / (2 * 4 * 250), rel=0.08)


def test_losses_that_the_reference_clears_are_not_simulated_again(monkeypatch):
    """In the last hour all but two units are out, so what was cleared is in doubt, and fails."""
    units = [gas(f"g{k}", 10, max_mw=200, min_mw=45, must_run=k == 0) for k in range(12)]
    available_mw = {f"g{k}": [200, 200, 200, 0] for k in range(2, 12)}
    system = build(units, [100, 120, 110, 100], available_mw=available_mw, nadir_limit_hz=59.4)
    method, simulated, extremes = named_method("cap"), set(), SecurityTest.simulate
    method.prepare(system, Settings(), None)

    def counted(test, step, losses, **options):
        simulated.update([step.step] * len(losses))
        return extremes(test, step, losses, **options)

    monkeypatch.setattr(SecurityTest, "simulate", counted)
    proofs = method.unattainable(Window(system, range(4), 4, State.initial(system)))
    assert [proof.step for proof in proofs] == [3] and simulated == {0, 3}


def proof_and_truth(seed):
    """Whether one hour of a weak grid is called unattainable, and whether every commitment does fail."""
    rng = np.random.default_rng(seed)
    units = [
        gas(
            f"g{k}",
            10,
            bus="abc"[rng.integers(3)],
            max_mw=(max_mw := rng.uniform(30, 300)),
            min_mw=max_mw * rng.uniform(0.02, 0.3),
            inertia_s=rng.uniform(1, 6),
            must_run=bool(rng.random() < 0.15),
        )
        for k in range(5)
    ]
    branches = [line(ends, rng.uniform(0.05, 1)) for ends in ("ab", "bc")]
    system = build(units, rng.uniform(20, 70, (3, 1)), branches=branches)
    limit = {"nadir": rng.uniform(59, 59.7)} if seed % 2 else {"rocof": rng.uniform(0.4, 2)}
    settings, method = Settings(physics="paper", **limit), named_method("exact")
    system = settings.applied_to(system)
    method.prepare(system, settings, None)
    proofs = method.unattainable(Window(system, range(1), 1, State.initial(system)))

    model, load_mw = LargestSecureLoss(system, settings.limits(system)), system.load_mw.sum()
    min_mw, max_mw = system.unit_values("min_mw"), system.unit_values("max_mw")
    for on in map(np.array, product(*([1.0] if unit.must_run else [0.0, 1.0] for unit in units))):
        running = np.flatnonzero(on)
        most_mw = np.minimum(model.caps_mw(0, on, running), max_mw[running])
        if (most_mw >= min_mw[running]).all() and most_mw.sum() >= load_mw:
            return bool(proofs), False
    return bool(proofs), True


@pytest.mark.slow
def test_no_hour_is_called_unattainable_that_some_commitment_secures():
    # With seed 30 the units can serve the load only if one of them is off.
    found = [proof_and_truth(seed) for seed in range(16, 36)]
    assert (True, False) not in found
    assert found.count((True, True)) > 2 * found.count((False, True)) and (False, False) in found


def test_an_hour_that_fails_with_everything_on_is_secured_with_some_units_off(public_file):
    public_file("sienna/v2_ldes_rts_pv")
    system = pyfreq.load_case("rts-paper")
    hour = system.times.get_loc(pd.Timestamp("2020-04-14 03:00"))
    system, index = system.during(range(hour, hour + 1)), system.unit_index
    run = pyfreq.run(system, nadir=59.5)
    assert run.summary["secure"] and not run.summary["operating_violations"]

    # Everything is on but 213_CC_3, whose own minimum output is too large a loss.
    on = system.unit_flags("committed") + 1.0 * system.online_by_rule(range(1))[:, 0]
    on[index["213_CC_3"]] = 0
    model, trip = pyfreq.NodalModel(system), pyfreq.Trip("121_NUCLEAR_1", 396)
    assert model.simulate(on, trip).nadir_hz.min() < 59.45


@pytest.mark.parametrize(
    ("method", "noted"), [("none", False), ("cap", False), ("exact", False), ("thermal", True)]
)
def test_a_method_that_holds_no_headroom_says_so(method, noted):
    run = pyfreq.run(build([gas("g", 10, can_trip=False)], [50]), method=method, nadir=59)
    assert any("only 'cap'" in note for note in run.summary["method_notes"]) == noted
