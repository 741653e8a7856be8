"""The slow stage of a storage plan: the commitment, solved once and saved as it goes."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.commitment.horizon.segments import solve_in_segments
from pyfreq.commitment.search.solved import OnProgress
from pyfreq.parallel import Executor
from pyfreq.planning.storage.coi_constraints import CoiCommitment
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.folder import SavedWindow, StorageFolder
from pyfreq.planning.storage.options import Brief
from pyfreq.planning.storage.stages import cpu_seconds
from pyfreq.runs.runner import Progress
from pyfreq.system import State


def commit(
    folder: StorageFolder,
    brief: Brief,
    planes: Sequence[DroopPlanes],
    executor: Executor,
    earlier: StorageFolder | None,
    progress: Progress,
    on_search: OnProgress | None,
) -> list[SavedWindow]:
    """Return every window: those in the folder, then those of an earlier plan, then new ones."""
    system, hours = brief.system, brief.hours
    windows = list(folder.saved_windows(system, hours.start))

    def done() -> int:
        return windows[-1].schedule.steps.stop - hours.start if windows else 0

    for window in earlier.saved_windows(system, hours.start + done()) if earlier else ():
        if window.schedule.steps.stop <= hours.stop:
            folder.save_window(window, system)
            windows.append(window)
    progress(done(), len(hours))
    if not (left := hours[done() :]):
        return windows
    state = State.initial(system)
    for window in windows:
        state = state.after(window.schedule)
    method, began_s = CoiCommitment(brief, planes), np.array([perf_counter(), cpu_seconds()])

    def lap() -> list[float]:
        spent_s = np.array([perf_counter(), cpu_seconds()]) - began_s
        began_s[:] += spent_s
        return list(spent_s)

    settings = brief.settings.replace(prices="none")
    if executor.serial:
        solving = solve_windows(system, left, settings, method, state, on_progress=on_search)
    else:
        solving = solve_in_segments(system, left, settings, method, executor, state)
    for solved in solving:
        wall_s, cpu_s = lap()
        windows.append(SavedWindow(solved.schedule, wall_s, cpu_s, solved.gap))
        folder.save_window(windows[-1], system)
        progress(done(), len(hours))
    # The workers' CPU time is known only once they have ended.
    windows[-1] = windows[-1]._replace(cpu_s=windows[-1].cpu_s + lap()[1])
    folder.save_window(windows[-1], system)
    return windows
