"""Solve one step of a PowerSimulations.jl (PSI) model with pyfreq's search, and hand the solution back."""

from typing import Any

import numpy as np

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.lookahead import solve_looking_ahead
from pyfreq.commitment.search.solved import OnProgress, Solved
from pyfreq.errors import InputError
from pyfreq.methods import Method
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.arrays import StepArrays
from pyfreq.sienna.model import Origin, PsiModel
from pyfreq.system import System


def step_hours(system: System, arrays: StepArrays) -> range:
    """The system's hours that a step covers. Raises `InputError` if they are not all the system's."""
    if arrays.period_minutes != 60:
        raise InputError(
            f"the Julia model has periods of {arrays.period_minutes:g} minutes; the checker needs hours"
        )
    first = int(system.times.searchsorted(arrays.start))
    if arrays.start not in system.times or first + arrays.periods > system.step_count:
        raise InputError(
            f"the Julia model covers {arrays.periods} hours from {arrays.start.isoformat()}, but "
            f"{system.name!r} runs from {system.times[0].isoformat()} to {system.times[-1].isoformat()}"
        )
    return range(first, first + arrays.periods)


def solve_step(
    step: Any,
    arrays: StepArrays,
    origin: Origin,
    window: Window,
    method: Method,
    settings: Settings,
    on_progress: OnProgress | None = None,
) -> Solved:
    """Secure the window, and give PSI the solution to read as if its own solver had found it."""
    built: list[PsiModel] = []

    def build(window: Window) -> PsiModel:
        built.append(PsiModel(arrays, origin, window))
        return built[-1]

    solved = solve_looking_ahead(window, method, settings, build=build, on_progress=on_progress, extend=False)
    model = built[0]
    assert solved.column_values is not None
    duals = np.full(len(arrays.row_lower), np.nan)
    if solved.row_duals is not None:
        duals = model.matrix.duals(solved.row_duals)
    figures = solved.objective, solved.bound, solved.seconds, solved.timed_out
    runtime.call("answer_b", step, model.psi_values(solved.column_values), duals, *figures)
    return solved
