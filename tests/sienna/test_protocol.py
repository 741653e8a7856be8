"""The Python half, driven through the array protocol by gurobipy. No Julia runs here."""

import pickle

import numpy as np
import pytest

import pyfreq
from pyfreq import sienna
from pyfreq.errors import InputError, SolveError
from pyfreq.io import load_case
from pyfreq.methods import Method, named_method
from pyfreq.security import audit
from pyfreq.security.cuts import Cut, Term
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.agreement import comparable_case, compare_engines
from pyfreq.sienna.stretch import merge_parallel, stretch
from pyfreq.system import Branch, Link, Schedule, State, Unit

pytest.importorskip("gurobipy")
from tests.sienna.stand_in import JuliaError, Model, Package, Step  # noqa: E402

# Small enough for the licence bundled with gurobipy.
SHORT = {"window_hours": 9, "keep_hours": 6, "engine": "sienna"}


@pytest.fixture
def julia(monkeypatch, tmp_path):
    package = Package(tmp_path)
    monkeypatch.setattr(runtime, "_package", lambda: package)
    monkeypatch.setattr(runtime, "missing_parts", list)
    return package


@pytest.fixture(scope="module")
def wecc9():
    return comparable_case()


class Checking(Method):
    def __init__(self, check):
        self.check = check

    def checker(self, window):
        return self.check


def windows(system, hours, method="cap", state=None, **options):
    settings = Settings(**SHORT | options)
    method = named_method(method) if isinstance(method, str) else method
    method.prepare(system, settings, None)
    return sienna.solve_windows(system, hours, settings, method, state)


def joined(solved):
    return Schedule.join([window.schedule for window in solved])


def insecure_hours(system, schedule):
    found = audit(system, schedule.first_hour, schedule.on, schedule.power_mw, Settings().limits(system))
    return int((~found.hours["secure"]).sum())


def violations(system, schedule):
    return check_feasibility(system, schedule).violations.to_dict("records")


def changed(system, **by_name):
    return system.replace(units=[unit.replace(**by_name.get(unit.name, {})) for unit in system.units])


def test_without_cuts_the_schedule_is_insecure(julia, wecc9):
    assert insecure_hours(wecc9, joined(windows(wecc9, range(12), "none"))) > 0


@pytest.mark.parametrize("method", ["cap", "exact", "critical"])
def test_lazy_cuts_secure_each_window_in_one_solve(julia, wecc9, method):
    solved = list(windows(wecc9, range(12), method, solver="gurobi"))
    assert julia.solves == 2 and julia.submitted > 0 and sum(window.rejected for window in solved) > 0
    assert insecure_hours(wecc9, joined(solved)) == 0
    assert violations(wecc9, joined(solved)) == []


def test_the_thermal_cut_raises_thermal_output(julia, wecc9):
    committed = wecc9.unit_flags("committed")
    free, cut = (joined(windows(wecc9, range(6), name, solver="gurobi")) for name in ("none", "thermal"))
    assert (cut.power_mw[committed].sum(axis=0) > 1.04 * free.power_mw[committed].sum(axis=0)).all()


def test_without_a_callback_windows_are_solved_again_until_secure(julia, wecc9):
    solved = list(windows(wecc9, range(12), solver="highs"))
    assert julia.submitted == 0 and julia.solves == 2 + sum(window.rejected for window in solved) > 2
    assert insecure_hours(wecc9, joined(solved)) == 0


def test_an_incumbent_that_bypassed_the_callback_is_still_checked(julia, wecc9):
    julia.skip_callback = True
    assert insecure_hours(wecc9, joined(windows(wecc9, range(6), solver="gurobi"))) == 0
    assert julia.solves > 1


def test_a_run_fills_the_same_folder_and_takes_a_users_checker(julia, wecc9, tmp_path):
    def check(incumbent):
        cuts = [Cut([Term("power", "gas_3", hour)], 21) for hour in range(len(incumbent.hours))]
        return [cut for cut in cuts if cut.excess(incumbent) > 1e-6]

    run = pyfreq.run(wecc9.during(range(12)), tmp_path / "run", checker=check, solver="gurobi", **SHORT)
    assert run.summary["secure"] and not run.summary["operating_violations"]
    assert len(run.dispatch) == 12 and run.dispatch["gas_3"].max() <= 21 + 1e-5
    assert len(run.table("cuts")) > 0


def test_a_run_takes_ones_own_system(julia, wecc9):
    run = pyfreq.run(sienna.from_julia(wecc9, "compact"), days=1, method="none", **SHORT)
    assert julia.simulations[0].compact and run.summary["hours"] == 24


def test_the_engines_agree_on_wecc9(julia):
    agreement = compare_engines(Settings(days=1, window_hours=6, keep_hours=6))
    assert agreement.faults == []
    assert agreement.table.loc[("none", "sienna"), "insecure_hours"] > 0


def test_the_comparison_notices_a_wrong_base(julia, monkeypatch):
    describe = julia.describe
    monkeypatch.setattr("pyfreq.sienna.agreement._COST_TOLERANCE", {"none": 0.005})
    monkeypatch.setattr(julia, "describe", lambda step: (*describe(step)[:3], 90.0, *describe(step)[4:]))
    faults = compare_engines(Settings(days=1, window_hours=6, keep_hours=6))
    assert any("sienna with method none breaks" in fault for fault in faults.faults)


@pytest.fixture(scope="module")
def varied(wecc9):
    """Every kind of column, on a base that is not 100, with names that are not code."""
    battery = {"max_mw": 20, "charge_mw": 20, "energy_mwh": 50, "charge_efficiency": 0.9}
    system = changed(wecc9, gas_3={"must_run": True})
    return system.replace(
        base_mva=250.0,
        units=[
            *system.units,
            Unit(name='$(exit()) "é"', bus="8", kind="storage", **battery),
            Unit(name="roofs", bus="5", kind="rooftop_solar", max_mw=7, curtailable=False),
        ],
        links=[Link(name="dc", from_bus="1", to_bus="8", min_mw=5, max_mw=30)],
    )


def test_must_run_storage_fixed_output_and_links_pass_the_operating_check(julia, varied):
    schedule = joined(windows(varied, range(12), solver="gurobi"))
    assert violations(varied, schedule) == [] and insecure_hours(varied, schedule) == 0
    assert schedule.on[varied.unit_index["gas_3"]].all() and (schedule.link_mw >= 5).all()
    assert np.ptp(schedule.energy_mwh[-2]) > 1 and (schedule.power_mw[-1] == 7).all()


@pytest.mark.parametrize("route", ["ours", "own template", "attached"])
def test_a_dear_must_run_unit_stays_on(julia, wecc9, route):
    system = changed(wecc9, peaker_6={"must_run": True, "cost_per_mwh": 500})
    if route == "attached":  # The flag stays, so the unit has no status variable.
        model = Model(system, 6, 6, "highs")
        with sienna.attach(model, system, method="none") as solved:
            julia.run_simulation_b(model)
    else:
        case = system if route == "ours" else sienna.from_julia(system, "compact")
        solved = windows(case, range(6), "none", days=1)
    assert joined(solved).on[system.unit_index["peaker_6"]].all()


def test_splitting_every_line_into_circuits_changes_nothing(julia, wecc9, monkeypatch):
    circuits = [
        line.replace(name=f"{line.name}/{i}", reactance_pu=line.reactance_pu * 8, limit_mw=line.limit_mw / 8)
        for line in wecc9.branches
        for i in range(8)
    ]
    split, method = wecc9.replace(branches=circuits), Method()

    def objective(system):
        return next(windows(system, range(6), method)).objective

    whole = objective(wecc9)
    assert objective(split) == pytest.approx(whole, rel=2e-3) and method.notes == []
    monkeypatch.setattr("pyfreq.sienna.stretch.merge_parallel", list)
    assert objective(split) > 1.1 * whole


def test_a_merged_branch_is_full_when_its_first_circuit_is(wecc9):
    random = np.random.default_rng(0)
    extra = [
        Branch(
            name=f"{line.name} back",
            from_bus=line.to_bus,
            to_bus=line.from_bus,
            reactance_pu=random.uniform(0.02, 0.3),
            limit_mw=random.uniform(20, 300) if index % 3 else None,
        )
        for index, line in enumerate(wecc9.branches)
    ]
    injection_mw = random.normal(0, 50, (len(wecc9.buses), 5))

    def loading(branches):
        network = wecc9.replace(branches=branches).network
        return np.abs(network.flows_mw(injection_mw - injection_mw.mean(axis=0))) / network.limit_mw[:, None]

    both = [*wecc9.branches, *extra]
    assert loading(merge_parallel(both)) == pytest.approx(np.maximum(*np.split(loading(both), 2)))


@pytest.mark.parametrize("name", ["up/down", "spin__up", "_spin", "spin_"])
def test_a_reserve_name_that_psi_cannot_store_is_refused(julia, wecc9, name):
    reserve = wecc9.reserves[0]
    system = wecc9.replace(
        reserves=[reserve.replace(name=name)], requirement_mw={name: wecc9.requirement_mw[reserve.name]}
    )
    with pytest.raises(InputError, match=f"reserve named '{name}'"):
        sienna.require_engine(system, Settings(**SHORT), Method())


def test_state_crosses_simulations_and_the_short_last_windows(julia, varied):
    hours = range(varied.hours - 26, varied.hours)
    schedule = joined(windows(varied, hours, "none", window_hours=5, keep_hours=3))
    assert [(model.steps, model.horizon) for model in julia.simulations] == [(7, 5), (1, 5), (1, 2)]
    assert schedule.hours == hours and violations(varied, schedule) == []


def test_a_resumed_run_continues_from_the_state_given(julia, varied):
    first = joined(windows(varied, range(6), "none"))
    state = State.initial(varied).after(first)
    rest = joined(windows(varied, range(6, 12), "none", state))
    given = State.initial(julia.simulations[1].system)
    committed = varied.unit_flags("committed")
    assert given.power_mw[committed] == pytest.approx(state.power_mw[committed])
    assert violations(varied, Schedule.join([first, rest])) == []


def test_a_free_initial_state_is_reported_and_starts_on(julia):
    system, method = load_case("wecc9"), Method()
    assert violations(system, joined(windows(system, range(6), method))) == []
    assert any("free initial state" in note for note in method.notes)
    part = stretch(system, range(6), 6, State.initial(system))
    assert all(unit.initial_on and unit.initial_mw == unit.min_mw for unit in part.units if unit.committed)


def limited_cases(system):
    hours = np.ones(system.hours)
    off = {"initial_on": False, "initial_mw": 0}
    battery = Unit(
        name="b", bus="2", kind="storage", max_mw=40, charge_mw=40, energy_mwh=200, initial_energy_mwh=0
    )
    peak_mw = system.load_mw * np.where(np.arange(system.hours) == 4, 2.0, 1.0)
    calm = dict(system.available_mw) | {"wind_2": 0 * hours}
    return {
        "output limit": system.replace(available_mw=dict(system.available_mw) | {"steam_1": 50 * hours}),
        "reserve limit": changed(system, **{n: {"reserve_max_mw": 1} for n in system.reserves[0].units}),
        "start ramp": changed(system, steam_1=off | {"start_ramp_mw": 35}),
        "stop ramp": changed(system, peaker_6={"initial_mw": 60, "stop_ramp_mw": 10}),
        "charging from its plant": system.replace(
            units=[*system.units, battery.replace(charges_from="wind_2")], load_mw=peak_mw, available_mw=calm
        ),
    }


@pytest.mark.parametrize(
    "check", ["output limit", "reserve limit", "start ramp", "stop ramp", "charging from its plant"]
)
def test_limits_that_psi_lacks_are_put_back(julia, wecc9, monkeypatch, caplog, check):
    system, method = limited_cases(wecc9)[check], Method()

    def failed():
        return {found["check"] for found in violations(system, joined(windows(system, range(6), method)))}

    assert check not in failed()
    assert method.notes == [] and not caplog.records
    monkeypatch.setattr("pyfreq.sienna.steps.restore_limits", lambda model: None)
    assert check in failed()


def test_shed_load_comes_back_in_mw_at_buses_with_load(julia, wecc9):
    system = wecc9.replace(load_mw=wecc9.load_mw * 6)
    schedule = joined(windows(system, range(6), "none"))
    failed = {found["check"] for found in violations(system, schedule)}
    assert "load shed" in failed and "balance" not in failed
    assert (schedule.unserved_mw <= system.load_mw[:, :6] + 1e-6).all()


def test_a_cut_that_cannot_be_met_sheds_no_load_and_ends(julia, wecc9):
    impossible = Checking(lambda incumbent: [Cut([Term("power", "steam_1", 0)], -10)])
    (solved,) = windows(wecc9, range(6), impossible, solver="gurobi")
    assert solved.objective > 10 * 2e5 and solved.schedule.unserved_mw.max() == 0


@pytest.mark.parametrize("solver", ["gurobi", "highs"])
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_a_checkers_exception_surfaces_after_the_finished_windows(julia, wecc9, solver, error):
    def check(incumbent):
        if incumbent.first_hour == 6:
            raise error
        return []

    solving = windows(wecc9, range(18), Checking(check), solver=solver)
    assert next(solving).schedule.hours == range(6)
    with pytest.raises(type(error)) as raised:
        next(solving)
    assert raised.value is error


def test_a_cut_on_an_unknown_unit_is_bad_input(julia, wecc9):
    with pytest.raises(InputError, match="steam_1"):
        list(windows(wecc9, range(6), Checking(lambda _: [Cut([Term("power", "stem_1", 0)], 1)])))


def test_a_rejected_schedule_is_not_kept_when_time_runs_out(julia, wecc9, monkeypatch):
    monkeypatch.setattr("pyfreq.milp.solver.Deadline.passed", True)
    with pytest.raises(SolveError, match="no schedule passed the checker"):
        list(windows(wecc9, range(6)))


def test_a_failure_inside_psi_is_an_error(julia, wecc9, monkeypatch):
    monkeypatch.setattr(julia, "run_simulation_b", lambda simulation: False)
    with pytest.raises(SolveError, match="stopped after 0 of 1 steps"):
        list(windows(wecc9, range(6)))


def test_a_julia_error_loses_its_backtrace(julia, wecc9, monkeypatch):
    def refuse(path):
        raise JuliaError("DataFormatError: no\nStacktrace:\n [1] f")

    monkeypatch.setattr(julia, "load_system", refuse)
    with pytest.raises(SolveError, match="Julia failed while building .*: DataFormatError: no$"):
        list(windows(wecc9, range(6)))


def test_ones_own_system_and_compact_template_are_used(julia, wecc9):
    system = sienna.from_julia(wecc9, "compact")
    schedule = joined(windows(system, range(12), days=1, solver="gurobi"))
    assert julia.simulations[0].compact and julia.simulations[0].system.hours == wecc9.hours
    assert violations(system, schedule) == [] and insecure_hours(system, schedule) == 0
    assert pickle.loads(pickle.dumps(system)).checksum == wecc9.checksum


def test_ones_own_system_must_have_the_forecasts_and_cannot_resume(julia, wecc9):
    system = sienna.from_julia(wecc9)
    with pytest.raises(InputError, match="no 9-hour forecast"):
        sienna.require_engine(system, Settings(**SHORT), Method())
    with pytest.raises(InputError, match="multiple of 6 hours"):
        sienna.require_engine(system, Settings(**SHORT, start=system.times[1], days=1), Method())
    with pytest.raises(InputError, match="cannot be resumed"):
        list(windows(system, range(6, 12), days=1))
    with pytest.raises(InputError, match="saving the system: MethodError"):
        sienna.from_julia("system.json")


def test_an_attached_checker_secures_a_model_that_its_owner_runs(julia, wecc9):
    model = Model(wecc9, 9, 6, "gurobi", steps=2)
    with sienna.attach(model, wecc9, keep_hours=6) as solved:
        assert julia.run_simulation_b(model)
    assert model.hook is None and joined(solved).hours == range(12)
    assert insecure_hours(wecc9, joined(solved)) == 0


def test_a_window_solved_twice_is_listed_once(julia, wecc9):
    model = Model(wecc9, 6, 6, "highs")
    with sienna.attach(model, wecc9, method="none") as solved:
        for _ in range(2):
            model.hook(Step(model, 0, State.initial(wecc9)))
    assert len(solved) == 1


def test_attaching_reports_what_would_leave_hours_unchecked(julia, wecc9):
    model = Model(wecc9, 9, 6, "highs", steps=2)
    with pytest.raises(SolveError, match="saw no solve"), sienna.attach(model, wecc9):
        pass
    with (
        pytest.raises(InputError, match="interval"),
        sienna.attach(model, wecc9, method="none", keep_hours=3),
    ):
        julia.run_simulation_b(model)
    with pytest.raises(InputError, match="gap would have no effect"), sienna.attach(model, wecc9, gap=0.1):
        pass


def test_units_on_one_side_only_are_refused(julia, wecc9):
    extra = wecc9.replace(units=[*wecc9.units, Unit(name="dam", bus="1", kind="hydro", max_mw=9)])
    for theirs, ours, message in (
        (wecc9, extra, "no model for 'dam'"),
        (extra, wecc9, "'dam', which is not"),
    ):
        model = Model(theirs, 6, 6, "highs")
        with pytest.raises(InputError, match=message), sienna.attach(model, ours):
            julia.run_simulation_b(model)
