"""Contenders run in fresh processes, and each row is saved as soon as it is measured."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Timer
from time import perf_counter
from typing import Any

import psutil

Row = dict[str, Any]

_BYTES_PER_RSS = 1 if sys.platform == "darwin" else 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Task:
    """Work for one process.

    Attributes:
        name: Of its file. It holds every setting that can change a row.
        function: `module:name` of a generator, which takes the saved rows and `arguments`, and yields more.
        rows: How many are wanted.
        stop_s: The process is killed after this long, and that is saved as its result.
        checkout: The copy of pyfreq and its benchmarks that does the work.
    """

    name: str
    function: str
    arguments: dict[str, Any]
    rows: int = 1
    stop_s: float = float("inf")
    checkout: Path = Path(__file__).parents[1]


@dataclass
class Bench:
    """A folder of results, and how long may be spent on adding to it."""

    folder: Path
    jobs: int = 1
    budget_s: float = float("inf")
    crashed: list[str] = field(default_factory=list)
    _began: float = field(default_factory=perf_counter)

    def path(self, task: Task) -> Path:
        return self.folder / f"{task.name}.jsonl"

    def rows(self, task: Task) -> list[Row]:
        """Those that are saved, which may be fewer than are wanted."""
        return saved_rows(self.path(task))[: task.rows]

    def measure(self, tasks: Iterable[Task], *, alone: bool = False) -> None:
        """Adds the missing rows, in the order given, until the budget is spent."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(1 if alone else self.jobs) as pool:
            list(pool.map(self._run, {task.name: task for task in tasks}.values()))

    def _run(self, task: Task) -> None:
        began = perf_counter()
        left_s = self.budget_s - (began - self._began)
        if left_s <= 0 or len(self.rows(task)) == task.rows:
            return
        print(f"Measuring {task.name}", file=sys.stderr, flush=True)
        log = self.path(task).with_suffix(".log")
        call = [task.function, json.dumps(task.arguments), str(task.rows), str(self.path(task).resolve())]
        with log.open("w") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.worker", *call],
                cwd=task.checkout,
                env=os.environ | _ONE_THREAD,
                stdout=output,
                stderr=output,
            )
        killer = Timer(min(left_s, task.stop_s, 1e6), _kill_with_workers, [process.pid])
        killer.start()
        _, status, usage = os.wait4(process.pid, 0)
        killer.cancel()
        process.returncode, wall_s = os.waitstatus_to_exitcode(status), perf_counter() - began
        if process.returncode == 0 or wall_s >= left_s:
            return
        if wall_s >= task.stop_s:
            spent = {"wall_s": wall_s, "cpu_s": usage.ru_utime + usage.ru_stime, "peak_mb": peak_mb(usage)}
            save_row(self.path(task), {"killed": True, **spent})
        else:
            self.crashed.append(f"{task.name} ended with code {process.returncode}: see {log}")


def saved_rows(path: Path) -> list[Row]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.is_file() else []


def save_row(path: Path, row: Row) -> None:
    """The file is replaced whole, so a kill never leaves half a row."""
    draft = path.with_suffix(".draft")
    draft.write_text("".join(json.dumps(each) + "\n" for each in [*saved_rows(path), row]))
    draft.replace(path)


def peak_mb(usage: Any) -> float:
    return usage.ru_maxrss * _BYTES_PER_RSS / 1e6


def stopwatch() -> Callable[[], Row]:
    """Starts now. Each call gives the wall time so far, and the CPU time with that of ended children."""

    def clocks() -> tuple[float, float]:
        return perf_counter(), sum(os.times()[:4])

    began = clocks()
    return lambda: {name: now - then for name, now, then in zip(("wall_s", "cpu_s"), clocks(), began)}


def in_common(bench: Bench, weeks: Iterable[Iterable[Task]]) -> list[list[Row]]:
    """Given each week's tasks by contender, each contender's rows for the days that all have reached."""
    days = [day for tasks in weeks for day in zip(*map(bench.rows, tasks))]
    return list(map(list, zip(*days)))


def _kill_with_workers(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        for member in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
