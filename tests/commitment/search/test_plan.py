"""The search counts work and not seconds, says why it ended, and has a secure schedule to fall back on."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Cut, Method, Settings, Term
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search import plan, tuning
from pyfreq.commitment.search.solved import Unattainable
from pyfreq.methods.cap.method import Cap
from pyfreq.system import State
from tests.commitment.search.test_priorities import Rule, rule_optimum
from tests.commitment.small import CASES, build, fragile, gas, windows

LATE = {"nadir": 59.57, "rocof": 0.9, "rocof_window": 0.1}


def fleet(seed, units=8, hours=8, starts=600):
    rng = np.random.default_rng(seed)
    made = [
        gas(
            f"g{k}",
            rng.uniform(10, 60),
            min_mw=12,
            start_costs=((0, rng.uniform(0.3, 1) * starts),),
            cost_curve=((12, (idle := rng.uniform(50, 400))), (100, idle)),
        )
        for k in range(units)
    ]
    return build(made, rng.uniform(60, 240, hours))


@pytest.mark.parametrize("seed", range(3))
def test_a_machine_that_stalls_at_random_gives_the_same_schedule(seed, monkeypatch):
    (quick,) = windows(fleet(seed, hours=4), Rule(), gap=0.01)
    now, rng = [0.0], np.random.default_rng(seed)

    def erratic():
        now[0] += rng.exponential(0.02)
        return now[0]

    monkeypatch.setattr("pyfreq.milp.solver.perf_counter", erratic)
    (slow,) = windows(fleet(seed, hours=4), Rule(), gap=0.01)
    assert now[0] > 1 and not slow.timed_out
    assert (slow.pivots, slow.objective, slow.bound) == (quick.pivots, quick.objective, quick.bound)
    assert np.array_equal(slow.schedule.power_mw, quick.schedule.power_mw)


def test_a_search_that_stops_improving_ends_and_says_so(monkeypatch):
    system = fleet(1, hours=4, starts=0)
    monkeypatch.setattr(tuning, "THOROUGH_ROWS", 0)
    run = pyfreq.run(system, method=Rule())
    (window,) = run.table("windows").itertuples()
    assert run.summary["stopped_by"] == {"no improvement": 1} and not window.timed_out
    assert window.bound <= sum(rule_optimum(system)) <= run.summary["cost"] + 1e-6
    assert run.summary["gap_cost"] == pytest.approx(window.objective - window.bound)
    assert run.summary["gap_of_cost"] == pytest.approx(run.summary["gap_cost"] / run.summary["cost"])
    assert run.summary["gap_of_cost"] > 0.01


@pytest.mark.parametrize("seed", [1, 6, 9, 11, 20])
def test_a_large_window_wins_back_the_cost_that_settling_a_priority_ignored(seed, monkeypatch):
    # With such high minima, rounding up leaves a surplus. Curing it alone costs these seeds 25 to 80 % more.
    rng = np.random.default_rng(seed)
    made = [gas(f"g{k}", rng.uniform(10, 60), min_mw=rng.uniform(70, 95), min_up_h=2) for k in range(8)]
    system = build(made, rng.uniform(200, 500, 4))
    (whole,) = windows(system, gap=0.01)
    monkeypatch.setattr(tuning, "THOROUGH_ROWS", 0)
    (large,) = windows(system, gap=0.01)
    assert large.objective == pytest.approx(whole.objective, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_is_of_the_kept_hours_cost_however_dear_the_look_ahead(seed):
    system = fleet(seed, hours=12)
    system = system.replace(load_mw=system.load_mw * np.repeat([1, 3], 6))
    first, _ = windows(system, gap=0.02, keep_hours=6, window_hours=12)
    assert first.stopped_by == "gap" and first.objective > 3 * first.kept_cost
    assert first.objective - first.bound <= 0.021 * first.kept_cost


def test_a_step_that_cannot_be_secured_gets_only_a_few_rounds_of_cuts():
    calls = count(1)

    class Hopeless(Method):
        def unattainable(self, window):
            return [Unattainable(0, "g", "nadir", 58.0)]

        def checker(self, window):
            return lambda incumbent: [Cut([Term("power", "g", 0)], 1 / next(calls) - 10, unit="g")]

    (solved,) = windows(build([gas("g", 10), gas("h", 20)], [50, 50]), Hopeless(), gap=0.01)
    assert [found.reason for found in solved.insecure] == ["unattainable"] and not solved.timed_out
    assert 1 < solved.rejected < 6


@pytest.mark.slow
def test_where_everything_on_is_secure_a_search_that_runs_out_of_time_has_that_schedule(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("pyfreq.milp.solver.perf_counter", lambda: now[0])
    add_rows = Cap.add_rows
    monkeypatch.setattr(Cap, "add_rows", lambda self, model: add_rows(self, model) or now.__setitem__(0, 9))
    run = pyfreq.run(CASES / "first-schedule-late" / "case", time_limit=5, **LATE)
    assert run.summary["secure"] and not run.summary["operating_violations"]
    assert run.summary["stopped_by"] == {"time limit": 1} and run.commitment.all(axis=None)


def test_the_schedule_on_standby_changes_nothing_that_the_search_finds(monkeypatch):
    taken, put = [], plan.Steps.put_everything_on
    noted = plan.Step(lambda steps: taken.append(put(steps)))
    monkeypatch.setattr(plan, "STANDBY", (plan.STANDBY[0], noted))
    (plain,) = windows(fragile(), "cap", physics="paper", gap=0.01)
    assert not taken
    monkeypatch.setattr(tuning, "SHORT_LIMIT_S_PER_STEP", 600)
    (wary,) = windows(fragile(), "cap", physics="paper", gap=0.01)
    assert len(taken) == 1 and np.array_equal(plain.schedule.power_mw, wary.schedule.power_mw)


def test_a_graded_look_ahead_keeps_the_energy_midnight_and_the_edges_of_an_outage():
    available_mw = np.full(60, 100.0)
    available_mw[37:39] = 0
    load_mw = np.random.default_rng(0).uniform(20, 90, 60)
    system = build([gas("g", 10, min_mw=5), gas("h", 20, min_mw=5)], load_mw, start="2020-01-01T06:00")
    system = system.replace(available_mw={"g": available_mw})
    window = window_at(system, range(60), Settings(), State.initial(system))
    graded = window.with_graded_lookahead(0.4)
    assert graded.kept == window.kept and len(graded.steps) < 36 and graded.lengths_h.sum() == 48
    assert graded.system.load_mw[0, graded.steps] @ graded.lengths_h == pytest.approx(load_mw[:48].sum())
    assert {*system.times[[37, 39]], pd.Timestamp("2020-01-03")} <= set(graded.system.times)


def test_a_users_method_sees_the_cases_own_steps_in_the_look_ahead(monkeypatch):
    seen = []

    class Mine(Method):
        def add_rows(self, model):
            seen.append(len(model.window.steps))

    monkeypatch.setattr(tuning, "GRADED_STATUSES", 0)
    system = fleet(0, units=3, hours=48)
    mine, none = (windows(system, method, days=1, gap=0.01)[0] for method in (Mine(), "none"))
    assert seen == [48] and len(none.column_values) < 0.75 * len(mine.column_values)
    assert none.kept_cost == pytest.approx(mine.kept_cost, rel=0.02)
