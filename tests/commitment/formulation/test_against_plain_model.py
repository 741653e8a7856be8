from functools import cache

import numpy as np
import pytest

from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import Schedule
from tests.commitment.plain import plain_optimum
from tests.commitment.small import random_system, windows

SEEDS = range(16)


@cache
def drawn(seed):
    system = random_system(seed)
    return system, plain_optimum(system)


def assert_optimal(seed, **settings):
    system, optimum = drawn(seed)
    try:
        (solved,) = windows(system, **settings)
    except Unsolved:
        assert optimum == np.inf
        return
    operation = check_feasibility(system, solved.schedule)
    assert solved.kept_cost == pytest.approx(operation.cost, rel=1e-6)
    assert operation.violations.empty == (optimum < np.inf), operation.violations
    if optimum < np.inf:
        # The objective also holds the tie-break on charging, a few cents at most.
        assert solved.bound <= optimum + 0.1
        assert optimum - 0.01 <= operation.cost <= optimum / (1 - settings["gap"]) + 0.1
        assert solved.gap <= settings["gap"] + 1e-6


@pytest.mark.slow
def test_most_draws_are_feasible():
    assert sum(drawn(seed)[1] < np.inf for seed in SEEDS) >= 0.8 * len(SEEDS)


@pytest.mark.parametrize("gap", [0, 0.01])
@pytest.mark.parametrize("seed", SEEDS)
def test_cost_and_bound_enclose_the_plain_models_optimum(seed, gap):
    assert_optimal(seed, gap=gap)


@pytest.mark.parametrize(("solver", "module"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
@pytest.mark.parametrize("seed", SEEDS[:6])
def test_the_other_solvers_reach_the_same_optimum(seed, solver, module):
    pytest.importorskip(module)
    assert_optimal(seed, gap=0, solver=solver)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_no_unit_breaks_a_limit_across_window_boundaries_and_the_costs_add_up(seed):
    system = random_system(seed, hours=9).replace(available_mw={})
    lookahead = "binary" if seed % 2 else "relaxed"
    solved = windows(system, window_hours=4, keep_hours=1 + seed % 3, lookahead=lookahead, gap=0.01)
    operation = check_feasibility(system, Schedule.join([window.schedule for window in solved]))
    soft = {"surplus output", "reserve shortfall", "midnight target"}
    assert set(operation.violations["check"]) <= soft
    assert sum(window.kept_cost for window in solved) == pytest.approx(operation.cost, rel=1e-6)
