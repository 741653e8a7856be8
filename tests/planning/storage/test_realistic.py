"""Plans under realistic physics, and for contingencies other than the loss of a unit."""

from pathlib import Path

import numpy as np
import pytest

import pyfreq
from pyfreq.system import Bus, Link, Outage
from tests.dynamics.unreduced import integrate_saturating

pytestmark = pytest.mark.usefixtures("few_samples", "no_figures")

OPTIONS = {"coi_rocof": 5, "secondary": 0, "duration": 4}


@pytest.fixture(scope="module")
def short(pair):
    """An hour in which the two machines have 60 MW of headroom between them."""
    units = [pair.units[0].replace(max_mw=560), pair.units[1].replace(max_mw=800), pair.units[2]]
    return pair.during(range(1)).replace(physics=None, units=units)


@pytest.fixture(scope="module")
def plan(short):
    return pyfreq.plan_storage(short, candidates=1, **OPTIONS)


@pytest.mark.slow
def test_storage_makes_up_for_missing_headroom_and_passes_direct_integration(plan):
    summary, system = plan.summary, plan.system.under("realistic")
    assert (summary["limits"]["physics"], summary["problems"]) == ("realistic", [])
    # At 49.5 Hz, load and machine damping give 15 MW each, so 200 - 60 - 30 MW is the least that can settle.
    assert 110 < summary["storage_mw"] < 200
    assert not summary["scheduling_alone"]["secure"]
    output_mw = plan.table("dispatch").iloc[0].to_numpy()
    _, bus_hz = integrate_saturating(
        system,
        np.ones(len(output_mw)),
        {0: 200.0},
        output_mw=output_mw,
        headroom_mw=system.unit_values("max_mw") - output_mw,
        footroom_mw=output_mw + system.unit_values("charge_mw"),
        units=(2,),
        step_s=5e-3,
        end_s=30,
    )
    assert 49.499 < bus_hz.min() < 49.54


@pytest.mark.slow
def test_the_audit_is_that_of_the_installed_case_with_the_plans_schedule(plan):
    assessed = pyfreq.assess(plan.system, plan.table("dispatch"))
    assert plan.summary["secure"] and assessed.summary["secure"]
    assert plan.table("frequency")["nadir_hz"].to_numpy() == pytest.approx(
        assessed.frequency["nadir_hz"], abs=1e-4
    )


@pytest.mark.slow
def test_a_searched_plan_has_all_that_a_released_one_has_and_names_the_options_that_it_does_not_use(plan):
    released = pyfreq.StoragePlan(Path(__file__).parents[2] / "released" / "3f7c571" / "plan")
    for file in released.folder.glob("*.csv"):
        assert file.stem == "modes" or set(released.table(file.stem)) <= set(plan.table(file.stem))
    assert set(released.summary) - set(plan.summary) == set()
    assert "Not used: coi_rocof." in plan.summary["warnings"][-1]
    assert pyfreq.Plan(plan.folder).summary["built"] == {"storage_a": plan.summary["storage_mw"]}


def test_a_lost_load_is_planned_for_by_its_zenith(pair):
    system = pair.during(range(4)).replace(
        units=[unit.replace(can_trip=False) for unit in pair.units],
        contingencies=[Outage(contingency="smelter", kind="load", element="b", share=0.3)],
    )
    plan = pyfreq.plan_storage(system, **OPTIONS)
    assert (plan.summary["insecure_hours_before"], plan.summary["problems"]) == (4, [])
    assert set(plan.table("contingencies")["contingency"]) >= {"smelter"}
    assert 50.47 < plan.table("frequency")["zenith_hz"].max() <= 50.5


@pytest.mark.slow
def test_both_ends_of_a_dc_link_get_storage(pair):
    system = pair.during(range(1)).replace(
        physics=None,
        units=pair.units[:2],
        branches=[],
        links=[Link(name="cable", from_bus="b", to_bus="a", min_mw=150, max_mw=150)],
    )
    plan = pyfreq.plan_storage(system, **OPTIONS)
    assert (plan.summary["insecure_hours_before"], plan.summary["problems"]) == (1, [])
    assert (plan.sites["storage_mw"] > 20).all() and (plan.sites["storage_mw"] < 170).all()


@pytest.mark.slow
def test_an_island_with_no_source_cannot_be_secured_by_grid_following_storage(pair):
    short = pair.during(range(1)).replace(physics=None)
    system = short.replace(
        buses=[*short.buses, Bus(name="c")],
        branches=[*short.branches, short.branches[0].replace(name="spur", to_bus="c")],
        load_mw=np.vstack([short.load_mw, np.full(1, 10)]),
        contingencies=[Outage(contingency="spur", kind="branch", element="spur")],
    )
    assert pyfreq.plan_storage(system, candidates=1, **OPTIONS).summary["insecure_hours"] == 1


@pytest.mark.slow
def test_the_grid_forming_what_if_leaves_the_planned_batteries_alone(pair):
    short = pair.during(range(1)).replace(physics=None)
    own = pyfreq.Unit(name="own", bus="b", kind="storage", max_mw=20, charge_mw=20, energy_mwh=80)
    plan = pyfreq.plan_storage(
        short.replace(units=[*short.units, own]), grid_forming="storage", candidates=1, **OPTIONS
    )
    responses = [unit.response for unit in plan.system.modelled_units[3:]]
    assert responses[0] == "grid_forming" and set(responses[1:]) == {"fast_droop"}
    assert plan.summary["problems"] == []
