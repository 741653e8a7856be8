import numpy as np
import pytest

from pyfreq.milp import Linear, Problem

WEIGHTS = np.arange(12.0).reshape(3, 4) - 5


@pytest.mark.parametrize(
    ("built", "expected"),
    [
        (lambda x: 2 - WEIGHTS * x + x[0], None),
        (lambda x: -x[:, 1:3] * WEIGHTS[:, :1] - 4, None),
        (lambda x: x[[2, 0, 2], [1, 1, 3]], None),
        (lambda x: x[None].sum(axis=2).sum(axis=0), None),
        (lambda x: x.sum(axis=-1).sum(axis=0), None),
        (lambda x: x[:0].sum(axis=0), None),
        (lambda x: x.flattened(), np.ravel),
        (lambda x: x.shifted(1, [7, 8, 9]), lambda v: np.column_stack([[7, 8, 9], v[:, :-1]])),
        (lambda x: x.shifted(-2), lambda v: np.column_stack([v[:, 2:], np.zeros((3, 2))])),
        (lambda x: x.shifted(9, 1), np.ones_like),
        (lambda x: x.placed(np.array([3, 0, 1]), 4), lambda v: np.array([v[1], v[2], np.zeros(4), v[0]])),
        (lambda x: Linear.concatenate([x + x, Linear.of(WEIGHTS)], 1), lambda v: np.hstack([2 * v, WEIGHTS])),
    ],
)
def test_an_expression_has_the_value_that_numpy_gives(built, expected):
    problem, fixed = Problem(), WEIGHTS == 2
    x = problem.add_variables("x", (3, 4), lower=np.where(fixed, 5, 0), upper=5)
    values = np.where(fixed, 5, np.random.default_rng(0).random((3, 4)))
    assert problem.column_count == 11
    np.testing.assert_allclose(built(x).value(values[~fixed]), (expected or built)(values), strict=True)


def test_only_rows_that_can_bind_are_kept_and_a_broken_constant_row_is_one():
    problem = Problem()
    x = problem.add_variables("x", (4,), lower=[0, 0, 0, 3], upper=[1, 5, 5, 3])
    assert problem.add_rows("most", x, upper=2, where=[True, True, False, True]).tolist() == [-1, 0, -1, 1]
    assert problem.rows().excess(np.array([1.0, 4, 5])).tolist() == [2, 1]


def test_rows_widen_as_variables_are_added_and_costs_include_constants():
    problem = Problem()
    x = problem.add_variables("x", (2,), lower=[0, 2], upper=2, cost=3)
    problem.add_rows("first", (x + x).sum()[None], upper=5)
    y = problem.add_variables("y", (1,))
    problem.add_rows("second", y - x[:1], lower=1)
    problem.add_cost(y * 10 + 1)
    assert problem.rows().matrix.toarray().tolist() == [[2, 0], [-1, 1]]
    assert (problem.rows().upper[0], len(problem.rows(1)), len(problem.rows(2))) == (1, 1, 0)
    assert problem.objective(np.array([1.0, 2])) == 3 + 6 + 20 + 1
