import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.commitment.horizon.rolling import solve_steps
from pyfreq.dynamics import ExtraDroop
from pyfreq.parallel import Executor
from pyfreq.planning.storage.coi_constraints import CoiCommitment
from pyfreq.planning.storage.day import DayProgram
from pyfreq.planning.storage.droop_planes import learn_planes
from pyfreq.planning.storage.nodal_cuts import SensitivityCutter
from pyfreq.planning.storage.operating_modes import group_hours
from pyfreq.planning.storage.options import Brief, PlanOptions
from pyfreq.planning.storage.securing import _days
from pyfreq.planning.storage.sites import Sites
from pyfreq.planning.storage.siting import Cutting, choose_sites
from pyfreq.planning.storage.sizing import GAP, size
from pyfreq.system import Bus

pytestmark = pytest.mark.usefixtures("few_samples", "no_figures")


@pytest.fixture(scope="module")
def plan(windy, few_samples):
    return pyfreq.plan_storage(windy, cuts="both", compare=True, coi_rocof=2)


def test_every_hour_is_secure_when_simulated_apart_from_the_plan(windy, plan):
    droop, model = plan.table("droop"), pyfreq.NodalModel(windy)
    by_bus = droop.reindex(columns=["storage_a", "storage_b"], fill_value=0).to_numpy()
    nadirs_hz = [
        model.simulate(np.ones(4), pyfreq.Trip("hvdc", 200), load, extra_droop=ExtraDroop(own)).nadir_hz.min()
        for load, own in zip(windy.load_mw.T, by_bus)
    ]
    assert 49.5 <= min(nadirs_hz) < 49.502
    assert plan.table("hours")["nadir_hz"].to_numpy() == pytest.approx(nadirs_hz, abs=1e-5)
    assert (plan.summary["insecure_hours_before"], plan.summary["insecure_hours"]) == (48, 0)
    assert plan.summary["problems"] == []


def test_the_cheaper_of_the_two_secure_plans_is_kept(plan):
    (other,) = plan.summary["also_tried"]
    assert (plan.summary["cuts"], other["cuts"], other["insecure_hours"]) == ("sensitivity", "paper", 0)
    assert plan.summary["cost"] < other["cost"]


def test_an_even_spread_needs_more_and_the_centre_of_inertia_alone_falls_short(windy, plan):
    summary = plan.summary
    assert summary["coi_alone"]["primary_mw"] < summary["primary_mw"] < summary["even_spread_mw"]
    assert summary["coi_alone"]["insecure_hours"] == 48
    each = ExtraDroop(np.full(2, summary["even_spread_mw"] / 0.5 / 2))
    lightest_mw = windy.load_mw[:, 0]
    response = pyfreq.NodalModel(windy).simulate(
        np.ones(4), pyfreq.Trip("hvdc", 200), lightest_mw, extra_droop=each
    )
    assert 49.499 < response.nadir_hz.min() < 49.5


def test_batteries_keep_the_papers_energy_and_reserve_rules(plan):
    dispatch, secondary = plan.table("dispatch"), plan.table("secondary")
    assert (secondary.sum(axis=1) >= 0.02 * dispatch["wind"] - 1e-4).all()
    built = plan.sites.query("storage_mw > 0")
    assert built["storage_mw"].sum() == pytest.approx(plan.summary["storage_mw"])
    for bus, site in built.iterrows():
        name = f"storage_{bus}"
        net_mw, primary_mw = dispatch[name], 0.5 * plan.table("droop")[name]
        level = 0.2 + np.where(net_mw > 0, -net_mw / 0.95, -net_mw * 0.95).cumsum() / site["storage_mwh"]
        assert level * site["storage_mwh"] == pytest.approx(plan.table("storage")[name], abs=1e-3)
        assert 0.1 - 1e-6 <= level.min() < level.max() <= 0.9 + 1e-6
        assert level[23::24] == pytest.approx(0.2, abs=1e-6)
        assert (primary_mw + secondary[name] + net_mw <= site["storage_mw"] + 1e-4).all()
        assert (secondary[name] + net_mw.abs() <= site["storage_mw"] + 1e-4).all()


def test_run_loses_an_infeed_like_any_unit_and_is_secure_once_storage_is_installed(windy, plan):
    without = pyfreq.run(windy, method="none", days=1)
    assert set(without.frequency["worst_trip"]) == {"hvdc"}
    assert set(without.frequency["lost_mw"]) == {200}
    assert without.summary["insecure_hours"] == 24
    assert pyfreq.run(plan.folder / "case", days=1).summary["problems"] == []


def test_run_constrains_down_an_infeed_that_it_may_curtail(pair):
    flexible = pair.replace(units=[*pair.units[:2], pair.units[2].replace(curtailable=True)])
    result = pyfreq.run(flexible, days=1)
    assert result.summary["secure"]
    assert 100 < result.dispatch["hvdc"].max() < 120


def test_decomposition_finds_the_cheapest_rating_that_a_scan_finds(windy):
    # Cheap enough that peak shaving, not the nadir, sets the size.
    brief = Brief.of(windy, pyfreq.Settings(), PlanOptions(investment=6000, candidates=1, coi_rocof=2))
    planes = learn_planes(brief)
    committed = solve_steps(windy, brief.hours, brief.settings, CoiCommitment(brief, planes))
    modes = group_hours(brief, planes, committed)
    siting = choose_sites(
        Cutting(SensitivityCutter, Sites.at(brief, np.arange(2)), planes, Executor()), modes
    )
    days = _days(windy, committed, modes, dict.fromkeys(range(48), siting.cuts[0]))
    found = size(siting.cutting, days, siting.rating_mw, np.zeros(1), refine=False)
    programs = [DayProgram(siting.cutting.sites, planes, day) for day in days]

    def cost(rating_mw):
        operations = [program.solve(np.array([rating_mw])) for program in programs]
        return brief.cost_per_mw * rating_mw + sum(day.cost + day.rent for day in operations)

    least = min(map(cost, np.arange(0, 400, 4.0)))
    assert found.bound <= least + 1e-6
    assert found.cost <= least + GAP * brief.cost_per_mw * found.rating_mw.sum()
    assert found.rating_mw.sum() > 1.2 * siting.rating_mw.sum()


def test_without_fuel_in_the_objective_cheap_storage_is_still_sized_by_the_nadir(windy, plan):
    found = pyfreq.plan_storage(windy, investment=6000, fuel=False, coi_rocof=2, days=1)
    most_secondary_mw = 0.02 * 400
    assert 0 <= found.summary["storage_mw"] - plan.summary["primary_mw"] < most_secondary_mw


def test_peak_shaving_serves_load_that_the_units_cannot(pair):
    load_mw = pair.load_mw.copy()
    load_mw[1, 18] = 1600
    found = pyfreq.plan_storage(pair.replace(load_mw=load_mw), days=1, coi_rocof=2)
    assert found.summary["problems"] == []
    assert found.table("hours")["discharge_mw"].iloc[18] >= 150 - 1e-3


@pytest.mark.slow
def test_each_island_gets_its_own_storage(pair):
    twins = [unit.replace(name=f"other_{unit.name}", bus="c") for unit in pair.units]
    islands = pair.replace(
        buses=[*pair.buses, Bus(name="c")],
        units=[*pair.units, *twins],
        load_mw=np.vstack([pair.load_mw, np.full(48, 1500)]),
    )
    found = pyfreq.plan_storage(islands, days=1, coi_rocof=2)
    assert found.summary["problems"] == []
    assert found.sites["storage_mw"]["c"] > 80
    assert found.sites["storage_mw"][["a", "b"]].sum() > 100


@pytest.mark.slow
def test_a_rocof_limit_at_the_buses_is_planned_for_too(pair):
    found = pyfreq.plan_storage(pair, days=1, nadir=49, rocof=0.5, coi_rocof=2, start="2020-01-01T06:00")
    assert (found.summary["insecure_hours_before"], found.summary["insecure_hours"]) == (24, 0)
    assert 0.49 < found.table("frequency")["rocof_hz_s"].max() <= 0.5
    assert found.system.rocof_limit_hz_s == 0.5


def test_a_case_that_needs_no_storage_gets_none(pair):
    found = pyfreq.plan_storage(pair, days=1, nadir=48, coi_rocof=2, compare=True)
    assert (found.summary["storage_mw"], found.summary["even_spread_mw"], found.summary["secure"]) == (
        0,
        0,
        True,
    )
    assert len(found.system.units) == len(pair.units)


def test_rts79_hvdc_has_what_the_paper_describes():
    system = pyfreq.load_case("rts79-hvdc")
    units = pd.DataFrame([unit.model_dump() for unit in system.units])
    machines = units[units["response"] == "synchronous"]
    assert (len(system.buses), len(system.branches), system.frequency_hz) == (24, 38, 50)
    assert machines["name"].str[:3].value_counts().to_dict() == {
        "TB3": 12,
        "TB6": 13,
        "TC6": 2,
        "TG3": 4,
        "GH3": 2,
    }
    assert units.groupby("kind")["max_mw"].sum()[["solar", "wind"]].tolist() == pytest.approx([5000, 3000])
    assert system.load_mw.sum(axis=0).max() == pytest.approx(15_000)
    assert units.query("kind == 'infeed' and can_trip")["bus"].tolist() == ["4", "19"]
    assert system.available_mw["HVDC_4"][:24].tolist() == [800] * 7 + [1200] * 14 + [800] * 3
