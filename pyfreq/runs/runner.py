"""One run: its windows are solved, checked and saved in turn, and then summarised."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from pyfreq.commitment.horizon import rolling
from pyfreq.commitment.horizon.segments import inspect_in_segments
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.commitment.search.solved import OnProgress, Solved
from pyfreq.dynamics.linear.nodal.assembly import check_model_size
from pyfreq.errors import InputError, SolveError
from pyfreq.io import write_tables
from pyfreq.methods import Method, named_method
from pyfreq.methods.own_checker import WithChecker
from pyfreq.milp.solver import lazy_solver
from pyfreq.parallel import Executor
from pyfreq.runs.folder import CASE, METHOD, UNSOLVED, Folder, RunFolder
from pyfreq.runs.replay import save_for_replay
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import UNCONSTRAINED, hourly_account, split_cost, unconstrained_account
from pyfreq.runs.summary import summarise, versions
from pyfreq.runs.tables import Tables, read_schedule_tables, window_tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.cuts import Checker, Incumbent
from pyfreq.security.feasibility.check import TOLERANCE
from pyfreq.settings import Limits, Settings
from pyfreq.system import State, System
from pyfreq.system.summary import all_notes

# Called with the hours that are done and the hours in all.
Progress = Callable[[int, int], None]


def run_into(
    path: Path,
    system: System,
    settings: Settings,
    *,
    method: Method | None = None,
    checker: Checker | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    scheduler: str | None = None,
    with_security_cost: bool = False,
) -> Run:
    """Schedule the hours that the settings select, into a run folder.

    The arguments are those of `pyfreq.run`. `with_security_cost` also solves the unconstrained schedule.
    """
    folder = RunFolder(path)
    system, settings = applied(system, folder.resumed_settings(settings) if resume else settings)
    hours, limits = settings.hours(system), settings.limits(system)
    method = method or named_method(settings.method)
    check_model_size(system)
    method.check(system, settings)
    if checker is not None:
        method = WithChecker(method, checker)
    solve_windows = _engine(system, settings, method, folder, on_search)
    executor = Executor(settings.jobs, scheduler)
    if settings.engine != "native" and not executor.serial:
        raise InputError("a run in segments needs the native engine: use one job and no scheduler")
    executor.check()
    request = run_request(system, settings, checker)
    progress = progress or (lambda done, total: None)
    with folder.claimed(request, resume=resume, overwrite=overwrite):
        if folder.finished:
            run = Run(folder.path)
            folder.tidy()
            return run
        state, left = _saved_state(folder, system, hours, limits)
        progress(len(hours) - len(left), len(hours))
        (folder.path / METHOD).mkdir(exist_ok=True)
        began = perf_counter()
        method.prepare(system, settings, folder.path / METHOD)
        facts = request | {"prepare_seconds": perf_counter() - began}
        inspect = partial(_checked_tables, system, limits, checker)
        if executor.serial:
            windows = _in_turn(solve_windows(system, left, settings, method, state), state, inspect)
        else:
            windows = inspect_in_segments(
                system, left, settings, method, executor, inspect, state, whole=hours
            )
        try:
            with closing(windows):
                for solved, tables in windows if left else ():
                    folder.add_window(solved.schedule.first_hour, tables)
                    progress(solved.schedule.hours.stop - hours.start, len(hours))
        except Unsolved as failure:
            save_for_replay(failure, settings, folder.path / UNSOLVED)
            raise SolveError(f"{failure}. It is saved for replay in {folder.path / UNSOLVED}.") from None
        folder.join_windows()
        if with_security_cost and (settings.method != UNCONSTRAINED or checker is not None):
            facts["security_cost"] = _security_cost(folder, system, hours, settings, perf_counter() - began)
        return finish_run(folder, system, hours, settings, facts | {"method_notes": method.notes})


def applied(system: System, settings: Settings) -> tuple[System, Settings]:
    """The system with the settings applied, and the settings with the physics that results."""
    system = settings.applied_to(system)
    return system, settings.replace(physics=system.physics)


def run_request(system: System, settings: Settings, checker: Checker | None = None) -> dict[str, Any]:
    """The content of `request.json`, which a resumed run must match."""
    return {
        **case_checksums(system),
        "checker": checker and getattr(checker, "__qualname__", type(checker).__qualname__),
        "settings": settings.model_dump(mode="json"),
    }


def case_checksums(system: System) -> dict[str, str]:
    """The checksums by which a changed case is noticed. Realistic physics also depends on what is stated."""
    dynamics = {"dynamics_checksum": system.dynamics_checksum} if system.physics == "realistic" else {}
    return {"case_checksum": system.checksum, **dynamics}


def finish_run(
    folder: RunFolder, system: System, hours: range, settings: Settings, facts: dict[str, Any]
) -> Run:
    """Add the case and the summary to a folder whose tables are written."""
    write_tables(system.during(hours), folder.path / CASE, overwrite=True)
    summary = summarise(folder.read_table, settings.limits(system), system)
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


def _checked_tables(
    system: System, limits: Limits, checker: Checker | None, solved: Solved, state: State
) -> Tables:
    tables = window_tables(system, solved, state, limits)
    if checker is not None:
        _add_violated_cuts(tables, system, solved, checker)
    return tables


def _security_cost(
    folder: RunFolder, system: System, hours: range, settings: Settings, run_seconds: float
) -> dict[str, Any] | None:
    """Solve the unconstrained schedule, save its hourly account, and split the run's cost over it."""
    window_seconds = list(folder.read_table("windows")["seconds"])
    unconstrained = unconstrained_account(system, hours, settings, run_seconds, window_seconds)
    if unconstrained is None:
        return None
    folder.write_table("unconstrained", unconstrained)
    schedule = read_schedule_tables(system, folder.read_table)
    return split_cost(hourly_account(system, schedule, folder.read_table("costs")), unconstrained)


def _saved_state(folder: RunFolder, system: System, hours: range, limits: Limits) -> tuple[State, range]:
    """The state after the windows that are already saved, and the hours that are left."""
    state = State.initial(system)
    for path in folder.windows():
        window = Folder(path)
        if int(path.name) != hours.start:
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
        state, hours = state.after(schedule), hours[len(schedule.hours) :]
    return state, hours


def _add_violated_cuts(tables: Tables, system: System, solved: Solved, checker: Checker) -> None:
    """List the cuts of a user's checker that the final schedule violates, as it may if none meets them."""
    schedule = solved.schedule
    kept = Incumbent.of(system, schedule)
    violated = [cut for cut in checker(kept) or () if cut.excess(kept) > TOLERANCE]
    if violated:
        rows = [("own checker", cut.reason or cut.unit or "a cut", cut.excess(kept)) for cut in violated]
        times = system.times[[schedule.first_hour + max(term.hour for term in cut.terms) for cut in violated]]
        found = pd.DataFrame(rows, times, tables["violations"].columns)
        tables["violations"] = pd.concat([tables["violations"], found]).sort_index(kind="stable")
