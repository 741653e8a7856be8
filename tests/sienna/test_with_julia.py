"""End to end, in the real PowerSimulations.jl. With PYFREQ_REQUIRE_JULIA set, a missing Julia fails."""

import os

import pytest

import pyfreq
from pyfreq import sienna
from pyfreq.io.sienna import write_sienna
from pyfreq.security import audit
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.agreement import comparable_case, compare_engines
from pyfreq.system import Link, Unit

MISSING = runtime.missing_parts()
pytestmark = pytest.mark.skipif(
    bool(MISSING) and not os.environ.get("PYFREQ_REQUIRE_JULIA"), reason=f"needs {' and '.join(MISSING)}"
)


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    if request.param == "gurobi" and not os.environ.get("GRB_LICENSE_FILE"):
        pytest.skip("Gurobi.jl needs a licence: set GRB_LICENSE_FILE")
    return request.param


@pytest.fixture
def jl():
    main = sienna.start_julia()
    main.seval("using PowerSystems, PowerSimulations, HiGHS, Dates")
    return main


@pytest.fixture
def julia_system(jl, tmp_path):
    return jl.System(str(write_sienna(comparable_case(), tmp_path / "case")))


def assert_sound(run):
    assert run.summary["secure"] and not run.summary["operating_violations"]


def test_both_engines_agree_on_wecc9(solver):
    agreement = compare_engines(Settings(days=2, solver=solver))
    assert agreement.faults == [], agreement.table


def test_a_whole_case_runs_to_its_short_last_window(solver, tmp_path):
    run = pyfreq.run("wecc9", tmp_path / "run", engine="sienna", solver=solver)
    assert_sound(run)
    assert run.summary["hours"] == 72


def test_must_run_storage_hydro_fixed_output_a_link_and_parallel_lines():
    system = comparable_case()
    units = [
        *(unit.replace(must_run=True) if unit.name == "gas_3" else unit for unit in system.units),
        Unit(name="battery $1", bus="8", kind="storage", max_mw=20, charge_mw=20, energy_mwh=50),
        Unit(name="dam", bus="4", kind="hydro", max_mw=10),
        Unit(name="roofs", bus="5", kind="rooftop_solar", max_mw=7, curtailable=False),
    ]
    links = [Link(name="dc", from_bus="1", to_bus="8", min_mw=5, max_mw=30)]
    branches = [*system.branches, system.branches[0].replace(name="second circuit")]
    system = system.replace(units=units, links=links, branches=branches)
    assert_sound(pyfreq.run(system, engine="sienna", days=2))


def test_a_checkers_exception_is_not_swallowed(solver):
    with pytest.raises(ZeroDivisionError):
        pyfreq.run("wecc9", engine="sienna", solver=solver, days=1, checker=lambda incumbent: 1 / 0)


def test_ones_own_system_and_template(jl, julia_system):
    template = runtime.call("default_template", True)
    jl.set_device_model_b(template, jl.ThermalStandard, jl.ThermalCompactUnitCommitment)
    run = pyfreq.run(sienna.from_julia(julia_system, template), engine="sienna", days=2)
    assert run.summary["secure"] and run.summary["unserved_mwh"] == 0


def test_the_checker_attaches_to_ones_own_decision_model(jl, julia_system, tmp_path):
    system = sienna.from_julia(julia_system)
    jl.transform_single_time_series_b(julia_system, jl.Hour(48), jl.Hour(24))
    model = jl.DecisionModel(
        runtime.call("default_template", True), julia_system, optimizer=jl.HiGHS.Optimizer
    )
    jl.build_b(model, output_dir=str(tmp_path / "model"))
    with sienna.attach(model, system) as windows:
        jl.solve_b(model)
    schedule = windows[0].schedule
    assert windows[0].rejected > 0
    assert audit(system, 0, schedule.on, schedule.power_mw, Settings().limits(system)).hours["secure"].all()
