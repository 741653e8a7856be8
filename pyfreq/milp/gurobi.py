"""Gurobi, with the checker in a lazy-constraint callback."""

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.milp.problem import FEASIBILITY_TOLERANCE, Problem
from pyfreq.milp.solver import Deadline, Reject, Solution, thread_limit


def solve_lazily(
    problem: Problem, reject: Reject, *, gap: float, deadline: Deadline, start: Floats | None = None
) -> Solution:
    """Solve with Gurobi, as `LazySolve` describes."""
    try:
        with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as model:
            model.Params.MIPGap = gap
            model.Params.Threads = thread_limit()
            model.Params.LazyConstraints = 1
            model.Params.IntFeasTol = 1e-8
            return _solve(model, problem, reject, deadline, start)
    except gp.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise InputError(
                f"this window has {problem.column_count:,} variables and {problem.row_count:,} constraints, "
                "but the size-limited licence bundled with gurobipy allows 2,000 of each. Install a full "
                "Gurobi licence (free for academic use), or use the solver highs or scip."
            ) from None
        if error.errno == GRB.Error.NO_LICENSE:
            raise InputError(f"Gurobi found no usable licence: {error}") from None
        raise


def _solve(
    model: gp.Model, problem: Problem, reject: Reject, deadline: Deadline, start: Floats | None
) -> Solution:
    kinds = np.where(problem.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(problem.column_count, problem.lower, problem.upper, problem.cost, kinds)
    model.ObjCon = problem.fixed_cost
    if not problem.integer.any():
        # Gurobi calls back with incumbents only if the model is a MILP.
        model.addVar(vtype=GRB.BINARY)
    rows = problem.rows()
    equal = rows.lower == rows.upper
    for sense, side, chosen in (
        (GRB.EQUAL, rows.upper, equal),
        (GRB.LESS_EQUAL, rows.upper, ~equal & np.isfinite(rows.upper)),
        (GRB.GREATER_EQUAL, rows.lower, ~equal & np.isfinite(rows.lower)),
    ):
        model.addMConstr(rows.matrix[np.flatnonzero(chosen)], x, sense, side[chosen])
    if start is not None:
        x.setAttr("Start", start)
    model.update()
    variables, first_lazy_row = x.tolist(), problem.row_count
    failure: list[BaseException] = []

    def on_event(model: gp.Model, where: int) -> None:
        if where != GRB.Callback.MIPSOL:
            return
        try:
            values = np.array(model.cbGetSolution(variables))
            # A candidate may violate a constraint submitted earlier, and must then be cut off again.
            if not (problem.rows(first_lazy_row).excess(values) > FEASIBILITY_TOLERANCE).any():
                reject(values)
            lazy = problem.rows(first_lazy_row)
            for index in np.flatnonzero(lazy.excess(values) > FEASIBILITY_TOLERANCE):
                row = lazy.matrix[[index]]
                left = gp.LinExpr(row.data.tolist(), [variables[column] for column in row.indices])
                if np.isfinite(lazy.upper[index]):
                    model.cbLazy(left <= lazy.upper[index])
                if np.isfinite(lazy.lower[index]):
                    model.cbLazy(left >= lazy.lower[index])
        except BaseException as error:
            # gurobipy would print it and go on, accepting an unchecked incumbent.
            failure.append(error)
            model.terminate()

    model.Params.TimeLimit = deadline.remaining_s
    model.optimize(on_event)
    if failure:
        raise failure[0]
    if model.Status == GRB.INTERRUPTED:
        raise KeyboardInterrupt
    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        return Solution(bound=np.inf)
    if not model.SolCount:
        return Solution()
    return Solution(np.array(x.X), model.ObjVal, model.ObjBound)
