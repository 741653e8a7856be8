"""Solve one step with the Julia model's own solver, which takes the cuts through a lazy callback."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.labelled import CUT_TOLERANCE
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.reasons import unproven
from pyfreq.commitment.search.solved import Insecurity, Solved
from pyfreq.errors import SolveError
from pyfreq.methods import Method
from pyfreq.milp.problem import FEASIBILITY_TOLERANCE, Rows
from pyfreq.milp.solver import Deadline
from pyfreq.security.cuts import Cut
from pyfreq.sienna import runtime
from pyfreq.sienna.arrays import StepArrays
from pyfreq.sienna.model import Origin, PsiModel


class CallbackSolve:
    """Sends Julia what pyfreq and the method add to PSI's model, and checks each integer candidate."""

    def __init__(self, step: Any, arrays: StepArrays, window: Window, method: Method) -> None:
        self._step, self._model = step, PsiModel(arrays, Origin.OWN_SOLVER, window)
        method.add_given_rows(self._model)
        method.add_rows(self._model)
        self._method, self._checker = method, method.checker(window)
        problem, free = self._model.problem, self._model.matrix.free
        added = slice(len(free), None)
        # Julia's position of each column of `problem`: PSI's own, and then the added ones.
        self._columns = np.append(free, len(arrays.cost) + np.arange(problem.column_count - len(free)))
        runtime.call(
            "add_columns_b", step, problem.lower[added], problem.upper[added], problem.integer[added]
        )
        changed = problem.cost != np.pad(arrays.cost[free], (0, problem.column_count - len(free)))
        runtime.call("set_costs_b", step, self._columns[changed], problem.cost[changed])
        self._rows_sent = self._model.psi_rows
        self._cuts: list[Cut] = []
        self._rejected = 0
        self._failure: BaseException | None = None

    def solve(self, time_limit_s: float) -> Solved:
        """Raises `SolveError` if no schedule has passed the checker within the time limit."""
        began, deadline, model = perf_counter(), Deadline(time_limit_s), self._model
        while True:
            runtime.call("add_rows_b", self._step, *self._for_julia(model.problem.rows(self._rows_sent)))
            self._rows_sent = model.problem.row_count
            try:
                status, found, objective, bound = runtime.call(
                    "solve_lazily_b", self._step, deadline.remaining_s, self._on_candidate
                )
            finally:
                if self._failure is not None:
                    raise self._failure
            if status == "INTERRUPTED":
                raise KeyboardInterrupt
            if not len(found):
                ended = (
                    "the time limit passed" if status == "TIME_LIMIT" else f"the solver ended with {status}"
                )
                raise SolveError(f"{model.window.label} has no schedule that passes the checker: {ended}")
            # A solver's heuristics may accept a solution without offering it to the callback.
            values = np.array(found)[self._columns]
            if not self._reject(values):
                break
            if deadline.passed:
                raise SolveError(
                    f"{model.window.label}: no schedule passed the checker within the time limit"
                )
        kept, slacks = model.window.kept_steps, np.concatenate(list(model.slacks.values()))
        penalty = float(model.problem.cost[slacks] @ values[slacks])
        return Solved(
            schedule=model.written(self._step, values, model.schedule(values)),
            objective=objective - penalty,
            bound=min(bound, objective) - penalty,
            seconds=perf_counter() - began,
            rejected=self._rejected,
            timed_out=status == "TIME_LIMIT",
            cuts=self._cuts,
            insecure=self._reasons(values, timed_out=status == "TIME_LIMIT"),
            excess_mw=float(values[model.slacks[Priority.SECURITY]].sum()),
            services={name: by_hour.value(values)[:kept] for name, by_hour in model.published.items()},
            service_cost=model.service_cost.value(values)[:kept],
        )

    def _reasons(self, values: Floats, *, timed_out: bool) -> list[Insecurity]:
        """The kept steps whose security constraints or cuts the solution meets only with slack."""
        model, window = self._model, self._model.window
        failing = set(
            np.flatnonzero(model.excess[:, : window.kept_steps].sum().value(values) > CUT_TOLERANCE)
        )
        if self._checker is not None:
            cuts = list(self._checker(model.incumbent(values, window.kept_steps)) or ())
            left, upper, column = model.cut_sides(cuts, values)
            failing = set(column[left.value(values) > upper + CUT_TOLERANCE])
        proofs = {proof.step: proof for proof in (self._method.unattainable(window) if failing else ())}
        shown, by_cuts = not timed_out, not self._method.exact_cuts
        return [
            Insecurity(step, "unattainable", proofs[step])
            if step in proofs
            else unproven(step, (), shown=shown, by_cuts=by_cuts, timed_out=timed_out)
            for column, step in enumerate(window.kept)
            if column in failing
        ]

    def _on_candidate(self, candidate: Any, submit: Callable[..., None]) -> None:
        try:
            values = np.array(candidate)[self._columns]
            # A candidate may violate a cut submitted earlier, and must then be cut off again.
            if not (violated := self._violated(values)) and self._reject(values):
                violated = self._violated(values)
            if violated:
                submit(*self._for_julia(violated))
        except BaseException as error:
            self._failure = error
            raise

    def _violated(self, values: Floats) -> Rows:
        rows = self._model.problem.rows(self._rows_sent)
        chosen = np.flatnonzero(rows.excess(values) > 10 * FEASIBILITY_TOLERANCE)
        return Rows(rows.matrix[chosen], rows.lower[chosen], rows.upper[chosen])

    def _reject(self, values: Floats) -> bool:
        """Add the constraints and cuts that a candidate violates, and say whether there were any."""
        model = self._model
        if model.add_violated_constraints(values):
            return True
        if self._checker is None:
            return False
        cuts = list(self._checker(model.incumbent(values, model.window.kept_steps)) or ())
        if not model.add_cuts(cuts, if_broken_by=values):
            return False
        self._cuts += cuts
        self._rejected += 1
        return True

    def _for_julia(self, rows: Rows) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        matrix = rows.matrix
        return (
            matrix.indptr.astype(np.intp),
            self._columns[matrix.indices],
            matrix.data,
            rows.lower,
            rows.upper,
        )
