"""HiGHS: a relaxation that stays warm while its problem grows, and one MILP solve."""

import signal
import threading
from collections.abc import Mapping
from typing import Any, TypeAlias

import highspy
import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.milp.problem import Problem
from pyfreq.milp.solver import Deadline, Solution

Basis: TypeAlias = highspy.HighsBasis
_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_DEVEX, _STEEPEST_EDGE = 1, 2
_MANY_ROWS = 60


class Relaxation:
    """The problem without integrality. Each solve starts from the last basis, with any new rows added."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._highs = _loaded(problem, problem.lower, problem.upper)
        self._highs.setOptionValue("presolve", "off")
        self._rows_given = problem.row_count
        self._lower, self._upper, self._cost = problem.lower.copy(), problem.upper.copy(), problem.cost.copy()

    def solve(
        self, lower: Floats | None = None, upper: Floats | None = None, cutoff: float = np.inf
    ) -> Solution:
        """The optimum within the given bounds, or the problem's own; only a bound if it is over `cutoff`."""
        problem, highs = self._problem, self._highs
        lower, upper = problem.lower if lower is None else lower, problem.upper if upper is None else upper
        # Steepest edge takes far fewer pivots, but new rows make it rebuild its weights.
        few_rows = 0 < problem.row_count - self._rows_given < _MANY_ROWS
        small_step = few_rows and np.array_equal(lower, self._lower) and np.array_equal(upper, self._upper)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX if small_step else _STEEPEST_EDGE)
        highs.setOptionValue("objective_bound", cutoff)
        self._catch_up(lower, upper)
        highs.run()
        if highs.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible, _Status.kObjectiveBound):
            # A stale basis can be ill-conditioned.
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() in _INFEASIBLE:
            return Solution(bound=np.inf)
        if highs.getModelStatus() == _Status.kObjectiveBound:
            return Solution(bound=cutoff)
        if highs.getModelStatus() != _Status.kOptimal:
            return Solution()
        values = np.array(highs.getSolution().col_value)
        objective = problem.objective(values)
        # HiGHS can reach the optimum before it looks at the cutoff.
        return Solution(bound=objective) if objective > cutoff else Solution(values, objective, objective)

    def basis(self) -> Basis:
        """Of the last solve."""
        return self._highs.getBasis()

    def restore(self, basis: Basis) -> None:
        """Start the next solve from an earlier basis. This costs as much as a few hundred pivots."""
        self._catch_up(self._lower, self._upper)
        rows = basis.row_status
        if added := self._rows_given - len(rows):
            basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * added
        self._highs.setBasis(basis)

    def row_duals(self) -> Floats:
        """Of the last solve."""
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Floats:
        """Of the last solve."""
        return np.array(self._highs.getSolution().col_dual)

    def _catch_up(self, lower: Floats, upper: Floats) -> None:
        problem, highs = self._problem, self._highs
        if added := problem.column_count - len(self._cost):
            highs.addVars(added, np.zeros(added), np.zeros(added))
            self._lower, self._upper, self._cost = (
                np.append(known, np.zeros(added)) for known in (self._lower, self._upper, self._cost)
            )
        if len(priced := np.flatnonzero(problem.cost != self._cost)):
            highs.changeColsCost(len(priced), priced, problem.cost[priced])
        if len(moved := np.flatnonzero((lower != self._lower) | (upper != self._upper))):
            highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self._lower, self._upper, self._cost = lower.copy(), upper.copy(), problem.cost.copy()
        _add_rows(highs, problem, self._rows_given)
        self._rows_given = problem.row_count


def solve_milp(
    problem: Problem,
    *,
    gap: float,
    deadline: Deadline,
    lower: Floats | None = None,
    upper: Floats | None = None,
    integer: Bools | None = None,
    start: Floats | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """The best solution found for the rows known so far, and a bound that holds within the given bounds."""
    highs = _loaded(
        problem, problem.lower if lower is None else lower, problem.upper if upper is None else upper
    )
    columns = np.flatnonzero(problem.integer if integer is None else integer)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
    limits = {"mip_rel_gap": gap, "time_limit": deadline.remaining_s}
    for name, value in (limits | dict(options or {})).items():
        highs.setOptionValue(name, value)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start)), start)
    _run_until_ctrl_c(highs)
    if highs.getModelStatus() in _INFEASIBLE:
        return Solution(bound=np.inf)
    info = highs.getInfo()
    bound = info.mip_dual_bound if len(columns) else -np.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Solution(bound=bound if np.isfinite(bound) else -np.inf)
    values = np.array(highs.getSolution().col_value)
    return Solution(values, problem.objective(values), bound)


def _run_until_ctrl_c(highs: highspy.Highs) -> None:
    """Python sees a signal only inside a callback, and HiGHS would swallow an exception raised there."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        highs.run()
        return
    pressed = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(pressed.is_set()))
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        highs.run()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def _loaded(problem: Problem, lower: Floats, upper: Floats) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(problem.column_count, lower, upper)
    highs.changeColsCost(problem.column_count, np.arange(problem.column_count), problem.cost)
    highs.changeObjectiveOffset(problem.fixed_cost)
    _add_rows(highs, problem, 0)
    return highs


def _add_rows(highs: highspy.Highs, problem: Problem, first: int) -> None:
    if first < problem.row_count:
        rows = problem.rows(first)
        matrix = rows.matrix
        highs.addRows(
            len(rows), rows.lower, rows.upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
