"""Says which stage is running, and adds up how long each takes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import times
from time import perf_counter


class Stages:
    """Seconds by stage. CPU time covers this process and local workers that have ended, not a cluster's."""

    def __init__(self, say: Callable[[str], None] | None = None) -> None:
        self.say = say or (lambda _: None)
        self.wall_s: dict[str, float] = defaultdict(float)
        self.cpu_s: dict[str, float] = defaultdict(float)

    @contextmanager
    def timed(self, stage: str, message: str = "") -> Iterator[None]:
        """Count the time towards a stage, and announce it if there is a message."""
        if message:
            self.say(message)
        wall_s, cpu_s = perf_counter(), cpu_seconds()
        yield
        self.wall_s[stage] += perf_counter() - wall_s
        self.cpu_s[stage] += cpu_seconds() - cpu_s


def cpu_seconds() -> float:
    """The CPU time so far of this process, and of its children that have ended."""
    return sum(times()[:4])
