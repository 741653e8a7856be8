"""The cut methods against enumeration of all commitments, with caps from direct integration."""

from functools import cache
from itertools import count, groupby, pairwise, product
from traceback import extract_stack

import highspy
import numpy as np
import pytest

import pyfreq
from pyfreq import Cut, InputError, Method, Term
from pyfreq.commitment.search import tree
from tests.commitment.plain import balance_buses, minimum
from tests.commitment.small import SOLVERS, build, fragile, gas, windows
from tests.dynamics.unreduced import integrate_trip, rocof_of

SEEDS = range(4)
STATUSES = list(product([0, 1], repeat=4))


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


@cache
def per_mw(system, status, unit):
    """The drop and the RoCoF for each MW that the unit loses."""
    online = np.array([*status, 1.0])
    if online.sum() == 1:
        return np.inf, np.inf
    times_s, traces_hz, _ = integrate_trip(system, online, unit, 1.0, step_s=2e-3)
    return 60 - traces_hz.min(), rocof_of(times_s, traces_hz, 0.5).max()


def hour_cost(system, hour, status, drop_hz, rocof_hz_s):
    model = highspy.Highs()
    model.silent()
    power, cost = {}, 0
    for index, (unit, on) in enumerate(zip(system.units, (*status, 1))):
        most_mw = system.available_mw[unit.name][hour] if unit.kind == "wind" else on * unit.max_mw
        if on:
            drop, rocof = per_mw(system, status, index)
            most_mw = min(most_mw, drop_hz / drop, rocof_hz_s / rocof)
        if most_mw < on * unit.min_mw:
            return np.inf
        power[unit.name] = model.addVariable(on * unit.min_mw, most_mw)
        cost += unit.cost_per_mwh * power[unit.name] + (on * unit.cost_curve[0][1] if unit.committed else 0)
    balance_buses(model, system, hour, power)
    return minimum(model, cost)


def start_cost(unit, statuses):
    runs = [(on, len(list(hours))) for on, hours in groupby((unit.initial_on, *statuses))]
    if any(on and length < unit.min_up_h for on, length in runs[1:-1]):
        return np.inf
    return unit.start_costs[0][1] * sum(on for on, _ in runs[1:])


@cache
def drawn(seed, windy):
    return fragile(seed, windy=windy)


@cache
def enumerated(seed, drop_hz=0.8, rocof_hz_s=1e9, windy=False):
    system = drawn(seed, windy)
    costs = [{s: hour_cost(system, t, s, drop_hz, rocof_hz_s) for s in STATUSES} for t in range(system.hours)]
    return min(
        sum(by_status[status] for by_status, status in zip(costs, plan))
        + sum(map(start_cost, system.units, zip(*plan)))
        for plan in product(STATUSES, repeat=system.hours)
    )


def secured(seed, **settings):
    summary = pyfreq.run(fragile(seed), gap=0, **settings).summary
    assert summary["secure"] and not summary["problems"]
    return summary["cost"]


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_exact_equals_enumeration(seed, solver):
    assert enumerated(seed) > 1.05 * enumerated(seed, 1e9)
    assert secured(seed, method="exact", solver=solver) == pytest.approx(enumerated(seed), rel=1e-4)


@pytest.mark.parametrize("windy", [False, True], ids=["calm", "windy"])
def test_distance_of_each_method_from_enumeration(windy):
    optima = [enumerated(seed, windy=windy) for seed in SEEDS]
    print("\nmethod    secure  mean excess  largest excess")
    for method in ("exact", "cap", "critical", "thermal"):
        found = [pyfreq.run(drawn(seed, windy), method=method, gap=0).summary for seed in SEEDS]
        excess = [run["cost"] / optimum - 1 for optimum, run in zip(optima, found) if run["secure"]]
        figures = f"{np.mean(excess):11.2%}  {max(excess):14.2%}" if excess else ""
        print(f"{method:9} {len(excess)} of {len(SEEDS)}  {figures}")
        assert all(share > -1e-4 for share in excess)
        assert all(run["secure"] or run["problems"] for run in found)
        # More thermal output is no cure for a thermal trip.
        assert len(excess) == (len(SEEDS) if windy or method != "thermal" else 0)
        if method in ("exact", "cap"):
            assert max(excess) < {"exact": 1e-4, "cap": 0.1}[method]


@pytest.mark.parametrize(("nadir", "rocof"), [(50, 0.5), (59.2, 0.55)])
def test_a_rocof_limit_alone_or_with_a_nadir_limit(nadir, rocof):
    optimum = enumerated(0, 60 - nadir, rocof)
    assert optimum > enumerated(0, 60 - nadir) + 1
    assert secured(0, method="exact", nadir=nadir, rocof=rocof) == pytest.approx(optimum, rel=1e-4)
    run = pyfreq.run(fragile().replace(nadir_limit_hz=nadir if nadir > 50 else None), rocof=rocof)
    assert run.summary["secure"] and run.summary["cost"] >= optimum * (1 - 1e-4)
    assert run.summary["worst_rocof_hz_s"] <= rocof and run.summary["worst_nadir_hz"] >= nadir
    assert run.table("cuts")["reason"].str.startswith("RoCoF").any()


@pytest.mark.parametrize("method", ["cap", "exact", "critical"])
def test_the_largest_trip_alone_is_secured_when_asked(method):
    run = pyfreq.run(fragile(), method=method, trips="largest")
    assert run.summary["secure"]
    for time, trip in run.frequency["worst_trip"].items():
        assert run.dispatch.loc[time, trip] == pytest.approx(run.dispatch.loc[time].max(), abs=1e-3)
    assert any("not guaranteed" in note for note in run.summary["method_notes"]) == (method == "exact")


def test_an_insecure_incumbent_is_rejected_inside_each_solvers_own_loop(solver, monkeypatch):
    monkeypatch.setattr(tree, "MOST_SOLVES", 0)
    exact, callers = pyfreq.methods.named_method("exact"), set()
    test = exact.test

    def watched(incumbent):
        if cuts := test(incumbent):
            callers.update(pairwise(frame.name for frame in extract_stack()))
        return cuts

    monkeypatch.setattr(exact, "test", watched)
    (solved,) = windows(fragile(), exact, solver=solver)
    caller = {"highs": "_solve_cut_resolve", "scip": "_refuses", "gurobi": "on_event"}[solver]
    assert (caller, "reject") in callers
    assert solved.rejected > 0
    assert solved.kept_cost == pytest.approx(enumerated(0), rel=1e-4)


def test_a_model_too_large_for_gurobis_licence_names_the_licence(tmp_path):
    gurobi = pytest.importorskip("gurobipy")
    with gurobi.Env(params={"OutputFlag": 0}) as environment, gurobi.Model(env=environment) as model:
        model.addVars(2500)
        try:
            model.optimize()
        except gurobi.GurobiError:
            pass
        else:
            pytest.skip("this Gurobi licence has no size limit")
    system = build([gas(f"g{k}", 10 + k, min_mw=10) for k in range(15)], [200] * 48)
    with pytest.raises(InputError, match="size-limited licence.*highs or scip"):
        pyfreq.run(system, tmp_path, method="none", solver="gurobi")
    assert not list(tmp_path.iterdir())


def test_a_checkers_exception_is_not_swallowed(solver):
    calls = count()

    def fails_once(incumbent):
        return 1 / next(calls) and []

    with pytest.raises(ZeroDivisionError):
        pyfreq.run(fragile(), method="none", checker=fails_once, solver=solver)


@pytest.mark.parametrize("load_mw", [50, 500], ids=["served", "shed"])
def test_the_time_limit_ends_a_search_whose_checker_never_accepts(solver, load_mw):
    calls = count(1)

    def never(incumbent):
        return [Cut([Term("power", "g", 0)], -float(next(calls)), "never enough")]

    system = build([gas("g", 10, min_mw=5), gas("h", 20, min_mw=5)], [load_mw] * 2)
    run = pyfreq.run(system, method="none", checker=never, solver=solver, time_limit=0.3)
    assert any("Own checker: never enough" in problem for problem in run.summary["problems"])
    assert set(run.table("violations")["check"]) <= {"own checker", "load shed"}
    assert run.dispatch.sum(axis=1).tolist() == pytest.approx([min(load_mw, 200)] * 2)


def test_the_time_limit_covers_all_rounds_of_a_window_and_starts_anew_with_the_next(monkeypatch):
    asked_at = []
    # On this clock, each question to the checker takes 100 s.
    monkeypatch.setattr("pyfreq.milp.solver.perf_counter", lambda: 100.0 * len(asked_at))

    def never(incumbent):
        asked_at.append(incumbent.first_hour)
        return [Cut([Term("power", "g", 0)], -float(len(asked_at)))]

    system = build([gas("g", 10, min_mw=5), gas("h", 20, min_mw=5)], [50] * 2)
    monkeypatch.setattr(Method, "checker", lambda self, window: never)
    assert len(windows(system, time_limit=500, keep_hours=1)) == 2
    assert asked_at == [0] * 5 + [1] * 5


@pytest.mark.parametrize(("patience", "secure"), [(tree._PATIENCE, True), (1, False)])
def test_a_slow_search_rounds_while_there_is_time_to_test_the_schedule(monkeypatch, patience, secure):
    nodes, solve = [], tree._Tree._solve
    # On this clock, each node of the tree takes a second.
    monkeypatch.setattr("pyfreq.milp.solver.perf_counter", lambda: float(len(nodes)))
    monkeypatch.setattr(tree._Tree, "_solve", lambda *node: nodes.append(node) or solve(*node))
    monkeypatch.setattr(tree, "_PATIENCE", patience)
    assert pyfreq.run(fragile(hours=12), gap=0, time_limit=8).summary["secure"] is secure


@pytest.mark.parametrize("method", ["cap", "exact", "critical"])
def test_where_no_schedule_is_secure_a_better_one_than_the_cheapest_is_kept(method):
    cheapest, kept = (pyfreq.run(fragile(), method=name, nadir=59.9).summary for name in ("none", method))
    assert kept["secure"] is False and kept["operating_violations"] == kept["unserved_mwh"] == 0
    assert kept["worst_nadir_hz"] > cheapest["worst_nadir_hz"] + 0.1
    for key in ("worst_time", "worst_trip", "worst_bus"):
        assert f" {kept[key]}" in kept["problems"][0]


def test_under_a_rocof_limit_the_steepest_hour_is_named_first():
    run = pyfreq.run(fragile(1, hours=8).replace(nadir_limit_hz=None), method="none", rocof=0.01)
    named = [problem.split()[2][:-1] for problem in run.summary["problems"][:5]]
    assert named == [time.isoformat() for time in run.frequency["rocof_hz_s"].nlargest(5).index]
    assert run.summary["problems"][5] == "3 more insecure hours are in frequency.csv."


@pytest.mark.parametrize("method", ["cap", "exact", "thermal", "critical"])
def test_with_no_time_at_all_the_schedule_is_operable_and_the_audit_judges_it(method, solver):
    summary = pyfreq.run(fragile(), method=method, solver=solver, time_limit=1e-9).summary
    assert summary["operating_violations"] == 0
    assert summary["secure"] is False and "time limit" in summary["warnings"][0]


@pytest.mark.parametrize(("load_mw", "output_mw"), [(20, 0), (70, 80)], ids=["off", "on"])
def test_with_no_time_at_all_rounding_pays_the_smaller_of_two_penalties(load_mw, output_mw):
    run = pyfreq.run(build([gas("g", 10, min_mw=80)], [load_mw]), method="none", time_limit=1e-9)
    assert run.dispatch["g"].tolist() == pytest.approx([output_mw])
    assert run.summary["problems"]


def at_most_30_mw(incumbent):
    hours = np.flatnonzero(incumbent.power_mw[0] > 30 + 1e-6)
    return [Cut([Term("power", "g0", hour)], 30, "my rule", "g0") for hour in hours]


class AtMost30(Method):
    def add_rows(self, model):
        model.problem.add_rows("my rule", model.power[0], upper=30)


def test_ones_own_checker_and_ones_own_method_give_the_same_schedule(solver):
    system, settings = fragile(hours=6), {"gap": 0, "solver": solver, "window_hours": 3, "keep_hours": 3}
    assert pyfreq.run(system, method="none", **settings).dispatch["g0"].max() > 35
    checked = pyfreq.run(system, method="none", checker=at_most_30_mw, **settings)
    own = pyfreq.run(system, method=AtMost30(), **settings)
    assert checked.dispatch["g0"].max() == own.dispatch["g0"].max() == pytest.approx(30)
    assert checked.summary["cost"] == pytest.approx(own.summary["cost"])
    assert set(checked.table("cuts")["reason"]) == {"my rule"}
    assert own.settings.method == "AtMost30"


def test_ones_own_checker_adds_to_the_method():
    run = pyfreq.run(fragile(), checker=lambda _: [Cut([Term("power", "wind", 1)], 2)])
    assert run.summary["secure"] and run.dispatch["wind"].iloc[1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (False, "list of cuts"),
        (True, "list of cuts"),
        (Cut([Term("power", "g0", 0)], 1), "list of cuts"),
        (["g0"], "list of cuts"),
        ([Cut([("power", "g0", 0, 1)], 1)], "Term"),
        ([Cut([], 1)], "at least one term"),
        ([Cut([Term("power", "g00", 0)], 1)], "Did you mean 'g0'"),
        ([Cut([Term("mw", "g0", 0)], 1)], "'on' or 'power'"),
        ([Cut([Term("power", "g0", 2)], 1)], "column of the incumbent"),
        ([Cut([Term("power", "g0", 0.5)], 1)], "column of the incumbent"),
        ([Cut([Term("power", "g0", 0)], np.nan)], "finite"),
    ],
)
def test_a_checkers_malformed_answer_is_explained(answer, message):
    with pytest.raises(InputError, match=message):
        pyfreq.run(fragile(), method="none", checker=lambda _: answer, keep_hours=2)


def test_a_checker_that_is_no_function_is_refused():
    with pytest.raises(InputError, match="must be a function"):
        pyfreq.run(fragile(), checker="cap")
