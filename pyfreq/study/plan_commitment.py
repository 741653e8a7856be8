"""The slow stage of a storage plan: the commitment, solved once and saved as it goes."""

from collections.abc import Sequence
from time import perf_counter

from pyfreq.commitment.rolling import solve_windows
from pyfreq.parallel import Executor
from pyfreq.planning.coi_rows import CoiCommitment
from pyfreq.planning.options import Brief
from pyfreq.planning.planes import Planes
from pyfreq.planning.stages import cpu_seconds
from pyfreq.study.plan_folder import PlanFolder, SavedWindow
from pyfreq.study.runner import Progress
from pyfreq.system import State


def commit(
    folder: PlanFolder,
    brief: Brief,
    planes: Sequence[Planes],
    executor: Executor,
    earlier: PlanFolder | None,
    progress: Progress,
) -> list[SavedWindow]:
    """Every window: those in the folder, then those of an earlier plan, then new ones."""
    system, hours = brief.system, brief.hours
    windows = list(folder.saved_windows(system, hours.start))

    def done() -> int:
        return windows[-1].schedule.hours.stop - hours.start if windows else 0

    for window in earlier.saved_windows(system, hours.start + done()) if earlier else ():
        if window.schedule.hours.stop <= hours.stop:
            folder.save_window(window, system)
            windows.append(window)
    progress(done(), len(hours))
    if not (left := hours[done() :]):
        return windows
    state = State.initial(system)
    for window in windows:
        state = state.after(window.schedule)
    wall_s, cpu_s = perf_counter(), cpu_seconds()
    for solved in solve_windows(system, left, brief.settings, CoiCommitment(brief, planes), state):
        windows.append(
            SavedWindow(solved.schedule, perf_counter() - wall_s, cpu_seconds() - cpu_s, solved.gap)
        )
        wall_s, cpu_s = perf_counter(), cpu_seconds()
        folder.save_window(windows[-1], system)
        progress(done(), len(hours))
    return windows
