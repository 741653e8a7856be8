"""Commitment and then dispatch in the real PowerSimulations.jl, judged by the results that it stored."""

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import sienna
from pyfreq.errors import InputError
from pyfreq.system import Schedule
from tests.io.sienna.builder import said

pytestmark = pytest.mark.slow


def stored_insecure_steps(jl, simulation, name, case):
    results = jl.get_decision_problem_results(jl.SimulationResults(simulation), name)
    keys = [key for key in jl.list_variable_names(results) if key.startswith("ActivePowerVariable__")]
    tables = [jl.read_realized_variable(results, key) for key in keys]
    rows = [
        (str(time), *row) for table in tables for time, *row in zip(table.DateTime, table.name, table.value)
    ]
    run = pyfreq.assess(case, pd.DataFrame(rows, columns=["time", "unit", "mw"]), nadir=59)
    return int((~run.table("frequency")["secure"]).sum())


@pytest.fixture
def two_stages(jl, case, in_julia, tmp_path):
    def build(actual=case, optimizer=jl.HiGHS.Optimizer, hours=4, steps=2):
        minutes = round(60 * actual.step_h)
        uc = jl.stage("UC", in_julia(case), jl.usual_template(), 60 * hours, 60 * hours)
        template = jl.usual_template(jl.DCPPowerModel, jl.ThermalBasicDispatch)
        ed = jl.stage("ED", in_julia(actual), template, 2 * minutes, minutes, optimizer)
        return uc, jl.two_stages(uc, ed, steps, str(tmp_path))

    return build


def test_securing_the_commitment_alone_is_warned_of(jl, case, two_stages, caplog):
    uc, simulation = two_stages()
    with sienna.attach(uc, case, nadir=59) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    assert [solved.secure for solved in windows] == [True, True]
    assert said(caplog.messages, "after 'UC' is not secured", "'ED'")
    assert not said(caplog.messages, "stored")
    assert stored_insecure_steps(jl, simulation, "ED", case) > 0


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_a_simulation_is_secured_in_every_stage(jl, case, two_stages, optimizer, caplog):
    _, simulation = two_stages(optimizer=optimizer)
    with sienna.attach(simulation, case, nadir=59) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    assert [solved.stage for solved in windows] == 2 * ["UC", "ED", "ED", "ED", "ED"]
    assert all(solved.secure for solved in windows) and not said(caplog.messages, "tage")
    assert (windows[0].schedule.on == np.hstack([solved.schedule.on for solved in windows[1:5]])).all()
    assert stored_insecure_steps(jl, simulation, "ED", case) == 0


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_the_verdict_is_that_of_the_stored_results(jl, case, in_julia, optimizer, tmp_path, caplog):
    model = jl.built_alone(in_julia(case), jl.usual_template(), str(tmp_path), optimizer)
    with sienna.attach(model, case, nadir=59) as windows:
        jl.solve_b(model)
        [solved] = windows
        jl.move_stored_output_b(
            model, "gas_3", "steam_1", solved.schedule.power_mw[case.unit_index["gas_3"], 0]
        )
    [stored] = windows
    assert solved.secure and stored.audit.hours["secure"].tolist() == [False, True, True, True]
    assert said(caplog.messages, "has stored another dispatch") and said(
        caplog.messages, "INSECURE in 1 of 4"
    )


def test_results_in_memory_are_read_through_the_simulation_or_are_missed_aloud(jl, case, two_stages, caplog):
    for whole in (True, False):
        uc, simulation = two_stages(hours=2, steps=1)
        with sienna.attach(simulation if whole else uc, case, nadir=59):
            jl.execute_b(simulation, enable_progress_bar=False, in_memory=True)
        assert said(caplog.messages, "not on its stored results") != whole


def test_a_dispatch_that_keeps_no_minimum_takes_its_statuses_from_the_commitment(
    jl, case, in_julia, tmp_path
):
    uc = jl.stage("UC", in_julia(case), jl.usual_template(), 120, 120)
    ed = jl.stage("ED", in_julia(case), jl.usual_template(jl.DCPPowerModel, jl.ThermalDispatchNoMin), 120, 60)
    simulation = jl.two_stages(uc, ed, 1, str(tmp_path))
    with sienna.attach(simulation, case, nadir=59) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    assert all(solved.secure for solved in windows) and stored_insecure_steps(jl, simulation, "ED", case) == 0


def test_a_dispatch_in_five_minutes_is_secured_on_its_own_series(jl, case, two_stages):
    actual = case.at_steps(pd.date_range(case.times[0], periods=36, freq="5min"))
    share = np.random.default_rng(0).uniform(0.98, 1, 36)
    actual = actual.replace(
        load_mw=actual.load_mw * share,
        available_mw={name: mw * share for name, mw in actual.available_mw.items()},
    )
    _, simulation = two_stages(actual, hours=2, steps=1)
    with sienna.attach(simulation, case, nadir=59) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    dispatch = Schedule.join([solved.schedule for solved in windows if solved.stage == "ED"])
    assert dispatch.power_mw.sum(axis=0) == pytest.approx(actual.load_mw.sum(axis=0)[:24])
    assert all(solved.secure for solved in windows)
    assert stored_insecure_steps(jl, simulation, "ED", actual) == 0


def test_a_day_of_the_ldes_rts_is_secured_in_both_stages(jl, in_julia, public_file, tmp_path, caplog):
    public_file("sienna/v2_ldes_rts_pv")
    year = pyfreq.load_case("ldes-pv")
    first = year.times.get_loc(pd.Timestamp(year.times[0].year, 6, 2))
    system = year.during(range(first, first + 48))
    uc, ed = (
        jl.stage(name, in_julia(system), jl.template_with_reserves(thermal), *minutes)
        for name, thermal, minutes in (
            ("UC", jl.ThermalStandardUnitCommitment, (1440, 1440)),
            ("ED", jl.ThermalBasicDispatch, (120, 60)),
        )
    )
    simulation = jl.two_stages(uc, ed, 1, str(tmp_path))
    with sienna.attach(simulation, nadir=59.3, gap=0.02) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    assert len(windows) == 25 and not said(caplog.messages, "stored")
    assert all(solved.secure and not solved.shed_mwh for solved in windows)


def test_an_emulator_is_a_stage_too(jl, case, in_julia, tmp_path, caplog):
    uc = jl.stage("UC", in_julia(case), jl.usual_template(), 120, 120)
    template = jl.usual_template(jl.DCPPowerModel, jl.ThermalBasicDispatch)
    emulator = jl.EmulationModel(template, in_julia(case), name="ED", optimizer=jl.HiGHS.Optimizer)
    simulation = jl.two_stages(uc, emulator, 2, str(tmp_path))
    with sienna.attach(simulation, nadir=59) as windows:
        jl.execute_b(simulation, enable_progress_bar=False)
    assert [solved.schedule.first_hour for solved in windows if solved.stage == "ED"] == [0, 1, 2, 3]
    assert all(solved.secure for solved in windows) and not said(caplog.messages, "tage")


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_a_limit_that_cannot_be_met_is_reported_step_by_step(jl, case, in_julia, optimizer, tmp_path, caplog):
    model = jl.built_alone(in_julia(case), jl.usual_template(), str(tmp_path), optimizer)
    jump, JuMP = jl.PowerSimulations.get_jump_model(model), jl.PowerSimulations.JuMP
    JuMP.set_time_limit_sec(jump, 77.0)
    objective = jl.copy(JuMP.objective_function(jump))
    with sienna.attach(model, case, nadir=59.8, time_limit=20) as windows:
        jl.solve_b(model)
    [solved] = windows
    assert solved.insecure_steps == set(range(4)) and solved.excess_mw > 0 and solved.secure is False
    assert said(caplog.messages, "'UC' is INSECURE in 4 of 4 steps")
    assert JuMP.time_limit_sec(jump) == 77
    assert JuMP.isequal_canonical(JuMP.objective_function(jump), objective)


@pytest.mark.parametrize("solver", ["HiGHS", "GLPK"])
def test_a_given_constraint_holds_beside_the_method(jl, case, in_julia, optimizer, tmp_path):
    class Floor(pyfreq.Constraint):
        def add_rows(self, model):
            model.problem.add_rows("floor", model.quantity("power", "gas_3"), lower=41)

    model = jl.built_alone(in_julia(case), jl.usual_template(), str(tmp_path), optimizer)
    with sienna.attach(model, case, constraints=[Floor()], time_limit=60) as windows:
        jl.solve_b(model)
    [solved] = windows
    assert solved.schedule.power_mw[case.unit_index["gas_3"]].min() == pytest.approx(41)
    assert solved.secure and not solved.violations


def test_what_is_not_a_model_of_the_case_is_refused(jl, case, in_julia, tmp_path):
    system = in_julia(case)
    with pytest.raises(InputError, match="it is a System, and not"), sienna.attach(system):
        pass
    model = jl.built_alone(system, jl.usual_template(), str(tmp_path))
    larger = case.replace(units=[u if u.committed else u.replace(max_mw=u.max_mw + 1) for u in case.units])
    with (
        pytest.raises(InputError, match="differ in the bus or the limits of 'wind"),
        sienna.attach(model, larger),
    ):
        pass
