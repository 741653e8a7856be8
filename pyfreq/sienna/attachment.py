"""Our checker on a `DecisionModel` that its owner builds and solves."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.methods import Method, named_method
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.engine import require_checker_only
from pyfreq.sienna.mirror import KINDS
from pyfreq.sienna.steps import Steps
from pyfreq.system import State, System

_SET_IN_JULIA = {"start", "days", "solver", "engine", "gap", "lookahead", "window_hours", "jobs"}


@contextmanager
def attach(
    model: Any, system: System, *, method: str | Method = "cap", **settings: Any
) -> Iterator[list[Solved]]:
    """Within the block, each solve of a built `DecisionModel` is secured, and added to the list given.

    On leaving it, an exception that PowerSimulations.jl swallowed is raised.

    Args:
        model: Built by `build!`, alone or in a `Simulation`.
        system: Our reading of its system, as `from_julia` gives it.
        settings: The limits, `method_options`, `time_limit`, and `keep_hours`: how many hours are secured.
    """
    if unused := sorted(_SET_IN_JULIA & settings.keys()):
        raise InputError(f"{', '.join(unused)} would have no effect: your DecisionModel decides that")
    name = method if isinstance(method, str) else type(method).__name__
    chosen = Settings(method=name, window_hours=settings.get("keep_hours", 24), **settings)
    securing = named_method(method) if isinstance(method, str) else method
    require_checker_only(chosen, securing)
    securing.prepare(system, chosen, None)

    def window_of(first_hour: int, hours: int, state: State) -> Window:
        span = range(first_hour, first_hour + hours)
        return Window(system, span, min(chosen.keep_hours, hours), state, binary_lookahead=True)

    steps = Steps(
        system, State.initial(system), securing, window_of, time_limit_s=chosen.time_limit, restoring=False
    )
    with runtime.julia_errors("attaching the checker", InputError):
        runtime.call("attach_b", model, KINDS, steps)
    try:
        yield steps.solved
    finally:
        runtime.call("detach_b", model)
        steps.raise_failure()
    if not steps.solved:
        raise SolveError(
            "the checker saw no solve, so nothing was secured. Solve inside the block; do not build again."
        )
