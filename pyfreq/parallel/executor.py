"""Where tasks run."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from operator import call
from typing import Any, TypeVar

from pyfreq.errors import InputError
from pyfreq.parallel.workers import Outcome, ThisProcess, Workers

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Executor:
    """Runs independent tasks. A task carries all that it needs: no folder is shared with the workers.

    Attributes:
        jobs: Local processes. With a scheduler, the least number of tasks to offer it at once.
        scheduler: The address of a Dask scheduler, all of whose workers are used.
    """

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise InputError(f"jobs is {self.jobs}: it must be 1 or more")

    @property
    def serial(self) -> bool:
        """Whether everything runs in this process."""
        return self.jobs == 1 and self.scheduler is None

    def check(self) -> None:
        """Raise `InputError` now if the cluster cannot be used."""
        if self.scheduler is not None:
            from pyfreq.parallel.cluster import connect

            connect(self.scheduler).close()

    def workers(self, shared: Any, *, most: int | None = None) -> "closing[Workers]":
        """For tasks that depend on each other's results. `most` is how many could ever run at once."""
        workers: Workers
        if self.scheduler is not None:
            from pyfreq.parallel.cluster import Cluster

            workers = Cluster(shared, self.scheduler, self.jobs)
        elif self.jobs == 1 or (most is not None and most < 2):
            workers = ThisProcess(shared)
        else:
            from pyfreq.parallel.local import LocalProcesses

            workers = LocalProcesses(shared, self.jobs)
        return closing(workers)

    def outcomes(
        self, work: Callable[[Task], Any], tasks: Iterable[Task]
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Like `completed`, for a caller that outlives a failed task. Tasks are drawn as workers free up."""
        with self.workers(work, most=len(tasks) if isinstance(tasks, Sized) else None) as workers:
            left, in_flight = enumerate(tasks), 0
            while True:
                for position, task in islice(left, max(2 * workers.count - in_flight, 0)):
                    workers.submit(position, call, task)
                    in_flight += 1
                if not in_flight:
                    return
                yield workers.next_done()
                in_flight -= 1

    def completed(
        self, work: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as soon as it is done. `work` is sent to each worker only once."""
        with closing(self.outcomes(work, tasks)) as outcomes:
            for position, outcome in outcomes:
                yield position, outcome()

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """The results, in the order of the tasks."""
        results = dict(self.completed(work, tasks))
        return [results[position] for position in range(len(results))]
