"""An operator's rules in the real PowerSimulations.jl. The native engine is the reference."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import sienna
from pyfreq.errors import InputError
from pyfreq.security.outages.audit import overloads_after_outages
from pyfreq.system import Bus, Link, Offer, Reserve, Rule, Schedule, Unit
from tests.io.sienna.builder import said

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("jl")]
RULES = Path(__file__).parents[1] / "cases" / "rules"


def both(system, **settings):
    native, ours = (pyfreq.run(system, engine=name, gap=0, **settings) for name in ("native", "sienna"))
    assert not ours.summary["operating_violations"], ours.table("violations")
    return native, ours


@pytest.mark.parametrize(
    ("name", "settings", "cost"),
    [
        ("interconnector", {"method": "none"}, 195_000),
        ("line-outage", {"method": "none"}, 1_800),
        ("line-outage", {"method": "none", "secure_flows": True}, 4_200),
    ],
)
def test_a_case_has_its_known_cost(name, settings, cost):
    run = pyfreq.run(RULES / name / "case", engine="sienna", gap=0, **settings)
    assert run.summary["cost"] == pytest.approx(cost) and not run.summary["operating_violations"]


@pytest.mark.parametrize(
    "name",
    ["two-products", "load-on-a-relay", "limits-by-class", "neighbour-behind-a-link", "relays-cascade"],
)
def test_a_secured_case_has_the_native_cost_and_verdict(name):
    native, ours = both(RULES / name / "case")
    assert ours.summary["secure"] == native.summary["secure"] == (name != "relays-cascade")
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=0.01)


@pytest.fixture(scope="module")
def ruled(case):
    """Each rule that PSI's balance need not know of. All of them bind."""
    case = case.during(range(8))
    offers = [Offer(reserve="fast", unit=name, price_per_mw_h=2) for name in ("steam_1", "gas_3")]
    return case.replace(
        reserves=[*case.reserves, Reserve(name="fast", full_hz=0.5)],
        offers=[*offers, Offer(reserve="fast", bus="5", price_per_mw_h=1, max_mw=4)],
        requirement_mw={**case.requirement_mw, "fast": np.full(8, 30.0)},
        rules=[
            Rule(name="floor", quantity="output_mw", elements=["gas_3"], lower="least"),
            Rule(name="share", quantity="nonsynchronous_share", upper=0.3),
        ],
        bounds={"least": np.arange(30.0, 38)},
        cost_per_mwh={"steam_1": np.arange(8.0)},
    )


def test_every_table_at_once_costs_the_same(ruled):
    condenser = {"kind": "condenser", "max_mw": 0, "rating_mva": 100, "inertia_s": 3}
    system = ruled.replace(
        buses=[*ruled.buses, Bus(name="abroad", external=True)],
        load_mw=np.vstack([ruled.load_mw, np.zeros(8)]),
        links=[
            Link(
                name="dc", from_bus="abroad", to_bus="8", min_mw=-20, max_mw=20, loss_share=0.03, ramp_mw_h=15
            )
        ],
        units=[
            *ruled.units,
            Unit(name="market", bus="abroad", kind="infeed", min_mw=-30, max_mw=30, cost_per_mwh=7),
            Unit(name="spinner", bus="4", cost_curve=[(0, 40)], start_costs=[(1, 5)], **condenser),
        ],
        cost_per_mwh={**ruled.cost_per_mwh, "market": np.repeat([1.0, 300], 4)},
        rules=[
            *ruled.rules,
            Rule(name="spin", quantity="units_online", elements=["spinner"], lower="spinning"),
        ],
        bounds={**ruled.bounds, "spinning": np.array([0.0, 0, 1, 1, 0, 0, 1, 0])},
    )
    native, ours = both(system, method="none")
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=1e-4)
    assert list(ours.commitment["spinner"]) == list(system.bounds["spinning"])
    assert ours.dispatch["market"].min() < -15


def test_the_tables_pass_through_a_julia_system_of_ones_own(ruled, in_julia):
    native, ours = both(sienna.from_julia(in_julia(ruled)), method="none")
    assert native.summary["cost"] == pytest.approx(pyfreq.run(ruled, method="none", gap=0).summary["cost"])
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=1e-4)


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_the_tables_hold_in_an_attached_model(jl, ruled, in_julia, optimizer, tmp_path):
    model = jl.built_alone(in_julia(ruled), jl.usual_template(), str(tmp_path), optimizer)
    with sienna.attach(model, ruled, method="none") as windows:
        jl.solve_b(model)
    [solved] = windows
    assert solved.schedule.award_mw.sum(axis=0) == pytest.approx(30) and not solved.violations
    assert (solved.schedule.power_mw[ruled.unit_index["gas_3"]] > ruled.bounds["least"][:4] - 1e-5).all()


def attached_in_two_stages(jl, in_julia, case, actual, folder, optimizer, **settings):
    uc = jl.stage("UC", in_julia(case), jl.usual_template(), 120, 120, optimizer)
    template = jl.usual_template(jl.DCPPowerModel, jl.ThermalBasicDispatch)
    ed = jl.stage("ED", in_julia(actual), template, 60, 30, optimizer)
    folder.mkdir()
    simulation = jl.two_stages(uc, ed, 1, str(folder))
    with sienna.attach(simulation, case, **settings) as solves:
        jl.execute_b(simulation, enable_progress_bar=False)
    assert [solved.stage for solved in solves] == ["UC", "ED", "ED", "ED", "ED"]
    return solves


def half_hourly(case):
    return case.at_steps(pd.date_range(case.times[0], periods=2 * case.step_count, freq="30min"))


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_products_and_rules_hold_in_every_stage(jl, ruled, in_julia, optimizer, tmp_path):
    solves = attached_in_two_stages(jl, in_julia, ruled, half_hourly(ruled), tmp_path / "run", optimizer)
    assert all(solved.secure and not solved.violations for solved in solves)
    dispatch = Schedule.join([solved.schedule for solved in solves[1:]])
    assert (dispatch.award_mw.sum(axis=0) > 30 - 1e-5).all()
    assert (dispatch.power_mw[ruled.unit_index["gas_3"]] > np.array([30, 30, 31, 31]) - 1e-5).all()


@pytest.fixture
def two_lines():
    """Four hours in which either line alone would pass its emergency limit. PSI is told of no normal one."""
    case = pyfreq.load_case(RULES / "line-outage" / "case")
    case = case.replace(
        times=pd.date_range(case.times[0], periods=4, freq="h"), load_mw=case.load_mw[:, [0] * 4]
    )
    return case.replace(
        units=[unit.replace(initial_on=True) for unit in case.units],
        branches=[branch.replace(limit_mw=None) for branch in case.branches],
    )


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_lines_survive_an_outage_in_every_stage(jl, two_lines, in_julia, optimizer, tmp_path):
    case = two_lines
    for secured in (False, True):
        settings = {"method": "none", "secure_flows": secured}
        folder = tmp_path / str(secured)
        for solved in attached_in_two_stages(
            jl, in_julia, case, half_hourly(case), folder, optimizer, **settings
        ):
            limits = pyfreq.Settings().limits(solved.system)
            assert overloads_after_outages(solved.system, solved.schedule, limits).empty == secured
            assert not solved.violations


def test_an_overload_that_no_dispatch_avoids_is_a_violation(jl, two_lines, in_julia, tmp_path, caplog):
    case = two_lines.replace(units=two_lines.units[:1])
    model = jl.built_alone(in_julia(case), jl.usual_template(), str(tmp_path))
    with sienna.attach(model, case, method="none", secure_flows=True) as solves:
        jl.solve_b(model)
    assert {(found.step, found.check) for found in solves[0].violations} == {
        (n, "emergency limit") for n in range(4)
    }
    assert said(caplog.messages, "'UC' breaks", "after the loss of")


def test_an_export_that_ones_own_system_lacks_is_refused(in_julia):
    system = sienna.from_julia(in_julia(pyfreq.load_case(RULES / "interconnector" / "case")))
    with pytest.raises(InputError, match="'cable' can export, but not in the Julia model"):
        pyfreq.run(system, engine="sienna", method="none")
