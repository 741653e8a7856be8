"""One run of a comparison or sweep, wherever it is solved."""

import tempfile
import traceback
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.search.solved import OnProgress
from pyfreq.errors import PyfreqError
from pyfreq.memory import shortage_sentence
from pyfreq.methods import Method
from pyfreq.parallel import Executor
from pyfreq.runs.assess import Assessment
from pyfreq.runs.batch.variants import varied
from pyfreq.runs.folder import UNSOLVED, RunFolder
from pyfreq.runs.results import Run
from pyfreq.runs.runner import Progress, applied, run_into, run_request
from pyfreq.settings import Settings
from pyfreq.system import System
from pyfreq.system.timeline import Timeline

_CAUSE = f"{UNSOLVED}/cause.txt"


@dataclass(frozen=True, eq=False)
class Point:
    """A run that is yet to be made.

    Attributes:
        name: Of its folder.
        labels: What sets it apart from the others; the first columns of its row.
        changes: To the case, as `varied` takes them.
        method: A user's own, if the settings do not name a built-in one.
        constraints: The user's own.
        then: Called with the finished run, in the process that made it.
        fixed: A schedule to assess, in place of making one.
    """

    name: str
    labels: Mapping[str, Any]
    settings: Settings
    changes: Mapping[str, Any] = field(default_factory=dict)
    method: Method | None = None
    constraints: Sequence[Constraint] = ()
    then: Callable[[Run], object] | None = None
    fixed: Assessment | None = None

    def case(self, system: System) -> System:
        """The system that this run schedules. Its physics decides which units a change selects."""
        return varied(self.settings.applied_to(system), self.changes)

    def steps(self, system: System) -> Timeline:
        """The steps that this run schedules."""
        if self.fixed is not None:
            return self.fixed.given.timeline
        system = self.settings.applied_to(system)
        return system.timeline.during(self.settings.steps(system))

    def request(self, system: System) -> dict[str, Any]:
        """The content of its `request.json`."""
        case, settings = applied(self.case(system), self.settings)
        if self.fixed is not None:
            return self.fixed.request(case, settings, self.constraints)
        return run_request(case, settings, None, self.constraints)


@dataclass(frozen=True)
class Answer:
    """Why a run failed, if it did, and its files if the client has to write them."""

    error: str = ""
    files: Mapping[str, bytes] | None = None


def run_here(
    system: System,
    task: tuple[Point, Path],
    progress: Progress | None = None,
    on_search: OnProgress | None = None,
) -> Answer:
    """Start or resume a run, in a folder that this process can see."""
    point, folder = task

    def work() -> None:
        case, constraints = point.case(system), deepcopy(point.constraints)
        if point.fixed is not None:
            run = point.fixed.into(
                folder, case, point.settings, constraints, executor=Executor(), resume=True
            )
        else:
            run = run_into(
                folder,
                case,
                point.settings,
                method=deepcopy(point.method),
                constraints=constraints,
                resume=True,
                progress=progress,
                on_search=on_search,
            )
        if point.then is not None:
            point.then(run)

    return Answer(_failure(work))


def run_elsewhere(system: System, task: tuple[Point, Path, Mapping[str, bytes]]) -> Answer:
    """Start or resume a run on another machine. Its files come with the task and go back with the answer."""
    point, folder, so_far = task
    with tempfile.TemporaryDirectory(prefix="pyfreq-") as scratch:
        copy = RunFolder(scratch)
        copy.receive(so_far)
        error = run_here(system, (point, copy.path)).error
        files = copy.files()
    if _CAUSE in files:
        files[_CAUSE] = files[_CAUSE].replace(scratch.encode(), str(folder).encode())
    return Answer(error.replace(scratch, str(folder)), files)


def _failure(work: Callable[[], None]) -> str:
    """Return any exception as a message, so that the other runs go on."""
    try:
        work()
    except PyfreqError as error:
        return str(error)
    except MemoryError as error:
        return shortage_sentence(error)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"
    return ""
