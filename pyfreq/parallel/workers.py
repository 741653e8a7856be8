"""Tasks in, results out: what every kind of worker offers, and the plainest kind, this process."""

import pickle
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Protocol

from pyfreq.devices import own_families, set_own_families
from pyfreq.errors import InputError, PyfreqError

# Calling it gives the task's result, or raises what the task raised.
Outcome = Callable[[], Any]

_ADVICE = (
    "An own checker, constraint, family or method must hold only what can be pickled, and its module must be "
    "importable on every worker. Otherwise use one job and no scheduler."
)


class WorkerLost(PyfreqError):
    """A task whose worker died each time that it was tried."""


class Workers(Protocol):
    """Runs `work(shared, *arguments)`, where `shared` is sent to each worker only once."""

    @property
    def count(self) -> int:
        """How many tasks can run at once."""

    def submit(self, key: Any, work: Callable[..., Any], *arguments: Any) -> None: ...

    def next_done(self) -> tuple[Any, Outcome]:
        """Waits for any one task, and gives its key."""

    def close(self) -> None:
        """Abandons whatever is unfinished."""


class ThisProcess:
    """Runs each task when it is waited for."""

    count = 1

    def __init__(self, shared: Any) -> None:
        self._shared = shared
        self._waiting: deque[tuple[Any, Outcome]] = deque()

    def submit(self, key: Any, work: Callable[..., Any], *arguments: Any) -> None:
        self._waiting.append((key, partial(work, self._shared, *arguments)))

    def next_done(self) -> tuple[Any, Outcome]:
        return self._waiting.popleft()

    def close(self) -> None:
        self._waiting.clear()


def packed(value: Any) -> bytes:
    """For another process. Lambdas, and whatever a script or notebook defines, go by value.

    The families of devices that the user has registered go with it.
    """
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((own_families(), cloudpickle.dumps(value))))
    except Exception as error:
        raise InputError(f"the work cannot be sent to another process: {error}. {_ADVICE}") from None


def run_packed(shared: bytes, task: bytes) -> Any:
    """Runs in a worker. Its neighbours have the other cores, so it takes one thread."""
    from threadpoolctl import threadpool_limits

    common, (work, arguments) = _unpacked_once(shared), _unpacked(task)
    with threadpool_limits(1):
        return work(common, *arguments)


def _unpacked(content: bytes) -> Any:
    try:
        families, value = pickle.loads(content)
        set_own_families(families)
        return pickle.loads(value)
    except Exception as error:
        raise InputError(f"a worker cannot load the work: {error}. {_ADVICE}") from None


_unpacked_once = lru_cache(maxsize=1)(_unpacked)
