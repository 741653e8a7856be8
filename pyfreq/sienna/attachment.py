"""Secure a `DecisionModel` or a `Simulation` that its owner builds and solves."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Any

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.errors import InputError, SolveError
from pyfreq.methods import Method, named_method
from pyfreq.methods.constrained import given_constraints
from pyfreq.milp.solver import lazy_solver
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.stage import Audited, Stage
from pyfreq.system import System

_SET_IN_JULIA = {"start", "days", "engine", "window_hours", "jobs", "step_minutes", "lookahead_minutes"}
_OF_THE_SEARCH = {"solver", "gap", "lookahead"}


@contextmanager
def attach(
    model: Any,
    system: System | None = None,
    *,
    method: str | Method = "cap",
    constraints: Sequence[Constraint] | Constraint | None = None,
    **settings: Any,
) -> Iterator[list[Audited]]:
    """Within the block, secure and audit each solve of a built `DecisionModel`, or of a whole `Simulation`.

    If a model's optimizer has a lazy callback, as Gurobi.jl and GLPK.jl do, it solves the model and takes
    the cuts. Otherwise, or if `solver`, `gap`, `lookahead` or `secure_flows` is given, pyfreq's search solves
    it. On leaving the block, the results that PowerSimulations.jl has written are read back, and the verdicts
    are theirs. Insecure steps, and later stages that are left unsecured, are logged as warnings.

    Args:
        model: A built `Simulation`, or a built `DecisionModel`, alone or in one.
        system: The case with its dynamics and rules, as `from_julia` gives it. Load and availability are
            taken from each model's own system, at that model's step. Default: all of it is.
        method: The name of a method, or a `Method`.
        constraints: Any `Constraint`s, which hold beside the method in every stage.
        settings: Those of `pyfreq.run`, less what the model itself decides, such as `days`. `keep_hours` is
            how many hours of a model on its own are secured. In a simulation, each interval is.

    Yields:
        A list that gains one `Solved` for each solve, which also has its `stage`, its `system`, its `audit`,
        the `violations` of rules, constraints and emergency limits, and whether it is `secure`.

    Raises:
        InputError: The model is not built, or does not match the system.
        SolveError: A solve found no schedule, or there was no solve. Any exception that
            PowerSimulations.jl swallowed is also raised, on leaving the block.
    """
    if unused := sorted(_SET_IN_JULIA & settings.keys()):
        raise InputError(f"{', '.join(unused)} would have no effect: your DecisionModel decides that")
    name = method if isinstance(method, str) else type(method).__name__
    defaults = {"method": name, "window_hours": settings.get("keep_hours", 24), "lookahead": "binary"}
    chosen, own = Settings(**defaults | settings), given_constraints(constraints)
    securing = named_method(method) if isinstance(method, str) else method
    if chosen.solver != "highs":
        lazy_solver(chosen.solver)
    by_search = chosen.secure_flows or bool(_OF_THE_SEARCH & settings.keys())
    solved: list[Audited] = []
    stages: list[Stage] = []
    with ExitStack() as stack:
        with runtime.julia_errors("attaching the checker", InputError):
            for each in runtime.call("stages", model):
                # Each stage prepares the method and the constraints for its own steps.
                securing, own = (copy(securing), tuple(map(copy, own))) if stages else (securing, own)
                stages.append(Stage(model, each, system, securing, own, chosen, solved))
                stack.enter_context(stages[-1].attached(by_search=by_search))
        yield solved
    if not solved:
        raise SolveError(
            "the checker saw no solve, so nothing was secured. Solve inside the block; do not build again."
        )
