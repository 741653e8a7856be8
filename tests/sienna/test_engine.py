"""The engine on pyfreq's cases, in the real PowerSimulations.jl. The native engine is the reference."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.sienna.agreement import compare_engines
from pyfreq.system import Link, Unit

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("jl")]
RULES = Path(__file__).parents[1] / "cases" / "rules"
SHORT = {"window_hours": 8, "keep_hours": 4}


@pytest.fixture(scope="module")
def wecc9():
    return pyfreq.load_case("wecc9")


def assert_sound(run):
    assert run.summary["secure"] and not run.summary["operating_violations"]


def both(system, **settings):
    native, ours = (pyfreq.run(system, engine=engine, **settings) for engine in ("native", "sienna"))
    assert not ours.summary["operating_violations"], ours.table("violations")
    return native, ours


def test_doctors_comparison_passes():
    agreement = compare_engines()
    assert agreement.faults == [], agreement.table


def test_without_security_the_engines_have_the_same_costs_and_prices(wecc9):
    native, ours = both(wecc9, method="none", gap=0)
    assert ours.summary["hours"] == 72 and ours.summary["cost"] == pytest.approx(native.summary["cost"])
    assert np.median(np.abs(ours.table("prices") - native.table("prices"))) < 1e-6


def test_a_reserve_that_psi_states_has_the_native_price(case):
    units = [unit.replace(reserve_cost_per_mw_h=3) for unit in case.units]
    runs = both(case.during(range(8)).replace(units=units), method="none", gap=0)
    native, ours = (run.table("marginal_values") for run in runs)
    pd.testing.assert_frame_equal(ours, native, atol=1e-3)  # PSI adds $0.0001 to each MW.
    assert ours.to_numpy().max() >= 3


def in_steps_of(system, minutes):
    """The same values, one for each step of this length."""
    times = pd.date_range(system.times[0], periods=system.step_count, freq=f"{minutes}min")
    return system.replace(times=times)


def test_a_half_hourly_case_has_its_known_cost():
    run = pyfreq.run(RULES / "half-hourly" / "case", engine="sienna", method="none", gap=0)
    assert run.summary["cost"] == pytest.approx(10_100) and not run.summary["operating_violations"]


@pytest.mark.parametrize(
    ("minutes", "window_hours", "keep_hours"),
    [(5, 1, 1), (7, 2, 1), (45, 6, 3), (180, 24, 12), (1440, 96, 24)],
)
def test_any_step_costs_the_same_in_both_engines(wecc9, minutes, window_hours, keep_hours):
    # One step's ramp covers a unit's range, since PSI would count reserve against it.
    units = [u.replace(ramp_up_mw_h=None, ramp_down_mw_h=None) for u in wecc9.units]
    fixed = Unit(name="fixed", bus="4", kind="thermal", min_mw=20, max_mw=20, cost_curve=[(20, 700)])
    system = in_steps_of(wecc9.during(range(20)).replace(units=[*units, fixed]), minutes)
    native, ours = both(system, method="none", gap=0, window_hours=window_hours, keep_hours=keep_hours)
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=1e-4)
    assert np.median(np.abs(ours.table("prices") - native.table("prices"))) < 1e-6


def test_quarter_hours_are_secured_within_the_ramps_and_a_given_constraint(wecc9):
    class Ceiling(pyfreq.Constraint):
        def add_rows(self, model):
            model.problem.add_rows("ceiling", model.quantity("power", "steam_1"), upper=55)

    system = in_steps_of(wecc9.during(range(16)), 15)
    run = pyfreq.run(system, engine="sienna", constraints=[Ceiling()], window_hours=2, keep_hours=1)
    assert_sound(run)
    assert run.dispatch["steam_1"].max() == pytest.approx(55)


@pytest.mark.parametrize("minutes", [60, 30])
def test_everything_that_psi_has_no_field_for_is_put_back(wecc9, minutes):
    system = wecc9.during(range(24))
    changes = {
        "gas_3": {"must_run": True, "reserve_cost_per_mw_h": 2, "reserve_max_mw": 15},
        "steam_1": {"start_costs": [(1, 100), (12, 3000)], "initial_on": False, "initial_hours": 9},
    }
    battery = {"kind": "storage", "max_mw": 20, "charge_mw": 20, "energy_mwh": 50}
    units = [
        *(unit.replace(**changes.get(unit.name, {})) for unit in system.units),
        Unit(name='battery $(1) "a"', bus="8", self_discharge_per_h=0.02, midnight_energy_mwh=40, **battery),
        Unit(name="tied", bus="5", charges_from="roofs", **battery),
        Unit(name="dam", bus="4", kind="hydro", max_mw=10, energy_mwh=30),
        Unit(name="river", bus="4", kind="hydro", max_mw=10, cost_per_mwh=500),
        Unit(name="roofs", bus="5", kind="rooftop_solar", max_mw=7, curtailable=False),
    ]
    system = system.replace(
        units=units,
        links=[Link(name="dc", from_bus="1", to_bus="8", min_mw=5, max_mw=30)],
        branches=[*system.branches, system.branches[0].replace(name="second circuit")],
        inflow_mw={"dam": np.full(24, 4.0)},
        minimum_mw={"river": np.full(24, 3.0)},
        available_mw={
            **system.available_mw,
            "steam_1": np.where(np.arange(24) > 17, 70.0, 500).clip(max=units[0].max_mw),
        },
    )
    native, ours = both(in_steps_of(system, minutes), method="none", gap=0, window_hours=24)
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=1e-3)


def test_the_island_has_no_violations():
    native, ours = both("island", method="none", days=2, window_hours=24, gap=0.005)
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=0.01)


def test_shed_load_comes_back_in_mw(wecc9):
    short = wecc9.during(range(8))
    native, ours = (
        pyfreq.run(short.replace(load_mw=4 * short.load_mw), engine=engine, method="none", gap=0, **SHORT)
        for engine in ("native", "sienna")
    )
    assert ours.summary["unserved_mwh"] == pytest.approx(native.summary["unserved_mwh"], rel=0.02)
    assert ours.summary["unserved_mwh"] > 100


@pytest.mark.parametrize(("solver", "package"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_each_solver_with_a_callback_secures_it(wecc9, solver, package):
    pytest.importorskip(package)
    assert_sound(pyfreq.run(wecc9.during(range(12)), engine="sienna", solver=solver, **SHORT))


def test_a_method_with_constraints_of_its_own_costs_the_same(wecc9):
    native, ours = both(wecc9.during(range(8)), method="system-rocof", rocof=1.5, gap=0, **SHORT)
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=1e-3)
    assert ours.table("services")["inertia_mw_s"].min() > 0


def test_a_checkers_exception_loses_no_window_and_the_run_resumes(wecc9, tmp_path, capfd):
    def checker(incumbent):
        seen.append(incumbent.first_hour)
        return [] if incumbent.first_hour < fails_from else 1 / 0

    settings = {"engine": "sienna", "checker": checker, **SHORT}
    seen, fails_from = [], 8
    with pytest.raises(ZeroDivisionError):
        pyfreq.run(wecc9.during(range(16)), tmp_path / "run", **settings)
    seen, fails_from = [], 99
    assert_sound(pyfreq.run(wecc9.during(range(16)), tmp_path / "run", resume=True, **settings))
    assert min(seen) == 4  # The second window failed, as it looked ahead.
    assert [path.name for path in (tmp_path / "run" / "sienna").iterdir()] == ["julia.log"]
    assert "Info" in (tmp_path / "run" / "sienna" / "julia.log").read_text()
    assert capfd.readouterr() == ("", "")
