"""Sends many small jobs to the executor, in batches that each carry one copy of the system."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import TypeVar

from pyfreq.parallel import Executor

Item = TypeVar("Item")
Result = TypeVar("Result")

_BATCHES_PER_JOB = 4
_CLUSTER_BATCHES = 64
_SMALL_SYSTEM_BUSES = 200


def in_batches(
    executor: Executor, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item], fewest: int
) -> list[Result]:
    """Each item's result, in order. Under `fewest` items are not worth sending to another process."""
    wanted = _CLUSTER_BATCHES if executor.scheduler else _BATCHES_PER_JOB * executor.jobs
    if not items:
        return []
    if len(items) <= fewest or executor.serial:
        return work(items)
    size = max(ceil(len(items) / wanted), ceil(fewest / 2))
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    return [result for results in executor.map(work, batches) for result in results]


def worth_sending(buses: int, on_a_small_system: int) -> int:
    """The fewest items that are worth starting a process for. On a large system, any one is."""
    return on_a_small_system if buses <= _SMALL_SYSTEM_BUSES else 1
