"""One storage plan, into its folder and back."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from pyfreq.commitment.search.solved import OnProgress
from pyfreq.errors import InputError
from pyfreq.io import read_tables, write_tables
from pyfreq.milp.solver import lazy_solver
from pyfreq.parallel import Executor
from pyfreq.planning.storage.commitment import commit
from pyfreq.planning.storage.droop_planes import learn_planes
from pyfreq.planning.storage.folder import STUDY, StorageFolder
from pyfreq.planning.storage.options import Brief
from pyfreq.planning.storage.plan import make_plan
from pyfreq.planning.storage.scheduling_alone import schedule_alone
from pyfreq.planning.storage.searched import plan_by_search
from pyfreq.planning.storage.stages import Stages
from pyfreq.planning.storage.tables import Draw, plan_summary, plan_tables
from pyfreq.planning.study import Watchers
from pyfreq.runs.folder import CASE
from pyfreq.runs.results import Results
from pyfreq.runs.runner import Progress, case_checksums
from pyfreq.runs.summary import versions
from pyfreq.system import Schedule, System
from pyfreq.system.summary import all_notes


class StoragePlan(Results):
    """The results of `plan_storage`.

    Args:
        folder: A finished plan's folder.

    Raises:
        InputError: The plan has not finished, or one of its files is missing, short or changed.
    """

    def __init__(self, folder: str | Path) -> None:
        on_disk = StorageFolder(folder)
        on_disk.request()
        super().__init__(on_disk)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<StoragePlan for {summary['case']!r}: {summary['storage_mw']:g} MW, "
            f"{summary['insecure_hours']} of {summary['hours']} hours insecure>"
        )

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By candidate bus: MW, MWh, droop and cost."""
        return self.table("sites").set_index("bus")

    @cached_property
    def system(self) -> System:
        """The case with the storage installed."""
        return read_tables(self.folder / CASE)


def plan_into(
    path: Path,
    brief: Brief,
    executor: Executor,
    draw: Draw,
    *,
    commitment: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
    say: Callable[[str], None] | None = None,
) -> StoragePlan:
    """Plan storage, into a folder."""
    system, folder, stages = brief.system, StorageFolder(path), Stages(say)
    if brief.settings.solver != "highs":
        lazy_solver(brief.settings.solver)
    executor.check()
    request = {
        "study": STUDY,
        **case_checksums(system),
        "first_hour": brief.hours.start,
        "settings": brief.settings.model_dump(mode="json") | brief.options.model_dump(mode="json"),
    }
    earlier = None if commitment is None else _earlier_plan(StorageFolder(commitment), folder, request)
    with folder.claimed(request, resume=resume, overwrite=overwrite):
        if not folder.finished and brief.saturates:
            watchers, lent = Watchers(progress, on_search, say), earlier is not None
            plan_by_search(folder, request, brief, executor, watchers, draw=draw, lent_commitment=lent)
        elif not folder.finished:
            _plan(
                folder,
                request,
                brief,
                executor,
                draw,
                earlier,
                progress or (lambda done, total: None),
                on_search,
                stages,
            )
        return StoragePlan(folder.path)


def _plan(
    folder: StorageFolder,
    request: dict[str, Any],
    brief: Brief,
    executor: Executor,
    draw: Draw,
    earlier: StorageFolder | None,
    progress: Progress,
    on_search: OnProgress | None,
    stages: Stages,
) -> None:
    """The paper's procedure: commit the units, and then site and size, into a folder that is claimed."""
    system, began = brief.system, perf_counter()
    with stages.timed("planes", "Learning the centre-of-inertia planes"):
        planes = learn_planes(brief)
    windows = commit(folder, brief, planes, executor, earlier, progress, on_search)
    stages.wall_s["commitment"] = sum(window.wall_s for window in windows)
    stages.cpu_s["commitment"] = sum(window.cpu_s for window in windows)
    plan = make_plan(brief, planes, Schedule.join([window.schedule for window in windows]), executor, stages)
    tables = plan_tables(plan)
    with stages.timed("scheduling_alone", "Securing the same hours with no new storage, to compare"):
        alone = schedule_alone(brief, plan.tried[0].hourly_costs, perf_counter() - began)
    summary = plan_summary(plan, tables) | {
        "scheduling_alone": alone,
        "commitment_max_gap": float(min(max(window.gap for window in windows), 1)),
        "commitment_mean_gap": float(sum(min(window.gap, 1) for window in windows) / len(windows)),
        "wall_seconds": {stage: round(seconds, 2) for stage, seconds in stages.wall_s.items()},
        "cpu_seconds": {stage: round(seconds, 2) for stage, seconds in stages.cpu_s.items()},
        "case": system.name,
        "notes": all_notes(system),
        "ignored": list(system.ignored),
    }
    for name, table in tables.items():
        folder.write_table(name, table)
    for name, content in draw(system, tables, summary).items():
        folder.write_bytes(name, content)
    write_tables(plan.tried[0].system, folder.path / CASE, overwrite=True)
    folder.finish(summary | request | {"versions": versions()})


def _earlier_plan(earlier: StorageFolder, folder: StorageFolder, request: dict[str, Any]) -> StorageFolder:
    """The plan whose commitment is to be reused, once it is known to fit this one."""
    asked = earlier.request()
    if earlier.path.resolve() == folder.path.resolve():
        raise InputError(f"{folder.path} cannot both lend its commitment and take the new plan")
    for key, what in (("case_checksum", "is for another case"), ("first_hour", "starts at another hour")):
        if asked.get(key) != request[key]:
            raise InputError(f"{earlier.path}: its commitment {what}")
    return earlier
