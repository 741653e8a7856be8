"""Each real solver against enumeration, on knapsacks whose rows it learns only by breaking them."""

import sys
from itertools import product

import numpy as np
import pytest

from pyfreq import InputError
from pyfreq.milp import Problem
from pyfreq.milp.highs import Relaxation, solve_milp
from pyfreq.milp.solver import Deadline, OutOfTime, lazy_solver, relative_gap
from tests.commitment.small import SOLVERS

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def solve(solver, problem, reject=lambda _: False, **options):
    options |= {"gap": 0, "deadline": Deadline(60)}
    if solver != "highs":
        return lazy_solver(solver)(problem, reject, **options)
    while (found := solve_milp(problem, **options)).values is not None and reject(found.values):
        pass
    return found


@each_solver
@pytest.mark.parametrize("seed", range(6))
def test_rows_given_late_lead_to_the_enumerated_optimum(solver, seed):
    rng, problem = np.random.default_rng(seed), Problem()
    # Equal profits look symmetric, and with no rows each variable looks free to fix: both are traps.
    profit, weight = rng.integers(1, 20 if seed % 2 else 2, 9), rng.uniform(1, 9, (4, 9))
    x = problem.add_variables("x", (9,), upper=1, cost=-profit, integer=True)
    problem.add_cost(x[0] * 0 + 100)

    def reject(values):
        for row in weight[weight @ values > 20 + 1e-6][:1]:
            load = (x * row).sum()[None]
            problem.add_rows("late", load if seed % 3 else -load, **sides)
            return True
        return False

    sides = {"upper": 20} if seed % 3 else {"lower": -20}
    choices = np.array(list(product([0, 1], repeat=9)))
    optimum = 100 - (choices @ profit)[(choices @ weight.T <= 20).all(axis=1)].max()
    found = solve(solver, problem, reject, start=np.ones(9) if seed == 5 else None)
    assert (found.objective, found.bound) == pytest.approx((optimum, optimum))
    assert problem.row_count > 0 and (weight @ found.values <= 20 + 1e-6).all()


@each_solver
def test_a_problem_with_no_integer_is_still_checked(solver):
    problem = Problem()
    x = problem.add_variables("x", (2,), upper=10, cost=[-2, -1])
    problem.add_rows("range", x.sum()[None], lower=1, upper=12)

    def reject(values):
        return bool(values[0] > 4 + 1e-6 and len(problem.add_rows("late", x[:1], upper=4)))

    assert solve(solver, problem, reject).values == pytest.approx([4, 8])


@each_solver
@pytest.mark.parametrize("late", [False, True])
def test_infeasibility_is_proved(solver, late):
    problem = Problem()
    x = problem.add_variables("x", (2,), upper=3, cost=1, integer=True)

    def reject(_):
        return len(problem.add_rows("odd", (x * 2).sum()[None], lower=3, upper=3)) > 0

    if not late:
        reject(None)
    found = solve(solver, problem, reject)
    assert found.infeasible and found.values is None


def test_the_warm_relaxation_follows_new_rows_columns_costs_and_bounds():
    problem = Problem()
    x = problem.add_variables("x", (2,), upper=4, cost=[-3, -1], integer=True)
    relaxation = Relaxation(problem)
    assert relaxation.solve().objective == -16
    y = problem.add_variables("y", (1,), upper=1, cost=0.5)
    problem.add_rows("sum", x.sum() - y, upper=4.5)
    assert relaxation.solve().values.tolist() == [4, 1.5, 1]
    assert relaxation.row_duals().tolist() == [-1]
    problem.add_cost(y * 2)
    assert relaxation.solve().values.tolist() == [4, 0.5, 0]
    assert relaxation.solve(lower=np.array([4.0, 4, 0])).infeasible
    assert relaxation.solve().objective == -12.5


@pytest.mark.parametrize(("solver", "module"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_a_missing_solver_names_its_package(solver, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module}"):
        lazy_solver(solver)


@pytest.mark.parametrize(
    ("objective", "bound", "gap"),
    [(200, 198, 0.01), (-200, -202, 0.01), (0, -0.5, 0.5), (5, 6, 0), (np.inf, 1, np.inf)],
)
def test_the_relative_gap(objective, bound, gap):
    assert relative_gap(objective, bound) == gap


def test_an_lp_stops_at_its_deadline_and_can_be_solved_afterwards():
    rng, problem = np.random.default_rng(0), Problem()
    x = problem.add_variables("x", (60,), upper=1, cost=-rng.random(60))
    problem.add_rows("packing", (x[None] * rng.random((60, 60))).sum(axis=1), upper=5)
    relaxation = Relaxation(problem)
    with pytest.raises(OutOfTime):
        relaxation.solve(deadline=Deadline(0))
    assert relaxation.solve(deadline=Deadline(60)).objective == pytest.approx(
        Relaxation(problem).solve().bound
    )


def test_very_large_costs_keep_their_duals_and_cutoffs():
    problem = Problem()
    x = problem.add_variables("x", (2,), upper=10, cost=[2e12, 5e12])
    problem.add_cost(x[0] * 0 + 1e12)
    problem.add_rows("demand", x.sum(), lower=12)
    relaxation = Relaxation(problem)
    assert relaxation.solve(cutoff=3.2e13).objective == pytest.approx(3.1e13)
    assert relaxation.row_duals() == pytest.approx([5e12])
    assert relaxation.solve(cutoff=3e13).values is None
