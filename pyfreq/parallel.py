"""The one executor: this process, local processes, or an existing Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Executor:
    """Runs independent tasks. A task carries all that it needs: no folder is shared with the workers."""

    jobs: int = 1
    scheduler: str | None = None

    def completed(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as soon as it is done."""
        if self.jobs == 1 or len(tasks) < 2:
            yield from ((position, work(task)) for position, task in enumerate(tasks))
            return
        with ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn")) as pool:
            positions = {pool.submit(work, task): position for position, task in enumerate(tasks)}
            for future in as_completed(positions):
                yield positions[future], future.result()

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """The results, in the order of the tasks."""
        results = dict(self.completed(work, tasks))
        return [results[position] for position in range(len(tasks))]
