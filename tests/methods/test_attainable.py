"""Hours that cannot be secured, and units that can never run securely."""

import numpy as np
import pytest

import pyfreq
from pyfreq import Unit
from tests.commitment.small import build, gas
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


@pytest.mark.parametrize(
    ("method", "noted"), [("none", False), ("cap", False), ("exact", False), ("thermal", True)]
)
def test_a_method_that_holds_no_headroom_says_so(method, noted):
    run = pyfreq.run(build([gas("g", 10, can_trip=False)], [50]), method=method, nadir=59)
    assert any("only 'cap'" in note for note in run.summary["method_notes"]) == noted
