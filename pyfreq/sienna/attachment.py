"""Secure a `DecisionModel` that its owner builds and solves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.methods import Method, named_method
from pyfreq.milp.solver import lazy_solver
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.arrays import read_step
from pyfreq.sienna.callback import CallbackSolve
from pyfreq.sienna.model import Origin
from pyfreq.sienna.steps import covered_steps, solve_step
from pyfreq.system import State, System

_SET_IN_JULIA = {"start", "days", "engine", "window_hours", "jobs"}
_OF_THE_SEARCH = {"solver", "gap", "lookahead"}


@contextmanager
def attach(
    model: Any, system: System, *, method: str | Method = "cap", **settings: Any
) -> Iterator[list[Solved]]:
    """Within the block, secure each solve of a built `DecisionModel`.

    If the model's optimizer has a lazy callback, as Gurobi.jl and GLPK.jl do, it solves the model and takes
    the cuts. Otherwise, or if `solver`, `gap` or `lookahead` is given, pyfreq's search solves it.

    Args:
        model: A `PowerSimulations.DecisionModel`, built by `build!`, alone or in a `Simulation`.
        system: pyfreq's reading of its system, as `from_julia` gives it.
        method: The name of a method, or a `Method`.
        settings: Those of `pyfreq.run`, less what the model itself decides, such as `days`. `keep_hours` is
            how many hours of each solve are secured.

    Yields:
        A list that gains one `Solved` for each solve. Its `schedule` has not been audited.

    Raises:
        InputError: The model is not built, or does not match the system.
        SolveError: A solve found no schedule, or there was no solve. Any exception that
            PowerSimulations.jl swallowed is also raised, on leaving the block.
    """
    if unused := sorted(_SET_IN_JULIA & settings.keys()):
        raise InputError(f"{', '.join(unused)} would have no effect: your DecisionModel decides that")
    name = method if isinstance(method, str) else type(method).__name__
    defaults = {"method": name, "window_hours": settings.get("keep_hours", 24), "lookahead": "binary"}
    chosen = Settings(**defaults | settings)
    system = chosen.applied_to(system)
    securing = named_method(method) if isinstance(method, str) else method
    securing.check(system, chosen)
    if chosen.solver != "highs":
        lazy_solver(chosen.solver)
    securing.prepare(system, chosen, None)
    with runtime.julia_errors("attaching the checker", InputError):
        hook = _Hook(system, securing, chosen, _uses_callback(model, bool(_OF_THE_SEARCH & settings.keys())))
        runtime.call("attach_b", model, hook)
    try:
        yield hook.solved
    finally:
        runtime.call("detach_b", model)
        if hook.failure is not None:
            raise hook.failure
    if not hook.solved:
        raise SolveError(
            "the checker saw no solve, so nothing was secured. Solve inside the block; do not build again."
        )


def _uses_callback(model: Any, wants_search: bool) -> bool:
    if not wants_search and runtime.call("has_callback", model):
        return True
    if not runtime.call("takes_answers", model):
        raise InputError(
            "pyfreq's search cannot solve a direct model: build it with direct_mode_optimizer=false"
        )
    return False


class _Hook:
    """What Julia calls with each step. PSI only logs an exception from a solve, so the first is kept here."""

    def __init__(self, system: System, method: Method, settings: Settings, uses_callback: bool) -> None:
        self._system, self._method, self._settings = system, method, settings
        self._uses_callback, self._states = uses_callback, [State.initial(system)]
        self.solved: list[Solved] = []
        self.failure: BaseException | None = None

    def __call__(self, step: Any) -> None:
        try:
            with runtime.julia_errors("solving", SolveError):
                self._solve(step)
        except BaseException as error:
            self.failure = self.failure or error
            raise

    def _solve(self, step: Any) -> None:
        arrays, settings = read_step(step), self._settings
        hours = covered_steps(self._system, arrays)
        if self.solved and self.solved[-1].schedule.first_hour == hours.start:  # The same window again.
            del self.solved[-1], self._states[-1]
        kept = min(len(self._system.timeline.within(hours.start, settings.keep_hours)), len(hours))
        binary = settings.lookahead == "binary"
        window = Window(self._system, hours, kept, self._states[-1], binary_lookahead=binary)
        if self.solved and self.solved[-1].schedule.steps.stop != hours.start:
            raise InputError(
                f"{window.label} does not begin where the last one's kept hours end: "
                "keep_hours must be the simulation's interval"
            )
        if self._uses_callback:
            solved = CallbackSolve(step, arrays, window, self._method).solve(settings.time_limit)
        else:
            solved = solve_step(step, arrays, Origin.OWN_TEMPLATE, window, self._method, settings)
        self.solved.append(solved)
        self._states.append(window.state.after(solved.schedule))
