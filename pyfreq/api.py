"""What the command line does, as Python calls."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.given import GivenCommitment
from pyfreq.commitment.search.solved import OnProgress
from pyfreq.errors import InputError, SolveError
from pyfreq.io import load_case
from pyfreq.io.pypsa.network import PypsaNetwork, is_pypsa
from pyfreq.io.schedules.reader import read_commitment
from pyfreq.io.schedules.sources import ScheduleSources, Sources
from pyfreq.methods import METHOD_NAMES, Method
from pyfreq.methods.constrained import given_constraints
from pyfreq.parallel import Executor
from pyfreq.planning.folder import RUNS, Plan, PlanFolder
from pyfreq.planning.plan import plan_from_table
from pyfreq.planning.storage.folder import StorageFolder
from pyfreq.planning.storage.options import Brief, split_options
from pyfreq.planning.storage.storage_plan import StoragePlan, plan_into
from pyfreq.planning.study import SAMPLE_DAYS, Watchers, checked_options
from pyfreq.runs.assess import assess_into, assessment_settings
from pyfreq.runs.batch.batch import Announce, Batch, StudyFolder
from pyfreq.runs.batch.compare import plan_comparison
from pyfreq.runs.batch.sweep import plan_sweep
from pyfreq.runs.folder import Folder
from pyfreq.runs.forecasts import own_actual
from pyfreq.runs.real_time import RealTime
from pyfreq.runs.results import Run
from pyfreq.runs.runner import Progress, run_into
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import System

Case: TypeAlias = str | Path | System | PypsaNetwork
Result = TypeVar("Result", Run, Plan, StoragePlan)


def run(
    case: Case,
    out: str | Path | None = None,
    *,
    method: str | Method = "cap",
    constraints: Sequence[Constraint] = (),
    checker: Checker | None = None,
    commitment: Sources | None = None,
    real_time: bool = False,
    actual: Case | None = None,
    real_time_method: str | None = None,
    forecast_margin: float = 0.0,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Run:
    """Schedule a case, check and audit the schedule, and return its tables.

    An insecure schedule is a result, not an error: `summary["secure"]` holds the audit's verdict.

    Args:
        case: A name, a path, a system or a `pypsa.Network`.
        out: The run folder. Without one, no report is written and nothing is kept.
        method: The name of a built-in method, or a `Method` of your own.
        constraints: Your own rules, each a `Constraint`. They hold beside the method, and are checked.
        checker: Your own test of each candidate, applied on top of the method.
        commitment: Another tool's statuses, in any form that `assess` reads. Only the dispatch is chosen.
        real_time: After each window, dispatch every step of what really happened, into `Run.real_time`.
        actual: A case with the same buses and units, whose series really happened. Default: the case's own.
        real_time_method: How each step is secured; `none` leaves it unsecured. Default: `method`.
        forecast_margin: Plan for more load than is forecast, by this share of load plus wind and solar.
        resume: Continue the run in `out`, or start it if there is none.
        overwrite: Replace the run in `out`.
        progress: Called with the hours that are done and the hours in all.
        on_search: Called during a serial search, with its `seconds`, `cost`, `gap` and `insecure_hours`.
        scheduler: The address of a Dask scheduler, whose workers then solve the run in segments.
        settings: The fields of `Settings`, such as `start`, `days` and `nadir`.

    Returns:
        The schedule, the audit's tables and the summary.

    Raises:
        InputError: If the case or a setting is bad, or the folder is in use or holds something else.
        SolveError: If a window has no schedule. Finished windows are kept, and that one is saved for replay.
    """
    own = method if isinstance(method, Method) else None
    chosen = Settings(method=method if own is None else type(own).__qualname__, **settings)
    system, given, second_stage = load_case(case), given_constraints(constraints), None
    if real_time:
        happened = own_actual(case, system, chosen) if actual is None else load_case(actual)
        second_stage = RealTime(happened, real_time_method or method, given, checker, forecast_margin)
    elif actual is not None or real_time_method is not None or forecast_margin:
        raise InputError("actual, real_time_method and forecast_margin have no effect without real_time")
    if commitment is not None:
        timeline, on, notes = read_commitment(system, commitment)
        system, given = system.replace(notes=[*system.notes, *notes]), (*given, GivenCommitment(timeline, on))
    work = partial(
        run_into,
        real_time=second_stage,
        system=system,
        settings=chosen,
        method=own,
        checker=checker,
        constraints=given,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
        on_search=on_search,
        scheduler=scheduler,
        with_security_cost=out is not None,
    )
    result = _in_folder(out, work)
    if out is not None and result.real_time is not None:
        _reported(result.real_time)
    return result if out is None else _reported(result)


def assess(
    case: Case,
    dispatch: Sources | None = None,
    out: str | Path | None = None,
    *,
    commitment: Sources | None = None,
    storage: Sources | None = None,
    reserves: Sources | None = None,
    constraints: Sequence[Constraint] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> Run:
    """Check and audit a schedule made by any tool, or screen the operating point of a power flow case.

    Args:
        case: A name, a path, a system or a `pypsa.Network`.
        dispatch: MW by unit, in steps of any length: a table as a file or a data frame, a run
            folder, results of PowerSimulations.jl or PyPSA, or a list of these. Default: a solved PyPSA
            network's dispatch, and otherwise the case's own operating point.
        out: The run folder. Without one, no report is written and nothing is kept.
        commitment: 1 or 0 in the same forms. Without it, status is inferred from output.
        storage: The state of charge in MWh at the end of each step, in the same forms. Where it is not known,
            storage is taken to have the energy to respond, and the verdict says so.
        reserves: The MW of each reserve or product that each provider holds, as in a run's `reserves.csv`.
        constraints: Your own rules, which the schedule is checked against.
        jobs: Local processes that share the audit.
        scheduler: The address of a Dask scheduler, whose workers share it instead.
        overwrite: Replace the run in `out`.
        settings: Those fields of `Settings` that affect the audit, such as `physics`, `nadir` and `rocof`.

    Returns:
        The same tables and summary as `run` gives.

    Raises:
        InputError: If the case or the schedule cannot be read, or they do not fit each other.
    """
    if dispatch is None and is_pypsa(case):
        dispatch = case
    chosen, executor = assessment_settings(settings), Executor(jobs, scheduler)
    system = load_case(case, power_flow=dispatch is None)
    result = _in_folder(
        out,
        lambda folder: assess_into(
            folder,
            system,
            dispatch,
            commitment,
            chosen,
            storage=storage,
            reserves=reserves,
            executor=executor,
            overwrite=overwrite,
            constraints=given_constraints(constraints),
        ),
    )
    return result if out is None else _reported(result)


def plan(
    case: Case,
    candidates: str | Path | pd.DataFrame,
    out: str | Path | None = None,
    *,
    method: str | Method = "cap",
    constraints: Sequence[Constraint] = (),
    sample_days: int = SAMPLE_DAYS,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    say: Callable[[str], None] | None = None,
    **settings: Any,
) -> Plan:
    """Find what to build: the cheapest total of investment and operation, with every hour audited.

    The arguments that are not listed here are those of `run`. An insecure plan is a result, not an error.

    Args:
        candidates: A table of what could be built, with its yearly costs, as a file or a data frame.
        sample_days: How many representative days options are first tried on. A shorter plan uses all.
        progress: Called with the hours that are done and the hours in all, for each run of every hour.
        say: Called with a few words as each such run begins, and as each option has been tried.

    Returns:
        What to build, the options that were tried, and the runs with the plan and with nothing built.

    Raises:
        InputError: If the case, a candidate or a setting is bad, or the folder cannot be used.
        SolveError: If a window of a run of every hour has no schedule.
    """
    own = method if isinstance(method, Method) else None
    chosen = Settings(method=method if own is None else type(own).__qualname__, **settings)
    chosen = _resumed(chosen, PlanFolder(out) if resume and out is not None else None)
    work = partial(
        plan_from_table,
        options=checked_options(load_case(case), chosen, own, given_constraints(constraints)),
        table=candidates,
        sample_days=sample_days,
        executor=Executor(chosen.jobs, scheduler),
        watchers=Watchers(progress, on_search, say),
        resume=resume,
        overwrite=overwrite,
    )
    result = _in_folder(out, work)
    return result if out is None else _reported(result)


def plan_storage(
    case: Case,
    out: str | Path | None = None,
    *,
    commitment: str | Path | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    say: Callable[[str], None] | None = None,
    **options: Any,
) -> StoragePlan:
    """Site and size storage so that every bus stays inside its limits, and audit every hour of the plan.

    Under realistic physics this is `plan`, with a candidate battery at each of some buses, and `Plan` opens
    its folder too. Under `paper` it is the procedure of Wang and others. An insecure plan is a result, not an
    error: `summary["secure"]` holds the audit's verdict.

    Args:
        case: A name, a path, a system or a `pypsa.Network`.
        out: The plan's folder. Without one, nothing is kept.
        commitment: The folder of an earlier plan for this case and start, whose commitment is reused.
        scheduler: The address of a Dask scheduler.
        resume: Continue the plan in `out`, or start it if there is none.
        overwrite: Replace the plan in `out`.
        progress: Called with the hours that are committed and the hours in all.
        on_search: Called as a window is searched, as for `run`.
        say: Called with a few words as each other stage begins.
        options: Those of `pyfreq plan-storage`, such as `days`, `nadir`, `candidates` and `jobs`.

    Returns:
        The sites and sizes, with the audit before and after.

    Raises:
        InputError: If the case or an option is bad, or the folder is in use or holds something else.
        SolveError: If a window of the commitment has no schedule.
    """
    # Imported here, since matplotlib is slow to load.
    from pyfreq.report.plan_figures import plan_figures

    settings, own = split_options(options)
    settings = _resumed(settings, StorageFolder(out) if resume and out is not None else None)
    work = partial(
        plan_into,
        brief=Brief.of(load_case(case), settings, own),
        executor=Executor(settings.jobs, scheduler),
        draw=plan_figures,
        commitment=commitment,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
        on_search=on_search,
        say=say,
    )
    result = _in_folder(out, work)
    return result if out is None else _reported(result)


def _resumed(settings: Settings, folder: Folder | None) -> Settings:
    """The settings, with the physics that a folder being resumed was started under."""
    return settings if folder is None else folder.resumed_settings(settings)


def _reported(result: Result) -> Result:
    """The result, once its folder has a report, and so has each run inside a plan's."""
    from pyfreq.report.page import add_missing_report

    if not isinstance(result, Run):
        for folder in sorted((result.folder / RUNS).glob("*/")):
            add_missing_report(folder)
    add_missing_report(result)
    return result


def _in_folder(out: str | Path | None, work: Callable[[Path], Result]) -> Result:
    """Do the work in the user's folder, or in one that lasts as long as its result."""
    folder = Path(tempfile.mkdtemp(prefix="pyfreq-") if out is None else out)
    try:
        result = work(folder)
    except SolveError:
        raise  # The folder holds the window to replay.
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def compare(
    case: Case,
    methods: str | Sequence[str | Method] = METHOD_NAMES,
    out: str | Path | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    announce: Announce | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run several methods on one case, and return one row for each, indexed by method.

    A method that fails the audit has the `verdict` "insecure". One that raises has "failed" and an `error`.

    Args:
        case: A name, a path, a system or a `pypsa.Network`.
        methods: Names, or a `Method` of your own. `none` is added, since `premium` is measured from it.
        out: For the table, the figure and a run folder for each method. Without one, nothing is kept.
        constraints: Your own rules, which hold in every run, that of `none` too.
        scheduler: The address of a Dask scheduler, to use in place of `jobs` local processes.
        resume: Keep what is finished in `out`, and do the rest.
        overwrite: Replace the comparison in `out`.
        progress: Called with the hours that are done and the hours in all.
        on_search: Called during a serial search, with its `seconds`, `cost`, `gap` and `insecure_hours`.
        announce: Called with a sentence on what is about to be done, and then one for each run.
        settings: The fields of `Settings`. `method_options` takes `"METHOD.NAME"` for one method's option.

    Returns:
        Each method's verdict, cost, premium, worst frequencies and solve time.

    Raises:
        InputError: If the case, a method or a setting is bad, or the folder cannot be used.
    """
    if "method" in settings:
        raise InputError("a comparison takes `methods`, not `method`")
    chosen, system = Settings(**settings), load_case(case)
    chosen = _resumed(chosen, StudyFolder(out, "comparison") if resume and out is not None else None)
    batch, executor = plan_comparison(system, methods, chosen), Executor(chosen.jobs, scheduler)
    table = _table(
        batch,
        out,
        executor,
        constraints,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
        on_search=on_search,
        announce=announce,
    )
    table = table.set_index("method")
    if out is not None and table["cost"].notna().any():
        # Imported here, since matplotlib is slow to load.
        from pyfreq.report.study_figures import comparison_figure

        figure = comparison_figure(table, chosen.limits(system), system.name)
        figure.savefig(Path(out).expanduser() / "comparison.png", dpi=150)
    return table


def sweep(
    case: Case,
    grid: Mapping[str, Iterable[Any]],
    out: str | Path | None = None,
    *,
    dispatch: Sources | None = None,
    commitment: Sources | None = None,
    storage: Sources | None = None,
    reserves: Sources | None = None,
    constraints: Sequence[Constraint] = (),
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    announce: Announce | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination of some values, and return one row for each.

    The arguments that are not listed here are those of `compare`.

    Args:
        grid: The values, by name: a setting such as `nadir` or `method`; `option.NAME`; `renewable_share`;
            `load_damping_pu`; or `UNITS.FIELD`, such as `thermal.inertia_s`.
        dispatch: A schedule to audit for every combination, in place of making a new one. It is read as
            `assess` reads it, and so are `commitment`, `storage` and `reserves`.

    Returns:
        The values of each combination, with the same results as `compare` gives.

    Raises:
        InputError: If the case, the grid or a setting is bad, or the folder cannot be used.
    """
    if isinstance(settings.get("method"), Method):
        raise InputError("a sweep takes the built-in methods, by name; `compare` and `run` take your own")
    chosen = Settings(**settings)
    if "physics" not in grid:
        chosen = _resumed(chosen, StudyFolder(out, "sweep") if resume and out is not None else None)
    schedule = ScheduleSources(dispatch, commitment, storage, reserves)
    batch, executor = plan_sweep(load_case(case), grid, chosen, schedule), Executor(chosen.jobs, scheduler)
    return _table(
        batch,
        out,
        executor,
        constraints,
        resume=resume,
        overwrite=overwrite,
        progress=progress,
        on_search=on_search,
        announce=announce,
    )


def _table(
    batch: Batch,
    out: str | Path | None,
    executor: Executor,
    constraints: Sequence[Constraint],
    **options: Any,
) -> pd.DataFrame:
    """Make the runs of a comparison or sweep, with their reports if there is a folder to keep them in."""
    given = given_constraints(constraints)
    batch = replace(batch, points=[replace(point, constraints=given) for point in batch.points])
    if out is not None:
        from pyfreq.report.page import add_missing_report

        points = [replace(point, then=add_missing_report) for point in batch.points]
        table = replace(batch, points=points).run_into(Path(out), executor, **options)
        add_missing_report(Path(out).expanduser())
        return table
    with tempfile.TemporaryDirectory(prefix="pyfreq-") as folder:
        return batch.run_into(Path(folder), executor, **options).drop(columns="folder")
