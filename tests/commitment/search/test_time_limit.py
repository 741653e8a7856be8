"""Whenever the search stops, it keeps the best tested schedule. Time here is a count of steps."""

from itertools import count

import numpy as np
import pytest

import pyfreq
from pyfreq import Cut, Method, Settings, Term
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.commitment.search import solve, whole
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.errors import InputError, SolveError
from pyfreq.milp.highs import Relaxation
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.cuts import Incumbent
from tests.commitment.search.test_priorities import Rule
from tests.commitment.small import SOLVERS, build, gas, windows


@pytest.fixture
def clock(monkeypatch):
    """Each LP takes one second, and nothing else takes any time unless a test adds it."""
    now, solve_lp = [0.0], Relaxation.solve

    def timed(*arguments, **keywords):
        now[0] += 1
        return solve_lp(*arguments, **keywords)

    monkeypatch.setattr("pyfreq.milp.solver.perf_counter", lambda: now[0])
    monkeypatch.setattr(Relaxation, "solve", timed)
    return now


def fleet(hours=6):
    units = [
        gas(f"g{k}", 10 + 7 * k, min_mw=12, start_costs=((0, 300),), cost_curve=((12, 90 + k), (100, 90 + k)))
        for k in range(5)
    ]
    return build(units, np.random.default_rng(0).uniform(60, 240, hours))


def test_whenever_time_runs_out_the_verdict_is_true_and_once_secure_it_stays_so(clock):
    system, secure = fleet(), []
    for limit in (1, 4, 6, 8, 11, 15, 20, 30, 45, 70):
        clock[0], rule = 0, Rule()
        try:
            (solved,) = windows(system, rule, time_limit=limit)
        except Unsolved as failure:
            assert "time limit" in str(failure) and not any(secure)
            continue
        assert clock[0] <= limit + 1  # The LP for the LMPs may follow.
        failing = {cut.terms[0].hour for cut in rule.checker(None)(Incumbent.of(system, solved.schedule))}
        assert failing <= solved.insecure_steps and solved.shed_mwh == 0
        assert all(found.reason == "time limit" and solved.timed_out for found in solved.insecure)
        assert solved.unconstrained_bound - 1e-6 <= solved.bound <= solved.objective
        secure.append(not solved.insecure)
    assert secure[-3:] == [True] * 3 and not secure[0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("load_mw", [50, 500], ids=["served", "shed"])
def test_the_time_limit_ends_a_search_whose_checker_never_accepts(clock, solver, load_mw):
    calls = count(1)

    def never(incumbent):
        # Each cut asks for much more, or the search would stop by itself before the limit.
        return [Cut([Term("power", "g", 0)], -100.0 * next(calls), "never enough")]

    system = build([gas("g", 10, min_mw=5), gas("h", 20, min_mw=5)], [load_mw] * 2)
    run = pyfreq.run(system, method="none", checker=never, solver=solver, time_limit=30)
    assert any("Own checker: never enough" in problem for problem in run.summary["problems"])
    assert run.table("insecure_hours")["reason"].tolist() == ["time limit"]
    assert run.dispatch.sum(axis=1).tolist() == pytest.approx([min(load_mw, 200)] * 2)


def test_a_slow_checker_is_stopped_between_hours_and_its_schedule_is_not_called_secure(clock):
    class Slow(Method):
        def checker(self, window):
            def check(incumbent):
                for _ in incumbent.hours:
                    raise_if_late()
                    clock[0] += 10
                return []

            return check

    (solved,) = windows(fleet(24), Slow(), time_limit=100)
    assert clock[0] <= 120 and solved.timed_out
    assert [found.reason for found in solved.insecure] == ["time limit"] * 24


def test_a_window_with_no_schedule_in_time_says_so_and_the_finished_windows_are_kept(clock, tmp_path):
    class Stalls(Method):
        def add_rows(self, model):
            clock[0] += 1000 * (model.window.hours.start == 4)

    with pytest.raises(SolveError, match="T04:00:00 has no schedule: the time limit passed"):
        pyfreq.run(fleet(), tmp_path, method=Stalls(), keep_hours=2)
    assert sorted(path.name for path in (tmp_path / "unfinished").iterdir()) == ["0000000", "0000002"]


def test_progress_is_reported_while_a_window_is_searched(monkeypatch):
    monkeypatch.setattr(solve, "_PROGRESS_INTERVAL_S", 0)
    system, rule, seen = fleet(), Rule(), []
    rule.prepare(system, Settings(gap=0), None)
    (solved,) = solve_windows(system, range(6), Settings(gap=0), rule, on_progress=seen.append)
    assert seen[0].cost is None and seen[-1].cost == pytest.approx(solved.objective)
    assert max(step.insecure_hours or 0 for step in seen) > 0 == seen[-1].insecure_hours


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_the_other_solvers_start_from_a_secure_schedule(solver, monkeypatch):
    starts, adapter = [], whole.lazy_solver(solver)

    def watched(problem, reject, **given):
        starts.append(given["start"])
        assert problem.rows().excess(given["start"]).max() < 1e-6 and not reject(given["start"])
        return adapter(problem, reject, **given)

    monkeypatch.setattr(whole, "lazy_solver", lambda name: watched)
    (solved,), (with_highs,) = (windows(fleet(), Rule(), solver=name) for name in (solver, "highs"))
    assert len(starts) == 1 and solved.objective == pytest.approx(with_highs.objective)
    assert solved.prices is not None


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_checkers_exception_is_not_swallowed(solver):
    calls = count()

    def fails_once(incumbent):
        return 1 / next(calls) and []

    with pytest.raises(ZeroDivisionError):
        pyfreq.run(fleet(), method="none", checker=fails_once, solver=solver)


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
