"""HiGHS: a relaxation that stays warm while its problem grows, and one MILP solve."""

import signal
import threading
from collections.abc import Mapping
from typing import Any, TypeAlias

import highspy
import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.milp.problem import Problem
from pyfreq.milp.solver import Deadline, OutOfTime, Solution, thread_limit

Basis: TypeAlias = highspy.HighsBasis
_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_DEVEX, _STEEPEST_EDGE = 1, 2
_MANY_ROWS = 60
# After this many pivots, going back to a stored basis is quicker than pivoting back.
_FAR_PIVOTS = 1500
_CONCLUSIVE = (_Status.kOptimal, _Status.kInfeasible, _Status.kObjectiveBound, _Status.kTimeLimit)
# The simplex method loses accuracy with larger costs, so the objective is scaled down to this.
_LARGEST_COST = 2.0**22


class Relaxation:
    """The LP relaxation. Each solve starts from the last basis, and takes up any change to the problem.

    Attributes:
        pivots: The simplex iterations of all solves so far.
    """

    def __init__(self, problem: Problem, *, presolve: bool = False) -> None:
        """`presolve` acts on the first solve only. It pays where many columns are fixed."""
        self._problem, self._scale = problem, _objective_scale(problem)
        self._highs = _loaded(problem, problem.lower, problem.upper, self._scale)
        self._highs.setOptionValue("presolve", "on" if presolve else "off")
        self._rows_given, self.pivots = problem.row_count, 0
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._cost = problem.cost * self._scale

    def solve(
        self,
        lower: Floats | None = None,
        upper: Floats | None = None,
        cutoff: float = np.inf,
        deadline: Deadline | None = None,
    ) -> Solution:
        """The optimum within the given column bounds, or within the problem's own.

        Gives only a bound if the optimum is above `cutoff`. Raises `OutOfTime` at the deadline.
        """
        problem, highs = self._problem, self._highs
        lower, upper = problem.lower if lower is None else lower, problem.upper if upper is None else upper
        # Steepest edge takes far fewer pivots, but new rows make it rebuild its weights.
        few_rows = 0 < problem.row_count - self._rows_given < _MANY_ROWS
        small_step = few_rows and np.array_equal(lower, self._lower) and np.array_equal(upper, self._upper)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX if small_step else _STEEPEST_EDGE)
        self._catch_up(lower, upper)
        highs.setOptionValue("objective_bound", cutoff * self._scale)
        # HiGHS counts its time limit over all runs of one instance.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining_s if deadline else np.inf)
        _run(highs)
        if highs.getModelStatus() not in _CONCLUSIVE:
            # A stale basis can be ill-conditioned.
            highs.clearSolver()
            _run(highs)
        highs.setOptionValue("presolve", "off")
        self.pivots += highs.getInfo().simplex_iteration_count
        if highs.getModelStatus() == _Status.kTimeLimit:
            raise OutOfTime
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
        """The basis of the last solve."""
        return self._highs.getBasis()

    def restore(self, basis: Basis) -> None:
        """Start the next solve from an earlier basis. This costs as much as a few hundred pivots."""
        self._catch_up(self._lower, self._upper)
        rows = basis.row_status
        if added := self._rows_given - len(rows):
            basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * added
        self._highs.setBasis(basis)

    def restore_if_far(self, basis: Basis, since: int) -> None:
        """Restore a basis if many pivots were made since the count `pivots` stood at `since`."""
        if self.pivots - since > _FAR_PIVOTS:
            self.restore(basis)

    def row_duals(self) -> Floats:
        """The change in the last solve's objective for each unit that a row's bound rises."""
        return np.array(self._highs.getSolution().row_dual) / self._scale

    def reduced_costs(self) -> Floats:
        """The change in the last solve's objective for each unit that a column rises."""
        return np.array(self._highs.getSolution().col_dual) / self._scale

    def _catch_up(self, lower: Floats, upper: Floats) -> None:
        """Pass HiGHS the columns, costs, bounds and rows that have changed since the last solve."""
        problem, highs = self._problem, self._highs
        if added := problem.column_count - len(self._cost):
            highs.addVars(added, np.zeros(added), np.zeros(added))
            self._lower, self._upper, self._cost = (
                np.append(known, np.zeros(added)) for known in (self._lower, self._upper, self._cost)
            )
        self._scale = _objective_scale(problem)
        cost = problem.cost * self._scale
        if len(priced := np.flatnonzero(cost != self._cost)):
            highs.changeColsCost(len(priced), priced, cost[priced])
            highs.changeObjectiveOffset(problem.fixed_cost * self._scale)
        if len(moved := np.flatnonzero((lower != self._lower) | (upper != self._upper))):
            highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        self._lower, self._upper, self._cost = lower.copy(), upper.copy(), cost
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
    target: float = -np.inf,
    options: Mapping[str, Any] | None = None,
) -> Solution:
    """The best solution found for the rows known so far, and a bound that holds within the given bounds.

    It stops at the gap, at the deadline, or once the objective is down to `target`.
    """
    lower, upper = problem.lower if lower is None else lower, problem.upper if upper is None else upper
    scale = _objective_scale(problem)
    highs = _loaded(problem, lower, upper, scale)
    columns = np.flatnonzero(problem.integer if integer is None else integer)
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
    limits = {"mip_rel_gap": gap, "time_limit": deadline.remaining_s, "objective_target": target * scale}
    for name, value in (limits | dict(options or {})).items():
        highs.setOptionValue(name, value)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start)), start)
    _run_until_ctrl_c(highs)
    if highs.getModelStatus() in _INFEASIBLE:
        return Solution(bound=np.inf)
    info = highs.getInfo()
    solved = highs.getModelStatus() == _Status.kOptimal
    bound = info.mip_dual_bound if len(columns) else info.objective_function_value if solved else -np.inf
    bound /= scale
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Solution(bound=bound if np.isfinite(bound) else -np.inf, pivots=info.simplex_iteration_count)
    values = np.array(highs.getSolution().col_value)
    return Solution(values, problem.objective(values), bound, info.simplex_iteration_count)


def _objective_scale(problem: Problem) -> float:
    """A power of two, so that scaling adds no round-off."""
    largest = np.abs(problem.cost).max(initial=_LARGEST_COST)
    return float(2.0 ** -np.ceil(np.log2(largest / _LARGEST_COST)))


def _run(highs: highspy.Highs) -> None:
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
        # HiGHS has one thread pool for the process, and refuses a size other than that of its first run.
        highs.setOptionValue("threads", 0)
        highs.run()


def _run_until_ctrl_c(highs: highspy.Highs) -> None:
    """Python sees a signal only inside a callback, and HiGHS would swallow an exception raised there."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        _run(highs)
        return
    pressed = threading.Event()
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(pressed.is_set()))
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        _run(highs)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


def _loaded(problem: Problem, lower: Floats, upper: Floats, scale: float) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", thread_limit())
    highs.addVars(problem.column_count, lower, upper)
    highs.changeColsCost(problem.column_count, np.arange(problem.column_count), problem.cost * scale)
    highs.changeObjectiveOffset(problem.fixed_cost * scale)
    _add_rows(highs, problem, 0)
    return highs


def _add_rows(highs: highspy.Highs, problem: Problem, first: int) -> None:
    if first < problem.row_count:
        rows = problem.rows(first)
        matrix = rows.matrix
        highs.addRows(
            len(rows), rows.lower, rows.upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
