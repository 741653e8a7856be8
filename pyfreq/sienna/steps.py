"""What happens each time PowerSimulations.jl asks for a solve."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Securing, Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.milp.problem import FEASIBILITY_TOLERANCE, Rows
from pyfreq.milp.solver import Deadline
from pyfreq.security.cuts import Checker, Cut
from pyfreq.sienna import runtime
from pyfreq.sienna.limits import keep_must_run_on, restore_limits
from pyfreq.sienna.mirror import Label, Mirror
from pyfreq.system import State, System

# Given a step's first hour, its number of hours and the state before it.
WindowOf = Callable[[int, int, State], Window]


class Steps:
    """The callable that Julia's hook hands each step to.

    PSI logs an exception from a solve and does not rethrow it, so the first one is kept here.

    Attributes:
        solved: Each window so far. Only a solution that the checker has seen gets here.
    """

    def __init__(
        self,
        system: System,
        state: State,
        method: Securing,
        window_of: WindowOf,
        *,
        time_limit_s: float,
        restoring: bool,
    ) -> None:
        self.solved: list[Solved] = []
        self._system, self._method, self._window_of = system, method, window_of
        self._time_limit_s, self._restoring = time_limit_s, restoring
        self._states = [state]
        self._failure: BaseException | None = None

    def __call__(self, step: Any) -> None:
        try:
            with runtime.julia_errors("solving", SolveError):
                self._solve(step)
        except BaseException as error:
            self._failure = self._failure or error
            raise

    def raise_failure(self) -> None:
        """Raise what PSI swallowed, if anything."""
        if self._failure is not None:
            raise self._failure

    def _solve(self, step: Any) -> None:
        start, minutes, periods, base_mva, solver, labels, fixed = runtime.call("describe", step)
        first = self._first_hour(pd.Timestamp(start), minutes, periods)
        if self.solved and self.solved[-1].schedule.first_hour == first:  # The same window again.
            del self.solved[-1], self._states[-1]
        window = self._window_of(first, periods, self._states[-1])
        if self.solved and self.solved[-1].schedule.hours.stop != first:
            raise InputError(
                f"{window.label} does not begin where the last one's kept hours end: "
                "keep_hours must be the simulation's interval"
            )
        model = Mirror(window, base_mva, [Label(*label) for label in labels], list(fixed))
        runtime.call("set_costs_b", step, *model.slack_costs())
        keep_must_run_on(model)
        if self._restoring:
            restore_limits(model)
        search = _Search(step, model, self._method.checker(window))
        self.solved.append(search.solve(Deadline(self._time_limit_s), lazily=solver == "Gurobi"))
        self._states.append(window.state.after(self.solved[-1].schedule))

    def _first_hour(self, start: pd.Timestamp, minutes: float, periods: int) -> int:
        system = self._system
        if minutes != 60:
            raise InputError(f"the Julia model has periods of {minutes:g} minutes; the checker needs hours")
        first = int(system.times.searchsorted(start))
        if start not in system.times or first + periods > system.hours:
            raise InputError(
                f"the Julia model covers {periods} hours from {start.isoformat()}, but {system.name!r} "
                f"runs from {system.times[0].isoformat()} to {system.times[-1].isoformat()}"
            )
        return first


class _Search:
    """Solve, check, cut and solve again. With a lazy callback the first solve is normally the last."""

    def __init__(self, step: Any, model: Mirror, checker: Checker | None) -> None:
        self._step, self._model, self._checker = step, model, checker
        self._first_cut_row = model.problem.row_count
        self._cuts: list[Cut] = []
        self._rejected = 0
        self._failure: BaseException | None = None

    def solve(self, deadline: Deadline, *, lazily: bool) -> Solved:
        began, problem, sent = perf_counter(), self._model.problem, 0
        callback = self._on_candidate if lazily and self._checker is not None else None
        while True:
            if problem.row_count > sent:
                runtime.call("add_rows_b", self._step, *_arrays(problem.rows(sent)))
            sent = problem.row_count
            try:
                status, found, objective, bound = runtime.call(
                    "solve_once_b", self._step, deadline.remaining_s, callback
                )
            finally:
                if self._failure is not None:
                    raise self._failure
            if status == "INTERRUPTED":
                raise KeyboardInterrupt
            values = np.array(found, dtype=float)
            # PSI takes whatever the last solve left, however it ended, so that is always checked again.
            if len(values) and not self._reject(values):
                break
            if not len(values) or deadline.passed:
                raise SolveError(self._explain(status, deadline))
        return Solved(
            schedule=self._model.schedule(values),
            objective=objective,
            bound=min(bound, objective),
            seconds=perf_counter() - began,
            rejected=self._rejected,
            timed_out=status == "TIME_LIMIT",
            cuts=self._cuts,
        )

    def _on_candidate(self, candidate: Any, submit: Callable[..., None]) -> None:
        try:
            values = np.array(candidate, dtype=float)
            self._reject(values)
            # A candidate may break a row submitted earlier, and must then be cut off again.
            rows = self._model.problem.rows(self._first_cut_row)
            broken = np.flatnonzero(rows.excess(values) > FEASIBILITY_TOLERANCE)
            if len(broken):
                submit(*_arrays(Rows(rows.matrix[broken], rows.lower[broken], rows.upper[broken])))
        except BaseException as error:
            self._failure = error
            raise

    def _reject(self, values: Floats) -> bool:
        model = self._model
        if self._checker is None:
            return False
        cuts = list(self._checker(model.incumbent(values, model.window.keep_hours)) or ())
        if not cuts or not model.add_cuts(cuts, if_broken_by=values):
            return False
        self._cuts += cuts
        self._rejected += 1
        return True

    def _explain(self, status: str, deadline: Deadline) -> str:
        label = self._model.window.label
        if status == "TIME_LIMIT" or deadline.passed:
            return f"{label}: no schedule passed the checker within the time limit; raise it, or the gap"
        return f"{label}: the solver ended with {status}, and has no schedule"


def _arrays(rows: Rows) -> tuple[Ints, Ints, Floats, Floats]:
    """Julia takes only `<=` rows, and no others are made."""
    matrix = rows.matrix
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data, rows.upper
