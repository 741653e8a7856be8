"""Folders that PyPSA exported. Each expected cost is PyPSA's own objective."""

from pathlib import Path

import pytest

import pyfreq

CASES = Path(__file__).parents[2] / "cases" / "pypsa"
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize(
    ("case", "cost"),
    [
        ("ramps-long-snapshots", 32_400),
        ("plant-as-link", 23_200),
        ("battery-one-link", 50_500),
        ("store-link-inputs", 52_000),
    ],
)
@pytest.mark.slow
def test_our_schedule_and_pypsas_both_cost_its_objective(case, cost):
    folder = CASES / case / "network"
    for run in (pyfreq.run(folder, frequency=50, method="none", gap=0), pyfreq.assess(folder, frequency=50)):
        assert run.summary["cost"] == pytest.approx(cost)
        assert run.summary["operating_violations"] == 0 and run.table("shed").empty


def test_the_loss_of_a_plant_that_is_a_link_is_audited():
    run = pyfreq.assess(CASES / "plant-as-link" / "network", frequency=50)
    plant = run.system.units[-1]
    assert (plant.name, plant.kind, plant.max_mw, plant.cost_per_mwh) == ("big CCGT", "thermal", 200, 20)
    assert (run.frequency == "big CCGT").any(axis=None) and not run.summary["secure"]


def test_a_generator_that_sheds_load_secures_nothing():
    shedding, without = (
        pyfreq.load_case(CASES / "shedding-as-machine" / name) for name in ("network", "without")
    )
    assert shedding.checksum == without.checksum and not without.warnings
    (warning,) = shedding.warnings
    assert "town load shedding (100,000 MW)" in warning


def test_a_relaxed_status_is_taken_from_output():
    run = pyfreq.assess(CASES / "status-not-binary" / "network", frequency=50)
    assert ((run.dispatch > 0.001) == (run.commitment == 1)).all(axis=None)
    assert any("linearized_unit_commitment" in note for note in run.summary["method_notes"])
