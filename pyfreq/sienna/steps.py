"""Solve one step of a PowerSimulations.jl (PSI) model with pyfreq's search, and hand the solution back."""

from dataclasses import replace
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
from pyfreq.system.timeline import steps_text


def covered_steps(system: System, arrays: StepArrays) -> range:
    """The system's steps that a solve covers. Raises `InputError` if they are not all the system's."""
    first, length_h = int(system.times.searchsorted(arrays.start)), arrays.period_minutes / 60
    if arrays.start not in system.times or first + arrays.periods > system.step_count:
        raise InputError(
            f"the Julia model covers {arrays.periods} {steps_text(length_h)} from "
            f"{arrays.start.isoformat()}, but {system.name!r} runs from {system.times[0].isoformat()} to "
            f"{system.times[-1].isoformat()}"
        )
    steps = range(first, first + arrays.periods)
    if not np.allclose(system.timeline.lengths_h[steps], length_h):
        raise InputError(
            f"the Julia model has {steps_text(length_h)}, "
            f"but {system.name!r} has {system.timeline.describe()}"
        )
    return steps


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
    if origin is Origin.CASE:
        return solved
    return replace(solved, schedule=model.written(step, solved.column_values, solved.schedule))
