"""The rolling horizon of the Sienna engine."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from tempfile import TemporaryDirectory
from typing import Any

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search.solved import Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods import Method
from pyfreq.methods.cap.method import Cap
from pyfreq.methods.own_checker import WithChecker
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.julia_system import JuliaSystem
from pyfreq.sienna.limits import unmodelled
from pyfreq.sienna.mirror import KINDS
from pyfreq.sienna.steps import Steps
from pyfreq.sienna.stretch import stretch, write_quietly
from pyfreq.system import State, System

# A simulation cannot be paused, so its windows reach the run folder together. A kill can lose this many.
_STEPS_IN_A_SIMULATION = 7
_GAP_AND_INTEGRALITY = {
    "highs": ("mip_rel_gap", ("mip_feasibility_tolerance", 1e-7)),
    "gurobi": ("MIPGap", ("IntFeasTol", 1e-8)),
}


def require_engine(system: System, settings: Settings, method: Method) -> None:
    """Raise `InputError` if this engine cannot make the run. Julia is neither started nor downloaded."""
    require_checker_only(settings, method)
    if settings.solver not in _GAP_AND_INTEGRALITY:
        raise InputError(f"the engine 'sienna' takes the solver highs or gurobi, not {settings.solver}")
    if settings.jobs > 1:
        raise InputError("the engine 'sienna' solves its windows in order, in one process: set jobs to 1")
    # PSI joins a reserve's name to others with "_", forbids "__" in the result, and uses it as an HDF5 path.
    if names := [repr(r.name) for r in system.reserves if re.search("__|/", f"_{r.name}_")]:
        raise InputError(
            f"PowerSimulations.jl cannot take a reserve named {listed(names)}: rename it, with no '/' or "
            "'__', and no '_' at either end"
        )
    if isinstance(system, JuliaSystem):
        _require_forecasts(system, settings)
    runtime.require_julia()


def require_checker_only(settings: Settings, method: Method) -> None:
    """Refuse whatever needs variables or rows of its own, which PSI's model has no place for."""
    if settings.headroom:
        raise InputError("the engine 'sienna' cannot hold headroom: use the engine 'native'")
    while isinstance(method, WithChecker):
        method = method.method
    # `Cap` adds rows only for headroom.
    if type(method).add_rows not in (Method.add_rows, Cap.add_rows):
        raise InputError(
            f"method {settings.method!r} adds rows of its own to the model, which the engine 'sienna' cannot "
            "do. Use the engine 'native', or one of the methods none, cap, exact, thermal and critical."
        )


def solve_windows(
    system: System, hours: range, settings: Settings, method: Method, state: State | None = None
) -> Iterator[Solved]:
    """Each window in turn, as the native engine gives them. The method must be prepared."""
    require_engine(system, settings, method)
    state = state or State.initial(system)
    windows = _windows(system, hours, settings, state)
    if isinstance(system, JuliaSystem):
        if hours.start != settings.hours(system).start:
            raise InputError("a run from your own Julia objects cannot be resumed: PSI's state was not kept")
        batches = [windows]
    else:
        _report_unmodelled(system, method)
        batches = _batches(windows)
    for batch in batches:
        for solved in _simulate(batch, state, settings, method):
            yield solved
            state = state.after(solved.schedule)


def _windows(system: System, hours: range, settings: Settings, state: State) -> list[Window]:
    """All of them, each with the first one's state until its own is known."""
    windows = []
    while hours:
        windows.append(replace(window_at(system, hours, settings, state), binary_lookahead=True))
        hours = hours[windows[-1].keep_hours :]
    return windows


def _batches(windows: list[Window]) -> list[list[Window]]:
    """A simulation has one horizon, and the windows at the end of a case are shorter."""
    alike = [list(group) for _, group in groupby(windows, key=lambda window: len(window.hours))]
    size = _STEPS_IN_A_SIMULATION
    return [group[first : first + size] for group in alike for first in range(0, len(group), size)]


def _simulate(windows: list[Window], state: State, settings: Settings, method: Method) -> Iterator[Solved]:
    system, first = windows[0].system, windows[0]
    horizon = len(first.hours)
    interval = horizon if system.single_window else min(settings.keep_hours, horizon)

    def window_of(first_hour: int, hours: int, state: State) -> Window:
        for window in windows:
            if window.hours == range(first_hour, first_hour + hours):
                return replace(window, state=state)
        raise InputError(
            f"the Julia model steps to {hours} hours from {system.times[first_hour].isoformat()}: "
            "window_hours and keep_hours must be the horizon and interval of the system's forecasts"
        )

    own_template = isinstance(system, JuliaSystem) and system.julia_template is not None
    steps = Steps(
        system, state, method, window_of, time_limit_s=settings.time_limit, restoring=not own_template
    )
    gap_name, integrality = _GAP_AND_INTEGRALITY[settings.solver]
    options = ((gap_name, settings.gap), integrality)
    start = system.times[first.hours.start].to_pydatetime()
    with (
        TemporaryDirectory(prefix="pyfreq-", ignore_cleanup_errors=True) as folder,
        runtime.julia_errors(f"building {first.label}", SolveError),
    ):
        data, template = _julia_inputs(windows, interval, state, folder)
        model = runtime.call("decision_model", data, template, horizon, interval, settings.solver, options)
        simulation = runtime.call("build_simulation", model, start, len(windows), folder)
        runtime.call("attach_b", model, KINDS, steps)
        succeeded = runtime.call("run_simulation_b", simulation)
    yield from steps.solved
    steps.raise_failure()
    if not succeeded or len(steps.solved) < len(windows):
        raise SolveError(
            f"PowerSimulations.jl stopped after {len(steps.solved)} of {len(windows)} steps, counted from "
            f"{first.label}; it has printed the cause"
        )


def _julia_inputs(windows: list[Window], interval: int, state: State, folder: str) -> tuple[Any, Any]:
    system, template = windows[0].system, None
    if isinstance(system, JuliaSystem):
        data, template = runtime.call("copy_system", system.julia_system), system.julia_template
    else:
        part = stretch(system, range(windows[0].hours.start, windows[-1].hours.stop), interval, state)
        data = runtime.call("load_system", str(write_quietly(part, folder)))
    if template is None:
        template = runtime.call("default_template", bool(system.branches or system.links))
    return data, template


def _require_forecasts(system: System, settings: Settings) -> None:
    hours = settings.hours(system)
    if hours.start % settings.keep_hours:
        raise InputError(
            f"a run from your own Julia system must start a multiple of {settings.keep_hours} hours after "
            f"{system.times[0].isoformat()}, where one of its forecasts does"
        )
    for window in _windows(system, hours, settings, State.initial(system)):
        if len(window.hours) < settings.window_hours:
            raise InputError(
                f"your own Julia system has no {settings.window_hours}-hour forecast for {window.label}: "
                "set days so that the run ends before it"
            )


def _report_unmodelled(system: System, method: Method) -> None:
    for sentence in unmodelled(system):
        note = f"Not seen by the Sienna engine: {sentence[0].lower()}{sentence[1:]}"
        if note not in method.notes:
            method.notes.append(note)
