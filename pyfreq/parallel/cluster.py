"""The workers of an existing Dask cluster. Dask itself runs again whatever a lost worker held."""

import logging
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from pyfreq.errors import InputError, PyfreqError
from pyfreq.parallel.workers import Outcome, WorkerLost, packed, run_packed
from pyfreq.version import __version__

_CONNECT_S = 5
_WATCH_S = 1.0


def connect(address: str) -> Any:
    """A client of a cluster whose workers have this version of pyfreq. Raises `InputError` otherwise."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    if not address.strip():
        raise InputError("the scheduler's address is empty; write it as tcp://HOST:PORT")
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} (write it as tcp://HOST:PORT): {error}"
        ) from None
    # A lambda goes by value, so it reaches a worker that lacks the package.
    found = client.run(lambda: __import__("pyfreq").__version__, on_error="return")
    for worker, version in found.items():
        if isinstance(version, str | ImportError) and version != __version__:
            client.close()
            has = f"pyfreq {version}" if isinstance(version, str) else "no pyfreq"
            raise InputError(f"the Dask worker {worker} has {has}; install pyfreq-uc {__version__} there")
    return client


class Cluster:
    """Nothing is read or written on the workers' behalf: all goes through the connection."""

    def __init__(self, shared: Any, address: str, least: int) -> None:
        content = packed(shared)
        self._client, self._address, self._least = connect(address), address, least
        if not self._client.nthreads():
            logging.getLogger("pyfreq").warning("The Dask scheduler at %s has no workers; waiting.", address)
        with warnings.catch_warnings():
            # Dask's advice is to scatter, but scattered data dies with its worker. A task's input does not.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._shared = self._client.submit(bytes, content, key=_new_key("input"))
        self._running: dict[str, tuple[Any, Any]] = {}
        self._done: SimpleQueue[str] = SimpleQueue()

    @property
    def count(self) -> int:
        return max(self._least, sum(self._asked(self._client.nthreads).values()))

    def submit(self, key: Any, work: Callable[..., Any], *arguments: Any) -> None:
        task, name = packed((work, arguments)), _new_key("task")
        future = self._asked(partial(self._client.submit, run_packed, self._shared, task, key=name))
        self._running[name] = key, future
        future.add_done_callback(lambda _: self._done.put(name))

    def next_done(self) -> tuple[Any, Outcome]:
        while self._client.status == "running":
            try:
                key, future = self._running.pop(self._done.get(timeout=_WATCH_S))
            except Empty:
                continue
            return key, partial(self._result, future)
        raise self._gone()

    def close(self) -> None:
        self._client.close()

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise WorkerLost("each Dask worker that tried one task died; they may need more memory") from None
        except CancelledError:
            raise self._gone() from None

    def _asked(self, call: Callable[[], Any]) -> Any:
        if self._client.status != "running":
            raise self._gone()
        try:
            return call()
        except OSError:
            raise self._gone() from None

    def _gone(self) -> PyfreqError:
        return PyfreqError(f"the connection to the Dask scheduler at {self._address} was lost")


def _new_key(kind: str) -> str:
    return f"pyfreq_{kind}-{uuid4().hex}"
