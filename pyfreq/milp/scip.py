"""SCIP, with the checker in a constraint handler. It runs on one thread."""

from typing import Any

import numpy as np
from pyscipopt import SCIP_RESULT, Conshdlr, Model, quicksum
from pyscipopt.scip import ExprCons

from pyfreq.arrays import Floats
from pyfreq.milp.problem import FEASIBILITY_TOLERANCE, Problem, Rows
from pyfreq.milp.solver import Deadline, Reject, Solution

_AFTER_ALL_OTHER_CONSTRAINTS = -9_999_999


def solve_lazily(
    problem: Problem, reject: Reject, *, gap: float, deadline: Deadline, start: Floats | None = None
) -> Solution:
    """Solve with SCIP, as `LazySolve` describes."""
    model = Model()
    model.hideOutput()
    variables = [
        model.addVar(lb=_side(low), ub=_side(high), obj=cost, vtype="I" if integer else "C")
        for low, high, cost, integer in zip(problem.lower, problem.upper, problem.cost, problem.integer)
    ]
    model.addObjoffset(problem.fixed_cost)
    _add_rows(model, variables, problem.rows(), deadline)
    if deadline.passed:
        return Solution()
    handler = _LazyRows(problem, reject, variables)
    model.includeConshdlr(
        handler,
        "lazy_rows",
        "rows found by a checker",
        enfopriority=_AFTER_ALL_OTHER_CONSTRAINTS,
        chckpriority=_AFTER_ALL_OTHER_CONSTRAINTS,
    )
    model.addPyCons(model.createCons(handler, "lazy_rows"))
    model.setParams(
        {
            "limits/gap": gap,
            "numerics/feastol": 1e-7,
            # Both reason from the rows known so far, which the checker's will not respect.
            "misc/usesymmetry": 0,
            "constraints/components/maxprerounds": 0,
        }
    )
    if start is not None:
        solution = model.createSol()
        for variable, value in zip(variables, start):
            model.setSolVal(solution, variable, value)
        model.addSol(solution)
    model.setParam("limits/time", min(deadline.remaining_s, 1e20))
    model.optimize()
    if handler.failure is not None:
        raise handler.failure
    if model.getStatus() == "userinterrupt":
        raise KeyboardInterrupt
    if model.getStatus() in ("infeasible", "inforunbd"):
        return Solution(bound=np.inf)
    if not model.getNSols():
        return Solution()
    values = np.array([model.getVal(variable) for variable in variables])
    return Solution(values, model.getObjVal(), model.getDualbound())


def _side(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _add_rows(model: Model, variables: list[Any], rows: Rows, deadline: Deadline | None = None) -> None:
    """Pass rows to SCIP one by one. That takes seconds for a large model, so it stops at the deadline."""
    matrix = rows.matrix
    for first, last, low, high in zip(matrix.indptr, matrix.indptr[1:], rows.lower, rows.upper):
        if deadline is not None and deadline.passed:
            return
        terms = zip(matrix.data[first:last].tolist(), matrix.indices[first:last])
        left = quicksum(coefficient * variables[column] for coefficient, column in terms)
        model.addCons(ExprCons(left, lhs=_side(low), rhs=_side(high)))


class _LazyRows(Conshdlr):
    """Refuses candidates that `reject` refuses, and gives SCIP the rows that say why."""

    def __init__(self, problem: Problem, reject: Reject, variables: list[Any]) -> None:
        self._problem, self._reject, self._variables = problem, reject, variables
        self._rows_given = problem.row_count
        self.failure: BaseException | None = None

    def _refuses(self, solution: Any) -> bool:
        if self.failure is not None:
            return True
        try:
            values = np.array([self.model.getSolVal(solution, variable) for variable in self._variables])
            waiting = self._problem.rows(self._rows_given)
            return bool((waiting.excess(values) > FEASIBILITY_TOLERANCE).any()) or self._reject(values)
        except BaseException as error:
            # An exception cannot cross SCIP's C frames.
            self.failure = error
            self.model.interruptSolve()
            return True

    def _enforce(self) -> dict[str, Any]:
        if not self._refuses(None):
            return {"result": SCIP_RESULT.FEASIBLE}
        if self.failure is not None:
            return {"result": SCIP_RESULT.CUTOFF}
        _add_rows(self.model, self._variables, self._problem.rows(self._rows_given))
        self._rows_given = self._problem.row_count
        return {"result": SCIP_RESULT.CONSADDED}

    def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE if self._refuses(solution) else SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        return self._enforce()

    def consenfops(self, constraints: Any, useful: Any, infeasible: bool, too_good: bool) -> dict[str, Any]:
        # A pseudo solution ignores the rows, so it is no schedule to check.
        return {"result": SCIP_RESULT.SOLVELP}

    def conslock(self, constraint: Any, lock_type: Any, up: int, down: int) -> None:
        # Any variable may appear in a later row, in either direction: this stops dual reductions.
        for variable in self._variables:
            locked = variable if constraint.isOriginal() else self.model.getTransformedVar(variable)
            self.model.addVarLocksType(locked, lock_type, up + down, up + down)
