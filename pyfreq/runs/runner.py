"""One run: its windows are solved, checked and saved in turn, and then summarised."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from importlib import import_module
from math import ceil
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol
from zlib import crc32

import pandas as pd

from pyfreq.commitment.constraints.base import Constraint, description
from pyfreq.commitment.constraints.checkers import OwnChecker
from pyfreq.commitment.constraints.given import GivenCommitment
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.horizon import rolling
from pyfreq.commitment.horizon.segments import inspect_in_segments
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.commitment.search.solved import OnProgress, Solved
from pyfreq.dynamics.linear.nodal.assembly import check_model_size
from pyfreq.errors import InputError, SolveError
from pyfreq.io import write_tables
from pyfreq.methods import Method, named_method
from pyfreq.methods.constrained import constrained
from pyfreq.milp.solver import lazy_solver
from pyfreq.parallel import Executor
from pyfreq.runs.folder import CASE, METHOD, UNSOLVED, Folder, RunFolder
from pyfreq.runs.outages import outage_summary, outage_tables
from pyfreq.runs.replay import save_for_replay
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import (
    UNCONSTRAINED,
    cost_range,
    split_cost,
    step_account,
    unconstrained_account,
)
from pyfreq.runs.summary import summarise, versions
from pyfreq.runs.tables import Tables, add_violations, read_schedule_tables, window_tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.cuts import Checker
from pyfreq.settings import Limits, Settings
from pyfreq.system import Schedule, State, System
from pyfreq.system.summary import all_notes

# Called with the hours that are done and the hours in all.
Progress = Callable[[int, int], None]


class SecondStage(Protocol):
    """What follows each window, and so leaves the state from which the next one starts."""

    actual: System
    solve_step: Callable[[Window, Method, Settings], Solved]

    def planned(self, system: System) -> System:
        """The system for which the windows are to be solved."""

    def check(self, system: System, steps: range, settings: Settings) -> dict[str, Any]:
        """Refuse what it cannot follow, and return what a resumed run must match."""

    def follow(self, folder: RunFolder, on_step: Callable[[pd.Timestamp], None]) -> State:
        """Catch up with the folder's saved windows, and return the state after them.

        `on_step` is called with the time that it has reached.
        """

    def finish(self, folder: RunFolder) -> dict[str, Any]:
        """Finish its own results, and return its entry in the run's summary."""


def run_into(
    path: Path,
    system: System,
    settings: Settings,
    *,
    method: Method | None = None,
    checker: Checker | None = None,
    constraints: Sequence[Constraint] = (),
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    scheduler: str | None = None,
    with_security_cost: bool = False,
    real_time: SecondStage | None = None,
) -> Run:
    """Schedule the steps that the settings select, into a run folder.

    The arguments are those of `pyfreq.run`. `with_security_cost` also solves the unconstrained schedule.
    """
    folder = RunFolder(path)
    system, settings = applied(system, folder.resumed_settings(settings) if resume else settings)
    steps, limits = settings.steps(system), settings.limits(system)
    forecast, system = system, system if real_time is None else real_time.planned(system)
    own = (*constraints, *(() if checker is None else (OwnChecker(checker),)))
    method = constrained(method or named_method(settings.method), own)
    check_model_size(system)
    method.check(system, settings)
    solve_windows = _engine(system, settings, method, folder, on_search)
    executor = Executor(settings.jobs, scheduler)
    if settings.engine != "native" and not executor.serial:
        raise InputError("a run in segments needs the native engine: use one job and no scheduler")
    executor.check()
    request = run_request(system, settings, checker, constraints)
    simulation = ExitStack()
    if real_time is not None:
        if not executor.serial:
            raise InputError("a run with real-time dispatch needs one job and no scheduler")
        request["real_time"] = real_time.check(forecast, steps, settings)
        solve_next = partial(solve_windows, system, settings=settings, method=method)
        if settings.engine == "sienna":
            two_stages = import_module("pyfreq.sienna.two_stages").TwoStages
            stages = two_stages(system, real_time.actual, settings, method, folder.path, on_search)
            solve_next, real_time.solve_step = stages.solve_windows, stages.solve_step
            simulation.callback(stages.close)

    def report_progress(next_step: int) -> None:
        if progress is not None:
            progress(
                *(ceil(system.timeline.duration_h(range(steps.start, to))) for to in (next_step, steps.stop))
            )

    def report_time(reached: pd.Timestamp) -> None:
        if reached in system.timeline.edges:
            report_progress(int(system.timeline.edges.searchsorted(reached)))

    with folder.claimed(request, resume=resume, overwrite=overwrite):
        if folder.finished:
            run = Run(folder.path)
            folder.tidy()
            return run
        state, left = saved_state(folder, system, steps, limits)
        report_progress(steps.stop - len(left) if real_time is None else steps.start)
        (folder.path / METHOD).mkdir(exist_ok=True)
        began = perf_counter()
        method.prepare(system, settings, folder.path / METHOD)
        facts = request | {"prepare_seconds": perf_counter() - began}
        inspect = partial(checked_tables, system, settings, own)
        if real_time is not None:
            windows = _followed(solve_next, left, partial(real_time.follow, folder, report_time), inspect)
        elif executor.serial:
            windows = _in_turn(solve_windows(system, left, settings, method, state), state, inspect)
        else:
            windows = inspect_in_segments(
                system, left, settings, method, executor, inspect, state, whole=steps
            )
        try:
            with simulation, closing(windows):
                for solved, tables in windows if left or real_time else ():
                    folder.add_window(solved.schedule.first_hour, tables)
                    if real_time is None:
                        report_progress(solved.schedule.steps.stop)
        except Unsolved as failure:
            save_for_replay(failure, settings, folder.path / UNSOLVED)
            raise SolveError(f"{failure}. It is saved for replay in {folder.path / UNSOLVED}.") from None
        folder.join_windows()
        if with_security_cost and (settings.method != UNCONSTRAINED or checker is not None):
            facts["security_cost"] = _security_cost(folder, system, steps, settings, constraints, executor)
        if real_time is not None:
            facts["real_time"] = real_time.finish(folder)
        return finish_run(folder, system, steps, settings, facts | {"method_notes": method.notes}, own)


def applied(system: System, settings: Settings) -> tuple[System, Settings]:
    """The system with the settings applied, and the settings with the physics that results."""
    system = settings.applied_to(system)
    return system, settings.replace(physics=system.physics)


def run_request(
    system: System, settings: Settings, checker: Checker | None = None, constraints: Sequence[Constraint] = ()
) -> dict[str, Any]:
    """The content of `request.json`, which a resumed run must match."""
    return {
        **case_checksums(system),
        "emergency_limits_checksum": _emergency_checksum(system) if settings.secure_flows else None,
        "checker": checker and getattr(checker, "__qualname__", type(checker).__qualname__),
        "constraints": list(map(description, constraints)),
        "real_time": None,
        "settings": settings.model_dump(mode="json"),
    }


def _emergency_checksum(system: System) -> int:
    """The case's own checksum leaves these limits out, since they steer a run only under `secure_flows`."""
    return crc32(repr([branch.emergency_limit_mw for branch in system.branches]).encode())


def case_checksums(system: System) -> dict[str, str]:
    """The checksums by which a changed case is noticed. Realistic physics also depends on what is stated."""
    dynamics = {"dynamics_checksum": system.dynamics_checksum} if system.physics == "realistic" else {}
    return {"case_checksum": system.checksum, **dynamics}


def finish_run(
    folder: RunFolder,
    system: System,
    steps: range,
    settings: Settings,
    facts: dict[str, Any],
    constraints: Sequence[Constraint] = (),
) -> Run:
    """Add the case and the summary to a folder whose tables are written."""
    write_tables(system.during(steps), folder.path / CASE, overwrite=True)
    limits, schedule = settings.limits(system), read_schedule_tables(system, folder.read_table)
    for name, table in outage_tables(system, schedule, limits, folder.read_table("violations")).items():
        folder.write_table(name, table)
    summary = summarise(folder.read_table, limits, system)
    outages = outage_summary(folder.read_table, limits, system)
    summary |= outages | {"warnings": summary["warnings"] + outages["warnings"]}
    for given in constraints:
        if isinstance(given, GivenCommitment):
            summary["warnings"] += given.warnings(system, schedule)
    if facts.get("real_time"):
        summary["problems"] += [f"In real time: {problem}" for problem in facts["real_time"]["problems"]]
    about_case = {"case": system.name, "notes": all_notes(system), "ignored": list(system.ignored)}
    folder.finish(summary | about_case | facts | {"versions": versions()})
    return Run(folder.path)


def _engine(
    system: System, settings: Settings, method: Method, folder: RunFolder, on_search: OnProgress | None
) -> Callable[..., Iterator[Solved]]:
    """The function that solves the windows. A missing solver or engine is refused before any writing."""
    if settings.engine == "sienna":
        sienna = import_module("pyfreq.sienna")
        sienna.require_engine(system, settings, method)
        return partial(sienna.solve_windows, on_progress=on_search, folder=folder.path)
    if settings.solver != "highs":
        lazy_solver(settings.solver)
    return partial(rolling.solve_windows, on_progress=on_search)


def _in_turn(
    windows: Iterator[Solved], state: State, inspect: Callable[[Solved, State], Tables]
) -> Generator[tuple[Solved, Tables], None, None]:
    for solved in windows:
        yield solved, inspect(solved, state)
        state = state.after(solved.schedule)


def _followed(
    solve_windows: Callable[..., Iterator[Solved]],
    steps: range,
    follow: Callable[[], State],
    inspect: Callable[[Solved, State], Tables],
) -> Generator[tuple[Solved, Tables], None, None]:
    """Each window from the state that the second stage left. The caller saves it before the next."""
    state = follow()
    while steps:
        solved = next(solve_windows(steps, state=state))
        yield solved, inspect(solved, state)
        steps, state = steps[len(solved.schedule.steps) :], follow()


def checked_tables(
    system: System, settings: Settings, constraints: Sequence[Constraint], solved: Solved, state: State
) -> Tables:
    """A solved window's tables, with what it breaks of the user's constraints."""
    tables, kept = window_tables(system, solved, state, settings.limits(system)), solved.schedule
    add_violations(tables, constraints, rolling.window_at(system, kept.steps, settings, state), kept)
    return tables


def _security_cost(
    folder: RunFolder,
    system: System,
    steps: range,
    settings: Settings,
    constraints: Sequence[Constraint],
    executor: Executor,
) -> dict[str, Any] | None:
    """Solve the unconstrained schedule, save its account, and split the run's cost over it."""
    unconstrained = unconstrained_account(system, steps, settings, constraints, executor)
    if unconstrained is None:
        return None
    folder.write_table("unconstrained", unconstrained)
    schedule = read_schedule_tables(system, folder.read_table)
    split = split_cost(system, step_account(system, schedule, folder.read_table("costs")), unconstrained)
    return split | cost_range(split["total"], folder.read_table("windows"), unconstrained)


def saved_state(folder: RunFolder, system: System, steps: range, limits: Limits) -> tuple[State, range]:
    """The state after the windows that are already saved, and the steps that are left."""
    state = State.initial(system)
    for schedule in saved_schedules(folder, system, steps.start, limits):
        state, steps = state.after(schedule), steps[len(schedule.steps) :]
    return state, steps


def saved_schedules(folder: RunFolder, system: System, first_step: int, limits: Limits) -> Iterator[Schedule]:
    """The schedule of each saved window, once it has been found whole."""
    for path in folder.windows():
        window = Folder(path)
        if int(path.name) != first_step:
            raise InputError(
                f"{path}: the window before it is missing. Delete this window's folder and those after it, "
                "and --resume solves them again."
            )
        from_first_release = not folder.check_window(path, system.has_dynamics)
        schedule = read_schedule_tables(system, window.read_table)
        if from_first_release:
            # The audit has since gained columns and tables, which must cover the whole run.
            for name, table in audit_tables(system, schedule, limits).items():
                window.write_table(name, table)
        yield schedule
        first_step = schedule.steps.stop
