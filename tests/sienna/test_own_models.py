"""A user's own Julia system, template and `DecisionModel`, in the real PowerSimulations.jl."""

import numpy as np
import pytest

import pyfreq
from pyfreq import sienna
from pyfreq.errors import InputError, SolveError
from pyfreq.methods import Method
from pyfreq.sienna import runtime
from pyfreq.system import Schedule

pytestmark = pytest.mark.slow
SHORT = {"window_hours": 8, "keep_hours": 4}


@pytest.fixture
def system(case, in_julia):
    return in_julia(case)


@pytest.fixture
def template(jl):
    return runtime.call("default_template", True)


def built(jl, template, system, optimizer, folder):
    jl.transform_single_time_series_b(system, jl.Hour(8), jl.Hour(4))
    model = jl.DecisionModel(template, system, optimizer=optimizer, initialize_model=False)
    jl.build_b(model, output_dir=str(folder))
    return model


def psi_output_mw(table, name):
    return np.array([mw for unit, mw in zip(table.name, table.value) if unit == name])


def assert_secure(case, schedule):
    limits = pyfreq.Settings().limits(case)
    found = pyfreq.security.audit(case.under("realistic"), 0, schedule.on, schedule.power_mw, limits)
    assert found.hours["secure"].all()


def test_psis_own_network_gives_the_native_cost_and_prices(case, system):
    native = pyfreq.run(case, method="none", gap=0, **SHORT)
    ours = pyfreq.run(sienna.from_julia(system), engine="sienna", method="none", gap=0, **SHORT)
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"])
    assert np.median(np.abs(ours.table("prices") - native.table("prices"))) < 1e-6
    assert (ours.summary["hours"], ours.summary["operating_violations"]) == (16, 0)


def test_psis_stored_results_are_the_secure_schedule(jl, system, template, tmp_path):
    jl.set_device_model_b(template, jl.ThermalStandard, jl.ThermalCompactUnitCommitment)
    run = pyfreq.run(sienna.from_julia(system, template), tmp_path / "run", engine="sienna", **SHORT)
    assert run.summary["secure"] and run.summary["unserved_mwh"] == 0
    folder = min((tmp_path / "run" / "sienna").glob("*/simulation"))
    results = jl.get_decision_problem_results(jl.SimulationResults(str(folder)), "UC")
    stored = jl.read_realized_variable(results, "OnVariable__ThermalStandard")
    with_lookahead = jl.values(jl.read_variable(results, "OnVariable__ThermalStandard"))
    assert {status for window in with_lookahead for status in window.value} == {0, 1}
    for name in ("steam_1", "gas_3"):
        assert psi_output_mw(stored, name) == pytest.approx(run.commitment[name].to_numpy(float)[:12])


def test_a_run_of_ones_own_system_resumes(system, tmp_path):
    def checker(incumbent):
        return [] if incumbent.first_hour < fails_from else 1 / 0

    case, settings = sienna.from_julia(system), {"engine": "sienna", "method": "none", "gap": 0, **SHORT}
    fails_from = 8
    with pytest.raises(ZeroDivisionError):
        pyfreq.run(case, tmp_path / "run", checker=checker, **settings)
    fails_from = 99
    resumed = pyfreq.run(case, tmp_path / "run", checker=checker, resume=True, **settings)
    assert resumed.summary["cost"] == pytest.approx(pyfreq.run(case, **settings).summary["cost"])
    assert not resumed.summary["operating_violations"]


def test_series_as_long_as_the_window_are_enough(system):
    run = pyfreq.run(sienna.from_julia(system), engine="sienna", window_hours=16, keep_hours=16)
    assert run.summary["secure"] and not run.summary["operating_violations"]


def test_a_system_that_another_tool_wrote_is_scheduled(jl, public_file, template):
    system = jl.System(str(public_file("sienna/v5_two_area/test_system.json")))
    with pytest.raises(InputError, match="no model for 'source_bus1'"):
        pyfreq.run(sienna.from_julia(system), engine="sienna", method="none")
    jl.set_available_b(jl.get_component(jl.Source, system, "source_bus1"), False)
    case = sienna.from_julia(system)
    native, ours = (pyfreq.run(case, engine=name, method="none", gap=1e-4) for name in ("native", "sienna"))
    assert ours.summary["cost"] == pytest.approx(native.summary["cost"], rel=1e-3)
    assert not ours.summary["operating_violations"]


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_an_attached_model_is_secured_and_psi_reads_the_same(jl, system, optimizer, tmp_path):
    case, template = sienna.from_julia(system), runtime.call("default_template", True)
    jl.set_network_model_b(
        template, jl.NetworkModel(jl.DCPPowerModel, duals=jl.seval("DataType[NodalBalanceActiveConstraint]"))
    )
    model = built(jl, template, system, optimizer, tmp_path / "model")
    with sienna.attach(model, case, keep_hours=4, time_limit=120) as windows:
        jl.solve_b(model)
    [solved] = windows
    assert_secure(case, solved.schedule)
    assert solved.cuts
    results = jl.OptimizationProblemResults(model)
    stored = psi_output_mw(jl.read_variable(results, "ActivePowerVariable__ThermalStandard"), "steam_1")
    assert stored[:4] == pytest.approx(solved.schedule.power_mw[case.unit_index["steam_1"]], abs=1e-4)
    duals = np.array(jl.read_dual(results, "NodalBalanceActiveConstraint__ACBus").value)
    assert np.isfinite(duals).all() and duals.any()


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_each_step_of_an_attached_simulation_is_secured(jl, system, template, optimizer, tmp_path):
    case = sienna.from_julia(system)
    jl.transform_single_time_series_b(system, jl.Hour(8), jl.Hour(4))
    model = jl.DecisionModel(template, system, name="UC", optimizer=optimizer, initialize_model=False)
    models = jl.SimulationModels(decision_models=jl.Base.vect(model))
    sequence = jl.SimulationSequence(models=models, ini_cond_chronology=jl.InterProblemChronology())
    simulation = jl.Simulation(
        name="own", steps=2, models=models, sequence=sequence, simulation_folder=str(tmp_path)
    )
    jl.build_b(simulation)
    with sienna.attach(model, case, keep_hours=4, time_limit=120) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    schedule = Schedule.join([solved.schedule for solved in windows])
    assert schedule.hours == range(8)
    assert_secure(case, schedule)


def test_attaching_raises_what_psi_swallows_and_notices_no_solve(jl, system, template, tmp_path):
    class Failing(Method):
        def checker(self, window):
            return lambda incumbent: 1 / 0

    case, model = (
        sienna.from_julia(system),
        built(jl, template, system, jl.HiGHS.Optimizer, tmp_path / "model"),
    )
    with pytest.raises(SolveError, match="saw no solve"), sienna.attach(model, case):
        pass
    with pytest.raises(ZeroDivisionError), sienna.attach(model, case, method=Failing()):
        jl.solve_b(model)


@pytest.mark.parametrize("window_hours", [8, 16], ids=["simulation", "single forecast"])
def test_a_failure_inside_psi_is_reported_with_its_cause(jl, system, template, window_hours):
    jl.empty_b(template.branches)
    settings = {"method": "none", "window_hours": window_hours, "keep_hours": window_hours}
    with pytest.raises(SolveError, match="requires all AC Transmission devices") as failure:
        pyfreq.run(sienna.from_julia(system, template), engine="sienna", **settings)
    assert "Stacktrace" not in str(failure.value) and "Ptr{" not in str(failure.value)
