"""The rolling horizon of the Sienna engine: PowerSimulations.jl (PSI) builds and steps, pyfreq solves."""

import re
import shutil
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search.solved import OnProgress, Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.io.sienna.assembly import is_offered
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods import Method
from pyfreq.milp.solver import lazy_solver
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.arrays import read_step
from pyfreq.sienna.julia_system import JuliaSystem
from pyfreq.sienna.model import Origin
from pyfreq.sienna.offered import require_statable
from pyfreq.sienna.restored import stricter_than_the_case
from pyfreq.sienna.steps import covered_steps, solve_step
from pyfreq.sienna.stretch import stretch, write_quietly
from pyfreq.system import State, System
from pyfreq.system.timeline import Timeline

FOLDER, LOG = "sienna", "julia.log"
_LONG_AGO_H = 10_000.0


def require_engine(system: System, settings: Settings, method: Method) -> None:
    """Check that this engine can make a run. Julia is neither started nor downloaded.

    Args:
        system: The case.
        settings: The run's settings.
        method: Any method will do.

    Raises:
        InputError: Julia or the solver is missing, or PowerSimulations.jl cannot take the case or settings.
    """
    if settings.jobs > 1:
        raise InputError("the engine 'sienna' solves its windows in order, in one process: set jobs to 1")
    # PSI joins a reserve's name to others with "_", forbids "__" in the result, and uses it as an HDF5 path.
    theirs = [reserve for reserve in system.reserves if not is_offered(system, reserve)]
    if names := [repr(r.name) for r in theirs if re.search("__|/", f"_{r.name}_")]:
        raise InputError(
            f"PowerSimulations.jl cannot take a reserve named {listed(names)}: rename it, with no '/' or "
            "'__', and no '_' at either end"
        )
    require_statable(system)
    _require_even_steps(system, settings)
    if isinstance(system, JuliaSystem):
        _require_forecasts(system, settings)
    if settings.solver != "highs":
        lazy_solver(settings.solver)
    runtime.require_julia()


def solve_windows(
    system: System,
    hours: range,
    settings: Settings,
    method: Method,
    state: State | None = None,
    *,
    on_progress: OnProgress | None = None,
    folder: Path | None = None,
) -> Iterator[Solved]:
    """Solve the windows that cover some steps, as the native engine does.

    Args:
        system: A case, or the result of `from_julia`.
        hours: Positions in `system.times`.
        settings: The run's settings.
        method: A prepared method.
        state: The state before the first step. Default: the case's own.
        on_progress: Called a few times a second while a window is searched.
        folder: The run folder. Julia's log is kept in its subfolder `sienna`.

    Yields:
        Each window as soon as it is solved.

    Raises:
        InputError: The Julia model does not match the case.
        SolveError: PowerSimulations.jl failed, or a window has no schedule.
    """
    require_engine(system, settings, method)
    note_stricter_limits(system, method)
    state = state or State.initial(system)
    for windows in windows_by_simulation(system, hours, settings):
        with closing(simulated_steps(windows, state, settings, folder)) as steps:
            for step, planned in zip(steps, windows, strict=True):
                solved = solve_planned(step, replace(planned, state=state), method, settings, on_progress)
                yield solved
                state = state.after(solved.schedule)


def solve_planned(
    step: Any, window: Window, method: Method, settings: Settings, on_progress: OnProgress | None = None
) -> Solved:
    """Solve the step of a simulation that should be this window."""
    with runtime.julia_errors(f"solving {window.label}", SolveError):
        arrays = read_step(step)
        _require_steps(window, covered_steps(window.system, arrays))
        return solve_step(step, arrays, _origin(window.system), window, method, settings, on_progress)


def windows_by_simulation(system: System, steps: range, settings: Settings) -> list[list[Window]]:
    """A simulation has one horizon, and the windows at the end of a case are shorter."""
    return [list(alike) for _, alike in groupby(_windows(system, steps, settings), lambda w: len(w.steps))]


def note_stricter_limits(system: System, method: Method) -> None:
    if _origin(system) is not Origin.OWN_TEMPLATE:
        method.notes += [note for note in stricter_than_the_case(system) if note not in method.notes]


def _origin(system: System) -> Origin:
    if not isinstance(system, JuliaSystem):
        return Origin.CASE
    return Origin.OWN_SYSTEM if system.julia_template is None else Origin.OWN_TEMPLATE


def _windows(system: System, steps: range, settings: Settings) -> list[Window]:
    """All of them, each with the case's initial state until its own is known."""
    windows, state = [], State.initial(system)
    while steps:
        windows.append(window_at(system, steps, settings, state))
        steps = steps[windows[-1].kept_steps :]
    return windows


def _interval_steps(window: Window, settings: Settings) -> int:
    """From this window to the next. The last of a run may keep fewer."""
    horizon, whole = len(window.steps), window.system.timeline.within(window.steps.start, settings.keep_hours)
    return horizon if window.system.single_window else min(len(whole), horizon)


def simulated_steps(
    windows: list[Window],
    state: State,
    settings: Settings,
    run_folder: Path | None,
    actual: System | None = None,
) -> Generator[Any, None, None]:
    """The steps of one simulation. Each must be answered before the next is asked for.

    With `actual`, each window is followed by that system's steps, up to the next window.
    """
    first, system = windows[0], windows[0].system
    horizon, interval = len(first.steps), _interval_steps(first, settings)
    start = system.times[first.steps.start].to_pydatetime()
    with (
        _simulation_folder(run_folder, f"{start:%Y%m%dT%H%M}", keep=isinstance(system, JuliaSystem)) as (
            work,
            log,
        ),
        runtime.julia_errors(f"simulating from {start.isoformat()}", SolveError),
    ):
        runtime.start_julia()
        runtime.announce("Building the model in PowerSimulations.jl")

        def loaded(name: str, whole: System, steps: range, spare_steps: int) -> Any:
            path = write_quietly(stretch(whole, steps, spare_steps, state), work / name)
            return runtime.call("load_system", str(path), str(log))

        if isinstance(system, JuliaSystem):
            resumed = first.steps.start != settings.steps(system).start
            data, template = _own_objects(system, state if resumed else None)
        else:
            data = loaded("forecast", system, range(first.steps.start, windows[-1].steps.stop), interval)
            template = runtime.call("default_template", False)
        minutes, happened = round(60 * first.lengths_h[0]), None
        if actual is not None:
            span_h = len(windows) * interval * first.lengths_h[0]
            steps = actual.timeline.within(int(actual.times.searchsorted(start)), span_h)
            happened = loaded("actual", actual, steps, round(span_h / actual.step_h) + 1 - len(steps))
        plan = start, len(windows), minutes, horizon, interval
        stepper = runtime.call("start_simulation", data, template, *plan, str(work), str(log), happened)
        try:
            while not isinstance(step := runtime.call("next_step_b", stepper), bool):
                yield step
        finally:
            runtime.call("stop_b", stepper)
        if not step:
            where = f" Its log is {log}." if run_folder else ""
            raise SolveError(f"PowerSimulations.jl failed: {_logged_cause(work)}.{where}")


@contextmanager
def _simulation_folder(run_folder: Path | None, name: str, *, keep: bool) -> Iterator[tuple[Path, Path]]:
    """An empty folder for PSI, and the log to which its own logs are appended at the end."""
    with TemporaryDirectory(prefix="pyfreq-", ignore_cleanup_errors=True) as scratch:
        parent = (run_folder or Path(scratch)).absolute() / FOLDER
        work, log = parent / name, parent / LOG
        shutil.rmtree(work, ignore_errors=True)
        work.mkdir(parents=True)
        try:
            yield work, log
        finally:
            with log.open("ab") as combined:
                combined.writelines(path.read_bytes() for path in sorted(work.rglob("*.log")))
            if not keep:
                shutil.rmtree(work, ignore_errors=True)


def _logged_cause(folder: Path) -> str:
    """PSI logs the exception that ended a build or a simulation, and returns only a status."""
    text = "".join(path.read_text("utf-8", "replace") for path in sorted(folder.rglob("*.log")))
    found = re.search(r"exception =\s*\(?(.*?)(?:, Union\{Ptr|\n\S*\s*Stacktrace|\n└|\Z)", text, re.DOTALL)
    return " ".join(found[1].replace("│", "").split())[:500].rstrip(".") if found else "it logged no cause"


def _own_objects(system: JuliaSystem, state: State | None) -> tuple[Any, Any]:
    """A copy of the user's system, which starts from `state` if one is given, and the template."""
    data, template = runtime.call("copy_system", system.julia_system), system.julia_template
    if state is not None:
        units = np.flatnonzero(system.unit_flags("committed") | system.unit_flags("stores_energy"))
        levels = state.on, np.minimum(state.hours_in_state, _LONG_AGO_H), state.power_mw, state.energy_mwh
        names = tuple(system.units[unit].name for unit in units.tolist())
        if unset := list(runtime.call("set_state_b", data, names, *(level[units] for level in levels))):
            raise InputError(
                f"the state of {listed([repr(name) for name in unset])} cannot be handed to a new Julia "
                "simulation, so the run can neither be resumed nor end in a shorter window. Choose days "
                "so that the last window has a full horizon of data, and run it in one go."
            )
    if template is None:
        template = runtime.call("default_template", bool(system.branches or system.links))
    return data, template


def _require_even_steps(system: System, settings: Settings) -> None:
    if settings.lookahead_minutes is not None:
        raise InputError(
            "a PowerSimulations.jl model has steps of one length, so the engine 'sienna' cannot take "
            "lookahead_minutes. Leave it out, or use the engine 'native'."
        )
    windows = _windows(system, settings.steps(system), settings)
    timeline = system.timeline.during(range(windows[0].steps.start, windows[-1].steps.stop))
    require_one_length(timeline, repr(system.name), "Average them with --step-minutes")


def require_one_length(timeline: Timeline, owner: str, remedy: str) -> None:
    if not timeline.is_even or round(3600 * timeline.lengths_h[0]) % 60:
        raise InputError(
            f"a PowerSimulations.jl model has steps of one length, in whole minutes, but {owner} has "
            f"{timeline.describe()}. {remedy}, or use the engine 'native'."
        )


def _require_steps(window: Window, steps: range) -> None:
    if steps != window.steps:
        start, span_h = window.system.times[steps.start].isoformat(), window.system.timeline.duration_h(steps)
        raise InputError(
            f"the Julia model steps to {span_h:g} hours from {start}: "
            "window_hours and keep_hours must be the horizon and interval of the system's forecasts"
        )


def _require_forecasts(system: System, settings: Settings) -> None:
    for window in _windows(system, settings.steps(system), settings):
        if window.steps.start % (interval := _interval_steps(window, settings)):
            raise InputError(
                f"your Julia system has a forecast every {interval * system.step_h:g} hours from "
                f"{system.times[0].isoformat()}, so none for {window.label}: change start or days"
            )
