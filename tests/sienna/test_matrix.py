"""Loading a step's arrays, against SciPy's solver on the arrays as they are. No Julia is needed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyfreq.errors import InputError
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Deadline
from pyfreq.sienna.arrays import Label, Labels, StepArrays
from pyfreq.sienna.matrix import Matrix


def arrays(matrix, row_lower, row_upper, lower, upper, cost, **fields):
    rows, columns = np.shape(matrix)
    given = dict(
        zip(("row_lower", "row_upper", "lower", "upper", "cost"), (row_lower, row_upper, lower, upper, cost))
    )
    plain = StepArrays(
        start=pd.Timestamp("2020"),
        period_minutes=60,
        periods=1,
        base_mva=100,
        devices=[],
        givens={},
        integer=np.zeros(columns, dtype=bool),
        squared_cost=np.zeros(columns),
        fixed_cost=0.0,
        matrix=sparse.csr_array(np.array(matrix, dtype=float)),
        sos2=[],
        columns=Labels([], np.full(columns, -1), np.zeros(columns, dtype=int)),
        rows=Labels([], np.full(rows, -1), np.zeros(rows, dtype=int)),
        unsupported=[],
        **{name: np.array(values, dtype=float) for name, values in given.items()},
    )
    return replace(plain, **fields)


def solved(step, substitutions=()):
    matrix = Matrix(step)
    for rows, candidates in substitutions:
        matrix.substitute(np.array(rows, dtype=bool), np.array(candidates, dtype=bool))
    matrix.load(presolve=True)
    matrix.linearise(np.ones(1, dtype=bool))
    found = solve_milp(matrix.problem, gap=0, deadline=Deadline(60))
    return matrix, matrix.values(found.values), found.objective


@pytest.mark.parametrize("seed", range(20))
def test_removing_fixed_columns_and_singleton_rows_keeps_the_optimum(seed):
    rng = np.random.default_rng(seed)
    point, fixed = rng.integers(0, 4, 16).astype(float), rng.random(16) < 0.3
    matrix = rng.normal(size=(20, 16)) * (rng.random((20, 16)) < rng.choice([0.1, 0.5], (20, 1)))
    slack = rng.choice([0, 0.7, 2, np.inf], (2, 20), p=[0.1, 0.3, 0.3, 0.3])
    sides = matrix @ point - slack[0], matrix @ point + slack[1]
    bounds = np.where(fixed, point, -1), np.where(fixed, point, 5)
    step = arrays(matrix, *sides, *bounds, rng.normal(size=16), integer=rng.random(16) < 0.4, fixed_cost=3.0)
    expected = milp(
        step.cost,
        integrality=step.integer,
        bounds=Bounds(*bounds),
        constraints=LinearConstraint(matrix, *sides),
    )
    loaded, values, objective = solved(step)
    assert objective == pytest.approx(expected.fun + 3, rel=2e-4) == step.cost @ values + 3
    assert (sides[0] - 1e-5 <= matrix @ values).all() and (matrix @ values <= sides[1] + 1e-5).all()
    assert loaded.problem.row_count < 20


@pytest.mark.parametrize("seed", range(20))
def test_substituting_columns_keeps_the_optimum(seed):
    rng = np.random.default_rng(seed)
    point, equation = rng.integers(0, 4, 16).astype(float), np.arange(12) < 6
    matrix = rng.normal(size=(12, 16)) * (rng.random((12, 16)) < 0.3)
    sides = matrix @ point - ~equation, matrix @ point + ~equation
    step = arrays(matrix, *sides, [-1] * 16, [5] * 16, rng.normal(size=16), integer=rng.random(16) < 0.3)
    batches = [(np.arange(12) % 2 == half, np.ones(16)) for half in (0, 1)]
    (plain, _, expected), (shorter, values, objective) = solved(step), solved(step, batches)
    assert objective == pytest.approx(expected, abs=1e-4) == step.cost @ values
    assert (sides[0] - 1e-5 <= matrix @ values).all() and (matrix @ values <= sides[1] + 1e-5).all()
    assert values == pytest.approx(values.clip(-1, 5), abs=1e-5)
    assert shorter.problem.column_count < plain.problem.column_count


@pytest.mark.parametrize(("costs", "sos2"), [([0, 2, 12], []), ([0, 10, 12], [np.arange(3)])])
def test_a_cost_curves_weights_come_back_and_an_sos2_set_keeps_its_own(costs, sos2):
    step = arrays([[0, 1, 2], [1, 1, 1]], [1, 1], [1, 1], [0] * 3, [1] * 3, costs, sos2=sos2)
    _, values, objective = solved(step, [([0, 1], [1] * 3), ([1, 0], [1] * 3)])
    assert values == pytest.approx([0, 1, 0]) and objective == pytest.approx(costs[1])


def test_quadratic_costs_share_the_load_at_equal_marginal_cost():
    step = arrays([[1, 1]], [9], [9], [0, 0], [8, 8], [0, 0], squared_cost=np.array([1.0, 2.0]))
    _, values, objective = solved(step)
    assert values == pytest.approx([6, 3], abs=0.26) and objective == pytest.approx(54, abs=0.2)


def test_a_concave_cost_curve_is_not_convexified():
    """Output 1 on the curve through (0, 0), (1, 10) and (2, 12) costs 10; its convex hull would give 6."""
    step = arrays([[0, 1, 2], [1, 1, 1]], [1, 1], [1, 1], [0] * 3, [1] * 3, [0, 10, 12], sos2=[np.arange(3)])
    assert solved(step)[2] == pytest.approx(10)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"unsupported": ["ScalarNonlinearFunction in EqualTo"]}, "only linear"),
        ({"squared_cost": -np.ones(2)}, "concave"),
    ],
)
def test_what_cannot_be_linearised_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        solved(arrays([[1, 1]], [9], [9], [0, 0], [8, 8], [0, 0], **fields))


def test_the_problem_is_the_same_in_whatever_order_psi_states_it():
    rng = np.random.default_rng(0)
    matrix, upper, cost, point = (
        rng.normal(size=(6, 8)),
        rng.integers(0, 3, 8),
        rng.normal(size=8),
        rng.random(8),
    )

    def labels(order):
        names = [Label("reserve", "storage", f"r{k // 2}", "battery") for k in order]
        distinct = list(dict.fromkeys(names))
        return Labels(distinct, np.array([distinct.index(name) for name in names]), order % 2)

    def loaded(rows, columns):
        given = matrix[rows][:, columns], -1.0 - rows, 1.0 + rows, np.zeros(8), upper[columns], cost[columns]
        step = Matrix(arrays(*given, rows=labels(rows), columns=labels(columns)))
        step.load(presolve=True)
        problem = step.problem
        solution = step.adopted(np.zeros(problem.column_count), point[columns])
        assert np.array_equal(step.values(solution), (point * (upper > 0))[columns])
        return problem.rows().matrix.toarray(), problem.rows().upper, problem.cost, problem.upper, solution

    plain, shuffled = loaded(np.arange(6), np.arange(8)), loaded(rng.permutation(6), rng.permutation(8))
    assert all(np.array_equal(*pair) for pair in zip(plain, shuffled))
