"""Workers on this machine. They do not import the main script, so it needs no `__main__` guard."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any

from loky import ProcessPoolExecutor

from pyfreq.parallel.workers import Outcome, WorkerLost, packed, run_packed

_TRIES = 3
_WATCH_S = 0.2
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@dataclass
class _Task:
    key: Any
    content: bytes
    tries: int = 0


class LocalProcesses:
    """Each process is a pool of its own, so one that dies takes no other task with it."""

    def __init__(self, shared: Any, count: int) -> None:
        self.count, self._shared = count, packed(shared)
        self._waiting: deque[_Task] = deque()
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Any], tuple[ProcessPoolExecutor, _Task]] = {}

    def submit(self, key: Any, work: Callable[..., Any], *arguments: Any) -> None:
        self._waiting.append(_Task(key, packed((work, arguments))))
        self._hand_out()

    def next_done(self) -> tuple[Any, Outcome]:
        while True:
            future = next(iter(wait(self._busy, return_when=FIRST_COMPLETED).done))
            process, task = self._busy.pop(future)
            if not isinstance(future.exception(), BrokenExecutor):
                self._idle.append(process)
                self._hand_out()
                return task.key, future.result
            process.shutdown(kill_workers=True)
            task.tries += 1
            if task.tries < _TRIES:
                self._waiting.appendleft(task)
            self._hand_out()
            if task.tries == _TRIES:
                return task.key, _lost

    def close(self) -> None:
        for process in (*(process for process, _ in self._busy.values()), *self._idle):
            process.shutdown(kill_workers=True)

    def _hand_out(self) -> None:
        while self._waiting and len(self._busy) < self.count:
            process = self._idle.pop() if self._idle else self._new_process()
            try:
                future = process.submit(_run, self._waiting[0].content)
            except BrokenExecutor:  # It died while idle.
                process.shutdown(kill_workers=True)
                continue
            self._busy[future] = process, self._waiting.popleft()

    def _new_process(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, initializer=_begin, initargs=(self._shared, os.getpid()), env=_ONE_THREAD
        )


def _lost() -> None:
    raise WorkerLost(f"a worker process died {_TRIES} times on one task; if memory ran out, use fewer jobs")


_shared = b""


def _begin(shared: bytes, parent: int) -> None:
    global _shared
    _shared = shared
    # Ctrl-C reaches the whole process group. The parent alone answers it, and ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers. Windows never reports a new parent."""
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(_WATCH_S)
    os._exit(1)


def _run(task: bytes) -> Any:
    return run_packed(_shared, task)
